"""Builds the model that a session names, from code that this process allows."""

from varangian.data.schema import Schema
from varangian.errors import InputError
from varangian.models.catalogue import Recipe, build_model
from varangian.models.interface import Model
from varangian.settings.services import ServiceSettings
from varangian.v1.parameter_server_pb2 import Assignment


def model_for(session: Assignment, settings: ServiceSettings) -> tuple[Model, Schema]:
    schema = Schema.from_json(session.schema)
    recipe = Recipe(session.model, session.loss or None).permitted(settings.allow)
    model = build_model(recipe, schema, settings.device)
    if model.layout.digest != session.layout_sha256:
        raise InputError(
            f"Model {session.model} is not the same here as on the server: it has "
            f"{model.layout.size:,} parameters here and {session.dimension:,} there, and their "
            "names, shapes or frozen values differ. Use the same code on every machine."
        )
    return model, schema
