"""``--keep-best`` and ``--patience``: the round with the least loss on rows that no step fits.

Those are never the held-out rows, whose score would then flatter the model.
"""

from dataclasses import dataclass

from varangian.arrays import Vector
from varangian.data.examples import Examples, set_aside
from varangian.errors import InputError
from varangian.models.objective import Objective
from varangian.settings.session import SessionSettings

_PARTS = 5


@dataclass(frozen=True)
class Best:
    rounds: int
    """How many had been played."""
    loss: float
    parameters: Vector


def split_for_validation(settings: SessionSettings, trusted: Examples) -> tuple[Examples, Examples]:
    """Give the rows to train on, and those that choose the round.

    With workers, the trusted examples only steady the steps and judge the vectors, so they serve
    for both. A server that trains alone sets a fifth aside.
    """
    if settings.workers != 0 or not settings.keeps_best:
        return trusted, trusted
    if len(trusted) < _PARTS:
        raise InputError(f"To choose the best round, a server alone needs {_PARTS} examples.")
    return set_aside(trusted, len(trusted) // _PARTS, seed=0)


def better_of(best: Best | None, rounds: int, parameters: Vector, validation: Objective) -> Best:
    loss = validation.loss(parameters)
    return best if best and best.loss <= loss else Best(rounds, loss, parameters)


def out_of_patience(settings: SessionSettings, best: Best | None, rounds: int) -> bool:
    if best is None or settings.patience is None or rounds % (settings.evaluate_every or 1):
        return False
    return rounds - best.rounds >= settings.patience
