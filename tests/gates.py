"""Holds a real process's session in one phase, so that a test need not race it to its end."""

import os
import select
from contextlib import contextmanager
from pathlib import Path

from tests.services import ENVIRONMENT, PATIENCE


class Gates:
    """They act on each process that is started with ``environment``."""

    def __init__(self, folder):
        self.folder = folder
        path = filter(None, [str(Path(__file__).with_name("hold")), ENVIRONMENT.get("PYTHONPATH")])
        self.environment = {"GATES": str(folder), "PYTHONPATH": os.pathsep.join(path)}
        os.mkfifo(folder / "reached")

    @contextmanager
    def holding(self, phase):
        """Gives a function that waits until a session has reached the phase."""
        with (self.folder / "reached").open("r+b", buffering=0) as pipe:
            (self.folder / phase).touch()
            try:
                yield lambda: select.select([pipe], [], [], PATIENCE)[0][0].read(1)
            finally:
                (self.folder / phase).unlink()
