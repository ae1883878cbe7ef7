"""The one thing that no honest data explains: a vector computed from the other workers' vectors."""

import numpy as np

from varangian.aggregation._geometry import median
from varangian.arrays import Mask, Matrix, Vector

_EXACT = 0.01
"""Wide enough for the rounding of bfloat16."""
_FEWEST_COORDINATES = 4


def find_copies(sketches: Matrix) -> Mask:
    """Say for each pair of workers whether they sent the same vector."""
    if len({*sketches[:, 0].tolist()}) == len(sketches):  # As a rule, one value tells them apart.
        return np.eye(len(sketches), dtype=bool)
    group_of: dict[bytes, int] = {}
    groups = np.array([group_of.setdefault(row.tobytes(), len(group_of)) for row in sketches])
    return np.asarray(groups == groups[:, None])


def _means_of_others(copies: Mask, rows: Matrix) -> Matrix:
    """For each row, the mean of those that are not its copies.

    Taking its own from the total would leave only rounding where its own is huge. So in each
    column the largest group is set aside, and added back for all but itself.
    """
    firsts, sizes = copies.argmax(axis=1), copies.sum(axis=1)[:, None]
    groups, columns = rows * sizes, np.arange(rows.shape[1])
    groups[firsts != np.arange(len(rows))] = 0
    largest = np.abs(groups).argmax(axis=0)
    aside, groups[largest, columns] = groups[largest, columns], 0
    rest = groups.sum(axis=0)
    others = np.subtract(rest + aside, groups, out=groups)
    others[largest, columns] = rest
    return np.asarray(others[firsts] / np.maximum(len(rows) - sizes, 1))


def _without(rows: Matrix, directions: Matrix) -> tuple[Matrix, Vector]:
    """Take from each row its multiple of its own direction, and give those multiples too."""
    factors = np.vecdot(rows, directions) / np.maximum(np.vecdot(directions, directions), 1e-300)
    return rows - factors[:, None] * directions, factors


def find_derived(
    sample: Matrix, copies: Mask, sketches: Matrix, trusted: Matrix, tolerated: int
) -> tuple[Mask, Mask]:
    """Find each vᵢ = aμ + bσ, for the mean and deviation of the vectors that are not its copies.

    The misfit must be under a hundredth of both the median worker's and vᵢ's own length. Being
    copied never makes a vector fit. Also say which fits may be innocent: liars can cheaply shrink μ
    to a small multiple of an honest vector, which then still points along the trusted gradient.
    """
    sample, nobody = sample[:, np.ptp(sample, axis=0) > 0], np.zeros(len(sample), bool)
    if sample.shape[1] < _FEWEST_COORDINATES:
        return nobody, nobody
    middle = np.sort(sample, axis=0)[len(sample) // 2]
    offsets = sample - middle
    mean, square = _means_of_others(copies, offsets), _means_of_others(copies, offsets**2)
    deviation = np.sqrt(np.maximum(square - mean**2, 0))
    mean += middle
    # Least squares by Gram and Schmidt: take out σ, and then what is left of μ.
    rest, mean_rest = _without(sample, deviation)[0], _without(mean, deviation)[0]
    rest, of_mean = _without(rest, mean_rest)
    misfit = np.linalg.norm(rest, axis=1)
    derived = misfit < _EXACT * np.minimum(median(misfit), np.linalg.norm(sample, axis=1))
    # If the vectors add up to zero or lie on a line, each follows from the rest.
    if derived.sum() > tolerated or median(misfit) < _EXACT**2 * np.linalg.norm(middle):
        return nobody, nobody
    return derived, ((of_mean < 0) | (of_mean > 2)) & (sketches @ trusted.sum(axis=0) > 0)
