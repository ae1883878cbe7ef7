"""Everything that it takes to encode examples alike on every machine, and to decode outputs."""

import json
import math
from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

from varangian.data.scaling import Scaling
from varangian.data.wording import dimensions, listing, quote
from varangian.errors import InputError

Task: TypeAlias = Literal["classification", "regression"]

FORMAT = 1


@dataclass(frozen=True)
class Category:
    """A column that becomes one 0-or-1 input for each of its values."""

    name: str
    values: tuple[str, ...]


@dataclass(frozen=True)
class Columns:
    """A table's columns. The inputs are the numbers, then the gap flags, then the categories."""

    numbers: tuple[str, ...] = ()
    gaps: tuple[str, ...] = ()
    """The numbers that get a second input, which is 1 where the cell is empty."""
    categories: tuple[Category, ...] = ()
    ignored: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return len(self.numbers) + len(self.gaps) + sum(len(c.values) for c in self.categories)


@dataclass(frozen=True)
class Schema:
    task: Task
    label: str
    input_shape: tuple[int, ...]
    classes: tuple[str, ...] = ()
    target_mean: float = 0.0
    target_scale: float = 1.0
    scaling: Scaling | None = None
    """None where inputs are used as they come, as a PyTorch dataset's are."""
    columns: Columns | None = None
    """None where inputs are known by position, as in an array."""

    @property
    def features(self) -> int:
        return math.prod(self.input_shape)

    @property
    def outputs(self) -> int:
        return len(self.classes) or 1

    def decode(self, outputs: NDArray[Any]) -> list[Any]:
        """Turn a model's (rows, outputs) array into label names, or values in their own units."""
        if self.task == "classification":
            return [self.classes[best] for best in outputs.argmax(axis=1)]
        return [value * self.target_scale + self.target_mean for value in outputs.ravel().tolist()]

    def describe(self) -> list[str]:
        target = f"{len(self.classes):,} classes: {listing(self.classes, most=10)}"
        if self.task == "regression":
            target = f"a number (mean {self.target_mean:.4g}, deviation {self.target_scale:.4g})"
        lines = [f"Label: {quote(self.label)}, {target}"]
        if self.columns is None:
            how = "centred and scaled" if self.scaling else "as they come"
            return [*lines, f"Inputs: {dimensions(self.input_shape)} numbers, {how}"]
        groups = {
            "Numbers": self.columns.numbers,
            "Numbers with gaps": self.columns.gaps,
            "Categories": [category.name for category in self.columns.categories],
            "Ignored": self.columns.ignored,
        }
        return lines + [f"{kind}: {listing(names)}" for kind, names in groups.items() if names]

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)}, separators=(",", ":"))

    @staticmethod
    def from_json(text: str) -> "Schema":
        try:
            fields = json.loads(text)
            version = fields["format"]
            if version == FORMAT:
                return _checked(_parse(fields))
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(f"The data schema is damaged: {cause}.") from error
        raise InputError(
            f"The data schema has format {quote(str(version))}, and this version reads {FORMAT}. "
            "Upgrade Varangian."
        )


def _parse(fields: dict[str, Any]) -> Schema:
    scaling, columns = fields["scaling"], fields["columns"]
    if scaling is not None:
        mean, scale = _each(float, scaling["mean"]), _each(float, scaling["scale"])
        scaling = Scaling(_each(int, scaling["shape"]), mean, scale, scaling["clip"])
    if columns is not None:
        columns = Columns(
            _each(str, columns["numbers"]),
            _each(str, columns["gaps"]),
            tuple(Category(str(c["name"]), _each(str, c["values"])) for c in columns["categories"]),
            _each(str, columns["ignored"]),
        )
    return Schema(
        task=fields["task"],
        label=str(fields["label"]),
        input_shape=_each(int, fields["input_shape"]),
        classes=_each(str, fields["classes"]),
        target_mean=float(fields["target_mean"]),
        target_scale=float(fields["target_scale"]),
        scaling=scaling,
        columns=columns,
    )


def _each(kind: type, values: object) -> tuple[Any, ...]:
    if not isinstance(values, list) or not all(isinstance(value, kind) for value in values):
        raise TypeError(f"{quote(str(values))} is not a list of {kind.__name__}")
    return tuple(values)


def _checked(schema: Schema) -> Schema:
    if schema.task != ("classification" if schema.classes else "regression"):
        raise ValueError("its task does not fit its classes")
    if not (math.isfinite(schema.target_mean) and 0 < schema.target_scale < math.inf):
        raise ValueError("its target scaling is not finite and positive")
    if min(schema.input_shape, default=1) < 1 or not _parts_fit(schema):
        raise ValueError("its parts do not fit its input shape")
    return schema


def _parts_fit(schema: Schema) -> bool:
    scaling, columns, shape = schema.scaling, schema.columns, schema.input_shape
    if scaling is None:
        return columns is None
    if columns is None:
        return all(ours in (1, full) for ours, full in zip(scaling.shape, shape, strict=True))
    return (
        shape == (columns.width,)
        and len(scaling.mean) == len(scaling.scale) == len(columns.numbers)
        and set(columns.gaps) <= set(columns.numbers)
    )
