"""Any ``torch.nn.Module`` as a function of a flat vector."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.nn import functional
from torch.nn.modules.batchnorm import _BatchNorm

from varangian.arrays import Matrix, Tensors, Vector
from varangian.data.examples import Batch
from varangian.data.schema import Schema
from varangian.data.torch_random import seeded
from varangian.errors import InputError
from varangian.models.interface import Layout, Model
from varangian.plugins import load_function

_BUILD_SEED = 0
"""Frozen parameters are never sent, so every process must draw the same ones."""


class TorchModel(Model):
    rows_at_once = 128

    def __init__(
        self, factory: str, loss: str | None, metric: str | None, schema: Schema, device: str
    ) -> None:
        self._name, self._schema = factory, schema
        self._factory = load_function(factory)
        self._loss = load_function(loss) if loss else self._usual_loss
        self._metric: Callable[..., Any] | None = load_function(metric) if metric else None
        self._device = _device(device)
        self._module = self._build(_BUILD_SEED)
        self._shape = self._accepted_shape()

        # named_parameters() lists a tied parameter once.
        self._trained = _trained(self._module)
        if not self._trained:
            raise InputError(f"{factory} has no parameter to train.")
        self._first_buffers = self._buffers()
        frozen = hashlib.sha256()
        for parameter in self._module.parameters():
            if not parameter.requires_grad:
                frozen.update(_array(parameter).tobytes())
        shapes = {name: tuple(parameter.shape) for name, parameter in self._trained.items()}
        self.layout = Layout(shapes, frozen.hexdigest())
        self._norms = [part for part in self._module.modules() if isinstance(part, _BatchNorm)]
        self.couples_rows = bool(self._norms)
        for norm in self._norms:
            norm.momentum = None  # Every calibration batch then counts the same.

    def initial(self, seed: int) -> Vector:
        module = self._build(seed)
        with seeded(seed), torch.no_grad():
            self._probe(module, self._shape)  # Lazy layers take their shapes from a first call.
        return self.layout.join({name: _array(value) for name, value in _trained(module).items()})

    def gradient(self, parameters: Vector, batch: Batch, seed: int) -> Vector:
        trained = list(self._trained.values())
        with self._loaded(parameters, self._first_buffers, seed, training=True):
            loss = self._loss(self._forward(batch.inputs), self._tensor(batch.targets)).mean()
            parts = torch.autograd.grad(loss, trained, allow_unused=True, materialize_grads=True)
        return torch.cat([part.to_dense().reshape(-1).float() for part in parts]).cpu().numpy()

    def outputs(self, parameters: Vector, buffers: Tensors, inputs: NDArray[Any]) -> Matrix:
        with self._loaded(parameters, buffers, 0, training=False), torch.no_grad():
            return _array(self._forward(inputs).float())

    def loss(self, outputs: Matrix, targets: NDArray[Any]) -> float:
        with self._user_code(), torch.no_grad():
            return float(self._loss(self._tensor(outputs), self._tensor(targets)).mean())

    def metric(self, outputs: Matrix, targets: NDArray[Any]) -> float | None:
        with self._user_code():
            return self._metric and float(
                self._metric(self._tensor(outputs), self._tensor(targets))
            )

    def calibrate(self, parameters: Vector, batches: Iterable[Batch]) -> Tensors:
        with self._loaded(parameters, self._first_buffers, 0, training=False), torch.no_grad():
            # Dropout stays off, since the statistics are for prediction.
            tracking = [norm for norm in self._norms if norm in self._training]
            for norm in tracking:
                norm.reset_running_stats()
                norm.train()
            for batch in batches if tracking else ():
                self._forward(batch.inputs)
            return self._buffers()

    def to_tensors(self, parameters: Vector, buffers: Tensors) -> Tensors:
        with self._loaded(parameters, buffers, 0, training=False):
            return {name: _array(value) for name, value in self._module.state_dict().items()}

    def from_tensors(self, tensors: Tensors) -> tuple[Vector, Tensors]:
        if extra := sorted(tensors.keys() - self._module.state_dict().keys()):
            raise InputError(f'The weights have "{extra[0]}", which {self._name} lacks.')
        for name, value in self._module.named_parameters():
            given = tensors.get(name)
            if not (value.requires_grad or given is None or np.array_equal(given, _array(value))):
                raise InputError(
                    f'The weights\' frozen "{name}" is not the one that {self._name} builds. '
                    "Frozen parameters are never sent, so load them in the factory."
                )
        buffers = {name: tensors.get(name, first) for name, first in self._first_buffers.items()}
        return self.layout.join(tensors), buffers

    def _build(self, seed: int) -> torch.nn.Module:
        with seeded(seed), self._user_code():
            module = self._factory()
        if not isinstance(module, torch.nn.Module):
            raise InputError(f"{self._name} returned {type(module).__name__}, not a torch Module.")
        return module.to(self._device)

    def _accepted_shape(self) -> tuple[int, ...]:
        """Offer the inputs as they are, then flat, then without their channel axis."""
        schema, whole = self._schema, self._schema.input_shape
        # A factory that puts only some layers in eval mode means them to stay there.
        self._training = {part for part in self._module.modules() if part.training}
        self._training = self._training or set(self._module.modules())
        complaints = []
        for shape in dict.fromkeys([whole, (schema.features,), whole[whole[:1] == (1,) :]]):
            try:
                with seeded(_BUILD_SEED), torch.no_grad():
                    width = self._probe(self._module, shape)
            except Exception as error:
                complaints.append(f"fails on inputs of shape {shape}: {error}")
                continue
            if width == schema.outputs or self._loss != self._usual_loss:
                return shape
            complaints.insert(0, f"gives {width} outputs, and the data needs {schema.outputs}")
        raise InputError(f"{self._name} {complaints[0]}")

    def _probe(self, module: torch.nn.Module, shape: tuple[int, ...]) -> int:
        module.eval()
        zeros = torch.zeros((2, *shape), device=self._device)
        try:
            return math.prod(module(zeros.to(_precision(module))).shape[1:])
        except RuntimeError:
            if self._schema.scaling is not None:
                raise
            return math.prod(module(zeros.long()).shape[1:])  # A dataset may yield token numbers.

    @contextmanager
    def _loaded(
        self, parameters: Vector, buffers: Tensors, seed: int, *, training: bool
    ) -> Iterator[None]:
        with seeded(seed), self._user_code():
            state = self._trained | dict(self._module.named_buffers())
            with torch.no_grad():
                for name, value in (self.layout.split(parameters) | buffers).items():
                    state[name].copy_(self._tensor(value))
            for part in self._module.modules():
                part.training = training and part in self._training
            yield

    @contextmanager
    def _user_code(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{self._name} failed: {type(error).__name__}: {error}") from error

    def _forward(self, inputs: NDArray[Any]) -> torch.Tensor:
        tensor = self._tensor(inputs).reshape(len(inputs), *self._shape)
        if tensor.is_floating_point():
            tensor = tensor.to(_precision(self._module))
        outputs: torch.Tensor = self._module(tensor)
        return outputs.reshape(len(inputs), -1)

    def _usual_loss(self, outputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        if self._schema.task == "classification":
            return functional.cross_entropy(outputs, targets)
        return functional.mse_loss(outputs[:, 0], targets.to(outputs.dtype)) / 2

    def _buffers(self) -> Tensors:
        return {name: _array(value) for name, value in self._module.named_buffers()}

    def _tensor(self, array: NDArray[Any]) -> torch.Tensor:
        # A copy, since a module may change its input in place.
        return torch.tensor(array, device=self._device)


def _trained(module: torch.nn.Module) -> dict[str, torch.Tensor]:
    return {name: value for name, value in module.named_parameters() if value.requires_grad}


def _precision(module: torch.nn.Module) -> torch.dtype:
    return next((value.dtype for value in module.parameters()), torch.float32)


def _array(tensor: torch.Tensor) -> NDArray[Any]:
    tensor = tensor.detach().cpu()
    return np.array(
        (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(), order="C"
    )


def _device(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).device
    except Exception as error:
        raise InputError(f'Device "{name}" cannot be used: {str(error).splitlines()[0]}') from error
