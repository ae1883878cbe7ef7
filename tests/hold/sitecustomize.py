"""Holds a session in one phase, between two slices, for as long as that phase's file exists.

Python imports this in every process that has it on its path.
"""

import os
import time
from dataclasses import replace
from pathlib import Path

from varangian.arrays.slices import between_slices
from varangian.closing import sequence
from varangian.closing.catalogue import STEPS
from varangian.engine import start
from varangian.engine.engine import Engine

GATES = Path(os.environ["GATES"])


def held(function, phase):
    def call(*arguments, **options):
        gate = GATES / (phase(*arguments) if callable(phase) else phase)
        if gate.exists():
            with (GATES / "reached").open("r+b", buffering=0) as pipe:
                pipe.write(b"!")
        while gate.exists():
            between_slices()
            time.sleep(0.01)
        return function(*arguments, **options)

    return call


start.choose = held(start.choose, "start")
Engine.commit = held(Engine.commit, lambda engine, *_: f"round-{engine.state.round}")
sequence.begin = held(sequence.begin, "saving")
for name, step in STEPS.items():
    STEPS[name] = replace(step, run=held(step.run, name))
