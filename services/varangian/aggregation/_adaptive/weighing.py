"""Stage 3: find a core of workers that err independently, and weigh everyone against it."""

from dataclasses import dataclass

import numpy as np

from varangian.aggregation._adaptive.copies import Copies
from varangian.aggregation._adaptive.history import Views
from varangian.aggregation._geometry import centred, correlations, top_direction
from varangian.arrays import Mask, Matrix, Vector

_PEELS = 12
_CHANCE = 3.0
"""Chance explains correlations up to this many times the core's median one: about 2σ."""
_MOST_CHANCE = 0.7
_COMPANY_COST = 2.0
_LENGTH_ALLOWED = 1.4
_LENGTH_DOUBTED = 3.0
_COPIES_CREDIT = 0.5


@dataclass(frozen=True)
class Weighing:
    credit: Vector
    """From 0 to 1, for each worker."""
    company: Vector
    """The sum of a worker's correlations with others, beyond what chance explains."""


def weigh(views: Views, inside: Mask, lengths: Vector, copies: Copies, tolerated: int) -> Weighing:
    """Weigh by company and by ``lengths``, this round's residuals over the typical one."""
    count = len(inside)
    pooled = np.mean([view / _typical(view, count) for view in views], axis=0)
    core = _core(pooled, inside, count - tolerated)
    share = _shares(core, len(pooled))
    about_core = [correlations(centred(view, share)) for view in views]

    company = np.max([_company(view[:count, :count], core, inside) for view in about_core], axis=0)
    credit = inside / (1 + _COMPANY_COST * company) ** 2
    credit /= credit.max()
    # Copying an honest worker must not silence it.
    plausible = inside & (copies.count > 1) & ~copies.made_up
    credit = np.maximum(credit, plausible * _COPIES_CREDIT / copies.count)

    # A long residual is only cut to size. An honest worker with hard examples must still be
    # heard, or the model would never learn them and the worker would stay an outlier.
    gram = centred(pooled, share)
    lasting = np.sqrt(np.maximum(gram.diagonal()[:count], 0) / _typical(gram, count))
    credit /= np.maximum(1, np.maximum(lengths, lasting) / _LENGTH_ALLOWED)
    credit /= np.maximum(1, lengths / _LENGTH_DOUBTED) ** 2
    return Weighing(credit / credit.max(), company)


def _core(gram: Matrix, inside: Mask, smallest: int) -> Mask:
    """Peel workers off along the top direction; keep the set whose variance there was least."""
    kept, best, least = inside, inside, np.inf
    at_once = max(1, (len(inside) - smallest) // _PEELS)
    while True:
        share = _shares(kept, len(gram))
        about_mean = centred(gram, share)
        variance, direction = top_direction(about_mean, share)
        if variance < least * (1 - 1e-9):
            best, least = kept, variance
        positions = about_mean @ direction
        if len(gram) > len(inside):
            # Two camps of nearly equal size look alike. The server's own gradient tells them apart,
            # and counts for less the noisier it is.
            noise = max(about_mean[-1, -1] - positions[-1] ** 2, 0)
            positions -= positions[-1] / (1 + noise / _typical(about_mean, len(inside)))
        remoteness = np.where(kept, np.abs(positions[: len(inside)]), -1)
        # Equal vectors go together, so that the order of the rows does not matter.
        kept = kept & (remoteness < np.sort(remoteness)[-at_once] * (1 - 1e-4))
        if kept.sum() < max(smallest, 2):
            return best


def _company(correlation: Matrix, core: Mask, inside: Mask) -> Vector:
    if core.sum() < 2:
        return np.zeros(len(core))
    # Independent errors seem correlated when they are measured from their own mean.
    correlation = correlation - correlations(centred(np.eye(len(core)), core / core.sum()))
    among_core = correlation[np.ix_(core, core)][np.triu_indices(core.sum(), 1)]
    chance = min(_CHANCE * np.median(np.abs(among_core)), _MOST_CHANCE)
    excess = np.maximum(correlation - chance, 0) * inside
    np.fill_diagonal(excess, 0)
    # Liars can err together with an honest worker on purpose, so outsiders cannot accuse the core.
    return np.asarray(np.where(core, excess @ core, excess.sum(axis=1)))


def _shares(members: Mask, size: int) -> Vector:
    shares = np.zeros(size)
    shares[: len(members)] = members / members.sum()
    return shares


def _typical(gram: Matrix, count: int) -> float:
    return max(float(np.sort(gram.diagonal()[:count])[count // 2]), 1e-12)
