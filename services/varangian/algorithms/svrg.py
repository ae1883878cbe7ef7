"""``svrg``, the default: the inner loop of Khanduri et al. (2019), adapted for practice."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from varangian.algorithms.base import Algorithm, DivergedError, Step
from varangian.algorithms.stored import stored
from varangian.arrays import Vector
from varangian.arrays.seeds import generator
from varangian.models.objective import Objective

_ATTEMPTS = 3
_REGROWTH = 1.25
_BLOWN_UP = 1e4
_PATIENCE = 5
_SLOPE_ROWS = 256
_UPHILL = -0.5
_MOST_REFUSALS = 2
_LOPSIDED = 0.5
_LEAST_EVENNESS = 0.25
_MEMBERS_STEP = 1.5


@dataclass(frozen=True)
class SvrgState:
    """The outer momentum, and the first, best and last loss on the server's examples."""

    velocity: Vector | None = stored("velocity")
    first: float | None = stored("first")
    best: float = stored("best", 0)
    last: float = stored("last", 0)
    scale: float = stored("scale", 1.0)
    """By how much the step size is cut."""
    blow_ups: int = stored("blow_ups", 0)
    uphill: int = stored("uphill", 0)
    """For how many rounds in a row μ has pointed uphill."""
    evenness: float = stored("evenness", 0.0)
    """How far the server's examples are reweighted towards equal classes."""


