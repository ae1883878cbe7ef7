"""A model's loss on one machine's examples."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from varangian.arrays import Indices, Tensors, Vector
from varangian.arrays.slices import slices
from varangian.data.examples import Batch, Examples
from varangian.models.interface import Model
from varangian.models.scoring import batches_of, pieces

PROBE_ROWS = 2048
_BUFFER_CALLS, _BUFFER_ROWS = 16, 32
_FISHER_SAMPLE = 64, 16
"""How many batches, of how many rows."""
_PROBE_REPEATS = 4


class GradientSource(Protocol):
    """All that a worker half may ask of the rows. ``Objective`` is one, and privacy has another."""

    def batch_gradient(self, parameters: Vector, size: int, rng: np.random.Generator) -> Vector:
        """Estimate the gradient from about ``size`` examples."""


@dataclass(frozen=True)
class Objective:
    """The loss that one machine minimises, and its gradients."""

    model: Model
    examples: Examples
    evenness: float = 0.0
    """From 0, where each example counts the same, to 1, where each class does."""
    most_rows: int = PROBE_ROWS
    """On how many the loss and the buffers are measured."""

    def batch_gradient(self, parameters: Vector, size: int, rng: np.random.Generator) -> Vector:
        """The mean gradient of ``size`` examples drawn with replacement, in bounded memory."""
        return self._mean_gradient(parameters, self.draw(size, rng), size)

    def draw(self, size: int, rng: np.random.Generator) -> Iterator[tuple[Batch, int]]:
        """Give those examples in pieces, each with the seed for its dropout."""
        parts = pieces(size, self.model)
        return (self._taken(self._draw(part.stop - part.start, rng), rng) for part in parts)

    def gradient_on(self, parameters: Vector, rows: Indices, rng: np.random.Generator) -> Vector:
        parts = (self._taken(rows[part], rng) for part in pieces(len(rows), self.model))
        return self._mean_gradient(parameters, parts, len(rows))

    def correction(
        self, parameters: Vector, snapshot: Vector, size: int, rng: np.random.Generator
    ) -> Vector:
        """∇f(x; ξ) − ∇f(x₀; ξ), with the same examples, augmentation and dropout masks in both."""
        seed = int(rng.integers(2**63))
        rows, total = self._draw(size, rng), None
        for part in pieces(size, self.model):
            batch, own = self.examples.take(rows[part], seed + part.start), seed + part.start
            change = self.model.gradient(parameters, batch, own)
            change = change - self.model.gradient(snapshot, batch, own)
            if len(batch.inputs) < size:
                change *= len(batch.inputs) / size
            total = change if total is None else total + change
        assert total is not None
        return total

    def loss(self, parameters: Vector, rows: Indices | None = None) -> float:
        """The loss on those rows or a fixed sample, or infinity if it is not finite."""
        parameters = self.with_buffers_advanced(parameters, parameters, 0)
        batches = batches_of(self.model, self.examples, self.probe if rows is None else rows)
        loss = self.model.evaluate(parameters, self.buffers(parameters), batches, None)["loss"]
        return loss if np.isfinite(loss) else np.inf

    @np.errstate(all="ignore")
    def fisher(
        self, parameters: Vector, rng: np.random.Generator, sample: tuple[int, int] = _FISHER_SAMPLE
    ) -> Vector:
        """How much the examples use each parameter: its share of the squared gradient, times d.

        Each batch counts alike, or the few that a fitted model gets wrong would decide it.
        """
        total = np.zeros_like(parameters)
        batches, size = sample
        for _ in slices(batches):
            squares = self.batch_gradient(parameters, size, rng) ** 2
            total += squares / max(squares.sum(), 1e-30)
        return np.asarray(np.nan_to_num(total / total.mean(), copy=False, nan=1))

    def buffers(self, parameters: Vector) -> Tensors:
        return self.model.calibrate(parameters, batches_of(self.model, self.examples, self.probe))

    def with_buffers_advanced(
        self, parameters: Vector, before: Vector, draws: int | np.random.Generator
    ) -> Vector:
        """Carry the buffers on from ``before``, as training on these examples would change them."""
        if not (carried := self.model.layout.carried):
            return parameters
        rng = np.random.default_rng(draws)
        parameters, seed = np.r_[parameters[:-carried], before[-carried:]], int(rng.integers(2**63))
        size = min(max(self.most_rows // _BUFFER_CALLS, 2), _BUFFER_ROWS)
        batches = (self.examples.take(self._draw(size, rng), seed) for _ in range(_BUFFER_CALLS))
        parameters[-carried:] = self.model.advance_buffers(parameters, batches, seed)
        return np.asarray(parameters)

    def weights(self, parameters: Vector) -> Tensors:
        """All that a saved model holds: the parameters by name, and the buffers that suit them."""
        return self.model.to_tensors(parameters, self.buffers(parameters))

    @cached_property
    def probe(self) -> Indices:
        """All of the rows, or as many as are worth the time, well mixed."""
        if self.evenness:
            size = min(self.most_rows, _PROBE_REPEATS * len(self.examples))
            rows = self._rows_at((np.arange(size) + 0.5) / size)
            return np.random.default_rng(0).permutation(rows)
        return np.random.default_rng(0).permutation(len(self.examples))[: self.most_rows]

    def _draw(self, size: int, rng: np.random.Generator) -> Indices:
        if self.evenness:
            return self._rows_at(rng.random(size))
        return rng.integers(len(self.examples), size=size)

    def _taken(self, rows: Indices, rng: np.random.Generator) -> tuple[Batch, int]:
        seed = int(rng.integers(2**63))
        return self.examples.take(rows, seed), seed

    def _rows_at(self, quantiles: Vector) -> Indices:
        order, shares = self._cumulative_shares
        return np.asarray(order[np.searchsorted(shares, quantiles * shares[-1])])

    @cached_property
    def _cumulative_shares(self) -> tuple[Indices, Vector]:
        """The rows by class, and the running sum of (1 − t)/N + t/(C · the size of their class)."""
        _, counts = np.unique(self.examples.targets, return_counts=True)
        each = (1 - self.evenness) / counts.sum() + self.evenness / (len(counts) * counts)
        return np.argsort(self.examples.targets, kind="stable"), np.repeat(each, counts).cumsum()

    @np.errstate(all="ignore")
    def _mean_gradient(
        self, parameters: Vector, parts: Iterable[tuple[Batch, int]], size: int
    ) -> Vector:
        total = np.zeros_like(parameters) if size > self.model.rows_at_once else None
        for batch, seed in parts:
            gradient = self.model.gradient(parameters, batch, seed)
            if total is None:
                return gradient
            total += gradient * (len(batch.inputs) / size)
        assert total is not None
        return total
