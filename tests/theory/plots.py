"""The figures of docs/theory.md. Measurements are in colour, and the theory is in black."""

import numpy as np
from matplotlib.figure import Figure

from tests.theory.experiments import EPSILON

_COLOURS = {
    "none": "#2563a8",
    "sign-flip": "#17754a",
    "alie": "#9b6fc4",
    "optimal-alie": "#eaa221",
    "edge": "#c8331b",
}
_THEORY = {"color": "#18212f", "linestyle": "--"}
_LABELS = {"batch_size": "batch size B", "alpha": "share of liars α", "dimension": "dimension d"}


def descents(runs):
    alphas = sorted({alpha for alpha, _ in runs})
    figure, panels = _figure(len(alphas), "E‖∇f‖²")
    for (alpha, attack), run in runs.items():
        panel, rounds = panels[alphas.index(alpha)], np.arange(1, len(run.latest) + 1)
        panel.set(title=f"α = {alpha}", xlabel="rounds T")
        if attack == "none":
            panel.loglog(rounds, run.bound, label="the theorem's bound", **_THEORY)
        panel.loglog(rounds, run.output, color=_COLOURS[attack], label=attack)
        panel.loglog(rounds, run.latest, color=_COLOURS[attack], linewidth=0.7, alpha=0.6)
    panels[-1].plot([], [], color="grey", linewidth=0.7, label="thin: the latest round alone")
    return _with_legend(figure)


def errors(sweeps):
    figure, panels = _figure(len(sweeps), "E‖μ − ∇f‖²")
    for panel, (name, by_attack) in zip(panels, sweeps.items(), strict=True):
        values = list(by_attack["none"])
        bounds = [error.bound for error in by_attack["none"].values()]
        panel.loglog(values, bounds, label="the lemma's bound", **_THEORY)
        for attack, by_value in by_attack.items():
            measured = [error.measured for error in by_value.values()]
            panel.loglog(values, measured, ".-", color=_COLOURS[attack], label=attack, linewidth=1)
        _mark(panel, values, _LABELS[name])
    return _with_legend(figure)


def costs(by_workers, by_alpha):
    figure, panels = _figure(2, f"gradients at a node to reach ε = {EPSILON}")
    sweeps = [
        (by_workers, "workers", -2 / 3, "workers K", "No liars, V = 12"),
        (by_alpha, "alpha", 4 / 3, _LABELS["alpha"], "20 workers, the edge attack, V = 1"),
    ]
    for panel, (found, name, rate, label, title) in zip(panels, sweeps, strict=True):
        values = np.array([getattr(cost.measured.assumptions, name) for cost in found])
        measured = [cost.measured.cost for cost in found]
        promised = [cost.promised.cost for cost in found]
        panel.loglog(values, promised, label="varangian plan", **_THEORY)
        panel.loglog(values, measured, "o-", color=_COLOURS["none"], label="measured")
        corollary = measured[-1] * (values / values[-1]) ** rate
        panel.loglog(
            values, corollary, label="the corollary's slope", **_THEORY | {"linestyle": ":"}
        )
        for series, kind in [(promised, "plan"), (measured, "measured")]:
            slope = np.polyfit(np.log(values), np.log(series), 1)[0]
            panel.annotate(
                f"{kind}: slope {slope:.2f}",
                (values[2], series[2]),
                (0, 16),
                textcoords="offset points",
                ha="left" if rate < 0 else "right",
            )
        panel.set_title(title)
        _mark(panel, values, label)
    return _with_legend(figure)


def _figure(count, quantity):
    figure = Figure(figsize=(10, 3.9), dpi=100, layout="constrained")
    panels = figure.subplots(1, count, sharey=True)
    panels[0].set_ylabel(quantity)
    for panel in panels:
        panel.grid(color="#e2e5ea")
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _mark(panel, values, label):
    panel.set_xticks(values, [f"{value:g}" for value in values], fontsize=8)
    panel.set_xticks([], minor=True)
    panel.set_xlabel(label)


def _with_legend(figure):
    handles, labels = figure.axes[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure
