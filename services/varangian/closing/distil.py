"""``--distil``: hands over one ordinary model in the ensemble's place."""

from functools import partial

import numpy as np

from varangian.algorithms.distillation import Lessons, distilled
from varangian.closing.base import ClosingStep, Ending
from varangian.errors import RunError
from varangian.scores.catalogue import written
from varangian.text import WARNING


@np.errstate(all="ignore")
def _distil(ending: Ending) -> Ending:
    """The pupil starts where the members did, and takes twice as many examples as a group."""
    engine, settings, x = ending.engine, ending.session.settings, ending.parameters
    whole, start = engine.objective, ending.state.members[0].start
    assert start is not None
    teacher = partial(whole.model.outputs, x, whole.buffers(x))
    lessons = Lessons(whole.examples, teacher, engine.data.schema.task)
    examples = 2 * settings.rounds * engine.algorithm.batch_size * settings.group_size
    pupil = distilled(engine.members[0].objective, lessons, start, examples, engine.seed)
    if not np.isfinite(pupil).all():
        raise RunError("The distilled model diverged.")
    return ending.with_parameters(pupil).with_note(
        f"{WARNING}The model is distilled, so its answers have no certificate. The ensemble that "
        f"taught it had {written(engine.score(x))}."
    )


DISTIL = ClosingStep(
    _distil,
    "distilling the ensemble",
    "--distil was not applied, so the saved model is the ensemble.",
    wanted=lambda ending: ending.session.settings.distil,
    essential=True,
    needs_every_round=True,
)
