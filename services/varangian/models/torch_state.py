"""A ``torch.nn.Module``'s parameters and buffers as a flat vector and named arrays."""

import hashlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn.modules.batchnorm import _BatchNorm
from torch.nn.parameter import is_lazy

from varangian.arrays import Tensors, Vector
from varangian.errors import InputError
from varangian.models.interface import Layout


class ModuleState:
    """The vector holds the trained parameters, and then the buffers that are ``carried``.

    Those are the buffers that training changes, such as ``spectral_norm``'s. BatchNorm's are not
    among them, since training does not read them: they are measured when the model is scored.
    """

    def __init__(self, module: torch.nn.Module, name: str, carried: Collection[str] = ()) -> None:
        self.module, self._name = module, name
        # named_parameters() lists a tied parameter once.
        self.trained = {key: v for key, v in module.named_parameters() if v.requires_grad}
        if not self.trained:
            raise InputError(f"{name} has no parameter to train.")
        # A buffer that is not saved, such as a cache, is left to the module.
        self._saved = module.state_dict().keys()
        self.first_buffers = self.buffers()
        self.carried = [key for key in self.first_buffers if key in carried]
        frozen = hashlib.sha256()
        for parameter in module.parameters():
            if not parameter.requires_grad:
                frozen.update(to_array(parameter).data)
        shapes = {key: tuple(value.shape) for key, value in self.trained.items()}
        shapes |= {key: self.first_buffers[key].shape for key in self.carried}
        carried_size = sum(self.first_buffers[key].size for key in self.carried)
        self.layout = Layout(shapes, frozen.hexdigest(), carried_size)

    def buffers(self) -> Tensors:
        named = self.module.named_buffers()
        return {key: to_array(value) for key, value in named if key in self._saved}

    def vector(self, module: torch.nn.Module) -> Vector:
        """Read this module, or another from the same factory."""
        values = dict(module.named_parameters()) | dict(module.named_buffers())
        return self.layout.join({key: to_array(values[key]) for key in self.layout.shapes})

    def load(self, parameters: Vector | None, buffers: Tensors) -> None:
        state = self.trained | dict(self.module.named_buffers())
        named = buffers if parameters is None else buffers | self.layout.split(parameters)
        for key, value in named.items():
            copy_into(state[key], value)

    def from_tensors(self, tensors: Tensors) -> tuple[Vector, Tensors]:
        if extra := sorted(tensors.keys() - self._saved):
            raise InputError(f'The weights have "{extra[0]}", which {self._name} lacks.')
        # A file may hold a tied parameter under any one of its names.
        aliases = self.module.named_parameters(remove_duplicate=False)
        saved: dict[torch.Tensor, NDArray[Any]] = {
            value: tensors[key] for key, value in aliases if key in tensors
        }
        for key, value in self.module.named_parameters():
            given = saved.get(value)
            if not (value.requires_grad or given is None or np.array_equal(given, to_array(value))):
                raise InputError(
                    f'The weights\' frozen "{key}" is not the one that {self._name} builds. '
                    "Frozen parameters are never sent, so load them in the factory."
                )
        buffers = {key: tensors.get(key, first) for key, first in self.first_buffers.items()}
        Layout({key: first.shape for key, first in self.first_buffers.items()}).check(buffers)
        trained = {key: saved[value] for key, value in self.trained.items() if value in saved}
        return self.layout.join(buffers | trained), buffers


def changing_buffers(module: torch.nn.Module, name: str, call: Callable[[], None]) -> set[str]:
    """Find the saved buffers, other than BatchNorm's, that the call writes to, and restore all."""
    norms = ((key, part) for key, part in module.named_modules() if isinstance(part, _BatchNorm))
    of_norms = {key for prefix, norm in norms for key, _ in norm.named_buffers(prefix)}
    saved = module.state_dict().keys()
    before = {key: (v, v._version, v.clone()) for key, v in module.named_buffers() if key in saved}
    if before.keys() <= of_norms:
        return set()
    call()
    changed, after = set(), dict(module.named_buffers())
    for key, (tensor, version, value) in before.items():
        if after[key].shape != value.shape:
            raise InputError(f'{name} cannot be trained: its buffer "{key}" changes its shape.')
        if after[key] is not tensor or tensor._version != version or not tensor.equal(value):
            changed.add(key)
            after[key].detach().copy_(value)
    return changed - of_norms


@contextmanager
def unsaved_buffers_restored(module: torch.nn.Module) -> Iterator[None]:
    """Put back the buffers that are not in the ``state_dict``, which ``load`` does not."""
    kept = [
        (part, key, None if (value := getattr(part, key)) is None else value.clone())
        for part in module.modules()
        for key in part._non_persistent_buffers_set
    ]
    try:
        yield
    finally:
        for part, key, value in kept:
            setattr(part, key, value)


def copy_into(tensor: torch.Tensor, array: NDArray[Any]) -> None:
    given = torch.from_numpy(np.require(array, requirements=["C", "W"]))
    tensor.detach().copy_(given.view(array.shape))


def to_array(tensor: torch.Tensor) -> NDArray[Any]:
    tensor = tensor.detach().cpu()
    return np.array(
        (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(), order="C"
    )


def check_savable(module: torch.nn.Module, name: str) -> None:
    for key, value in module.state_dict(keep_vars=True).items():
        if not isinstance(value, torch.Tensor):
            problem = f"a {type(value).__name__}, and only tensors can be saved"
        elif is_lazy(value):
            problem = "lazy, and has no shape yet. Call the module once in its factory"
        elif value.is_complex():
            problem = "complex. Keep its real and imaginary parts, with torch.view_as_real"
        elif value.layout != torch.strided or value.is_quantized or value.is_meta:
            problem = "sparse, quantised or without values, and cannot be saved"
        elif value.is_floating_point() and value.element_size() < 2:
            problem = f"of type {value.dtype}, which cannot be saved"
        else:
            continue
        raise InputError(f'{name} cannot be trained: "{key}" in its state_dict is {problem}.')
