"""Honest vectors, and lies to put among them."""

import numpy as np

LARGEST = float(np.finfo(np.float32).max)


def honest(rng, count, dim, offset=1.0):
    """Noise of a different size for each worker, about one gradient."""
    noise = rng.standard_normal((count, dim)) * rng.uniform(0.7, 1.3, (count, 1))
    return (offset * rng.standard_normal(dim) + noise).astype(np.float32)


def _one_coordinate(value):
    def lie(rng, rows):
        rows[np.arange(len(rows)), rng.integers(rows.shape[1], size=len(rows))] = value
        return rows

    return lie


def _noise(size):
    return lambda rng, rows: size * rng.uniform(-1, 1, rows.shape)


FINITE_LIES = {
    "reversed": lambda rng, rows: -5 * rows,
    "1e9": _noise(1e9),
    "1e20": _noise(1e20),
    "one coordinate of 1e20": _one_coordinate(1e20),
    "largest": lambda rng, rows: np.full(rows.shape, LARGEST),
    "largest of either sign": lambda rng, rows: LARGEST * rng.choice([-1, 1], rows.shape),
    "every size": lambda rng, rows: rows * np.logspace(33, 3, len(rows))[:, None],
    "subnormal": lambda rng, rows: rows * 1e-42,
}
LIES = FINITE_LIES | {
    "zero": lambda rng, rows: 0 * rows,
    "nan": _one_coordinate(np.nan),
    "infinity": _one_coordinate(-np.inf),
    "nan and largest": lambda rng, rows: np.resize([np.nan, LARGEST], (len(rows), 1)) + rows,
}


def with_lies(rng, rows, liars, lie):
    """Replace the first ``liars`` rows."""
    return np.vstack([LIES[lie](rng, rows[:liars].copy()), rows[liars:]]).astype(rows.dtype)
