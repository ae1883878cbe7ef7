"""Stages 3 and 4 for a few workers, among whom a vote is too often wrong.

Each holds a large share of the data, so two or three with hard examples can look like a camp. Once
silenced they go unlearnt, and look more like one. Here tightness decides, and weights fall gently.
"""

import numpy as np

from varangian.aggregation._adaptive.history import Views
from varangian.aggregation._geometry import centred, correlations, top_direction
from varangian.arrays import Mask, Matrix, Vector

_CHANCE = 3.0
"""Chance explains correlations up to this many times the core's median one: about 2σ."""
_MOST_CHANCE = 0.7
_COMPANY_COST = 2.0


def tightest_core(gram: Matrix, voters: Mask, smallest: int) -> Mask:
    """Peel workers off along the top direction; keep the set whose variance there was least."""
    count, kept, best, least = len(voters), voters, voters, np.inf
    while True:
        share = np.pad(kept / kept.sum(), (0, len(gram) - count))
        about_mean = centred(gram, share)
        variance, direction = top_direction(about_mean, share)
        if variance < least * (1 - 1e-9):
            best, least = kept, variance
        positions = about_mean @ direction
        if len(gram) > count:
            # Two camps of nearly equal size look alike. The server's own gradient tells them apart,
            # and counts for less the noisier it is.
            noise = max(about_mean[-1, -1] - positions[-1] ** 2, 0)
            typical = max(np.sort(about_mean.diagonal()[:count])[count // 2], 1e-12)
            positions -= positions[-1] / (1 + noise / typical)
        remoteness = np.where(kept, np.abs(positions[:count]), -1)
        # Equal vectors go together, so that the order of the rows does not matter.
        kept = kept & (remoteness < remoteness.max() * (1 - 1e-4))
        if kept.sum() < max(smallest, 2):
            return best


def gentle_credit(views: Views, core: Mask, inside: Mask) -> tuple[Vector, Vector]:
    """Give each worker's credit, and its company."""
    count = len(core)
    company = np.max([_company(view[:count, :count], core, inside) for view in views], axis=0)
    credit = inside / (1 + _COMPANY_COST * company) ** 2
    return credit / credit.max(), company


def _company(gram: Matrix, core: Mask, inside: Mask) -> Vector:
    if core.sum() < 2:
        return np.zeros(len(core))
    # Independent errors seem correlated when they are measured from their own mean.
    seen, expected = (
        correlations(centred(g, core / core.sum())) for g in (gram, np.eye(len(core)))
    )
    correlation = seen - expected
    among_core = correlation[np.ix_(core, core)][np.triu_indices(core.sum(), 1)]
    chance = min(_CHANCE * np.median(np.abs(among_core)), _MOST_CHANCE)
    excess = np.maximum(correlation - chance, 0) * inside
    np.fill_diagonal(excess, 0)
    return np.asarray(np.where(core, excess @ core, excess.sum(axis=1)))
