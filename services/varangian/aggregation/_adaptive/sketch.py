"""A secret random projection, so that the history's size does not grow with the model's."""

from functools import lru_cache

import numpy as np

from varangian.aggregation._vectors import SEGMENT, Vectors, segments
from varangian.arrays import Matrix

_FOLDS = 8


def sketch(vectors: Vectors, seed: int) -> Matrix:
    """Add up each vector's segments with random signs, several times over.

    This keeps inner products, in expectation. Unlike a sample of the coordinates, it leaves no
    coordinate to hide in. A short vector is its own sketch.
    """
    if vectors.dim <= _FOLDS * SEGMENT:
        return vectors.total(lambda block, columns: _placed(block, columns, vectors.dim))
    signs = _signs(seed, -(-vectors.dim // SEGMENT))

    def fold(block: Matrix, columns: slice) -> Matrix:
        pieces = segments(block).swapaxes(0, 1)
        first = columns.start // SEGMENT
        return (signs[:, first : first + pieces.shape[1]] @ pieces).reshape(len(block), -1)

    return vectors.total(fold)


def _placed(block: Matrix, columns: slice, dim: int) -> Matrix:
    whole = np.zeros((len(block), dim))
    whole[:, columns] = block
    return whole


@lru_cache(maxsize=2)
def _signs(seed: int, count: int) -> Matrix:
    signs = np.random.default_rng([seed, count]).choice([-1, 1], (_FOLDS, count))
    return np.asarray(signs / np.sqrt(_FOLDS), np.float32)
