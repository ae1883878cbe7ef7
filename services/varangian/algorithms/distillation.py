"""Teaches one model what another answers, on mixtures of the server's own inputs.

The inputs hold no trigger, so the pupil is shown nothing of one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varangian.algorithms.base import Snapshot, scheduled
from varangian.algorithms.estimates import trial_scale_free_step_size
from varangian.algorithms.local import LocalWorker
from varangian.algorithms.optimizers.adamw import AdamW
from varangian.algorithms.optimizers.base import Moments
from varangian.arrays import Indices, Matrix, Vector
from varangian.arrays.seeds import generator
from varangian.arrays.slices import slices
from varangian.data.examples import Altered, Batch
from varangian.models.objective import Objective
from varangian.tasks.base import Task

_PARTS, _MOST_BATCH, _FEWEST_STEPS = 50, 128, 1000


@dataclass(frozen=True)
class Lessons(Altered):
    """Each row is mixed afresh with others, and takes the teacher's probabilities as its target."""

    teacher: Callable[[NDArray[Any]], Matrix]
    task: Task

    def take(self, rows: Indices | slice, seed: int = 0) -> Batch:
        inputs = self.clean.take(rows, seed).inputs
        if inputs.dtype.kind == "f":  # Texts and tokens cannot be mixed.
            inputs = self._mixed(inputs, seed)
        outputs = self.teacher(inputs)
        if (shares := self.task.probabilities(outputs)) is None:
            return Batch(inputs, self.task.as_targets(outputs))
        # The teacher has learnt the classes' weights, and the loss would apply them again.
        return Batch(inputs, (shares / (self.task.class_weights or 1)).astype(np.float32))

    def _mixed(self, inputs: NDArray[Any], seed: int) -> NDArray[Any]:
        """Blend two rows, as in mixup (arXiv:1710.09412).

        An image instead takes a run of pixels from a second, as in CutMix (arXiv:1905.04899), and
        up to half of the difference between two more. In a table, that would give rows unlike any
        real one, on which the teacher's answers betray a trigger.
        """
        rng, first = np.random.default_rng(seed), inputs.reshape(len(inputs), -1)
        draws = rng.integers(len(self), size=(3, len(first)))
        others = (self.clean.take(rows, seed).inputs.reshape(first.shape) for rows in draws)
        start, share, reach = rng.random((3, len(first), 1), np.float32)
        if inputs.ndim == 2:
            return np.asarray(first + share * (next(others) - first))
        second, third, fourth = others
        in_run = (np.linspace(0, 1, first.shape[1], endpoint=False) - start) % 1 < share
        mixed = np.where(in_run, second, first) + reach / 2 * (third - fourth)
        return np.asarray(mixed.reshape(inputs.shape))


@dataclass(frozen=True)
class _OffDevice:
    """The teacher runs in the pupil's module, so no weights may stay there between steps."""

    objective: Objective

    def batch_gradient(self, parameters: Vector, size: int, rng: np.random.Generator) -> Vector:
        return self.objective.batch_gradient(parameters, size, rng)


def distilled(
    pupil: Objective, lessons: Lessons, start: Vector, examples: int, seed: int
) -> Vector:
    """Take AdamW's steps on about that many lessons."""
    size = pupil.model.usual_step_size or trial_scale_free_step_size(
        AdamW, pupil, start, seed, examples
    )
    batch = int(np.clip(examples // _FEWEST_STEPS, 8, _MOST_BATCH))
    steps = max(examples // (_PARTS * batch), 1)
    optimizer = AdamW(weight_decay=0, warmup_steps=2 * steps, max_grad_norm=1)
    half = LocalWorker(steps, size, _PARTS, optimizer)
    taught = _OffDevice(replace(pupil, examples=lessons))
    x, moments = start, Moments()
    for part in slices(_PARTS):
        rng = generator(seed, "lessons", part)
        direction, moments = half.update(moments, Snapshot(part, x, steps * batch), taught, rng)
        x = pupil.with_buffers_advanced(
            x - scheduled(size, part, _PARTS) * steps * direction, x, rng
        )
    return x
