"""Encoded examples: what a model is trained and scored on."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from varangian.arrays import Indices


class Batch(NamedTuple):
    inputs: NDArray[Any]
    """Shape (rows, *schema.input_shape). Float32, unless a PyTorch dataset yields integers."""
    targets: NDArray[Any]
    """Shape (rows,). Class numbers as int64, or standardised values as float32."""


class Examples(Protocol):
    @property
    def targets(self) -> NDArray[Any]: ...

    def __len__(self) -> int: ...

    def take(self, rows: Indices | slice, seed: int = 0) -> Batch:
        """Fetch some rows. ``seed`` decides any random augmentation."""


@dataclass(frozen=True)
class ArrayExamples:
    inputs: NDArray[Any]
    targets: NDArray[Any]

    def __len__(self) -> int:
        return len(self.targets)

    def take(self, rows: Indices | slice, seed: int = 0) -> Batch:
        return Batch(self.inputs[rows], self.targets[rows])
