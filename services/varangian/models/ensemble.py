"""Several copies of one model, each with its own weights, which answer by their median."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varangian.arrays import Matrix, Tensors, Vector
from varangian.data.examples import Batch
from varangian.errors import InputError
from varangian.models.interface import ArrayModel, Layout, Model
from varangian.models.votes import Votes
from varangian.tasks.base import Task

GROUP = "group-{}"
_PREFIX = GROUP + "/"


def joined(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Put each member's names after its group's, as in ``group-1/0.weight``."""
    numbered = enumerate(parts, 1)
    return {_PREFIX.format(at) + name: v for at, part in numbered for name, v in part.items()}


def members_in(tensors: Tensors) -> list[Tensors]:
    """Undo ``joined``. One model's tensors give an empty list."""

    def member(prefix: str) -> Tensors:
        return {n.removeprefix(prefix): v for n, v in tensors.items() if n.startswith(prefix)}

    return [*itertools.takewhile(bool, map(member, map(_PREFIX.format, itertools.count(1))))]


def as_saved(model: Model, tensors: Tensors, task: Task) -> Model:
    """Give what those tensors are the weights of: the model, or an ensemble of it."""
    count = len(members_in(tensors))
    return Ensemble(model, count, task) if count else model


def require_sound_majority(faults: Sequence[Exception], members: int) -> None:
    """A member that fails is only one more liar, for as long as most members do not."""
    if 2 * len(faults) >= members:
        raise faults[0]


class Ensemble(ArrayModel):
    """Its parameters are the members', end to end."""

    def __init__(self, member: Model, count: int, task: Task) -> None:
        self.member, self.count, self._task = member, count, task
        self.layout = Layout(joined([member.layout.shapes] * count))
        self.rows_at_once, self.couples_rows = member.rows_at_once, member.couples_rows

    def each(self, parameters: Vector, buffers: Tensors) -> list[tuple[Vector, Tensors]]:
        own = members_in(buffers) or [{}] * self.count
        return [*zip(np.split(parameters, self.count), own, strict=True)]

    def votes(self, parameters: Vector, buffers: Tensors, inputs: NDArray[Any]) -> Votes:
        """A module may raise on a ruined member's weights."""
        outputs, faults = [], []
        for each in self.each(parameters, buffers):
            try:
                outputs.append(self.member.outputs(*each, inputs))
            except InputError as error:
                outputs.append(np.full((len(inputs), self._task.outputs), np.nan))
                faults.append(error)
        require_sound_majority(faults, self.count)
        return Votes.of(outputs, self._task)

    def initial(self, seed: int) -> Vector:
        return np.tile(self.member.initial(seed), self.count)

    def gradient(self, parameters: Vector, batch: Batch, seed: int) -> Vector:
        raise TypeError("Each member is trained alone, or they would affect each other.")

    def outputs(self, parameters: Vector, buffers: Tensors, inputs: NDArray[Any]) -> Matrix:
        return self.votes(parameters, buffers, inputs).outputs

    def loss(self, outputs: Matrix, targets: NDArray[Any]) -> float:
        return self._task.loss(outputs, targets)

    def calibrate(self, parameters: Vector, batches: Iterable[Batch]) -> Tensors:
        kept = [*batches] if self.couples_rows else []
        return joined([self.member.calibrate(x, kept) for x, _ in self.each(parameters, {})])

    def to_tensors(self, parameters: Vector, buffers: Tensors) -> Tensors:
        return joined([self.member.to_tensors(*each) for each in self.each(parameters, buffers)])

    def from_tensors(self, tensors: Tensors) -> tuple[Vector, Tensors]:
        members = members_in(tensors)
        if len(members) != self.count or sum(map(len, members)) != len(tensors):
            raise InputError("The weights have a tensor that is no member's, or lack a member.")
        parameters, buffers = zip(*map(self.member.from_tensors, members), strict=True)
        return np.concatenate(parameters), joined(buffers)
