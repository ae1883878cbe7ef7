"""``--wire sparse``: the largest entries of a vector in two bits each, with error feedback.

What is not sent joins the next vector, so it is only delayed (Stich et al., arXiv:1809.07599).
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from varangian.aggregation.sparse import SparseRow, SparseRows
from varangian.arrays import Vector
from varangian.codecs.base import Codec, Moved
from varangian.codecs.buffer import RoundBuffer
from varangian.wire.formats import Format
from varangian.wire.sparse import SparseFormat

_MOVE_FACTOR = 5
"""The server's move sums up all workers' entries, so it gets this many times their share."""
_WORKER_DECAY = 0.95
"""A worker's error is from a model that has since moved on. The server's does not age."""
_FEWEST_ENTRIES = 256
"""Fewer would save less than a message's own overhead."""


@dataclass(frozen=True)
class SparseCodec(Codec):
    format_type, holds_back = SparseFormat, True
    defaults: ClassVar[dict[str, Any]] = {"sparse_share": 0.08}
    # A round trip is dear, so a round is long. Error feedback delays each move, as momentum does.
    sgd_defaults: ClassVar[dict[str, Any]] = {
        "batch_size": 2048,
        "local_steps": 64,
        "momentum": 0.6,
    }
    script_defaults: ClassVar[dict[str, Any]] = {"momentum": 0.0}
    entries: int
    move_entries: int

    @classmethod
    def of(cls, settings: Mapping[str, Any], dimension: int, shared: int = 0) -> Self:
        share = settings["sparse_share"]
        entries = (entries_for(each, dimension - shared) for each in (share, _MOVE_FACTOR * share))
        return cls(dimension, *entries, shared=shared)

    @property
    def format(self) -> SparseFormat:
        return SparseFormat(self.entries, self.shared)

    @property
    def allowed_formats(self) -> tuple[Format, ...]:
        return (self.format,)

    @property
    def move_format(self) -> Format:
        return SparseFormat(self.move_entries, self.shared)

    def compress(self, vector: Vector, held_back: Vector | None) -> tuple[Vector, Vector | None]:
        return self._compressed(held_back, vector, self.entries, _WORKER_DECAY)

    def advance(self, before: Vector, after: Vector, held_back: Vector | None) -> Moved:
        move, held_back = self._compressed(held_back, after - before, self.move_entries)
        return Moved(before + move, move, held_back)

    def received(self, sent: Vector) -> Vector:
        return sent  # The format loses nothing.

    def stack(self, vectors: Iterable[Vector]) -> SparseRows:
        return SparseRows.of(vectors, self.dimension)

    def buffer(self, budget_bytes: int, folder: Path) -> RoundBuffer:
        return SparseBuffer(self.format, self.dimension)

    def _compressed(
        self, error: Vector | None, vector: Vector, entries: int, decay: float = 1
    ) -> tuple[Vector, Vector | None]:
        head = self.dimension - self.shared
        sent, error = with_feedback(error, vector[:head], entries, decay)
        return np.concatenate(
            [sent, vector[head:]], dtype=np.float32
        ) if self.shared else sent, error


class SparseBuffer:
    """Keeps each row as its entries, so that memory does not grow as K × d."""

    def __init__(self, format: SparseFormat, dimension: int) -> None:
        self._format, self._dimension = format, dimension
        self._rows: dict[int, SparseRow] = {}

    def reserve(self, count: int) -> None:
        self.free()

    def free(self) -> None:
        self._rows = {}

    def dense(self, row: int) -> Vector:
        return self._rows[row].dense(self._dimension)

    def spare(self, length: int) -> Vector:
        return np.empty(length, np.float32)

    def put(self, row: int, content: NDArray[Any], format: Format) -> Vector:
        self._rows[row] = SparseRow.compact(*self._format.entries_in(content, self._dimension))
        return self._rows[row].values

    def touched(self, byte_count: int) -> None:
        """Nothing is in a file."""

    def arranged(self, order: Sequence[int]) -> SparseRows:
        return SparseRows([self._rows[row] for row in order], self._dimension)


def entries_for(share: float, dimension: int) -> int:
    return min(max(math.ceil(share * dimension), _FEWEST_ENTRIES), dimension)


@np.errstate(all="ignore")
def with_feedback(
    error: Vector | None, vector: Vector, entries: int, decay: float = 1
) -> tuple[Vector, Vector | None]:
    """Give s = C(v + e), which is to be sent, and the next error, e = decay · (v + e − s)."""
    total = vector.astype(np.float32) if error is None else (vector + error).astype(np.float32)
    sent = np.zeros_like(total)
    if not np.isfinite(total).all():
        sent[0] = np.nan
        return sent, None
    magnitudes = np.abs(total)
    least = np.partition(magnitudes, -entries)[-entries]
    chosen = np.flatnonzero(magnitudes > least)
    if least:
        chosen = np.append(chosen, np.flatnonzero(magnitudes == least)[: entries - len(chosen)])
    sent[chosen] = np.copysign(_in_two_levels(magnitudes[chosen]), total[chosen])
    total -= sent
    total *= decay
    return sent, total


def _in_two_levels(magnitudes: Vector) -> Vector:
    """Split them at their mean, and replace each by the mean of its side."""
    side = (magnitudes > magnitudes.sum(dtype=float) / max(len(magnitudes), 1)).astype(np.intp)
    return np.asarray((np.bincount(side, magnitudes) / np.maximum(np.bincount(side), 1))[side])
