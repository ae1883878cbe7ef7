"""Geometry cannot tell a site that differs from one that lies. The trusted examples often can."""

import numpy as np

from varangian.aggregation._adaptive.residuals import likeness
from varangian.aggregation._adaptive.shared_error import independence
from varangian.aggregation._geometry import centred, median, padded
from varangian.arrays import Matrix, Vector

_SIGNIFICANT = 3.5
_BEYOND_NOISE = 1.3
"""A discrepancy, where 1 is what the trusted gradient's sampling error explains."""
_PASSES = 3
_STEPS = 40


def appeal(
    gram: Matrix,
    allowed: Vector,
    full: Vector,
    cut: Vector,
    needed: Vector,
    examples: float,
    liars: int,
) -> Vector:
    """Move the weights so as to minimise ‖μ − g‖², where g is the trusted gradient.

    That minimises a bound on the trusted loss after a step, since for an L-smooth loss
    f(x − μ/L) ≤ f(x) + (‖μ − g‖² − ‖g‖²) / 2L. Let zᵢ be ⟨vᵢ − μ, g − μ⟩ over its
    standard error. A weight rises, to an even share at most, where zᵢ is above what is ``needed``.
    A clip is undone freely, except as far as the worker is like another, which needs zᵢ > 3.5.
    A weight falls where zᵢ < −3.5, but only for a worker that shares an error: one that errs alone
    may just be unlike g's data.
    """
    count = len(allowed)
    weights, least, most, alike = allowed, allowed, allowed, likeness(gram, count)
    about, centred_on, favoured, shared = gram, allowed[:0], np.zeros(count, bool), allowed
    for again in range(_PASSES):  # The first only raises weights, which may end all objections.
        if not np.array_equal(weights, centred_on):
            about = centred(gram, padded(weights / weights.sum(), len(gram)))[:count]
        elif again > 1:
            break
        centred_on = weights
        products, gains = about[:, :count], about[:, count:].mean(axis=1)
        errors = _standard_errors(about[:, count:], examples)
        scores = gains / errors
        kept_cut = cut ** (alike * (1 - _beyond(scores)))
        restored = allowed + (full - allowed) * _beyond(scores, needed)
        most = np.maximum(most, restored * kept_cut / cut)
        if again and (scores > 0).any() and _beyond(-scores).any():
            if not np.array_equal(favoured, scores > 0):
                favoured = scores > 0
                centre = padded(favoured / favoured.sum(), len(gram))
                shared = 1 - independence(gram, count, centre, liars, excused=favoured)
            least = np.minimum(least, allowed * (1 - _beyond(-scores) * shared))
        # A worker that was only cut to length has the benefit of one standard error.
        gains += errors * allowed * (scores > -_SIGNIFICANT)
        weights = weights + _fit(products, gains, weights.sum(), least - weights, most - weights)
        if weights.sum() < 1:
            return allowed
    return weights


def support_needed(excess: Vector, discrepancy: float) -> Vector:
    """As many standard errors as the worker's shared error is in excess of the usual.

    Honest sites are often alike in twos and threes, so a little support restores those. A large
    group needs more than g's noise can give by chance, which is 3.5 if g clearly disagrees with μ.
    The noise of a g that comes whole is unknown, so a little support from it means nothing.
    """
    if np.isinf(discrepancy):
        return np.full(len(excess), _SIGNIFICANT)
    return np.minimum(excess, _SIGNIFICANT) if discrepancy > _BEYOND_NOISE else excess


def within_noise(before: Vector, after: Vector, cut: Vector, rows: Matrix, parts: Matrix) -> Vector:
    """Shorten a change of weights so that ‖μ − g‖² grows by g's squared sampling error at most.

    The appeal measures in G, which plays the classes' directions down. This checks it in full.
    """
    if len(parts) < 2 or np.array_equal(before, after):
        return after
    start, end = (weights / (weights @ cut) for weights in (before, after))
    gap, move = start * cut @ rows - parts.mean(axis=0), (end - start) * cut @ rows
    noise = np.sum((parts[::2] - parts[1::2]) ** 2, dtype=float) / len(parts) ** 2
    along, squared = gap @ move, move @ move
    if not 2 * along + squared > noise:
        return after
    share = (np.sqrt(along**2 + squared * noise) - along) / squared
    return np.asarray((start + share * (end - start)) * (after @ cut))


def discrepancy(gram: Matrix, weights: Vector) -> float:
    """‖μ − g‖² over g's squared sampling error. It is infinite for a g that comes whole."""
    count = len(weights)
    if len(gram) - count < 2:
        return np.inf
    parts = centred(gram, padded(weights / weights.sum(), len(gram)))[count:, count:]
    within = np.trace(parts) - 2 * np.trace(parts[::2, 1::2])
    return float(parts.sum() / max(within, 1e-9))


def _beyond(scores: Vector, threshold: Vector | float = _SIGNIFICANT) -> Vector:
    """From 0 to 1 as a score passes the threshold, so that weights do not flicker there."""
    return np.clip(scores - threshold + 0.5, 0, 1)


def _standard_errors(gains: Matrix, examples: float) -> Vector:
    """Of each row's mean: from the differences within pairs of parts, and between the pairs.

    A gradient that comes whole has no measure of its noise, so the workers' spread stands in.
    """
    parts = gains.shape[1]
    if parts == 1:
        return np.full(len(gains), max(median(np.abs(gains[:, 0])), 1e-9))
    within = np.sum((gains[:, ::2] - gains[:, 1::2]) ** 2, axis=1) / parts**2
    errors = np.sqrt(within + gains.var(axis=1) / examples)
    return np.asarray(np.maximum(errors, max(median(errors), 1e-9)))


def _fit(products: Matrix, gains: Vector, total: float, least: Vector, most: Vector) -> Vector:
    """Solve products · x = (total + Σx) gains for x within bounds, by projected gradient steps."""
    change, free = np.zeros(len(gains)), most - least > 1e-3
    if not free.any():
        return change
    curvature = np.abs(products) @ free.astype(products.dtype)
    rates = 1 / np.maximum(curvature, np.maximum(products.diagonal(), 1e-9))
    for _ in range(_STEPS):
        slope = max(total + change.sum(), 1) * gains - products @ change.astype(products.dtype)
        before, change = change, (change + rates * slope).clip(least, most)
        if np.array_equal(before, change):
            break
    return change
