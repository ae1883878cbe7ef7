"""Stage 4: weigh each worker against the core."""

from dataclasses import dataclass

import numpy as np

from varangian.aggregation._adaptive.ball import Ball
from varangian.aggregation._adaptive.copies import Copies
from varangian.aggregation._adaptive.core import find_core
from varangian.aggregation._adaptive.history import Views
from varangian.aggregation._geometry import centred
from varangian.arrays import Mask, Matrix, Vector

_CHANCE = 1.8
"""Chance explains correlations up to this many times the core's upper quartile: about 2σ."""
_CHANCE_LIMITS = (0.1, 0.7)
_COMPANY_COST = 3.0
_LEAST_VARIANCE = 1.0
"""Workers who have learnt their examples all send next to nothing, and that is no collusion."""
_LENGTH_ALLOWED = 1.4
_DOUBTED_RADII = 2.0
_COPIES_CREDIT = 0.5


@dataclass(frozen=True)
class Weighing:
    credit: Vector
    """From 0 to 1, for each worker."""
    company: Vector
    """The sum of a worker's correlations with others, beyond what chance explains."""


def weigh(views: Views, ball: Ball, lengths: Vector, copies: Copies, tolerated: int) -> Weighing:
    """Weigh by company and by ``lengths``, this round's residuals over the typical one."""
    voters, count = ball.voters, len(lengths)
    # However near the mean a made-up vector lies, it can add nothing but a bias.
    inside = ball.inside & ~(copies.made_up & (copies.count <= tolerated))
    if not (inside & voters).any():
        inside = ball.inside
    # Of the liars allowed for, those who have lost their vote are already found.
    honest = count - tolerated if voters.all() else int(voters.sum()) // 2 + 1
    pooled = np.mean(views, axis=0)
    core = find_core([pooled, views.together], inside & voters, honest)

    share = np.pad(core / core.sum(), (0, len(pooled) - count))
    lasting = centred(pooled, share).diagonal()[:count].clip(0)
    lasting = np.sqrt(
        lasting / max(np.sort(lasting[voters])[voters.sum() // 2], _LEAST_VARIANCE / 4)
    )
    centre = core / np.maximum(lasting, 1) ** 2
    company = np.max(
        [_company(view[:count, :count], centre / centre.sum(), inside) for view in views], axis=0
    )
    # As many as must be honest get full credit, so liars gain little by looking better than life.
    usual = np.sort(company[inside])[min(honest, core.sum()) - 1]
    credit = inside * np.exp(-_COMPANY_COST * np.maximum(company - usual, 0))
    # Copying an honest worker must not silence it.
    plausible = inside & (copies.count > 1) & ~copies.made_up
    credit = np.maximum(credit, plausible * _COPIES_CREDIT / copies.count)

    # A long residual is only cut to size. An honest worker with hard examples must still be
    # heard, or the model would never learn them and the worker would stay an outlier.
    credit /= np.maximum(1, np.maximum(lengths, lasting) / _LENGTH_ALLOWED)
    credit /= np.maximum(1, ball.remoteness / _DOUBTED_RADII) ** 2
    return Weighing(credit / credit.max(), company)


def _company(gram: Matrix, centre: Vector, inside: Mask) -> Vector:
    """``centre`` gives each member of the core its share in their mean."""
    core = centre > 0
    if (size := int(core.sum())) < 2:
        return np.zeros(len(core))
    gram = centred(gram, centre)
    variances = np.maximum(gram.diagonal(), _LEAST_VARIANCE)
    # Independent errors seem correlated when they are measured from their own mean.
    gram -= centred(np.diag(gram.diagonal()), centre)
    correlation = (gram / np.sqrt(np.outer(variances, variances))).clip(-1, 1)
    np.fill_diagonal(correlation, 0)

    quartiles = np.sort(np.abs(correlation[np.ix_(core, core)]))[:, 3 * size // 4]
    chance = np.clip(_CHANCE * np.sort(quartiles)[size // 2], *_CHANCE_LIMITS)
    excess = np.maximum(correlation - chance, 0) / (1 - chance) * inside
    # Liars can err together with an honest worker on purpose, so outsiders cannot accuse the core.
    return np.asarray(np.where(core, excess @ core, excess.sum(axis=1)))
