"""Stage 1: keep an unusual mix of labels from looking like an attack."""

from dataclasses import dataclass

import numpy as np

from varangian.aggregation._adaptive.sketch import sketch
from varangian.aggregation._context import Context
from varangian.aggregation._vectors import Vectors, majority_reach, products
from varangian.arrays import Matrix, Vector

_SHARE_LEFT = 0.1
_LEAST_SCALE = 1e-3


@dataclass(frozen=True)
class Levelled:
    """The vectors, shrunk along the few directions in which the classes' gradients differ.

    They are shrunk and not removed, so a liar cannot hide there without limit.
    """

    squared_distances: Matrix
    sketches: Matrix
    raw_sketches: Matrix
    raw_squared_distances: Matrix
    basis: Matrix
    offsets: Matrix
    """Each worker's vector minus the server's, in that basis."""

    @classmethod
    def measure(cls, vectors: Vectors, context: Context) -> "Levelled":
        raw, count = vectors.squared_distances, len(vectors)
        sketches = _finite(sketch(vectors, context.seed))
        if context.guide is None:
            nothing = np.zeros((0, vectors.dim))
            return cls(raw, sketches, sketches, raw, nothing, np.zeros((count, 0)))

        own, basis = context.guide.gradient, context.guide.basis

        def from_server(block: Matrix, columns: slice) -> Matrix:
            offsets = block - own[columns]
            return np.column_stack(
                [np.vecdot(offsets, offsets), products(offsets, basis[:, columns])]
            )

        measured = vectors.total(from_server)
        overflowed = ~np.isfinite(measured).all(axis=1)
        measured[overflowed] = 0
        measured[overflowed, 0] = raw[overflowed].max(axis=1, initial=0)
        to_server, offsets = measured[:, 0], measured[:, 1:]
        squared = np.block([[raw, to_server[:, None]], [to_server, 0]])

        points = np.vstack([offsets, np.zeros(len(basis))])
        along = np.minimum(_squared_distances(points), squared)
        across = squared - along
        spread_along, spread_across = (
            majority_reach(m[:count, :count]).min() for m in (along, across)
        )
        scale = 1.0
        if spread_along > _SHARE_LEFT * spread_across:
            scale = max(_SHARE_LEFT * spread_across / spread_along, _LEAST_SCALE)

        guide_sketches = sketch(Vectors(context.guide.directions), context.seed)
        shrunk = np.vstack([sketches, guide_sketches[0]])
        shrunk -= (1 - np.sqrt(scale)) * points @ guide_sketches[1:]
        return cls(across + scale * along, shrunk, sketches, raw, basis, offsets)

    def correct(self, mean: Vector, weights: Vector) -> Vector:
        """Along the basis, move to the server's gradient, but no farther than the workers differ.

        That undoes a skewed mix of labels, and is gentle when the server has few examples.
        """
        gap = weights @ self.offsets
        if gap.any():
            spread = np.median(np.sum((self.offsets - gap) ** 2, axis=1))
            mean -= Vectors(self.basis).combine(min(1, spread / (gap @ gap)) * gap)
        return mean


def _squared_distances(points: Matrix) -> Matrix:
    points = points - np.median(points, axis=0)
    lengths = np.vecdot(points, points)
    return np.asarray(np.maximum(lengths[:, None] + lengths - 2 * points @ points.T, 0))


def _finite(sketches: Matrix) -> Matrix:
    """Only a vector far outside the ball overflows, and its length is capped later anyway."""
    largest = float(np.finfo(np.float32).max)
    return np.nan_to_num(sketches, copy=False, nan=largest, posinf=largest, neginf=-largest)
