"""A rule as its caller sees it: stages, a final reduction, and a memory of earlier rounds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from varangian.aggregation._context import Context, Guide, Outcome, Remark
from varangian.aggregation._vectors import Vectors
from varangian.arrays import Mask, Matrix, Tensors, Vector
from varangian.errors import InputError

Stage = Callable[[Vectors, Context], Matrix]
"""Gives the matrix whose rows mix the vectors into new ones."""

_LONGEST = 1e145
"""The norm past which sums of squares could overflow float64."""


@dataclass(frozen=True)
class Reducer:
    """One line of the catalogue."""

    reduce: Callable[[Vectors, Context], Outcome]
    holds: Callable[[int, int], bool] = lambda n, f: n > 2 * f
    condition: str = "n > 2f"
    guided: bool = False
    """Whether it uses the server's own gradient."""
    levelled: bool = False
    """Whether it also uses the server's gradient for each class."""
    transparent: bool = False
    """Whether it has no memory, and a value that is not finite in any row shows in its result."""


@dataclass(frozen=True)
class Aggregate:
    """What a rule made of one round's vectors."""

    vector: Vector
    weights: Vector | None
    """Each row's share in ``vector``, or None for a coordinate-wise rule."""
    reasons: tuple[str, ...]
    """For each row, why it was left out or weighted down; empty if it was not."""
    tolerated: int
    """How many lying rows the rule allowed for."""
    failure: str
    """Empty, unless the rule's assumptions are broken. Then ``vector`` is zero."""


class Rule:
    """Call it once a round. Build it with :func:`make_rule`."""

    def __init__(self, engine: "Engine") -> None:
        self._engine = engine
        self._memory: Tensors = {}
        self._round = 0

    def __call__(
        self,
        vectors: ArrayLike,
        *,
        workers: Sequence[str] | None = None,
        trusted: ArrayLike | None = None,
    ) -> Aggregate:
        """Aggregate a (K, d) array. Rows with a NaN or an infinity count as lies, and are left out.

        Args:
            vectors: One row for each worker. It is not modified.
            workers: Whose row each is, for a rule that remembers. By default, its position.
            trusted: A gradient from trusted examples. ``fltrust`` and ``monna`` need one, and
                ``adaptive`` is stronger with one.
        """
        rows = _as_rows(vectors)
        names = [str(name) for name in (range(len(rows)) if workers is None else workers)]
        if not len(set(names)) == len(names) == len(rows):
            raise InputError(f"{len(rows)} vectors need {len(rows)} different worker names.")
        self._engine.check(len(rows))
        whole, guide = Vectors(rows), None if trusted is None else _as_guide(trusted, rows)
        if (
            self._engine.reducer.transparent
            and not self._engine.stages
            and rows.dtype == np.float32
        ):
            # Screening the rows would cost as much as the rule, and its result can vouch for them.
            result = self._apply(whole, np.ones(len(rows), bool), names, guide)
            largest = np.finfo(np.float32).max
            if -largest < result.vector.min() and result.vector.max() < largest:
                return result
        return self._apply(whole, whole.norms < _LONGEST, names, guide)

    def _apply(
        self, whole: Vectors, usable: Mask, names: list[str], guide: Guide | None
    ) -> Aggregate:
        rows, kept = whole.rows, np.flatnonzero(usable)
        if not kept.size:
            raise InputError("Every vector has a value that is not finite.")
        allowed = self._engine.liars(len(rows)) - (len(rows) - len(kept))
        tolerated = self._engine.bearable(len(kept), max(allowed, 0))
        outcome = self._engine.run(
            whole if usable.all() else rows[kept],
            workers=tuple(names[row] for row in kept),
            tolerated=tolerated,
            round=self._round,
            memory=self._memory,
            guide=guide,
        )
        self._memory, self._round = outcome.memory, self._round + 1

        weights = None
        if outcome.weights is not None:
            weights = np.zeros(len(rows))
            weights[kept] = outcome.weights
        reasons = ["" if fine else "is not finite, or too large" for fine in usable]
        for row, remark in outcome.remarks.items():
            reasons[kept[row]] = remark.reason
        return Aggregate(outcome.vector, weights, tuple(reasons), tolerated, outcome.failure)


