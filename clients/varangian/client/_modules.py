"""Gives a live ``torch.nn.Module`` a factory, so that a local cluster's processes can build it."""

import base64
from pathlib import Path

from varangian.errors import InputError

_FACTORY = '''"""Builds the module that was given to train(). Run it only if you trust it."""

import base64
import pickle


def build():
    return pickle.loads(base64.b64decode(_PICKLED))


_PICKLED = {pickled!r}
'''


def write_factory(module: object, folder: Path) -> str:
    """The file stays on this machine: only its name crosses the network."""
    if not hasattr(module, "state_dict"):
        raise InputError(f"model should be a name or a torch Module, not {type(module).__name__}.")
    try:
        import cloudpickle

        pickled = base64.b64encode(cloudpickle.dumps(module))
    except ModuleNotFoundError as error:
        raise InputError("Giving a module needs Varangian's torch extra.") from error
    except Exception as error:
        raise InputError(f"The module cannot be copied to other processes: {error}") from error
    path = folder.absolute() / "module.py"
    path.write_text(_FACTORY.format(pickled=pickled))
    return f"torch:{path}:build"
