"""What each identity did in earlier rounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varangian.aggregation._adaptive.ball import Residuals
from varangian.arrays import Indices, Mask, Matrix, Tensors, Vector

_DECAY = 0.9
_DRAG_WEIGHT = 3.0
_LEAST_VARIANCE = 1.0
_DISTRUSTED = 0.75
_SERVER = ""


class Views(NamedTuple):
    """Three Gram matrices of the same workers. An attack must stay out of sight in all of them."""

    now: Matrix
    """This round's, which shows a sudden attack."""
    together: Matrix
    """The decayed sum of each round's, which shows collusion, and that of the workers' drag."""
    steady: Matrix
    """That of each worker's decayed sum of residuals, which shows a small, lasting bias."""


@dataclass(frozen=True)
class History:
    """It fades only in rounds that a worker answers, so staying away does not clear it."""

    names: list[str]
    together: Matrix
    sums: Matrix
    drag: Vector
    """The running mean of each one's residual along the round's mean. That direction turns from
    round to round, so holding training back leaves no trace in ``sums``."""
    doubt: Vector
    """The running mean of the credit that each one was refused."""
    widest: Vector
    """One number: the ball's largest radius so far."""

    @classmethod
    def recall(cls, memory: Tensors, workers: Sequence[str], width: int) -> "History":
        """Make room for any new workers. Sketches of another ``width`` are of another model."""
        if not memory or memory["sums"].shape[1] != width:
            nothing, sums = np.zeros(0), np.zeros((0, width), np.float32)
            past = cls([], np.zeros((0, 0)), sums, nothing, nothing, np.zeros(1))
        else:
            arrays = {name: array for name, array in memory.items() if name != "names"}
            past = cls(memory["names"].tobytes().decode().split("\0"), **arrays)
        names = list(dict.fromkeys([*past.names, *workers, _SERVER]))
        if not (new := len(names) - len(past.names)):
            return past
        together, drag, doubt = (
            np.pad(a, (0, new)) for a in (past.together, past.drag, past.doubt)
        )
        return cls(names, together, np.pad(past.sums, ((0, new), (0, 0))), drag, doubt, past.widest)

    def memory(self) -> Tensors:
        return vars(self) | {"names": np.frombuffer("\0".join(self.names).encode(), np.uint8)}

    def voters(self, workers: Sequence[str]) -> Mask:
        """Say who counts towards a majority: for each absentee, one distrusted worker does not.

        Then known liars cannot take over when honest workers are away.
        """
        doubt = self.doubt[self._rows(workers)]
        absent = min(len(self.names) - 1 - len(workers), len(workers))
        voters = np.ones(len(workers), bool)
        if absent:
            voters = (doubt <= _DISTRUSTED) | (doubt < np.sort(doubt)[-absent] - 1e-6)
        return voters if voters.any() else ~voters

    def observe(self, workers: Sequence[str], residuals: Residuals) -> tuple[Views, "History"]:
        """Add one round's residuals."""
        rows = self._rows([*workers, _SERVER][: len(residuals.gram)])
        pairs, fade = np.ix_(rows, rows), np.ones(len(self.names))
        fade[rows] = np.sqrt(_DECAY)
        together, sums, drag = (
            self.together * np.outer(fade, fade),
            self.sums.copy(),
            self.drag.copy(),
        )
        together[pairs] += residuals.gram
        sums[rows] = mine = (_DECAY * sums[rows] + residuals.sketches).astype(np.float32)
        drag[rows] = _DECAY * drag[rows] + (1 - _DECAY) * residuals.drag

        def in_typical_units(gram: Matrix) -> Matrix:
            typical = np.sort(gram.diagonal()[: len(workers)])[len(workers) // 2]
            return gram / max(float(typical), _LEAST_VARIANCE)

        views = Views(
            residuals.gram,
            in_typical_units(together[pairs]) + _DRAG_WEIGHT * np.outer(drag[rows], drag[rows]),
            in_typical_units((mine @ mine.T).astype(np.float64)),
        )
        return views, replace(self, together=together, sums=sums, drag=drag)

    def judged(self, workers: Sequence[str], credit: Vector, widest: float) -> "History":
        rows, doubt = self._rows(workers), self.doubt.copy()
        doubt[rows] = (doubt[rows] + 1 - credit) / 2
        return replace(self, doubt=doubt, widest=np.array([widest]))

    def _rows(self, workers: Sequence[str]) -> Indices:
        row_of = {name: row for row, name in enumerate(self.names)}
        return np.array([row_of[name] for name in workers])
