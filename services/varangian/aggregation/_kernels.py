"""Products on one block of coordinates, in the shapes that NumPy and BLAS are fastest on.

They are cut small enough that BLAS starts no threads of its own, which would fight with the
threads that walk the blocks.
"""

from functools import cache

import numpy as np

from varangian.arrays import Mask, Matrix, Vector

SEGMENT = 512
"""Blocks are whole multiples of this many coordinates, except the last."""

_PRODUCT_VALUES = 1 << 18
_STRIP = 4 * SEGMENT
_GIL_RESULTS = 500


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
    """``weights @ block``, a strip of columns at a time."""
    width = SEGMENT * max(1, _PRODUCT_VALUES // (SEGMENT * len(block)))
    whole = block.shape[1] - block.shape[1] % width
    result = np.empty(block.shape[1], np.result_type(weights, block))
    strips = block[:, :whole].reshape(len(block), -1, width).swapaxes(0, 1)
    np.matmul(weights, strips, out=result[:whole].reshape(-1, width))
    np.matmul(weights, block[:, whole:], out=result[whole:])
    return result


def mixture(mix: Matrix, block: Matrix) -> Matrix:
    """``mix @ block``, kept finite and of the block's type."""
    pieces, largest = segments(block), np.finfo(block.dtype).max
    mixed = np.empty((len(mix), len(pieces) * SEGMENT), block.dtype)
    np.matmul(mix, pieces, out=segments(mixed))
    return mixed.clip(-largest, largest, out=mixed)[:, : block.shape[1]]


def gram_of(block: Matrix) -> Matrix:
    if 4 <= len(block) <= 48 and _has_avx512():
        return gram_by_halves(block)
    return gram_by_strips(block) if len(block) ** 2 <= _GIL_RESULTS else block @ block.T


def gram_by_strips(block: Matrix) -> Matrix:
    """One product has too few results for NumPy to let other threads run. Several have enough."""
    whole = block.shape[1] - block.shape[1] % _STRIP
    rest = block[:, whole:]
    strips = block[:, :whole].reshape(len(block), -1, _STRIP).swapaxes(0, 1)
    return np.asarray((strips @ strips.mT).sum(axis=0) + rest @ rest.T)


def gram_by_halves(block: Matrix) -> Matrix:
    """With AVX-512, BLAS has small general products that are thrice as fast as its symmetric one.

    Without, they are half as fast. NumPy picks the symmetric one when both sides are the same
    array, so no two sides here are.
    """
    count = len(block)
    half = count // 2
    gram = np.empty((count, count), block.dtype)
    gram[half:] = products(block[half:], block)
    gram[:half, : half + 1] = products(block[:half], block[: half + 1])
    return np.where(_lower(count), gram, gram.T)


@cache
def _has_avx512() -> bool:
    found = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    return any(name.startswith(("AVX512", "X86_V4")) for name in found)


@cache
def _lower(count: int) -> Mask:
    return np.tri(count, dtype=bool)
