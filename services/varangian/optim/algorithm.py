"""What the three algorithms have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from varangian.arrays import Tensors, Vector
from varangian.errors import RunError
from varangian.optim.objective import Objective


class DivergedError(RunError):
    def __init__(self, round: int) -> None:
        super().__init__(
            f"Training diverged in round {round + 1}; the last finite model is kept. Lower the "
            "step size, or use a robust rule such as adaptive if a worker may be lying."
        )


@dataclass(frozen=True)
class Tuning:
    """The settings that steer the steps, with every choice made."""

    rounds: int
    seed: int
    step_size: float
    batch_size: int
    batch_growth: float = 1.0
    inner_steps: int = 1
    inner_batch_size: int = 1
    momentum: float = 0.0
    weight_decay: float = 0.0


@dataclass(frozen=True)
class Step:
    parameters: Vector
    size: float
    state: Tensors = field(default_factory=dict)
    note: str = ""


@dataclass(frozen=True)
class Algorithm(ABC):
    """Pure functions of explicit state. No array is changed once it has been handed out."""

    objective: Objective
    tuning: Tuning

    @abstractmethod
    def step(self, snapshot: Vector, estimate: Vector, state: Tensors, round: int) -> Step:
        """Finish a round, given the filtered mean μ of the workers' vectors."""

    def output(self, parameters: Vector, state: Tensors) -> Vector:
        """The model to hand over at the end."""
        return parameters

    @property
    def worker_momentum(self) -> float:
        return 0.0

    def batch_size(self, round: int) -> int:
        return int(np.ceil(self.tuning.batch_size * self.tuning.batch_growth**round - 1e-9))

    def scheduled_step_size(self, round: int) -> float:
        """Constant for the first half of the run, then falling in a line to zero."""
        return self.tuning.step_size * min(1, 2 * (1 - round / self.tuning.rounds))
