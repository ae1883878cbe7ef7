"""Builds a model from its name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from varangian.data.schema import Schema
from varangian.errors import InputError, unknown
from varangian.models.blank import Blank
from varangian.models.dense import Dense
from varangian.models.interface import Model
from varangian.plugins import allowed, short_name

TORCH = "torch:"
_SIZES = re.compile(r"[1-9]\d{0,11}(,[1-9]\d{0,11}){0,63}")


@dataclass(frozen=True)
class Recipe:
    """Names a model, and for a PyTorch one perhaps the user's own loss and metric."""

    model: str
    loss: str | None = None
    metric: str | None = None

    @property
    def code(self) -> list[str]:
        """The user's functions that it would load."""
        factory = self.model.removeprefix(TORCH) if self.model.startswith(TORCH) else None
        return [reference for reference in (factory, self.loss, self.metric) if reference]

    def portable(self) -> "Recipe":
        """The same with no folders, since each machine keeps its files where it likes."""
        model = TORCH + short_name(self.code[0]) if self.model.startswith(TORCH) else self.model
        loss, metric = (name and short_name(name) for name in (self.loss, self.metric))
        return Recipe(model, loss, metric)

    def permitted(self, allow_list: Sequence[str]) -> "Recipe":
        """Respell a recipe from the network with this process's own files, or refuse it."""

        def own(reference: str) -> str:
            choices = [choice.removeprefix(TORCH) for choice in allow_list]
            return allowed(reference, choices, f"--allow {reference}")

        model = TORCH + own(self.code[0]) if self.model.startswith(TORCH) else self.model
        return Recipe(model, self.loss and own(self.loss), self.metric and own(self.metric))


def default_model(schema: Schema) -> str:
    if len(schema.input_shape) > 1:
        return "mlp:100"
    return "softmax" if schema.task == "classification" else "linear"


def check_name(name: str) -> str:
    """Check a name's form, without loading anything."""
    kind, _, detail = name.partition(":")
    if kind == "torch" and ":" not in detail:
        raise InputError(f'Model "{name}" should be torch:FILE.py:FACTORY or torch:MODULE:FACTORY.')
    if kind in ("mlp", "blank") and name != "mlp" and not _SIZES.fullmatch(detail):
        raise InputError(f'Model "{name}" needs positive sizes, as in mlp:100 or mlp:256,64.')
    if kind not in ("torch", "mlp", "blank") and name not in ("softmax", "linear"):
        raise unknown("model", name, ["softmax", "linear", "mlp:100", "torch:FILE.py:FACTORY"])
    return name


def build_model(recipe: Recipe, schema: Schema, device: str = "cpu") -> Model:
    kind, _, detail = check_name(recipe.model).partition(":")
    if kind == "torch":
        try:
            from varangian.models.pytorch import TorchModel
        except ModuleNotFoundError as error:
            raise InputError("PyTorch is missing. Install Varangian's torch extra.") from error
        return TorchModel(detail, recipe.loss, recipe.metric, schema, device)
    if recipe.loss or recipe.metric:
        raise InputError("A loss or a metric of your own needs a torch: model.")
    sizes = [int(size) for size in detail.split(",") if size]
    if kind == "blank":
        return Blank(sizes[0])
    classifies = schema.task == "classification"
    if kind == ("linear" if classifies else "softmax"):
        other = "softmax" if classifies else "linear"
        raise InputError(
            f'Model "{kind}" does not fit: "{schema.label}" was read as a {schema.task} label. '
            f"Use --model {other}, or change --task."
        )
    hidden = sizes or [100] if kind == "mlp" else []
    return Dense([schema.features, *hidden, schema.outputs], classifies=classifies)
