"""Runs a model over many examples, a piece at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from varangian.arrays import Indices, Matrix, Tensors, Vector
from varangian.data.examples import Examples
from varangian.models.interface import Model


@dataclass(frozen=True)
class Scores:
    """A score is None where it does not apply, or is not finite."""

    loss: float | None = None
    accuracy: float | None = None
    r2: float | None = None
    metric: float | None = None


def pieces(count: int, model: Model) -> Iterator[slice]:
    """Cut into nearly equal pieces, so that BatchNorm is never left with a last one of one row."""
    number = math.ceil(count / model.rows_at_once)
    return (slice(count * part // number, count * (part + 1) // number) for part in range(number))


def outputs_on(
    model: Model,
    parameters: Vector,
    buffers: Tensors,
    examples: Examples,
    rows: Indices | None = None,
) -> Matrix:
    parts = pieces(len(examples if rows is None else rows), model)
    batches = (examples.take(part if rows is None else rows[part]) for part in parts)
    return np.concatenate([model.outputs(parameters, buffers, batch.inputs) for batch in batches])


@np.errstate(all="ignore")
def score(model: Model, parameters: Vector, buffers: Tensors, examples: Examples) -> Scores:
    outputs, targets = outputs_on(model, parameters, buffers, examples), examples.targets
    accuracy = r2 = None
    if targets.dtype.kind == "f":
        r2 = 1 - np.mean((outputs[:, 0] - targets.astype(float)) ** 2) / np.var(
            targets, dtype=float
        )
    else:
        accuracy = np.mean(outputs.argmax(axis=1) == targets)
    values = model.loss(outputs, targets), accuracy, r2, model.metric(outputs, targets)
    return Scores(*(float(v) if v is not None and math.isfinite(v) else None for v in values))
