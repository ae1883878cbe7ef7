"""The engine of one group of an ensemble, whose model also learns from the trusted examples."""

from collections.abc import Callable
from dataclasses import replace

from varangian.aggregation.pipeline import Pipeline
from varangian.aggregation.server_share import WithServerShare
from varangian.arrays.seeds import derive
from varangian.data.examples import set_aside
from varangian.data.schema import Schema
from varangian.engine.decay import JUDGING_ROWS, next_decay
from varangian.engine.engine import Engine
from varangian.engine.groups import member_settings
from varangian.engine.server_data import ServerData
from varangian.engine.session import Session, TrainState
from varangian.models.interface import Model
from varangian.models.objective import Objective

_PARTS = 5


class Member(Engine):
    """Rows that it fits cannot show it overfitting, so a fifth is set aside to steer its decay."""

    def __init__(
        self,
        group: int,
        session: Session,
        state: TrainState,
        objective: Objective,
        rule: Pipeline,
        data: ServerData,
        rebuild: Callable[[Schema], Model] | None,
    ) -> None:
        settings, self._unseen = member_settings(session.settings, group), None
        count = min(len(objective.examples) // _PARTS, JUDGING_ROWS)
        if session.most_extra_decay and count:
            parts = set_aside(objective.examples, count, derive(settings.seed or 0, "unseen"))
            objective, self._unseen = (replace(objective, examples=part) for part in parts)
        own = replace(session, settings=settings)
        super().__init__(own, state, objective, WithServerShare.of(rule), data, rebuild)

    def _next_decay(self) -> float:
        """It starts from 0 in every round, and so stays below what would suit the member alone.

        The median removes part of the overfitting, and is most accurate with less decay.
        """
        if self._unseen is None:
            return 0.0
        most, rows = self.session.most_extra_decay, self._budget.within(self._unseen)
        return next_decay(0.0, most, rows, self.data.schema.task, self.state.parameters)
