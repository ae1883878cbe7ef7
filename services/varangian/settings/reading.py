"""How to read a data file. The server, the workers and a local run share these."""

from typing import Any, Literal

from pydantic import field_validator

from varangian.data.source import ReadOptions
from varangian.settings.base import Settings


class TextSettings(Settings):
    encoding: str | None = None
    """A text file's encoding, such as cp1252. By default it is detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where a file leaves it in doubt."""
    sheet: str | None = None
    """The sheet of an xlsx file."""


class ReadSettings(TextSettings):
    label: str | None = None
    """The column to predict. By default one with a usual name, or else the last."""
    ignore: list[str] | None = None
    """Columns to leave out. Repeat it, or separate them with commas."""
    categorical: list[str] | None = None
    """Columns of numbers that are really categories."""
    task: Literal["classification", "regression"] | None = None
    """classification or regression. By default it follows from the labels."""

    def read_options(self) -> ReadOptions:
        lists: dict[str, Any] = {
            name: tuple(getattr(self, name) or ()) for name in ("ignore", "categorical")
        }
        return ReadOptions(
            **{name: getattr(self, name) for name in ReadSettings.model_fields} | lists
        )

    @field_validator("ignore", "categorical", mode="before")
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        items = [value] if isinstance(value, str) else value
        if isinstance(items, list | tuple) and all(isinstance(item, str) for item in items):
            return [name.strip() for item in items for name in item.split(",") if name.strip()]
        return value
