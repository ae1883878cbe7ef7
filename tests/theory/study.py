"""Runs every experiment, prints it and plots it. Fails if a measurement passes its bound."""

import sys
from pathlib import Path

from tests.theory import plots
from tests.theory.experiments import ATTACKS, WORKERS, costs, descent, filter_error

DESCENTS = [(0, "none")] + [
    (a, name) for a in (0.2, 0.4) for name in ("none", "optimal-alie", "edge")
]
SWEEPS = {
    "batch_size": [32, 128, 512, 2048, 8192],
    "alpha": [0.05, 0.1, 0.2, 0.3, 0.45],
    "dimension": [4, 32, 256, 2048, 16384, 131072],
}


def measure():
    descents = {case: descent(*case) for case in DESCENTS}
    errors = {
        name: {
            attack: {value: filter_error(attack, **{name: value}) for value in values}
            for attack in ATTACKS
        }
        for name, values in SWEEPS.items()
    }
    by_workers = list(costs(12, [(workers, 0) for workers in (32, 16, 8, 4, 2, 1)]))
    by_alpha = list(costs(1, [(WORKERS, alpha) for alpha in (0.05, 0.1, 0.2, 0.3, 0.4)]))
    return descents, errors, by_workers, by_alpha


def comparisons(descents, errors, by_workers, by_alpha):
    """Each measurement's name, its value and its bound."""
    for (alpha, attack), run in descents.items():
        case, nearest = f"α={alpha} {attack}", (run.output / run.bound).argmax()
        yield f"output at the end, {case}", run.output[-1], run.bound[-1]
        yield f"output nearest its bound, {case}", run.output[nearest], run.bound[nearest]
        yield (
            f"second half of the run, {case}",
            run.latest[len(run.latest) // 2 :].mean(),
            run.floor,
        )
    yield "filter error, alpha=0 none", *filter_error("none", alpha=0, draws=400)
    for name, by_attack in errors.items():
        for attack, by_value in by_attack.items():
            for value, error in by_value.items():
                yield f"filter error, {name}={value} {attack}", *error
    for measured, promised in [*by_workers, *by_alpha]:
        case = f"K={measured.assumptions.workers} α={measured.assumptions.alpha}"
        sizes = f"B={measured.batch_size} against {promised.batch_size}"
        yield f"cost, {case}, {sizes}", measured.cost, promised.cost


def report(results, folder):
    descents, errors, by_workers, by_alpha = results
    plots.descents(descents).savefig(folder / "theory-descent.png")
    plots.errors(errors).savefig(folder / "theory-filter.png")
    plots.costs(by_workers, by_alpha).savefig(folder / "theory-cost.png")
    rows = list(comparisons(*results))
    print(f"{'':52}{'measured':>11}{'bound':>11}{'ratio':>14}")
    for name, measured, bound in rows:
        print(f"{name:52}{measured:11.3g}{bound:11.3g}{bound / measured:14,.1f}")
    if broken := [name for name, measured, bound in rows if not measured <= bound]:
        sys.exit(f"Above the bound: {'; '.join(broken)}")


if __name__ == "__main__":
    report(measure(), Path(sys.argv[1]))
