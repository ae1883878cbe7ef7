"""Raises the weight decay while the trusted examples show that a built-in classifier overfits.

No trial on the server's few rows can tell how much the workers' many will need. But the model is
fitted to the workers' rows, so the trusted ones are held out, and can judge it as it trains.
"""

import numpy as np

from varangian.arrays import Vector
from varangian.data.schema import Schema
from varangian.models.dense import Dense
from varangian.models.objective import Objective
from varangian.settings.session import SessionSettings
from varangian.tasks.base import Task

JUDGING_ROWS = 512
_GAIN = 0.3
_ROWS_FOR_EACH_INPUT = 4


def most_extra_decay(
    asked: SessionSettings, chosen: SessionSettings, objective: Objective, schema: Schema
) -> float:
    """min(rᴸ/4, r/4, 1/ηH) for r = inputs / NK, or 0 to add none.

    There are N trusted examples, K workers, L layers and H steps a round.

    Trusted examples that are unlike the workers' also make the model seem too sure. The bounds in r
    allow only what overfitting could explain, and the last keeps a round stable.
    """
    ours = (
        asked.weight_decay is None and chosen.weight_decay and not chosen.optimizer_type.scale_free
    )
    if not (ours and chosen.active_workers and schema.task.classes):
        return 0.0
    if not isinstance(objective.model, Dense):
        return 0.0
    ratio = schema.features / (len(objective.examples) * chosen.group_size)
    layers = len(objective.model.layout.shapes) // 2
    steps = max(chosen.inner_steps, chosen.local_steps or 0)
    most = min(ratio**layers, ratio) / _ROWS_FOR_EACH_INPUT
    return min(most, 1 / (steps * (chosen.step_size or 1)))


@np.errstate(all="ignore")
def next_decay(decay: float, most: float, objective: Objective, task: Task, x: Vector) -> float:
    """λ ← λ + 0.3(s − its standard error + λ‖x‖²/2) / ‖x‖², kept between 0 and ``most``.

    s is the slope of the trusted loss as the logits grow, which is above 0 if the model is too
    sure. λ settles at twice the value that would calibrate it, since accuracy peaks beyond that.
    """
    inputs, targets = objective.examples.take(objective.probe[:JUDGING_ROWS])
    logits = objective.model.outputs(x, {}, inputs)
    slopes = (task.loss_derivative(logits, targets) * logits).sum(axis=1, dtype=float)
    excess, squared = slopes.mean() - slopes.std() / len(slopes) ** 0.5, max(float(x @ x), 1)
    change = np.nan_to_num(_GAIN * (excess / squared + decay / 2))
    return float(np.clip(decay + change, 0, most))
