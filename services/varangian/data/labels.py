"""The labels of a data set: whether they are classes or quantities, and their encoding."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varangian.arrays import Indices
from varangian.data.scaling import moments
from varangian.data.schema import Schema, Task
from varangian.data.wording import fold, listing, quote
from varangian.errors import InputError

MOST_CLASSES = 10_000
_FEW_CLASSES = 20
_DECIMAL_COMMA = re.compile(r"-?\d+,\d\d?")
_LARGEST_TARGET = 1e18


@dataclass(frozen=True)
class Labels:
    name: str
    task: Task
    distinct: NDArray[Any]
    """The whole data set's different labels, in order: numbers, or text as objects."""
    codes: Indices
    """For each row, its place in ``distinct``."""

    @staticmethod
    def of(name: str, values: NDArray[Any], task: Task | None) -> "Labels":
        distinct, codes = np.unique(values, return_inverse=True)
        if distinct.dtype.kind in "iuf":
            return Labels(name, task or guess_task(distinct, np.bincount(codes)), distinct, codes)
        texts = [str(value) for value in distinct]
        order = sorted(range(len(texts)), key=lambda code: natural_order(texts[code]))
        ordered = np.array(texts, dtype=object)[order]
        return Labels(name, task or "classification", ordered, np.argsort(order)[codes])

    def select(self, rows: Indices) -> "Labels":
        return replace(self, codes=self.codes[rows])

    def strata(self) -> Indices | None:
        return self.codes if self.task == "classification" else None

    def note(self) -> str:
        found = f"The label {quote(self.name)} has {len(self.distinct):,} different values"
        if self.task == "regression":
            return f"{found}, taken as a quantity. For classes, pass --task classification."
        if any(math.isnan(_number(spell(value))) for value in self.distinct):
            return f"{found}, taken as classes."
        return f"{found}, taken as classes. For a quantity, pass --task regression."

    def schema(self, source: str, input_shape: tuple[int, ...]) -> Schema:
        """Start a schema, which says nothing yet of how inputs are encoded."""
        subject = f"{source}: the label {quote(self.name)}"
        if len(self.distinct) < 2:
            raise InputError(f"{subject} is the same in every row. Choose another with --label.")
        if self.task == "regression":
            mean, scale = moments(self._quantities(lambda _: source))
            return Schema(self.task, self.name, input_shape, (), mean, scale)
        if len(self.distinct) > MOST_CLASSES:
            raise InputError(
                f"{subject} has {len(self.distinct):,} classes, and the limit is {MOST_CLASSES:,}. "
                "Choose another with --label, or pass --task regression."
            )
        return Schema(self.task, self.name, input_shape, tuple(map(spell, self.distinct)))

    def encode(self, schema: Schema, place: Callable[[int], str]) -> NDArray[Any]:
        """Give class numbers or standardised values. ``place`` names a row in a message."""
        if schema.task == "regression":
            targets = (self._quantities(place) - schema.target_mean) / schema.target_scale
            if (wild := np.flatnonzero(~(abs(targets) < _LARGEST_TARGET))).size:
                raise InputError(f"{place(wild[0])}: the label is too large to train on.")
            return targets.astype(np.float32)
        numbers = match([spell(value) for value in self.distinct], schema.classes)[self.codes]
        if (strangers := np.flatnonzero(numbers < 0)).size:
            stranger = spell(self.distinct[self.codes[strangers[0]]])
            raise InputError(
                f"{place(strangers[0])}: the label {quote(stranger)} in {quote(self.name)} is not "
                f"among the server's classes ({listing(schema.classes)}). "
                "Fix it, or give the server examples of that class."
            )
        return numbers

    def _quantities(self, place: Callable[[int], str]) -> NDArray[np.float64]:
        if self.distinct.dtype != object:
            return self.distinct.astype(np.float64)[self.codes]
        values = np.array([_number(text) for text in self.distinct])[self.codes]
        if (words := np.flatnonzero(np.isnan(values))).size:
            word = quote(self.distinct[self.codes[words[0]]])
            raise InputError(f"{place(words[0])}: regression needs a number as label, not {word}.")
        return values


def guess_task(distinct: NDArray[Any], counts: Indices) -> Task:
    """Take whole numbers for classes if they are few, or count from 0 or 1 about evenly."""
    if len(distinct) <= 2:
        return "classification"
    if (distinct != np.round(distinct)).any():
        return "regression"
    numbered = distinct[0] in (0, 1) and distinct[-1] == int(distinct[0]) + len(distinct) - 1
    few = len(distinct) <= _FEW_CLASSES and (numbered or counts.mean() >= 2)
    even = counts.min() >= max(3, counts.mean() / 5)
    return "classification" if few or (numbered and even) else "regression"


def match(found: Sequence[str], known: Sequence[str]) -> NDArray[np.int64]:
    """Find each value's place among the known ones, or -1. An exact spelling comes first."""
    exact = {value: place for place, value in enumerate(known)}
    loose = {identity(value): place for place, value in enumerate(known)}
    return np.array([exact.get(v, loose.get(identity(v), -1)) for v in found], dtype=np.int64)


def identity(text: str) -> str | float:
    """Give what two spellings of one value share: "Cat " is "cat", and "1.0" is "1"."""
    number = _number(text)
    # Past 2^53, different codes would round to one float.
    return number if abs(number) < 2**53 else fold(text)


def natural_order(text: str) -> tuple[float, str, str]:
    number = _number(text)
    return (math.inf if math.isnan(number) else number), fold(text), text


def spell(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float | np.floating) else str(value)


def _number(text: str) -> float:
    try:
        number = float(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) and "_" not in text else math.nan
