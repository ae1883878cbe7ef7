"""What each identity did in earlier rounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from varangian.arrays import Matrix, Tensors

_DECAY = 0.9
_SERVER = ""


class Views(NamedTuple):
    """Three Gram matrices of the same workers. An attack must stay out of sight in all of them."""

    now: Matrix
    """This round's, which shows a sudden attack."""
    together: Matrix
    """The decayed sum of each round's, which shows collusion."""
    steady: Matrix
    """That of each worker's decayed sum of residuals, which shows a small, lasting bias."""


@dataclass(frozen=True)
class History:
    """It fades only in rounds that a worker answers, so staying away does not clear it."""

    names: list[str]
    together: Matrix
    sums: Matrix

    @classmethod
    def recall(cls, memory: Tensors) -> "History":
        if not memory:
            return cls([], np.zeros((0, 0)), np.zeros((0, 0), np.float32))
        return cls(
            memory["names"].tobytes().decode().split("\0"), memory["together"], memory["sums"]
        )

    def memory(self) -> Tensors:
        names = np.frombuffer("\0".join(self.names).encode(), np.uint8)
        return {"names": names, "together": self.together, "sums": self.sums}

    def observe(
        self, workers: Sequence[str], gram: Matrix, sketches: Matrix
    ) -> tuple[Views, "History"]:
        """Add one round's residuals."""
        past = self if self.sums.shape[1] == sketches.shape[1] else History.recall({})
        present = [*workers, _SERVER][: len(gram)]
        row_of = {name: row for row, name in enumerate(dict.fromkeys([*past.names, *present]))}
        rows = np.array([row_of[name] for name in present])
        pairs, known = np.ix_(rows, rows), len(past.names)

        fade = np.ones(len(row_of))
        fade[rows] = np.sqrt(_DECAY)
        together = np.pad(past.together, (0, len(row_of) - known)) * fade[:, None] * fade
        together[pairs] += gram

        sums = np.zeros((len(row_of), sketches.shape[1]), np.float32)
        sums[:known, : past.sums.shape[1]] = past.sums
        sums[rows] = mine = (_DECAY * sums[rows] + sketches).astype(np.float32)
        views = Views(gram, together[pairs], (mine @ mine.T).astype(np.float64))
        return views, History(list(row_of), together, sums)
