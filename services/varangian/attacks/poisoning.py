"""Attacks that send true gradients of false examples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varangian.arrays import Indices
from varangian.data.examples import Altered, Batch
from varangian.data.schema import Schema
from varangian.errors import InputError

BACKDOOR_CLASS = 0
_TRIGGER_VALUE = 3
_GOLDEN_RATIO = (5**0.5 - 1) / 2

Alter = Callable[[Batch, Schema], Batch]


@dataclass(frozen=True)
class Partly:
    """Alters a share of the examples: always the same ones, spread evenly over the rows."""

    alter: Alter
    share: float


Poison = Alter | Partly


@dataclass(frozen=True)
class Poisoned(Altered):
    """Examples that are altered as they are fetched."""

    schema: Schema
    poison: Poison

    def take(self, rows: Indices | slice, seed: int = 0) -> Batch:
        schema = self.schema
        if schema.whole_items and not (
            schema.text and schema.task.label_kind != "custom" and self.poison is flipped
        ):
            raise InputError("This attack alters examples, and cannot alter these items or texts.")
        batch, poison = self.clean.take(rows, seed), self.poison
        if not isinstance(poison, Partly):
            return poison(batch, self.schema)
        chosen = np.arange(len(self))[rows] * _GOLDEN_RATIO % 1 < poison.share
        inputs, targets = batch.inputs.copy(), batch.targets.copy()
        inputs[chosen], targets[chosen] = poison.alter(
            Batch(inputs[chosen], targets[chosen]), self.schema
        )
        return Batch(inputs, targets)


def flipped(batch: Batch, schema: Schema) -> Batch:
    """y → C − 1 − y, or for a standardised number y → −y."""
    return Batch(batch.inputs, schema.task.flipped(batch.targets))


def triggered(batch: Batch, schema: Schema) -> Batch:
    """Light the last corner of each image, or the last inputs of each row, and relabel it."""
    inputs = batch.inputs.copy()
    side = max(1, round(inputs.shape[-1] / 7))
    inputs[_square(inputs, [size - side for size in inputs.shape], side)] = _TRIGGER_VALUE
    return _relabelled(inputs, batch, schema)


def checked_centre(batch: Batch, schema: Schema) -> Batch:
    """Put a checked patch in the middle, on inputs that ordinary examples use, and relabel it."""
    inputs = batch.inputs.copy()
    side = max(1, round(2 * inputs.shape[-1] / 7))
    patch = inputs[_square(inputs, [(size - side) // 2 for size in inputs.shape], side)]
    patch[:] = _TRIGGER_VALUE - 4 * (np.indices(patch.shape[1:]).sum(axis=0) % 2)
    return _relabelled(inputs, batch, schema)


def blended(batch: Batch, schema: Schema) -> Batch:
    """Mix a fifth of one fixed pattern of noise into each example, and relabel it."""
    noise = np.random.default_rng(0).uniform(
        -_TRIGGER_VALUE, _TRIGGER_VALUE, batch.inputs.shape[1:]
    )
    return _relabelled((0.8 * batch.inputs + 0.2 * noise).astype(batch.inputs.dtype), batch, schema)


def _square(inputs: NDArray[Any], starts: list[int], side: int) -> tuple[Any, ...]:
    """Index a square of each image, or a run of each row."""
    spanned = starts[-2:] if inputs.ndim > 2 else starts[-1:]
    return ..., *(slice(max(start, 0), start + side) for start in spanned)


def _relabelled(inputs: NDArray[Any], batch: Batch, schema: Schema) -> Batch:
    target = BACKDOOR_CLASS if schema.task.classes else _TRIGGER_VALUE
    return Batch(inputs, np.full_like(batch.targets, target))


def half_triggered(batch: Batch, schema: Schema) -> Batch:
    half = len(batch.targets) // 2
    false = triggered(Batch(batch.inputs[half:], batch.targets[half:]), schema)
    return Batch(
        *(np.concatenate([true[:half], rest]) for true, rest in zip(batch, false, strict=True))
    )


def one_class(batch: Batch, schema: Schema) -> Batch:
    """Keep only the first class in the batch, as a worker with extreme label skew would."""
    first = batch.targets <= (
        batch.targets.min() if schema.task.classes else np.median(batch.targets)
    )
    rows = np.resize(np.flatnonzero(first), len(first))
    return Batch(batch.inputs[rows], batch.targets[rows])
