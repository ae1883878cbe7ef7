"""A model that computes nothing, so that ``varangian bench`` times everything else."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varangian.arrays import Matrix, Tensors, Vector
from varangian.data.examples import Batch
from varangian.models.interface import ArrayModel, Layout


class Blank(ArrayModel):
    """Its gradient is noise, drawn once for each process."""

    def __init__(self, size: int) -> None:
        self.layout = Layout({"weight": (size,)})
        self._noise: Vector | None = None

    def initial(self, seed: int) -> Vector:
        return self.layout.zeros()

    def gradient(self, parameters: Vector, batch: Batch, seed: int) -> Vector:
        if self._noise is None:
            self._noise = np.random.default_rng(seed).standard_normal(len(parameters), np.float32)
            self._noise.flags.writeable = False
        return self._noise

    @contextmanager
    def isolated(self) -> Iterator[None]:
        """Every worker's trial has the same seed, and their vectors must not be copies."""
        noise = self._noise
        try:
            yield
        finally:
            self._noise = noise

    def outputs(self, parameters: Vector, buffers: Tensors, inputs: NDArray[Any]) -> Matrix:
        return np.zeros((len(inputs), 1), np.float32)

    def loss(self, outputs: Matrix, targets: NDArray[Any]) -> float:
        return 0.0