@dataclass(frozen=True, kw_only=True)
class Svrg(Algorithm[SvrgState]):
    """m = the inner loop's mean move; v ← βv + m; x ← x₀ + m + βv (Nesterov momentum).

    A round that sharply raises the loss on the server's examples is taken again, more gently.
    """

    State = SvrgState
    defaults: ClassVar[dict[str, Any]] = {"momentum": 0.7}
    stand_in = "momentum"
    inner_steps: int = 1
    inner_batch_size: int = 1
    momentum: float = 0.0
    weight_decay: float = 0.0

    @classmethod
    def settings_used(cls, settings: Mapping[str, Any]) -> set[str]:
        no_loop = settings["inner_steps"] == 1 and "step_size" in settings
        return cls.settings_taken() - ({"inner_batch_size"} if no_loop else set())

    @classmethod
    def choose_step_size(
        cls, settings: Mapping[str, Any], objective: Objective, start: Vector
    ) -> tuple[dict[str, Any], str]:
        """An ensemble's median evens out its members' noise, so they gain from a longer step."""
        found, origin = super().choose_step_size(settings, objective, start)
        if settings.get("ensemble"):
            found["step_size"] *= _MEMBERS_STEP
        return found, origin

    @classmethod
    def examples_in_round(cls, settings: Mapping[str, Any]) -> int:
        inner = 2 * settings["inner_steps"] * settings["inner_batch_size"]
        return int(max(settings["batch_size"], inner))

    def step(
        self, state: SvrgState, snapshot: Vector, aggregate: Vector, round: int
    ) -> Step[SvrgState]:
        if round == 0:
            state = replace(state, evenness=self._evenness(snapshot, aggregate))
        weighted = replace(self, objective=self.trusted(state))
        return weighted._guarded_step(state, snapshot, aggregate, round)

    def trusted(self, state: SvrgState) -> Objective:
        return (
            replace(self.objective, evenness=state.evenness) if state.evenness else self.objective
        )

    def _evenness(self, snapshot: Vector, aggregate: Vector) -> float:
        """t = ⟨μ − g₀, g₁ − g₀⟩ / ‖g₁ − g₀‖², where g₁ is the gradient g₀ with equal classes.

        The inner loop overshoots on a class that is rarer here than at the workers. The first μ
        tells whether it is: a new model's gradient depends mostly on the mix of classes.
        """
        targets = self.objective.examples.targets
        if targets.dtype.kind == "f":
            return 0.0
        _, counts = np.unique(targets, return_counts=True)
        if counts.min() >= _LOPSIDED * counts.mean():
            return 0.0
        own, even = (
            objective.gradient_on(snapshot, objective.probe, generator(self.seed, "evenness"))
            for objective in (self.objective, replace(self.objective, evenness=1.0))
        )
        gap = (even - own).astype(float)
        evenness = float((aggregate - own) @ gap / max(gap @ gap, 1e-300))
        return min(evenness, 1.0) if evenness > _LEAST_EVENNESS else 0.0

    def _guarded_step(
        self, state: SvrgState, snapshot: Vector, aggregate: Vector, round: int
    ) -> Step[SvrgState]:
        uphill = state.uphill + 1 if self._uphill(snapshot, aggregate, round) else 0
        state = replace(state, uphill=uphill)
        # Once training has begun, a lasting disagreement may be a site that the server's examples
        # do not cover, and waiting would never end it. The check of the loss still bounds the harm.
        if uphill and (uphill <= _MOST_REFUSALS or state.first is None):
            return Step(snapshot, state, note="no step: the estimate points uphill")
        if (first := state.first) is None:
            first = self.objective.loss(snapshot)
            state = replace(state, first=first, best=first, last=first)
        best, last, scale, velocity, note = state.best, state.last, state.scale, state.velocity, ""
        limit = min(
            last + 0.1 * abs(last) + 0.02 * abs(first), best + 0.5 * abs(best) + 0.1 * abs(first)
        )
        for _ in range(_ATTEMPTS):
            step_size = scale * self.step_size_in(round)
            x, velocity = self._propose(snapshot, aggregate, velocity, step_size, round)
            loss = self.objective.loss(x) if np.isfinite(x).all() else math.inf
            if loss <= limit:
                state = replace(state, velocity=velocity, best=min(best, loss), last=loss)
                state = replace(state, scale=min(1, scale * _REGROWTH), blow_ups=0)
                return Step(x, state, step_size, note)
            blown_up = loss > _BLOWN_UP * abs(first)
            scale *= 0.1 if blown_up else 0.5
            velocity, note = None, "shortened a step that raised the loss"

        blow_ups = state.blow_ups + 1 if blown_up else 0
        if blow_ups >= min(_PATIENCE, self.rounds):
            raise DivergedError(round)
        state = replace(state, velocity=None, scale=scale, blow_ups=blow_ups)
        return Step(snapshot, state, note="no step: every length tried raised the loss")

    def _uphill(self, snapshot: Vector, aggregate: Vector, round: int) -> bool:
        """Whether μ is nearly opposite to the server's own gradient. No step length mends that."""
        rng = generator(self.seed, "uphill", round)
        own = self.objective.batch_gradient(snapshot, _SLOPE_ROWS, rng)
        return bool(own @ aggregate < _UPHILL * np.linalg.norm(own) * np.linalg.norm(aggregate))

    def _propose(
        self, snapshot: Vector, aggregate: Vector, velocity: Vector | None, size: float, round: int
    ) -> tuple[Vector, Vector]:
        move = self._inner_loop(snapshot, aggregate, size, round)
        velocity = move.copy() if velocity is None else _blend(self.momentum, velocity, move)
        move += snapshot
        return _blend(self.momentum, velocity, move), velocity

    def _inner_loop(self, snapshot: Vector, aggregate: Vector, size: float, round: int) -> Vector:
        """Repeat x ← x − η(∇f(x; ξ) − ∇f(x₀; ξ) + μ + λx), and give the mean of x − x₀."""
        rng = generator(self.seed, "inner", round)
        # At x₀ the two gradients cancel, so the first step needs neither.
        pull = _blend(self.weight_decay, snapshot, aggregate)
        pull *= -size
        if self.inner_steps == 1:
            return pull
        offset, total = pull.copy(), pull.copy()
        for _ in range(self.inner_steps - 1):
            change = self.objective.correction(
                snapshot + offset, snapshot, self.inner_batch_size, rng
            )
            change *= -size
            offset *= 1 - size * self.weight_decay
            offset += change
            offset += pull
            total += offset
        total /= self.inner_steps
        return total


def _blend(factor: float, scaled: Vector, plain: Vector) -> Vector:
    """``factor * scaled + plain``, with no temporary the size of the model."""
    result = factor * scaled
    result += plain
    return result
