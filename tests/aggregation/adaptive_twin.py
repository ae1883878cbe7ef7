"""The weights of ``adaptive`` as docs/algorithm.md states them, on whole vectors.

Each worker is a point that holds its whole history, where the rule keeps inner products. Every
worker is present and within reach, and no vector is a copy or computed from the others.
"""

import numpy as np
from numpy.linalg import norm


def twin(rounds, liars, examples):
    """Give each round's weights. A round is its vectors, and the trusted parts or None."""
    scale, past, sums, lead, last = 0, [], 0, 0, None
    whole = own = np.zeros(len(rounds[0][0]))
    for vectors, given in rounds:
        n, parts = len(vectors), vectors[:0] if given is None else given
        reach = np.array([sorted(norm(vectors - v, axis=1))[n // 2] for v in vectors])
        floor = np.median(norm(vectors - parts.mean(axis=0), axis=1)) / 2 if len(parts) else 0
        scale = max(np.median(reach), floor, 0.95 * scale)
        cut = np.minimum(1, 1.5 * scale / reach)

        mean, heading = (np.average(vectors, axis=0, weights=each) for each in (cut, last))
        residuals = np.vstack([cut[:, None] * (vectors - mean), parts - mean]) / scale
        lead = 0.95 * lead + 0.05 * residuals @ heading / norm(heading)
        excused = lead.copy()
        if len(parts):
            excused[n:] += max(np.median(lead[:n]) - lead[n:].mean(), 0)
            classes = (parts[::2] + parts[1::2]) / 2 - parts.mean(axis=0)
            basis = np.linalg.svd(classes, full_matrices=False)[2][:-1]
            residuals = residuals - 0.8 * residuals @ basis.T @ basis
        lasting = (sums + 0 * residuals)[:n]
        past, sums = [0.95**0.5 * each for each in past] + [residuals], 0.95 * sums + residuals
        views = _unit(np.hstack(past), n), 4**0.5 * _unit(sums, n), 60**0.5 * excused[:, None]
        points = _unit(np.hstack(views), n)
        unopposed = [np.clip(a / b, 0, 1) if b > 0 else 0 for a, b in zip(whole, own, strict=True)]
        counted = np.minimum(1, np.maximum(unopposed, 3 * _likeness(points[:n])))
        lengths = norm(points[:n], axis=1)
        uneven = (sorted(lengths)[n // 2] / sorted(lengths)[n // 4]) ** 2
        most = 1.25 * uneven ** (1 - _likeness(points[:n]) ** 4)
        factors = most**2 / np.maximum(counted * lengths, most) ** 2
        cut, points[:n] = cut * factors, points[:n] * factors[:, None]

        weights = _weigh(points[:n], points[n:], liars)
        if _discrepancy(points[:n], points[n:], weights) < 0.5:
            weights = _weigh(points[:n], [], liars)
        if len(parts):
            longer = norm(parts.mean(axis=0)) > norm(np.average(vectors, 0, weights * cut))
            longer &= norm(parts.mean(axis=0)) < 4 * np.median(norm(vectors, axis=1))
            needed, before = -np.log(np.maximum(weights, 1e-300)) / 4, weights
            if len(parts) == 1:
                needed = 3.5
            elif _discrepancy(points[:n], points[n:], weights) > 1.3:
                needed = np.minimum(needed, 3.5)
            full = 1 if longer else weights
            weights = _appeal(points[:n], points[n:], weights, full, cut, needed, examples, liars)
            weights = _within_noise(before, weights, cut, vectors, parts)
        yield (last := weights * cut / (weights @ cut))
        whole = 0.8 * whole + lasting @ (last @ vectors)
        own = 0.8 * own + last * (lasting * (vectors - last @ vectors)).sum(axis=1)


def _likeness(points):
    shares = points @ points.T / norm(points, axis=1)[:, None] ** 2
    return np.clip((shares - np.eye(len(points))).max(axis=1), 0, 1)


def _unit(points, n):
    return points / np.median(norm(points[:n], axis=1) ** 2) ** 0.5


def _independence(points, liars, shares, rest=0, searching=False, excused=False):
    """About the centre ``shares @ points + rest``."""
    offsets, mixing = points - shares @ points - rest, np.eye(len(points)) - shares
    variances, off_diagonal = norm(offsets, axis=1) ** 2, 1 - np.eye(len(points))
    lengths = np.maximum(variances, np.median(variances)) ** 0.5
    independent = mixing @ np.diag(variances) @ mixing.T
    correlations = (offsets @ offsets.T - independent) / np.outer(lengths, lengths)
    values, directions = np.linalg.eigh(correlations * off_diagonal)
    excess = np.diag(np.maximum(values - 2.5 * np.median(abs(values)), 0))
    shared = np.maximum(directions @ excess @ directions.T, 0) * off_diagonal
    shared += np.diag(shared.max(axis=1))
    if searching:
        shared *= np.outer(lengths, lengths) / np.median(variances)
    errors = np.where(excused, 0, shared.sum(axis=1))
    usual = sorted(errors)[-liars - 1]
    return np.exp(-4 * np.maximum(errors - usual - 0.25 * (not searching), 0) / max(usual, 1))


def _weigh(points, parts, liars):
    weights, trusted, votes, share = np.ones(len(points)), 0, 0, 0
    if len(parts):
        trusted, share = parts.mean(axis=0), 0.5
        votes = min(2 / norm(trusted - points.mean(axis=0)) ** 2, 8)
    for searching in [True] * 5 + [False]:
        shares = (1 - share) * weights / weights.sum()
        weights = _independence(points, liars, shares, share * trusted, searching)
        share = votes / (weights.sum() + votes)
    distances = np.array([sorted(norm(points - point, axis=1)) for point in points])
    nearest, reach = distances[:, 1], distances[:, len(points) // 2]
    remoteness = reach / (3 * np.maximum(nearest, np.median(reach)))
    return weights * np.exp(-4 * np.maximum(remoteness - 1, 0))


def _discrepancy(points, parts, weights):
    if len(parts) < 2:
        return np.inf
    noise = norm(parts[::2] - parts[1::2]) / len(parts)
    return (norm(np.average(points, 0, weights) - parts.mean(axis=0)) / noise) ** 2


def _appeal(points, parts, allowed, full, cut, needed, examples, liars):
    weights, least, most = allowed, allowed, allowed
    for again in range(3):
        mean = np.average(points, axis=0, weights=weights)
        offsets = points - mean
        each = offsets @ (parts - mean).T
        within = norm(each[:, ::2] - each[:, 1::2], axis=1) / len(parts)
        errors = (within**2 + each.var(axis=1) / examples) ** 0.5
        errors = np.maximum(errors, np.median(errors))
        z = each.mean(axis=1) / errors
        restored = allowed + np.clip(z - needed + 0.5, 0, 1) * (full - allowed)
        most = np.maximum(most, restored / cut ** (1 - _likeness(points) * np.clip(4 - z, 0, 1)))
        if again:
            shared = 1 - _independence(points, liars, (z > 0) / (z > 0).sum(), excused=z > 0)
            least = np.minimum(least, allowed * (1 - np.clip(-z - 3, 0, 1) * shared))
        gains, start = each.mean(axis=1) + errors * allowed * (z > -3.5), weights
        curvature = abs(offsets @ offsets.T) @ (most - least > 1e-3)
        rates = 1 / np.maximum(curvature, norm(offsets, axis=1) ** 2)
        for _ in range(40):
            slope = weights.sum() * gains - offsets @ ((weights - start) @ offsets)
            weights = np.clip(weights + rates * slope, least, most)
    return weights


def _within_noise(before, after, cut, vectors, parts):
    def weights(share):
        return (1 - share) * before / (before @ cut) + share * after / (after @ cut)

    def distance(share):
        return norm(weights(share) * cut @ vectors - parts.mean(axis=0)) ** 2

    if len(parts) < 2:
        return after
    most, low, high = distance(0) + (norm(parts[::2] - parts[1::2]) / len(parts)) ** 2, 0, 1
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if distance(middle) <= most else (low, middle)
    return weights(low)
