"""Draws the standings."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from varangian.arena.standings import Row

_CELL = (0.42, 0.25)
"""In inches."""
_POINTS_LOST = PowerNorm(gamma=0.5, vmin=0, vmax=30, clip=True)
_COLOURS = colormaps["YlOrRd"]


def draw(cases: dict[str, list[Row]], path: Path) -> None:
    """Colour each score by how far it falls below its case's first reference."""
    everyone = [row for rows in cases.values() for row in rows]
    attacks = list(dict.fromkeys(attack for row in everyone for attack in row.results))
    lines = len(everyone) + len(cases)
    figure = Figure(figsize=(_CELL[0] * (len(attacks) + 1.3), _CELL[1] * lines))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-1.8, len(attacks) - 0.5), ylim=(lines - 0.5, -0.5))
    axes.set_axis_off()
    for x, title in [(-1.3, "worst case"), *enumerate(attacks)]:
        _write(axes, x - 0.15, -0.7, title, rotation=45, va="bottom")

    fewest = min(len(results) for row in everyone for results in row.results.values())
    y, mixed = 0, False
    for case, rows in cases.items():
        _write(axes, -1.8, y + 0.1, case, weight="bold")
        ceiling = max(row.worst for row in rows if row.reference)
        for row in rows:
            y += 1
            _write(
                axes, -1.9, y, row.name, ha="right", style="italic" if row.reference else "normal"
            )
            for x, attack in [(-1.3, row.worst_attack), *enumerate(attacks)]:
                if attack in row.results:
                    mixed |= (bold := len(row.results[attack]) > fewest)
                    _cell(axes, x, y, 100 * row.score(attack), 100 * ceiling, bold)
        y += 1
    key = "Held-out score, %. The redder, the farther below the best reference."
    _write(axes, -1.8, y + 0.2, key + " Bold: the mean of more seeds." * mixed, color="dimgrey")
    figure.savefig(path, dpi=110, bbox_inches="tight")


def _cell(axes: Axes, x: float, y: int, score: float, ceiling: float, bold: bool) -> None:
    shade = float(_POINTS_LOST(np.nan_to_num(ceiling - score)))
    axes.bar(x, 0.92, width=0.95, bottom=y - 0.46, color=_COLOURS(shade))
    text = f"{score:.1f}" if score > -100 else "< −100"
    colour, weight = "white" if shade > 0.6 else "black", "bold" if bold else "normal"
    _write(axes, x, y, text, ha="center", color=colour, weight=weight)


def _write(axes: Axes, x: float, y: float, text: str, **style: object) -> None:
    axes.text(x, y, text, parse_math=False).update({"size": 8.5, "va": "center"} | style)
