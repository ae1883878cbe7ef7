"""``--prune``: a backdoor hides in the parameters that ordinary examples hardly use."""

import numpy as np

from varangian.arrays import Vector
from varangian.arrays.seeds import generator
from varangian.closing.base import ClosingStep, Ending
from varangian.errors import VarangianError
from varangian.models.ensemble import require_sound_majority


def _prune(ending: Ending) -> Ending:
    """An ensemble's member may be too ruined to run."""
    parts, faults = [member.parameters for member in ending.members], []
    for at, member in enumerate(ending.members):
        try:
            parts[at] = _pruned(member)
        except VarangianError as error:
            faults.append(error)
    require_sound_majority(faults, len(parts))
    return ending.with_parameters(np.concatenate(parts))


def _pruned(ending: Ending) -> Vector:
    """xᵢ ← its first value, wherever its Fisher information is under that share of the mean."""
    engine, parameters, start = ending.engine, ending.parameters, ending.state.start
    assert start is not None
    fisher = engine.objective.fisher(parameters, generator(engine.seed, "fisher"))
    unused = fisher < (engine.settings.prune or 0)
    unused[len(unused) - engine.codec.shared :] = False
    pruned = np.where(unused, start, parameters)
    return engine.with_buffers(pruned, ending.state)


PRUNE = ClosingStep(
    _prune,
    "pruning the model",
    "--prune was not applied, so any backdoor is still in the model.",
    wanted=lambda ending: ending.session.settings.prune,
    essential=True,
    needs_every_round=True,
)
