"""A script's weights as named arrays, whether they are in a PyTorch module or in a dict."""

from collections import defaultdict
from collections.abc import Collection, Iterator, MutableMapping
from typing import Any, Protocol

import numpy as np

from varangian.arrays import Tensors
from varangian.errors import InputError
from varangian.models.roles import Roles, bare_names


class Weights(Protocol):
    def shapes(self) -> dict[str, tuple[int, ...]]: ...

    def roles(self) -> Roles: ...

    def is_coarse(self) -> bool:
        """Whether any tensor has fewer digits than float32."""

    def read(self, names: Collection[str]) -> Tensors:
        """The arrays may share their memory with the script's."""

    def write(self, tensors: Tensors) -> None: ...


def weights_in(net: object, buffers: Collection[str]) -> Weights:
    if isinstance(net, MutableMapping):
        return Arrays(net, buffers)
    if not hasattr(net, "named_parameters"):
        raise InputError(
            f"join takes a torch Module or a dict of arrays, not {type(net).__name__}."
        )
    if buffers:
        raise InputError("A module says itself which tensors are buffers. Leave out buffers.")
    return Module(net)


class Module:
    """It is looked at anew each time, since a script may move it to another device."""

    def __init__(self, module: Any) -> None:
        from varangian.models.torch_state import check_savable

        check_savable(module, type(module).__name__)
        self._module = module

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: tuple(value.shape) for name, value in self._state().items()}

    def roles(self) -> Roles:
        state, parameters = self._state(), {*map(id, self._module.parameters())}
        names = defaultdict(list)
        for name in sorted(state):
            names[id(state[name])].append(name)
        return Roles(
            tuple(sorted(n for n, v in state.items() if id(v) not in parameters)),
            tuple(
                sorted(n for n, v in state.items() if id(v) in parameters and not v.requires_grad)
            ),
            tuple(tuple(each) for each in names.values() if len(each) > 1),
        )

    def is_coarse(self) -> bool:
        return any(v.is_floating_point() and v.element_size() < 4 for v in self._state().values())

    def read(self, names: Collection[str]) -> Tensors:
        state = self._state()
        values = {name: state[name].detach().cpu() for name in names}
        return {n: (v.float() if v.is_floating_point() else v).numpy() for n, v in values.items()}

    def write(self, tensors: Tensors) -> None:
        from varangian.models.torch_state import copy_into

        state = self._state()
        for name, value in tensors.items():
            copy_into(state[name], value)

    def _state(self) -> dict[str, Any]:
        state = self._module.state_dict(keep_vars=True)
        return {bare: state[name] for name, bare in bare_names(state).items()}


class Arrays:
    """A dict, perhaps of dicts and lists. A tensor's name is its keys, joined by dots."""

    def __init__(self, tree: MutableMapping[Any, Any], buffers: Collection[str]) -> None:
        self._tree, names = tree, [name for name, _, _ in _leaves(tree)]
        groups = {
            given: [name for name in names if f"{name}.".startswith(f"{given}.")]
            for given in ([buffers] if isinstance(buffers, str) else buffers)
        }
        for given in (given for given, found in groups.items() if not found):
            raise InputError(f'The dict has no "{given}", which buffers names.')
        self._buffers = {*Roles.guessed(names).buffers}.union(*groups.values())

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: tuple(holder[key].shape) for name, holder, key in _leaves(self._tree)}

    def roles(self) -> Roles:
        return Roles(tuple(sorted(self._buffers)))

    def is_coarse(self) -> bool:
        kinds = (holder[key].dtype for _, holder, key in _leaves(self._tree))
        return any(each.kind not in "iub" and each.itemsize < 4 for each in kinds)

    def read(self, names: Collection[str]) -> Tensors:
        values = {name: holder[key] for name, holder, key in _leaves(self._tree) if name in names}
        return {name: _as_array(value) for name, value in values.items()}

    def write(self, tensors: Tensors) -> None:
        """NumPy's arrays are changed in place. JAX's cannot be, and are replaced."""
        for name, holder, key in _leaves(self._tree):
            if name not in tensors:
                continue
            old, new = holder[key], tensors[name]
            if isinstance(old, np.ndarray) and old.flags.writeable:
                old[...] = new
            else:
                holder[key] = old.__array_namespace__().asarray(new.copy(), dtype=old.dtype)


def _leaves(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    for key, value in [*(tree.items() if isinstance(tree, MutableMapping) else enumerate(tree))]:
        if isinstance(value, MutableMapping | list):
            yield from _leaves(value, f"{prefix}{key}.")
        elif hasattr(value, "__array_namespace__") or isinstance(value, np.generic):
            yield f"{prefix}{key}", tree, key
        else:
            raise InputError(
                f'"{prefix}{key}" is a {type(value).__name__}. join takes dicts and lists of NumPy '
                "or JAX arrays, or a torch Module itself."
            )


def _as_array(value: Any) -> Any:
    array = np.asarray(value)
    return array if array.dtype.kind in "iub" else array.astype(np.float32, copy=False)
