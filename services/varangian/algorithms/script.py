"""``script``: each site runs a training loop of its own, and the server averages their moves.

This is federated averaging (McMahan et al., arXiv:1602.05629), with the rule in the mean's place.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from varangian.aggregation.context import ReferenceGradient
from varangian.aggregation.vectors import Vectors
from varangian.algorithms.base import Algorithm, Snapshot, Step, WorkerHalf
from varangian.algorithms.local import LocalState, LocalWorker
from varangian.algorithms.optimizers.adamw import AdamW
from varangian.algorithms.optimizers.base import Moments
from varangian.arrays import Vector
from varangian.errors import LastingError
from varangian.models.objective import GradientSource, Objective

ONLY_SCRIPTS = "This session is for scripts that call varangian.site.join, and not for workers."
_OWN_STEPS, _OWN_STEP_SIZE = 16, 1e-3


@dataclass(frozen=True)
class OwnLoop(WorkerHalf[Moments]):
    """Stands for the user's loop, which sends x₀ − x. The state is that of the server's steps."""

    State = Moments

    def update(
        self, state: Moments, snapshot: Snapshot, source: GradientSource, rng: Generator
    ) -> tuple[Vector, Moments]:
        raise LastingError(ONLY_SCRIPTS)


@dataclass(frozen=True, kw_only=True)
class Script(Algorithm[LocalState]):
    """m = −ημ; v ← βv + m; x ← x₀ + m + βv. The sites' schedules are the only ones.

    The last round has no momentum, so that the final weights suit the sites' buffers.
    """

    Worker, State = OwnLoop, LocalState
    defaults: ClassVar[dict[str, Any]] = {"step_size": 1.0, "momentum": 0.7, "batch_size": 1024}
    runs_scripts = steps_at_workers = takes_late = takes_partial = True
    momentum: float

    @classmethod
    def settings_used(cls, settings: Mapping[str, Any]) -> set[str]:
        return cls.settings_taken()

    def reference(
        self, state: Moments, snapshot: Snapshot, objective: Objective, rng: Generator
    ) -> tuple[Vector, Moments]:
        """The server does not know the sites' loop, so it takes a few usual steps of AdamW."""
        own = LocalWorker(_OWN_STEPS, _OWN_STEP_SIZE, self.rounds, AdamW(weight_decay=0))
        half = replace(snapshot, batch_size=max(snapshot.batch_size // 2, 1))
        return own.update(state, half, objective, rng)

    def to_scale(self, reference: ReferenceGradient, vectors: Vectors) -> ReferenceGradient:
        """Only the sites know how far a pass of their loop goes."""
        length = max(float(np.linalg.norm(reference.gradient)), 1e-30)
        factor = np.float32(min(float(np.median(vectors.norms)) / length, 1e30))
        return replace(reference, directions=reference.directions * factor)

    def step(
        self, state: LocalState, snapshot: Vector, aggregate: Vector, round: int
    ) -> Step[LocalState]:
        move = aggregate * -self.step_size
        if not self.momentum or round + 1 == self.rounds:
            return Step(snapshot + move, state, self.step_size)
        velocity = move if state.velocity is None else self.momentum * state.velocity + move
        after = snapshot + move + self.momentum * velocity
        return Step(after, LocalState(velocity), self.step_size)
