"""Encoded examples: what a model is trained and scored on."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from varangian.arrays import Indices
from varangian.data.torch_items import contents

_MOST_ROWS_LOADED = 4096


class Batch(NamedTuple):
    inputs: NDArray[Any]
    """Shape (rows, *schema.input_shape). Float32, unless a PyTorch dataset yields integers.

    For texts and whole items, a flat array of those."""
    targets: NDArray[Any]
    """Class numbers as int64, standardised values as float32, or the user's own targets."""


class Examples(Protocol):
    """Encoded rows, whose inputs may be loaded on demand."""

    @property
    def targets(self) -> NDArray[Any]:
        """One number for each row. It is 0 if a row's target is more than that."""

    def __len__(self) -> int: ...

    def take(self, rows: Indices | slice, seed: int = 0) -> Batch:
        """Fetch some rows. ``seed`` decides any random augmentation."""


@dataclass(frozen=True)
class ArrayExamples:
    inputs: NDArray[Any]
    values: NDArray[Any]

    @property
    def targets(self) -> NDArray[Any]:
        return one_for_each(self.values)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Indices | slice, seed: int = 0) -> Batch:
        return Batch(self.inputs[rows], self.values[rows])


@dataclass(frozen=True)
class Altered:
    """The same rows as ``clean``. A subclass alters them as they are taken."""

    clean: Examples

    @property
    def targets(self) -> NDArray[Any]:
        return self.clean.targets

    def __len__(self) -> int:
        return len(self.clean)


@dataclass(frozen=True)
class Subset:
    whole: Examples
    rows: Indices

    @property
    def targets(self) -> NDArray[Any]:
        return np.asarray(self.whole.targets[self.rows])

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: Indices | slice, seed: int = 0) -> Batch:
        return self.whole.take(self.rows[rows], seed)


def set_aside(examples: Examples, count: int, seed: int) -> tuple[Subset, Subset]:
    """Give the rest, and that many rows drawn at random."""
    rows = np.random.default_rng(seed).permutation(len(examples))
    return Subset(examples, np.sort(rows[count:])), Subset(examples, np.sort(rows[:count]))


def one_for_each(targets: NDArray[Any]) -> NDArray[Any]:
    return targets.ravel() if targets.size == len(targets) else np.zeros(len(targets), np.float32)


def fingerprint(schema: str, parts: Iterable[Examples]) -> str:
    """Hash the targets and the inputs.

    Of a dataset that loads its inputs on demand, a sample is hashed, unless it differs each time.
    """
    digest = hashlib.sha256(schema.encode())
    for examples in parts:
        for content in contents(_hashed(examples)):
            digest.update(content)
    return digest.hexdigest()


def _hashed(examples: Examples) -> Iterator[NDArray[Any]]:
    if isinstance(examples, ArrayExamples):
        yield from (examples.values, examples.inputs)
        return
    yield examples.targets
    sample = np.arange(0, len(examples), -(-len(examples) // _MOST_ROWS_LOADED))
    once, again = ([*contents(examples.take(sample[:8]).inputs)] for _ in range(2))
    for rows in np.array_split(sample, -(-len(sample) // 64)) if once == again else ():
        yield examples.take(rows).inputs
