"""Each worker's last few vectors, from which the end of a session tells what it teaches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from varangian.arrays import Indices, Matrix, Tensors
from varangian.engine.influence import folded

_WIDTH = 2039
_DECAY = 0.3
"""The memory is short, since the vectors are compared with gradients at the last model."""
_LARGEST = 1e15


@dataclass(frozen=True)
class Recent:
    """Two running means for each worker, of its even and of its odd rounds, as sketches.

    The two have independent noise, so their inner product measures only what lasts.
    """

    workers: tuple[str, ...]
    means: Matrix
    """By worker, then the older mean and the newer."""
    streaks: Indices
    """For how many rounds in a row each has answered."""

    @classmethod
    def of(cls, before: Self | None, workers: Sequence[str], sketches: Matrix, seed: int) -> Self:
        """Add a round, in the sketch of ``Influence``. A worker that missed it starts again."""
        latest = narrowed(sketches.clip(-_LARGEST, _LARGEST), seed)
        if before and before.workers == tuple(workers):  # As a rule nobody came or went.
            older, newer = before.means.swapaxes(0, 1)
            latest += _DECAY * (older - latest)
            return cls(before.workers, np.stack([newer, latest], axis=1), before.streaks + 1)
        means = np.stack([latest, latest], axis=1)
        streaks = np.ones(len(workers), np.int64)
        if before:
            row_of = {name: row for row, name in enumerate(before.workers)}
            new = [row for row, name in enumerate(workers) if name in row_of]
            old = [row_of[workers[row]] for row in new]
            means[new, 0] = before.means[old, 1]
            means[new, 1] += _DECAY * (before.means[old, 0] - latest[new])
            streaks[new] += before.streaks[old]
        return cls(tuple(workers), means, streaks)

    def to_tensors(self) -> Tensors:
        names = np.frombuffer("\n".join(self.workers).encode(), np.uint8)
        return {"workers": names, "means": self.means, "streaks": self.streaks}

    @classmethod
    def from_tensors(cls, tensors: Tensors) -> Self:
        workers = tuple(tensors["workers"].tobytes().decode().split())
        return cls(workers, tensors["means"], tensors["streaks"])


def narrowed(sketches: Matrix, seed: int) -> Matrix:
    return folded(sketches, min(_WIDTH, sketches.shape[1]), seed + 1)
