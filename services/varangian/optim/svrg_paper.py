"""The inner loop and the output of the paper's Algorithm 1, with the appendix's varying B."""

from functools import cached_property

import numpy as np

from varangian.arrays import Tensors, Vector
from varangian.optim.algorithm import Algorithm, Step
from varangian.optim.seeds import generator


def theorem_step_size(smoothness: float, batch_size: int) -> float:
    """η = 1 / (3L·B^(2/3))."""
    return float(1 / (3 * smoothness * batch_size ** (2 / 3)))


def inner_length(batch_size: int, rng: np.random.Generator) -> int:
    """N with P[N = n] = (1/(B+1))·(B/(B+1))ⁿ for n = 0, 1, …. NumPy's geometric starts at 1."""
    return int(rng.geometric(1 / (batch_size + 1))) - 1


class PaperSvrg(Algorithm):
    def step(self, snapshot: Vector, estimate: Vector, state: Tensors, round: int) -> Step:
        rng, batch_size = generator(self.tuning.seed, "inner", round), self.batch_size(round)
        step_size = self.tuning.step_size * (self.tuning.batch_size / batch_size) ** (2 / 3)
        x = snapshot
        for _ in range(inner_length(batch_size, rng)):
            x = x - step_size * (self.objective.correction(x, snapshot, 1, rng) + estimate)
        # With no state, the filter refused every earlier epoch, so each ended at this snapshot.
        output = x if round <= self.output_round else state.get("output", snapshot)
        return Step(x, step_size, {"output": output})

    def output(self, parameters: Vector, state: Tensors) -> Vector:
        return state.get("output", parameters)

    @cached_property
    def output_round(self) -> int:
        """Drawn with weights B_t^(1/3), so uniformly when B is constant."""
        weights = np.cbrt([float(self.batch_size(round)) for round in range(self.tuning.rounds)])
        return int(
            generator(self.tuning.seed, "output").choice(len(weights), p=weights / weights.sum())
        )
