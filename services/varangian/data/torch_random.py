"""Makes code that draws from the global random generators a function of a seed."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_LOCK = threading.RLock()


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of torch, ``random`` and NumPy, and restore them afterwards.

    The generators belong to the whole process, so only one thread is inside at a time.
    """
    import torch

    seed = int(seed) % 2**64
    with _LOCK:
        generators = [torch.default_generator]
        # Touching a GPU that nobody uses would start its runtime.
        if torch.cuda.is_initialized():  # type: ignore[no-untyped-call]
            generators += torch.cuda.default_generators
        torch_states = [generator.get_state() for generator in generators]
        python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
        try:
            for generator in generators:
                generator.manual_seed(seed)
            random.seed(seed)
            np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
            yield
        finally:
            for generator, state in zip(generators, torch_states, strict=True):
                generator.set_state(state)
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002
