"""The processor decides which kernel runs, so each is checked on its own."""

import numpy as np
import pytest

from varangian.aggregation._kernels import gram_by_halves, gram_by_strips


@pytest.mark.parametrize("kernel", [gram_by_halves, gram_by_strips])
@pytest.mark.parametrize("shape", [(4, 1), (5, 511), (8, 2048), (21, 5000)])
def test_a_gram_matrix_is_right_and_exactly_symmetric(kernel, shape):
    block = np.random.default_rng(0).standard_normal(shape, np.float32)
    gram, exact = kernel(block), block.astype(float)
    np.testing.assert_allclose(gram, exact @ exact.T, atol=1e-6 * shape[1])
    np.testing.assert_array_equal(gram, gram.T)
