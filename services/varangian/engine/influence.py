"""What each worker has added to the model, kept so that a wrong answer can be traced to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from varangian.aggregation.sparse import SparseRows
from varangian.arrays import Matrix, Tensors, Vector
from varangian.arrays.seeds import generator

_WIDTHS = (16_381, 8_191, 4_093, 2_039, 1_021)
"""Primes, so that a segment does not line up with the rows of a layer."""
_MOST_VALUES = 1 << 20
_SPARE_ROWS = 32
_DAMPING = 0.01


@dataclass(frozen=True)
class Influence:
    """Sᵢ = Σ η·wᵢ·vᵢ over the rounds, as a random projection whose size does not grow with d."""

    seed: int
    sums: Matrix
    workers: tuple[str, ...] = ()
    rounds: int = 0

    @classmethod
    def empty(cls, seed: int, workers: int, dimension: int) -> Self:
        width = next((each for each in _WIDTHS if each * workers <= _MOST_VALUES), _WIDTHS[-1])
        return cls(seed, np.zeros((0, min(width, dimension)), np.float32))

    def after(
        self,
        workers: Sequence[str],
        sketches: Matrix,
        weights: Vector | None,
        step_size: float,
    ) -> Self:
        """Add a round. Of the workers who missed it, the most recently seen are kept."""
        if weights is None:  # A coordinate-wise rule takes about the typical length from each.
            lengths = np.maximum(np.linalg.norm(sketches.astype(float), axis=1), 1e-30)
            weights = np.minimum(np.median(lengths) / lengths, 1) / len(workers)
        sketches = sketches * (step_size * weights).astype(np.float32)[:, None]

        earlier, present = dict(zip(self.workers, self.sums, strict=True)), set(workers)
        for row, name in zip(sketches, workers, strict=True):
            row += earlier.get(name, 0)
        absent = [name for name in earlier if name not in present][-len(workers) - _SPARE_ROWS :]
        sums = np.vstack([*map(earlier.__getitem__, absent), sketches]) if absent else sketches
        return replace(self, sums=sums, workers=(*absent, *workers), rounds=self.rounds + 1)

    def to_tensors(self) -> Tensors:
        names = np.frombuffer("\n".join(self.workers).encode(), np.uint8)
        return {"sums": self.sums, "workers": names, "counts": np.array([self.seed, self.rounds])}

    @classmethod
    def from_tensors(cls, tensors: Tensors) -> Self:
        seed, rounds = tensors["counts"].tolist()
        return cls(seed, tensors["sums"], (*tensors["workers"].tobytes().decode().split(),), rounds)

    def sketch(self, vectors: Matrix | SparseRows) -> Matrix:
        sketches = folded(vectors, self.sums.shape[1], self.seed)
        if not np.isfinite(sketches).all():
            np.nan_to_num(sketches, copy=False, posinf=0, neginf=0)
        return sketches


def folded(vectors: Matrix | SparseRows, width: int, seed: int) -> Matrix:
    """Add up each vector's segments with random signs, which keeps inner products."""
    whole, rest = divmod(vectors.shape[1], width)
    signs = _signs(seed, whole + 1)
    sketches = np.empty((len(vectors), width), np.float32)

    def fold(rows: Matrix, out: Matrix) -> None:
        segments = rows[..., : whole * width].reshape(*rows.shape[:-1], whole, width)
        np.matmul(signs[:-1], segments, out=out)
        out[..., :rest] += signs[-1] * rows[..., whole * width :]

    if type(vectors) is np.ndarray:
        fold(vectors, sketches)
        return sketches
    for vector, sketch in zip(vectors, sketches, strict=True):
        fold(vector, sketch)
        getattr(vectors, "release", lambda: None)()  # Rows in a file give their pages back.
    return sketches


@lru_cache(maxsize=4)
def _signs(seed: int, count: int) -> Vector:
    return generator(seed).choice(np.array([-1, 1], np.float32), count)


@dataclass(frozen=True)
class Trace:
    """The workers' influence on a model, and what it takes to read it."""

    influence: Influence
    fisher: Vector
    """F, from the trusted examples."""

    def scores(self, gradient: Vector) -> dict[str, float]:
        """−⟨Sᵢ, F⁻¹g⟩: how far each worker has raised the quantity whose gradient is g.

        Dividing by F plays down the coordinates that ordinary examples move all the time.
        """
        [direction] = self.influence.sketch((gradient / (self.fisher + _DAMPING))[None])
        scores = np.nan_to_num(-self.influence.sums.astype(float) @ direction)
        return dict(zip(self.influence.workers, scores.tolist(), strict=True))
