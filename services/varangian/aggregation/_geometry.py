"""Geometry on n × n matrices of inner products, so that it costs nothing in the dimension."""

import numpy as np

from varangian.arrays import Matrix, Vector


def median(values: Vector) -> float:
    """On a few dozen values, ``np.median`` spends ten times as long on its checks."""
    line = np.sort(values)
    return float(line[len(line) // 2] / 2 + line[(len(line) - 1) // 2] / 2)


def padded(values: Vector, length: int) -> Vector:
    """Add zeros, as for the server's row."""
    return np.concatenate([values, np.zeros(length - len(values))])


def cosines(rows: Matrix, vector: Vector) -> Vector:
    lengths = np.sqrt(np.vecdot(rows, rows)) * np.sqrt(vector @ vector)
    return np.asarray(rows @ vector / np.maximum(lengths, 1e-300))


def centred(gram: Matrix, weights: Vector) -> Matrix:
    """⟨vᵢ − m, vⱼ − m⟩ for m = Σ wᵢvᵢ, from any Gram matrix or from −½ the squared distances."""
    with_mean = gram @ weights
    return np.asarray(gram - with_mean[:, None] - with_mean + weights @ with_mean)


def squares_about(gram: Matrix, weights: Vector) -> Vector:
    """‖vᵢ − m‖² for m = Σ wᵢvᵢ.

    It needs true inner products. Distances to a huge vector, even one of tiny weight, would cancel.
    """
    with_mean = gram @ weights
    return np.asarray(np.maximum(gram.diagonal() - 2 * with_mean + weights @ with_mean, 0))


def top_direction(gram: Matrix, weights: Vector) -> tuple[float, Vector]:
    """Find the top eigenpair of the weighted covariance, given the Gram matrix about its mean.

    The direction comes back as coefficients on the vectors, so ``gram @ direction`` projects on it.
    """
    root = np.sqrt(weights)
    values, directions = np.linalg.eigh(root[:, None] * gram * root)
    variance = max(float(values[-1]), 0.0)
    return variance, root * directions[:, -1] / np.sqrt(variance or 1)


def correlations(gram: Matrix) -> Matrix:
    """The cosines of a Gram matrix. A vector that is next to nothing has a cosine near 0."""
    lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-9 * max(median(gram.diagonal()), 1e-200)))
    return np.asarray((gram / lengths / lengths[:, None]).clip(-1, 1))
