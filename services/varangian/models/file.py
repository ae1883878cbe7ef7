"""``model.safetensors``: the weights, with what it takes to use them in its metadata."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from varangian.arrays import Tensors
from varangian.data.schema import Schema
from varangian.errors import InputError
from varangian.models.ensemble import members_in
from varangian.models.spec import ModelSpec
from varangian.wire.formats import BFLOAT16

FORMAT = 3
"""Format 2 adds "collate" and "lora", and 3 ensembles. A model is written in the lowest it can."""
PORTABLE_BASE = "varangian.portable_base_sha256"
"""A hash that the file holds in its metadata, since version 0.2 refuses a tensor that it does not
know. A reader on the same kind of CPU has no need of it, so it raises no format."""
_DTYPES = {"BOOL": "?", "BF16": "<u2", "C64": "<c8", "F16": "<f2", "F32": "<f4", "F64": "<f8"} | {
    f"{kind.upper()}{8 * size}": f"<{kind}{size}" for kind in "iu" for size in (1, 2, 4, 8)
}


@dataclass(frozen=True)
class ModelFile:
    tensors: Tensors
    spec: ModelSpec
    schema: Schema

    def to_bytes(self) -> bytes:
        added = {"collate": self.spec.collate, "lora": self.spec.lora}
        later = {key: value for key, value in added.items() if value}
        about = {
            "format": 3 if members_in(self.tensors) else 2 if later else 1,
            "model": self.spec.model,
            "loss": self.spec.loss,
            "metric": self.spec.metric,
            **later,
            "schema": json.loads(self.schema.to_json()),
        }
        tensors = dict(self.tensors)
        if PORTABLE_BASE in tensors:
            about[PORTABLE_BASE] = tensors.pop(PORTABLE_BASE).tobytes().hex()
        return safetensors.numpy.save(tensors, {"varangian": json.dumps(about)})

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> "ModelFile":
        tensors = read_tensors(content, name)
        try:
            about = _about(content)
            if about["format"] not in range(1, FORMAT + 1):
                raise InputError(
                    f"{name} has format {about['format']}. Upgrade Varangian to read it."
                )
            spec = ModelSpec(
                about["model"],
                about["loss"],
                about["metric"],
                about.get("collate"),
                about.get("lora"),
            )
            if not all(isinstance(name, str) for name in (spec.model, *spec.code)):
                raise TypeError(spec)
            return cls(tensors, spec, Schema.from_json(json.dumps(about["schema"])))
        except (AttributeError, KeyError, TypeError, json.JSONDecodeError) as error:
            raise InputError(f"{name} holds weights, but was not saved by Varangian.") from error


def read_tensors(content: bytes, name: str) -> Tensors:
    try:
        views = safetensors.deserialize(content)  # type: ignore[no-untyped-call]
        tensors = {key: _array(**view) for key, view in views}
    except KeyError as error:
        raise InputError(f"{name} has {error} values. Save the weights as float32.") from error
    except (safetensors.SafetensorError, ValueError) as error:
        raise InputError(f"{name} is not a whole safetensors file: {error}") from error
    with suppress(KeyError, TypeError, ValueError):
        digest = bytes.fromhex(_about(content)[PORTABLE_BASE])
        tensors[PORTABLE_BASE] = np.frombuffer(digest, np.uint8)
    return tensors


def _array(dtype: str, shape: list[int], data: bytes) -> NDArray[Any]:
    """NumPy has no bfloat16, and float32 holds each such value exactly."""
    values = np.frombuffer(data, _DTYPES[dtype])
    return (BFLOAT16.decode(values, len(values)) if dtype == "BF16" else values).reshape(shape)


def metadata_of(content: bytes) -> dict[str, str]:
    header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
    return header.get("__metadata__") or {}


def _about(content: bytes) -> Any:
    return json.loads(metadata_of(content)["varangian"])
