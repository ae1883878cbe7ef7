"""The server's own view of the gradient, for the rules that use one."""

import numpy as np

from varangian.aggregation._context import Guide
from varangian.arrays import Vector
from varangian.optim.objective import Objective

MOST_CLASSES = 64
MOST_VALUES = 1 << 25
"""Levelling holds a copy of the model for each class. Past these limits it is left out."""


def own_gradient(objective: Objective, snapshot: Vector, rng: np.random.Generator) -> Guide:
    return Guide(
        objective.gradient_on(snapshot, objective.probe, rng)[None], len(objective.examples)
    )


def with_classes(objective: Objective, snapshot: Vector, rng: np.random.Generator) -> Guide:
    """Add the directions in which the classes' gradients differ, where they can be had."""
    labels = objective.examples.targets[objective.probe]
    # BatchNorm would take its statistics from one class, and give a gradient that nobody sends.
    if labels.dtype.kind == "f" or objective.model.couples_rows:
        return own_gradient(objective, snapshot, rng)
    classes, counts = np.unique(labels, return_counts=True)
    if not 2 <= len(classes) <= min(MOST_CLASSES, MOST_VALUES // len(snapshot)):
        return own_gradient(objective, snapshot, rng)

    groups = (objective.probe[labels == label] for label in classes)
    differences = np.stack([objective.gradient_on(snapshot, rows, rng) for rows in groups])
    mean = (counts / counts.sum()).astype(np.float32) @ differences
    differences -= mean
    gram = (differences @ differences.T).astype(np.float64)
    if not np.isfinite(gram).all():
        return Guide(mean[None], len(objective.examples))
    values, mixes = np.linalg.eigh(gram)
    clear = values > max(1e-4 * values[-1], 1e-30)
    directions = np.empty((1 + clear.sum(), len(snapshot)), np.float32)
    directions[0] = mean
    np.matmul(
        (mixes[:, clear] / np.sqrt(values[clear])).T.astype(np.float32), differences, directions[1:]
    )
    return Guide(directions, len(objective.examples))