@dataclass(frozen=True)
class Engine:
    """A rule with no state of its own, for vectors that are known to be finite."""

    name: str
    stages: tuple[Stage, ...]
    reducer: Reducer
    alpha: float | None
    defaults: Context
    shrink: int = 1
    """The stages leave one vector in this many."""

    def liars(self, workers: int) -> int:
        """⌊αK⌋, guarded against rounding: 0.29 × 100 is 28.999…."""
        minority = max(workers - 1, 0) // 2
        if self.alpha is None:
            return minority
        return min(minority, math.floor(self.alpha * workers + 1e-9))

    def bearable(self, count: int, liars: int) -> int:
        """The most liars, up to ``liars``, that the rule can bear among ``count`` vectors."""
        left = math.ceil(count / self.shrink)
        return next((f for f in range(liars, 0, -1) if self.reducer.holds(left, f)), 0)

    def check(self, workers: int) -> None:
        """Refuse a number of workers for which the rule cannot keep its promise."""
        liars = self.liars(workers)
        most = self.bearable(workers, liars)
        if most < liars:
            precision = 10 ** len(str(workers))
            raise InputError(
                f'Rule "{self.name}" needs {self.reducer.condition}, which fails for n = '
                f"{math.ceil(workers / self.shrink)} vectors and f = {liars} liars. Lower alpha to "
                f"{math.ceil(precision * most / workers) / precision}, or change the number of "
                "workers."
            )

    def run(
        self,
        rows: Matrix | Vectors,
        *,
        workers: tuple[str, ...],
        tolerated: int,
        round: int,
        memory: Tensors,
        guide: Guide | None,
        batch_size: int | None = None,
    ) -> Outcome:
        context = replace(
            self.defaults,
            workers=workers,
            tolerated=tolerated,
            round=round,
            memory=memory,
            guide=guide,
            batch_size=batch_size or self.defaults.batch_size,
        )
        vectors = rows if isinstance(rows, Vectors) else Vectors(rows)
        for stage in self.stages:
            vectors = vectors.mixed(stage(vectors, context))
        if len(vectors) != len(rows):
            context = replace(context, workers=tuple(map(str, range(len(vectors)))))
        outcome = self.reducer.reduce(vectors, context)
        if outcome.weights is None:
            return outcome

        weights = vectors.row_weights(outcome.weights)
        remarks = {} if self.stages else dict(outcome.remarks)
        if not outcome.failure:
            for row in np.flatnonzero(weights < 0.5 / len(rows)):
                verb = "weighted down" if weights[row] > 0 else "left out"
                remarks.setdefault(int(row), Remark(f"{verb} by {self.name}"))
        return replace(outcome, weights=weights, remarks=remarks)


def _as_rows(vectors: ArrayLike) -> Matrix:
    try:
        rows = np.asarray(vectors)
    except ValueError as error:
        raise InputError("The vectors must all have the same length.") from error
    if rows.ndim != 2 or rows.size == 0 or rows.dtype.kind not in "fiub":
        raise InputError(f"Expected a (K, d) array of real numbers, not {rows.dtype}{rows.shape}.")
    return rows if rows.dtype == np.float32 else rows.astype(np.float64, copy=False)


def _as_guide(trusted: ArrayLike, rows: Matrix) -> Guide:
    gradient = np.asarray(trusted)
    fits = gradient.shape == rows.shape[1:] and gradient.dtype.kind in "fiub"
    if not (fits and np.isfinite(gradient := gradient.astype(rows.dtype, copy=False)).all()):
        raise InputError(f"The trusted gradient must be {rows.shape[1]} finite numbers.")
    return Guide(gradient[None])
