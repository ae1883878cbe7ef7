"""bfloat16: the upper half of a float32."""

import numpy as np
from numpy.typing import NDArray


def narrow(values: NDArray[np.floating]) -> NDArray[np.uint16]:
    """Round to the nearest, ties to even. What was finite stays finite, and the rest does not."""
    bits = np.ascontiguousarray(values, np.float32).view(np.uint32)
    rounded = bits + (0x7FFF + ((bits >> 16) & 1))
    at_the_edge = (bits & 0x7FFFFFFF) >= 0x7F7F8000
    return np.asarray(np.where(at_the_edge, bits, rounded) >> 16, "<u2")


def widen(halves: NDArray[np.uint16]) -> NDArray[np.float32]:
    return np.left_shift(halves, 16, dtype=np.uint32).view(np.float32)
