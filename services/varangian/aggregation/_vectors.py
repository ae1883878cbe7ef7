"""A round's vectors, and the few passes over them that every rule is built from.

Each pass walks cache-sized blocks of coordinates, on several threads when the job is large. Where
the blocks fall depends on the shape alone and their results are added in order, so the number of
threads never changes a bit of the answer.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

import numpy as np

from varangian.arrays import Matrix, Vector

T = TypeVar("T")

SEGMENT = 512
"""Blocks are whole multiples of this many coordinates, except the last."""

_BLOCK_VALUES = 1 << 19
_BLOCKS_PER_WAVE = 16
_THREADED_FROM = 1 << 22
_EXACT_BELOW = 1 << 14
_MOST_CANCELLATION = 64
_SAFE_SQUARES = (1e-24, 1e30)


@dataclass(frozen=True)
class Vectors:
    """The finite rows of ``mix @ rows``, a product that is never held whole."""

    rows: Matrix
    mix: Matrix | None = None

    def __len__(self) -> int:
        return len(self.rows if self.mix is None else self.mix)

    @property
    def dim(self) -> int:
        return int(self.rows.shape[1])

    def mixed(self, mix: Matrix) -> "Vectors":
        """Replace the vectors by linear combinations of them."""
        return Vectors(self.rows, mix if self.mix is None else mix @ self.mix)

    def row_weights(self, weights: Vector) -> Vector:
        """Trace weights on these vectors back to the rows that workers sent."""
        return weights if self.mix is None else weights @ self.mix

    def combine(self, weights: Vector) -> Vector:
        """Σ wᵢvᵢ."""
        exact = self.row_weights(weights)
        # A weight that scales down a huge row can be too small for float32.
        fits = np.abs(exact[exact != 0]).min(initial=1) > 1e-30
        cast = exact.astype(self.rows.dtype) if fits else exact
        return Vectors(self.rows).by_coordinate(lambda block: cast @ block)

    def by_coordinate(self, reduce: Callable[[Matrix], Vector]) -> Vector:
        """Reduce each column to one number."""
        result = np.empty(self.dim, self.rows.dtype)
        largest = np.finfo(result.dtype).max

        def fill(block: Matrix, columns: slice) -> None:
            # An average of the largest floats can round up to infinity.
            reduce(block).clip(-largest, largest, out=result[columns])

        for _ in self._each_block(fill):
            pass
        return result

    def total(self, term: Callable[[Matrix, slice], Matrix]) -> Matrix:
        """Add up a term of each block and its columns, in float64."""
        terms = self._each_block(term)
        result = next(terms).astype(np.float64)
        for later in terms:
            result += later
        return result

    def distances_to(self, point: Vector) -> Vector:
        """‖vᵢ − point‖."""

        def squares(block: Matrix, columns: slice) -> Vector:
            offsets = np.subtract(block, point[columns], dtype=np.float64)
            return np.asarray(np.vecdot(offsets, offsets))

        return np.sqrt(self.total(squares))

    @cached_property
    def norms(self) -> Vector:
        return self.distances_to(np.broadcast_to(0.0, self.dim))

    @cached_property
    def squared_distances(self) -> Matrix:
        """‖vᵢ − vⱼ‖², accurate among the majority whatever the minority sent.

        The Gram shortcut cancels when the vectors are close to each other and far from the origin.
        Then it is taken again about a central vector, which no minority can move far.
        """
        centre = None
        for _ in range(3):
            gram = self._gram(centre)
            lengths = gram.diagonal()
            squared = np.maximum(lengths[:, None] + lengths - 2 * gram, 0)
            reach = majority_reach(squared)
            central = int(reach.argmin())
            if central == centre or np.median(lengths) <= _MOST_CANCELLATION * reach[central]:
                break
            centre = central
        return squared

    def _gram(self, centre: int | None) -> Matrix:
        def in_precision(dtype: np.dtype[np.floating]) -> Matrix:
            def term(block: Matrix, _: slice) -> Matrix:
                block = block.astype(dtype, copy=False)
                return _gram(block if centre is None else block - block[centre])

            return self.total(term)

        if self.rows.size >= _EXACT_BELOW:
            gram = in_precision(self.rows.dtype)
            smallest, largest = _SAFE_SQUARES
            if gram.diagonal().max() < largest and np.median(gram.diagonal()) > smallest:
                return gram
        return in_precision(np.dtype(np.float64))

    def _each_block(self, job: Callable[[Matrix, slice], T]) -> Iterator[T]:
        mix = None if self.mix is None else self.mix.astype(self.rows.dtype)
        largest = np.finfo(self.rows.dtype).max
        width = SEGMENT * max(1, _BLOCK_VALUES // (SEGMENT * len(self.rows)))

        def run(start: int) -> T:
            columns = slice(start, min(start + width, self.dim))
            block = np.asarray(self.rows[:, columns])
            with np.errstate(over="ignore", invalid="ignore"):
                if mix is not None:
                    block = mix @ block
                    block.clip(-largest, largest, out=block)
                return job(block, columns)

        starts = range(0, self.dim, width)
        spread = _pool(os.getpid()).map if self.rows.size >= _THREADED_FROM else map
        for wave in range(0, len(starts), _BLOCKS_PER_WAVE):
            yield from spread(run, starts[wave : wave + _BLOCKS_PER_WAVE])
            # Rows that live in a file give back the pages that this wave touched.
            getattr(self.rows, "release", lambda: None)()


def majority_reach(distances: Matrix) -> Vector:
    """For each vector, the smallest radius that holds more than half of all, itself included."""
    half = len(distances) // 2
    return np.partition(distances, half, axis=1)[:, half]


def segments(block: Matrix) -> Matrix:
    """View (n, width) as (width / SEGMENT, n, SEGMENT), padding the last segment with zeros."""
    if short := -block.shape[1] % SEGMENT:
        padded = np.zeros((len(block), block.shape[1] + short), block.dtype)
        padded[:, :-short] = block
        block = padded
    return block.reshape(len(block), -1, SEGMENT).swapaxes(0, 1)


def products(left: Matrix, right: Matrix) -> Matrix:
    """``left @ right.T`` as many small products, which BLAS does without repacking its inputs."""
    whole = left.shape[1] - left.shape[1] % SEGMENT
    result = left[:, whole:] @ right[:, whole:].T
    if whole and len(right):
        result += (segments(left[:, :whole]) @ segments(right[:, :whole]).mT).sum(axis=0)
    return result


def _gram(block: Matrix) -> Matrix:
    count = len(block)
    if not 4 <= count <= 48:
        return block @ block.T
    # For few rows, BLAS's symmetric product is three times slower than its general one. NumPy
    # picks the symmetric one when both sides are the same array, so no two sides here are.
    half = count // 2
    gram = np.empty((count, count), block.dtype)
    gram[half:] = products(block[half:], block)
    gram[:half, : half + 1] = products(block[:half], block[: half + 1])
    return np.tril(gram) + np.tril(gram, -1).T


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ThreadPoolExecutor(min(cores or 1, 8), thread_name_prefix="filter")
