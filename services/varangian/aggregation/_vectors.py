"""A round's vectors, and the few passes over them that every rule is built from.

Each pass walks cache-sized blocks of coordinates, on several threads when the job is large. Where
the blocks fall depends on the shape alone and their results are added in order, so the number of
threads never changes a bit of the answer. Inside a block, products are cut small enough that BLAS
starts no threads of its own, which would fight with these.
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

_BLOCK_VALUES = 1 << 21
_WIDEST_BLOCK = 1 << 16
_BLOCKS_PER_THREAD = 2
_PRODUCT_VALUES = 1 << 18
_THREADED_FROM = 1 << 22
_EXACT_BELOW = 1 << 14
_MOST_CANCELLATION = 64
_SAFE_IN_FLOAT32 = (1e-24, 1e30)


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
        weights = _narrowed(self.row_weights(weights), self.rows)
        used = np.flatnonzero(weights)
        # Rows with no weight at either end need not be read.
        span = slice(used[0], used[-1] + 1) if used.size else slice(1)
        return Vectors(self.rows).by_coordinate(
            lambda block: weighted_sum(weights[span], block[span])
        )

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
        with np.errstate(over="ignore", invalid="ignore"):
            for later in terms:
                result += later
        return result

    def distances_to(self, point: Vector) -> Vector:
        """‖vᵢ − point‖."""
        return np.sqrt(
            self._measure(lambda block, columns: squares(block - point[columns]), _range)
        )

    @cached_property
    def norms(self) -> Vector:
        return np.sqrt(self._measure(lambda block, _: squares(block)))

    def along(self, point: Vector) -> Vector:
        """⟨vᵢ, point⟩."""
        return self._measure(lambda block, columns: dots(block, point[None, columns]))

    @cached_property
    def squared_distances(self) -> Matrix:
        """‖vᵢ − vⱼ‖², accurate among the majority whatever the minority sent."""
        return _squared_distances(self.gram)

    @property
    def gram(self) -> Matrix:
        """⟨vᵢ − o, vⱼ − o⟩, for an origin o that is near the majority."""
        return self._origin_and_gram[1]

    def gram_with(self, point: Vector) -> Matrix:
        """The Gram matrix with ``point`` as one more vector, after the others."""
        origin, gram = self._origin_and_gram

        def term(block: Matrix, columns: slice) -> Vector:
            extra = point[None, columns].astype(block.dtype, copy=False)
            if origin is not None:
                block, extra = block - block[origin], extra - block[origin]
            return np.append(dots(block, extra), squares(extra))

        edge = self._measure(term) if origin is not None or point.any() else np.zeros(len(self) + 1)
        return np.block([[gram, edge[:-1, None]], [edge]])

    @cached_property
    def _origin_and_gram(self) -> tuple[int | None, Matrix]:
        """The Gram shortcut cancels when the vectors are close to each other and far from zero.

        Then it is taken again about a central vector, which no minority can move far.
        """
        origin, gram = None, self._gram_about(None)
        for _ in range(2):
            reach = majority_reach(_squared_distances(gram))
            central = int(reach.argmin())
            if central == origin or np.median(gram.diagonal()) <= _MOST_CANCELLATION * reach.min():
                break
            origin, gram = central, self._gram_about(central)
        return origin, gram

    def _gram_about(self, origin: int | None) -> Matrix:
        return self._measure(
            lambda block, _: _gram(block if origin is None else block - block[origin]),
            lambda gram: _range(gram.diagonal()),
        )

    def _measure(
        self, term: Callable[[Matrix, slice], Matrix], sizes: Callable[[Matrix], Vector] = np.abs
    ) -> Matrix:
        """Total some products in float32 if their ``sizes`` are safe there, or else in float64."""
        if self.rows.dtype == np.float32 and self.rows.size >= _EXACT_BELOW:
            result = self.total(term)
            if _is_safe(sizes(result)):
                return result
        return self.total(lambda block, columns: term(block.astype(float, copy=False), columns))

    def _each_block(self, job: Callable[[Matrix, slice], T]) -> Iterator[T]:
        mix = None if self.mix is None else _narrowed(self.mix, self.rows)
        held = len(self.rows) + (0 if mix is None else len(mix))
        width = min(_WIDEST_BLOCK, SEGMENT * max(1, _BLOCK_VALUES // (SEGMENT * held)))

        def run(start: int) -> T:
            columns = slice(start, min(start + width, self.dim))
            block = np.asarray(self.rows[:, columns])
            with np.errstate(over="ignore", invalid="ignore"):
                return job(block if mix is None else _mixture(mix, block), columns)

        starts, wave = range(0, self.dim, width), _BLOCKS_PER_THREAD * _threads()
        spread = _pool(os.getpid()).map if self.rows.size >= _THREADED_FROM else map
        for first in range(0, len(starts), wave):
            yield from spread(run, starts[first : first + wave])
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


def dots(left: Matrix, right: Matrix) -> Vector:
    """The inner product of each pair of rows, or of each left row with a single right one.

    NumPy lets other threads run only while it computes many results, hence one for each segment.
    """
    whole = left.shape[1] - left.shape[1] % SEGMENT
    result: Vector = np.vecdot(left[:, whole:], right[:, whole:])
    if whole:
        pieces = (rows[:, :whole].reshape(len(rows), -1, SEGMENT) for rows in (left, right))
        result += np.vecdot(*pieces).sum(axis=1)
    return result


def squares(block: Matrix) -> Vector:
    return dots(block, block)


def weighted_sum(weights: Vector, block: Matrix) -> Vector:
    """``weights @ block``, a few rows at a time."""
    step = max(1, _PRODUCT_VALUES // block.shape[1])
    result = weights[:step] @ block[:step]
    for first in range(step, len(block), step):
        result += weights[first : first + step] @ block[first : first + step]
    return result


def _mixture(mix: Matrix, block: Matrix) -> Matrix:
    """``mix @ block``, kept finite and of the block's type."""
    pieces, largest = segments(block), np.finfo(block.dtype).max
    mixed = np.empty((len(mix), len(pieces) * SEGMENT), block.dtype)
    np.matmul(mix, pieces, out=segments(mixed))
    return mixed.clip(-largest, largest, out=mixed)[:, : block.shape[1]]


def _range(lengths: Vector) -> Vector:
    """The lengths that decide the precision. A minority may be too short to measure well."""
    return np.array([np.median(lengths), lengths.max()])


def _is_safe(sizes: Vector) -> bool:
    smallest, largest = _SAFE_IN_FLOAT32
    return bool(((smallest < sizes) & (sizes < largest)).all())


def _narrowed(weights: Matrix, rows: Matrix) -> Matrix:
    """Cast weights to the rows' type, unless they scale a huge or a tiny row beyond its range."""
    return weights.astype(rows.dtype) if _is_safe(np.abs(weights[weights != 0])) else weights


def _squared_distances(gram: Matrix) -> Matrix:
    lengths = gram.diagonal()
    return np.asarray(np.maximum(lengths[:, None] + lengths - 2 * gram, 0))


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
    return ThreadPoolExecutor(_threads(), thread_name_prefix="filter")


@cache
def _threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)
