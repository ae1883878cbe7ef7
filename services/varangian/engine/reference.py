"""The server's gradient in parts, which show its noise and how the classes differ."""

import numpy as np

from varangian.aggregation.vectors import Vectors
from varangian.arrays import Indices, Matrix, Vector
from varangian.models.objective import Objective

MOST_GROUPS = 10
MOST_VALUES = 1 << 25
"""Each part is as large as the model, so a large model has fewer parts, or none."""
_FEWEST_COUPLED_ROWS = 32


def gradient_parts(
    objective: Objective, snapshot: Vector, rng: np.random.Generator
) -> Matrix | None:
    """Sort the examples by target, and cut them into equal groups and each group into two halves.

    Give the mean gradient, and then the gradient on each half. The halves are the same in every
    round, so an error that lasts shows as one.
    """
    rows, fewest = objective.probe, _FEWEST_COUPLED_ROWS
    # BatchNorm would take its statistics from one class, and give a gradient that nobody sends.
    if not objective.model.couples_rows:
        rows, fewest = rows[np.lexsort((rows, objective.examples.targets[rows]))], 2
    groups = min(MOST_GROUPS, len(rows) // (2 * fewest), MOST_VALUES // (2 * len(snapshot)))
    if not groups:
        return None

    halves: list[Indices] = []
    for group in np.array_split(rows, groups):
        # An example that counts several times stays in one half, or its noise would not show.
        odd = np.unique(group).searchsorted(group) % 2 == 1
        halves += [group[~odd], group[odd]] if odd.any() else np.array_split(group, 2)
    directions = np.empty((1 + len(halves), len(snapshot)), np.float32)
    for row, half in enumerate(halves, 1):
        directions[row] = objective.gradient_on(snapshot, half, rng)
    shares = np.array([len(half) / len(rows) for half in halves], np.float32)
    directions[0] = Vectors(directions[1:]).combine(shares)
    if shares.min() < shares.max():
        directions[1:] += (shares - np.float32(1 / len(shares))) @ directions[1:]
    return directions
