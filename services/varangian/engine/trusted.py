"""The trusted examples' gradients, for the rules that judge the workers by their loss."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from varangian.aggregation.pipeline import RuleSpec
from varangian.aggregation.sketch import for_slopes
from varangian.aggregation.vectors import Vectors
from varangian.arrays import Indices, Matrix, Vector
from varangian.data.examples import Altered, Batch
from varangian.data.schema import Schema
from varangian.models.objective import Objective

_PARTS, _FEWEST_COUPLED_ROWS = 8, 8
"""Each part costs a call of the model, and 16 parts judged no better."""


def slopes_at(
    objective: Objective, snapshot: Vector, rows: int, rng: np.random.Generator, seed: int
) -> Matrix | None:
    """Sketch the gradient on about that many rows, drawn afresh from parts that never change."""
    fewest = _FEWEST_COUPLED_ROWS if objective.model.couples_rows else 1
    parts = min(len(objective.probe) // fewest, _PARTS)
    if parts < 2:
        return None
    sketches = []
    for part in np.array_split(objective.probe, parts):
        drawn = rng.permutation(part)[: max(rows // parts, fewest)]
        gradient = objective.gradient_on(snapshot, drawn, rng)
        sketches.append(for_slopes(Vectors(gradient[None]), seed))
    return np.vstack(sketches)


def as_judged(
    objective: Objective, schema: Schema, rule: RuleSpec, *, standardised: bool
) -> Objective:
    """Give the trusted examples as the rule is shown them."""
    memorable = objective.model.layout.size > len(objective.examples)
    if rule.jitters and schema.scaling and memorable:
        spread: Any = np.float32(1)
        if not standardised:
            sample = objective.examples.take(objective.probe[:256]).inputs
            spread = sample.std(axis=0, dtype=np.float32)
        return replace(objective, examples=Jittered(objective.examples, spread))
    return objective


@dataclass(frozen=True)
class Jittered(Altered):
    """Examples with fresh noise of the same spread each time that they are taken.

    A majority that knows the trusted examples can make the model memorise them, and then their loss
    says nothing more. It cannot memorise the noise.
    """

    spread: Any

    def take(self, rows: Indices | slice, seed: int = 0) -> Batch:
        inputs, targets = self.clean.take(rows, seed)
        noise = np.random.default_rng(seed).standard_normal(inputs.shape, np.float32)
        return Batch(inputs + self.spread * noise, targets)
