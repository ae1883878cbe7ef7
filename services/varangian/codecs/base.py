"""What the rest of the product knows about a codec. Its state is explicit, as an optimiser's is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from varangian.aggregation.sparse import SparseRows
from varangian.arrays import Matrix, Vector
from varangian.codecs.buffer import DenseBuffer, RoundBuffer
from varangian.wire.formats import BFLOAT16, FLOAT32, BFloat16, Format


class Moved(NamedTuple):
    """The server's parameters after a step."""

    parameters: Vector
    move: Vector | None = None
    """What the workers add to their own copies, if they are not sent the parameters whole."""
    held_back: Vector | None = None


@dataclass(frozen=True)
class Codec:
    """This class sends float32, and every other codec overrides it.

    Its fields travel in the assignment's fields of the same names.
    """

    format_type: ClassVar[type[Format]] = Format
    defaults: ClassVar[dict[str, Any]] = {}
    """The session's settings that are its own, with their usual values."""
    sgd_defaults: ClassVar[dict[str, Any]] = {}
    """The values that suit it better than the algorithm's own, under SGD."""
    script_defaults: ClassVar[dict[str, Any]] = {}
    """The same, for the sites' own loops."""
    holds_back: ClassVar[bool] = False
    """Whether part of a vector waits for a later round, so that a worker keeps a state."""

    dimension: int
    shared: int = field(default=0, kw_only=True)
    """How many of the last values are buffers, none of which may be held back."""

    @classmethod
    def of(cls, settings: Mapping[str, Any], dimension: int, shared: int = 0) -> Self:
        return cls(dimension, shared=shared)

    @property
    def format(self) -> Format:
        """Of a worker's vector."""
        return self.format_type()

    @property
    def allowed_formats(self) -> tuple[Format, ...]:
        """Those in which the server takes one."""
        return self.format, FLOAT32, BFLOAT16

    @property
    def move_format(self) -> Format | None:
        """Of the server's move, or None if the server always sends its parameters whole."""
        return None

    def compress(self, vector: Vector, held_back: Vector | None) -> tuple[Vector, Vector | None]:
        """Give what a worker sends, and what it now holds back."""
        return vector, None

    def advance(self, before: Vector, after: Vector, held_back: Vector | None) -> Moved:
        """Take the server's parameters as far towards ``after`` as the workers can be told."""
        return Moved(after)

    def received(self, sent: Vector) -> Vector:
        """Give a compressed vector as the server would decode it."""
        return self.format.decode(self.format.encode(sent), self.dimension)

    def stack(self, vectors: Iterable[Vector]) -> Matrix | SparseRows:
        """Give vectors in the form that the buffer's ``arranged`` does."""
        return np.array([*vectors], np.float32).reshape(-1, self.dimension)

    def buffer(self, budget_bytes: int, folder: Path) -> RoundBuffer:
        return DenseBuffer(self.dimension, budget_bytes, folder)


class BFloat16Codec(Codec):
    """Halves what a worker sends. The server's parameters still travel as float32."""

    format_type = BFloat16
