"""Stage 4: weigh each worker against the core."""

from dataclasses import dataclass

import numpy as np

from varangian.aggregation._adaptive.ball import Ball
from varangian.aggregation._adaptive.copies import Copies
from varangian.aggregation._adaptive.core import SMALL_GROUP, find_core
from varangian.aggregation._adaptive.history import Views
from varangian.aggregation._adaptive.small_group import gentle_credit, tightest_core
from varangian.aggregation._geometry import centred, padded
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
    assent: Vector


def weigh(
    views: Views, ball: Ball, lengths: Vector, copies: Copies, assent: Vector, tolerated: int
) -> Weighing:
    """Weigh by company and by ``lengths``, this round's residuals over the typical one."""
    voters, count = ball.voters, len(lengths)
    # However near the mean a made-up vector lies, it can add nothing but a bias.
    inside = ball.inside & ~(copies.made_up & (copies.count <= tolerated))
    if not (inside & voters).any():
        inside = ball.inside
    # Of the liars allowed for, those who have lost their vote are already found.
    honest = count - tolerated if voters.all() else int(voters.sum()) // 2 + 1
    pooled = (views.now + views.together + views.steady) / 3
    if count < SMALL_GROUP:
        core = tightest_core(pooled, inside & voters, honest)
        stretch = np.maximum(lengths, _lasting_lengths(pooled, core, voters))
        credit, company = gentle_credit(views, core, inside)
        credit /= copies.count
    else:
        core = find_core([pooled, views.together], inside & voters, honest)
        lasting = _lasting_lengths(pooled, core, voters)
        stretch = np.maximum(lengths, lasting)
        credit, company = _strict_credit(views, core / lasting**2, inside, honest)
        credit[~core] /= stretch[~core] ** 2
    # Copying an honest worker must not silence it.
    plausible = inside & (copies.count > 1) & ~copies.made_up
    credit = np.maximum(credit, plausible * _COPIES_CREDIT / copies.count)

    # In the core, a long residual is only cut to size. An honest worker with hard examples must
    # still be heard, or the model would never learn them and the worker would stay an outlier.
    credit /= np.maximum(1, stretch / _LENGTH_ALLOWED)
    credit /= np.maximum(1, ball.remoteness / _DOUBTED_RADII) ** 2
    credit *= assent
    return Weighing(credit / credit.max(), company, assent)


def _lasting_lengths(pooled: Matrix, core: Mask, voters: Mask) -> Vector:
    """Each residual over the typical one, in all views at once, and 1 at the least."""
    share = padded(core / core.sum(), len(pooled))
    squares = centred(pooled, share).diagonal()[: len(core)]
    typical = max(np.sort(squares[voters])[voters.sum() // 2], _LEAST_VARIANCE / 4)
    return np.asarray(np.sqrt(np.maximum(squares / typical, 1)))


def _strict_credit(views: Views, say: Vector, inside: Mask, honest: int) -> tuple[Vector, Vector]:
    """Give each worker's credit, and its company. Only the core has a ``say`` in the centre."""
    count = len(say)
    company = np.max([_company(v[:count, :count], say / say.sum(), inside) for v in views], axis=0)
    # A majority gets full credit, so liars gain little by looking better than life.
    usual = np.sort(company[inside])[min(honest, int(np.count_nonzero(say))) - 1]
    return inside * np.exp(-_COMPANY_COST * np.maximum(company - usual, 0)), company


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
    # Padding a vector with noise dilutes its correlations, so a long outsider is allowed less.
    chance = np.where(core, chance, np.maximum(chance / np.sqrt(variances), _CHANCE_LIMITS[0]))[
        :, None
    ]
    excess = np.maximum(correlation - chance, 0) / (1 - chance) * inside
    # Liars can err together with an honest worker on purpose, so outsiders cannot accuse the core.
    return np.asarray(np.where(core, excess @ core, excess.sum(axis=1)))
