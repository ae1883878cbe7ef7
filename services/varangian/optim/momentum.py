"""The field's usual baseline: workers send their momentum, and the server takes one step."""

from varangian.arrays import Tensors, Vector
from varangian.optim.algorithm import Algorithm, Step


class Momentum(Algorithm):
    def step(self, snapshot: Vector, estimate: Vector, state: Tensors, round: int) -> Step:
        size = self.scheduled_step_size(round)
        return Step(snapshot - size * (estimate + self.tuning.weight_decay * snapshot), size)

    @property
    def worker_momentum(self) -> float:
        return self.tuning.momentum
