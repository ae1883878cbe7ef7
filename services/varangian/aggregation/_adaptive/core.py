"""Stage 3: find a core of workers that err independently of each other."""

from collections.abc import Sequence

import numpy as np

from varangian.aggregation._geometry import centred
from varangian.arrays import Mask, Matrix, Vector

_FEWEST = 3
"""Any three points can be explained by independent errors."""
_LOPSIDED = 1.5
_ABOVE_BULK = 3.0
_HARMLESS = 0.5
"""An eigenvalue this small moves the mean by less than the mean's own sampling error."""
_SERVER_SAY = 0.25
_NARROWEST_CAMP = 0.05


def find_core(views: Sequence[Matrix], voters: Mask, smallest: int) -> Mask:
    """While the workers fall into camps, peel off those farthest from the larger camp.

    The size of a camp decides, and not its tightness, since liars can be as tight as they please.
    Workers who were peeled off keep their vote, so that one wrong peel cannot turn the majority.
    """
    count, guided = len(voters), len(views[0]) > len(voters)
    voting = np.append(voters, True) if guided else voters
    kept = voting.copy()
    while (spare := kept[:count].sum() - max(smallest, _FEWEST)) > 0:
        clarity, positions = max((_division(view, kept) for view in views), key=lambda d: d[0])
        if clarity <= 1:
            break
        centre = _larger_camp(positions[voting])
        if guided:
            centre += _SERVER_SAY * (positions[-1] - centre)
        remoteness = np.where(kept, np.abs(positions - centre), -1)[:count]
        # Equal vectors go together, so that the order of the rows does not matter.
        peeled = remoteness >= np.sort(remoteness)[-max(1, spare // 2)] * (1 - 1e-4)
        if peeled.sum() > spare:
            break
        kept[:count] &= ~peeled
    return kept[:count]


def _division(gram: Matrix, kept: Mask) -> tuple[float, Vector]:
    """How clearly the kept rows divide, where 1 is chance, and each row's place on that line.

    By chance alone, the spectrum of shared errors is even about zero. A camp adds one large
    positive eigenvalue.
    """
    shared = _shared_errors(gram, kept)[:, kept]
    values, directions = np.linalg.eigh(shared[kept])
    chance = min(-_LOPSIDED * values[0], _ABOVE_BULK * np.median(np.abs(values)))
    return float(values[-1] / max(chance, _HARMLESS)), shared @ directions[:, -1]


def _shared_errors(gram: Matrix, kept: Mask) -> Matrix:
    """U-centre the Gram matrix on the kept rows (Székely and Rizzo, 2014).

    Independent errors then leave zeros in expectation, however large or small each one is.
    """
    count = int(kept.sum())
    gram = centred(gram, kept / count)
    typical = max(np.sort(gram.diagonal()[kept])[count // 2], 1e-12)
    lengths = np.sqrt(np.maximum(gram.diagonal(), typical))
    gram /= np.outer(lengths, lengths)
    np.fill_diagonal(gram, 0)
    sums = gram @ kept
    overall = sums @ kept / ((count - 1) * (count - 2))
    means = np.where(kept, sums / (count - 2), (sums + overall) / count)
    gram += overall - means - means[:, None]
    np.fill_diagonal(gram, 0)
    return gram


def _larger_camp(positions: Vector) -> float:
    """Cut the line where two bell curves fit it best, and give the larger side's mean."""
    line = np.sort(positions)
    sizes = np.arange(1, len(line))

    def misfit(line: Vector) -> Vector:
        variances = np.cumsum(line**2)[:-1] / sizes - (np.cumsum(line)[:-1] / sizes) ** 2
        return np.asarray(sizes * np.log(variances + _NARROWEST_CAMP * line.var()))

    left = int(np.argmin(misfit(line) + misfit(line[::-1])[::-1])) + 1
    if 2 * left == len(line):
        return float(line.mean())
    return float(max(line[:left], line[left:], key=len).mean())
