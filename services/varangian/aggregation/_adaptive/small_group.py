"""Stages 3 and 4 for a few workers, among whom a vote is too often wrong.

Each holds a large share of the data, so two or three with hard examples can look like a camp. Once
silenced they go unlearnt, and look more like one. Here tightness decides, and weights fall gently.
"""

import numpy as np

from varangian.aggregation._adaptive.history import Views
from varangian.aggregation._geometry import centred, correlations, median, padded, top_direction
from varangian.arrays import Mask, Matrix, Vector

_CHANCE = 3.0
"""Chance explains correlations up to this many times the core's median one: about 2σ."""
_MOST_CHANCE = 0.7
_COMPANY_COST = 2.0


def tightest_core(gram: Matrix, voters: Mask, smallest: int) -> Mask:
    """Peel workers off along the top direction; keep the set whose variance there was least."""
    count, kept, best, least = len(voters), voters, voters, np.inf
    while True:
        share = padded(kept / kept.sum(), len(gram))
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
    company = _company(views, core, inside)
    credit = inside / (1 + _COMPANY_COST * company) ** 2
    return credit / credit.max(), company


def _company(views: Views, core: Mask, inside: Mask) -> Vector:
    count, most = len(core), np.zeros(len(core))
    if core.sum() < 2:
        return most
    share, others = core / core.sum(), ~np.eye(count, dtype=bool)
    # Independent errors seem correlated when they are measured from their own mean.
    expected = correlations(centred(np.eye(count), share))
    among_core = others & core & core[:, None]
    accusers = others & inside & (core | ~core[:, None])
    for view in views:
        correlation = correlations(centred(view[:count, :count], share)) - expected
        chance = min(_CHANCE * median(np.abs(correlation[among_core])), _MOST_CHANCE)
        most = np.maximum(most, np.vecdot(np.maximum(correlation - chance, 0), accusers))
    return most
