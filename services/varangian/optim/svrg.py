"""The default algorithm: the paper's inner loop, with what it takes to work well in practice."""

import math

import numpy as np

from varangian.arrays import Tensors, Vector
from varangian.optim.algorithm import Algorithm, DivergedError, Step
from varangian.optim.seeds import generator

_ATTEMPTS = 3
_REGROWTH = 1.25
_BLOWN_UP = 1e4
_PATIENCE = 5
_SLOPE_ROWS = 256
_UPHILL = -0.5


class Svrg(Algorithm):
    """Minibatched inner steps, averaged; Nesterov momentum across rounds; and a check of the loss.

    A round that sharply raises the loss on the server's examples is taken again, more gently.
    """

    def step(self, snapshot: Vector, estimate: Vector, state: Tensors, round: int) -> Step:
        if self._uphill(snapshot, estimate, round):
            return Step(snapshot, 0.0, state, "no step: the estimate points uphill")
        if "guard" in state:
            first, best, last, scale, blow_ups = state["guard"].tolist()
        else:
            first = best = last = self.objective.loss(snapshot)
            scale, blow_ups = 1.0, 0
        limit = min(
            last + 0.1 * abs(last) + 0.02 * abs(first), best + 0.5 * abs(best) + 0.1 * abs(first)
        )
        velocity, note = state.get("velocity"), ""

        for _ in range(_ATTEMPTS):
            step_size = scale * self.scheduled_step_size(round)
            x, velocity = self._propose(snapshot, estimate, velocity, step_size, round)
            loss = self.objective.loss(x) if np.isfinite(x).all() else math.inf
            if loss <= limit:
                guard = np.array([first, min(best, loss), loss, min(1, scale * _REGROWTH), 0])
                return Step(x, step_size, {"guard": guard, "velocity": velocity}, note)
            blown_up = loss > _BLOWN_UP * abs(first)
            scale *= 0.1 if blown_up else 0.5
            velocity, note = None, "shortened a step that raised the loss"

        blow_ups = blow_ups + 1 if blown_up else 0
        if blow_ups >= min(_PATIENCE, self.tuning.rounds):
            raise DivergedError(round)
        guard = np.array([first, best, last, scale, blow_ups])
        return Step(snapshot, 0.0, {"guard": guard}, "no step: every length tried raised the loss")

    def _uphill(self, snapshot: Vector, estimate: Vector, round: int) -> bool:
        """Whether μ is nearly opposite to the server's own gradient. No step length mends that."""
        rng = generator(self.tuning.seed, "uphill", round)
        own = self.objective.batch_gradient(snapshot, _SLOPE_ROWS, rng)
        return bool(own @ estimate < _UPHILL * np.linalg.norm(own) * np.linalg.norm(estimate))

    def _propose(
        self, snapshot: Vector, estimate: Vector, velocity: Vector | None, size: float, round: int
    ) -> tuple[Vector, Vector]:
        move = self._inner_loop(snapshot, estimate, size, round)
        velocity = move.copy() if velocity is None else _blend(self.tuning.momentum, velocity, move)
        move += snapshot
        return _blend(self.tuning.momentum, velocity, move), velocity

    def _inner_loop(self, snapshot: Vector, estimate: Vector, size: float, round: int) -> Vector:
        """Repeat x ← x − η(∇f(x; ξ) − ∇f(x₀; ξ) + μ + λx), and give the mean of x − x₀."""
        tuning, rng = self.tuning, generator(self.tuning.seed, "inner", round)
        # At x₀ the two gradients cancel, so the first step needs neither.
        pull = _blend(tuning.weight_decay, snapshot, estimate)
        pull *= -size
        if tuning.inner_steps == 1:
            return pull
        offset, total = pull.copy(), pull.copy()
        for _ in range(tuning.inner_steps - 1):
            change = self.objective.correction(
                snapshot + offset, snapshot, tuning.inner_batch_size, rng
            )
            change *= -size
            offset *= 1 - size * tuning.weight_decay
            offset += change
            offset += pull
            total += offset
        total /= tuning.inner_steps
        return total


def _blend(factor: float, scaled: Vector, plain: Vector) -> Vector:
    """``factor * scaled + plain``, with no temporary the size of the model."""
    result = factor * scaled
    result += plain
    return result
