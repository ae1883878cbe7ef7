"""``--init``: reads a file of weights, and fits them to a model that may differ in part."""

import io
from collections.abc import Mapping

import numpy as np
import safetensors.numpy

from varangian.arrays import Tensors, Vector
from varangian.data.schema import Schema
from varangian.errors import InputError
from varangian.models.ensemble import members_in
from varangian.models.file import ModelFile, metadata_of, read_tensors
from varangian.models.interface import Model
from varangian.models.roles import bare_names
from varangian.models.spec import STATE_DICT
from varangian.text import WARNING, listing

_TORCH_STARTS = (b"PK\x03\x04", b"\x80\x02\x8a")
_WRAPPERS = ("state_dict", "model_state_dict", "model")


def as_safetensors(content: bytes, name: str) -> bytes:
    """Check a safetensors file, or convert a PyTorch state dict without running any code in it."""
    if not content.startswith(_TORCH_STARTS):
        read_tensors(content, name)
        return content
    try:
        import torch

        from varangian.models.torch_pickles import refusing_unsafe_pickles
        from varangian.models.torch_state import to_array

        with refusing_unsafe_pickles(name):
            state = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"{name} needs PyTorch. Install Varangian's torch extra.") from error
    except Exception as error:
        raise InputError(
            f"{name} is damaged, or holds more than weights, and code is never unpickled. Save it "
            "with torch.save(module.state_dict(), FILE)."
        ) from error
    if isinstance(state, Mapping):
        state = next(
            (state[key] for key in _WRAPPERS if isinstance(state.get(key), Mapping)), state
        )
    named = state.items() if isinstance(state, Mapping) else ()
    tensors = {str(key): to_array(value) for key, value in named if isinstance(value, torch.Tensor)}
    if not tensors:
        raise InputError(f"{name} holds no state dict.")
    return safetensors.numpy.save(tensors)


def schema_in(content: bytes) -> Schema | None:
    """The schema that the weights were trained by, if Varangian saved them."""
    if "varangian" not in metadata_of(content):
        return None
    saved = ModelFile.from_bytes(content, "The file of starting weights")
    return None if saved.spec.model == STATE_DICT else saved.schema


def refuse_ensemble(weights: Tensors) -> None:
    if members_in(weights):
        raise InputError(
            "--init is an ensemble, and a session starts from one model. Train it with --distil."
        )


def start_from(model: Model, weights: Tensors, seed: int) -> tuple[Vector, Tensors, list[str]]:
    """Take each tensor whose name and shape fit, and say which do not."""
    refuse_ensemble(weights)
    fresh = model.to_tensors(model.initial(seed), {})
    if not weights.keys() & fresh.keys():
        weights = {bare: weights[name] for name, bare in bare_names(weights).items()}
    fitting = {k: v for k, v in weights.items() if k in fresh and v.shape == np.shape(fresh[k])}
    try:
        return *model.from_tensors(weights), []
    except InputError:
        if not any(name in fitting for name in model.layout.shapes if len(fresh[name].shape) > 1):
            raise
    notes = {
        "Skipped for their shape": [k for k in weights if k in fresh and k not in fitting],
        "Not in the model": [k for k in weights if k not in fresh],
        "Not among them, so new": [k for k in model.layout.shapes if k not in weights],
    }
    said = [
        f"Starting weights. {why}: {listing(sorted(names))}"
        for why, names in notes.items()
        if names
    ]
    if new := [name for name in model.layout.shapes if name not in fitting]:
        said.append(
            f"{WARNING}The weights in --init are another model's, so {len(new):,} of this one's "
            f"{len(model.layout.shapes):,} tensors start afresh."
        )
    return *model.from_tensors(fresh | fitting), said
