"""Each rule and stage as its definition reads, in float64 and with no thought for speed."""

import math
from itertools import combinations

import numpy as np
from numpy.linalg import norm


def nearest(rows, point, count):
    return rows[np.argsort(norm(rows - point, axis=1), kind="stable")[:count]]


def clipped(rows, radius):
    return np.array([row * radius / norm(row) if norm(row) > radius else row for row in rows])


def spread(rows, weights):
    """The top eigenvalue of the weighted covariance, and its eigenvector."""
    offsets = np.sqrt(weights)[:, None] * (rows - weights @ rows)
    directions, values, _ = np.linalg.svd(offsets.T, full_matrices=False)
    return values[0] ** 2, directions[:, 0]


def mean(rows, f):
    return rows.mean(axis=0)


def median(rows, f):
    return np.median(rows, axis=0)


def trimmed_mean(rows, f):
    return np.sort(rows, axis=0)[f : len(rows) - f].mean(axis=0)


def mean_around_median(rows, f):
    rows = np.sort(rows, axis=0)
    order = np.argsort(np.abs(rows - np.median(rows, axis=0)), axis=0, kind="stable")
    return np.take_along_axis(rows, order[: len(rows) - f], axis=0).mean(axis=0)


def geometric_median(rows, f):
    point = np.median(rows, axis=0)
    for _ in range(150):
        point = np.average(rows, axis=0, weights=1 / np.maximum(norm(rows - point, axis=1), 1e-30))
    return point


def krum_order(rows, f):
    def score(i):
        squares = sorted(norm(np.delete(rows, i, axis=0) - rows[i], axis=1) ** 2)
        neighbours = max(len(rows) - f - 2, 1)
        return sum(squares[:neighbours]), squares[neighbours:]

    return sorted(range(len(rows)), key=score)


def krum(rows, f):
    return rows[krum_order(rows, f)[0]]


def multi_krum(rows, f):
    return rows[krum_order(rows, f)[: len(rows) - f]].mean(axis=0)


def bulyan(rows, f):
    picked = []
    while len(rows) > 2 * f:
        best = krum_order(rows, f)[0]
        picked.append(rows[best])
        rows = np.delete(rows, best, axis=0)
    return mean_around_median(np.array(picked), 2 * f)


def centered_clipping(rows, f, last=0.0, radius=None):
    for _ in range(3):
        offsets = rows - last
        last = last + clipped(offsets, radius or np.median(norm(offsets, axis=1))).mean(axis=0)
    return last


def min_diameter(rows, f):
    squares = np.array([norm(rows - row, axis=1) ** 2 for row in rows])
    subsets = map(list, combinations(range(len(rows)), len(rows) - f))
    best = min(subsets, key=lambda s: (squares[s][:, s].max(), squares[s][:, s].sum()))
    return rows[best].mean(axis=0)


def smea(rows, f):
    subsets = map(list, combinations(range(len(rows)), len(rows) - f))
    best = min(subsets, key=lambda s: spread(rows[s], np.full(len(s), 1 / len(s)))[0])
    return rows[best].mean(axis=0)


def caf(rows, f):
    credit, tried = np.ones(len(rows)), [(math.inf, rows.mean(axis=0))]
    enough = len(rows) - 2 * f
    while credit.sum() > enough:
        rows, credit = rows[credit > 0], credit[credit > 0]
        weights = credit / credit.sum()
        variance, direction = spread(rows, weights)
        tried.append((variance, weights @ rows))
        scores = ((rows - weights @ rows) @ direction) ** 2
        credit = credit * (1 - scores / scores.max())
    return min(tried, key=lambda attempt: attempt[0])[1]


def monna(rows, f, trusted):
    return nearest(rows, trusted, len(rows) - f).mean(axis=0)


def fltrust(rows, f, trusted):
    units = rows / norm(rows, axis=1, keepdims=True)
    return norm(trusted) * np.average(units, axis=0, weights=np.maximum(units @ trusted, 0))


def nnm(rows, f):
    return np.array([nearest(rows, row, len(rows) - f).mean(axis=0) for row in rows])


def bucketing(rows, f, places):
    shuffled = rows[np.argsort(places)]
    return np.array([shuffled[start : start + 2].mean(axis=0) for start in range(0, len(rows), 2)])


def clip(rows, f, radius):
    return clipped(rows, radius)


def arc(rows, f):
    k = math.floor(2 * f * (len(rows) - f) / len(rows))
    return clipped(rows, sorted(norm(rows, axis=1), reverse=True)[k])


def vector_median(rows, alpha, deviation_bound, batch_size, delta):
    """Every set that the paper's Algorithm 1 may keep, since it allows any median."""
    workers = range(len(rows))

    def within(k, radius):
        return frozenset(j for j in workers if norm(rows[j] - rows[k]) <= radius)

    def sets(radius):
        return {within(k, 2 * radius) for k in workers if len(within(k, radius)) > len(rows) / 2}

    constant = 2 * math.log(2 * len(rows) / delta)
    first = sets(2 * deviation_bound * math.sqrt(constant / batch_size))
    enough = {kept for kept in first if len(kept) >= (1 - alpha) * len(rows)}
    if first and enough == first:
        return enough
    return enough | (sets(2 * deviation_bound) or {frozenset()})
