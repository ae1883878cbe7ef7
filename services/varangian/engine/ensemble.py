"""The engine of an ensemble: an engine for each group, whose rounds open and close together.

No group's vectors reach another group's model, which is what the certificate rests on.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from varangian.aggregation.context import Outcome
from varangian.aggregation.pipeline import Pipeline
from varangian.aggregation.sparse import SparseRows, some_of
from varangian.arrays import Matrix, Vector
from varangian.data.schema import Schema
from varangian.engine.engine import Commit, Engine, Prepared, worker_reports
from varangian.engine.machine import NOT_FINITE, ClosedRound
from varangian.engine.member import Member
from varangian.engine.reports import RoundReport, WorkerReport
from varangian.engine.server_data import ServerData
from varangian.engine.session import Session, TrainState
from varangian.engine.stopwatch import Stopwatch
from varangian.errors import RunError, VarangianError
from varangian.models.ensemble import Ensemble, require_sound_majority
from varangian.models.interface import Model
from varangian.models.objective import Objective

_FAULTS = VarangianError, ArithmeticError, np.linalg.LinAlgError
"""What a lying majority might bring about in its own group."""


class EnsembleEngine(Engine):
    """Its objective is the whole ensemble's. Its algorithm and its codec are one member's."""

    def __init__(
        self,
        session: Session,
        state: TrainState,
        objective: Objective,
        rule: Pipeline,
        data: ServerData,
        rebuild: Callable[[Schema], Model] | None = None,
    ) -> None:
        super().__init__(session, state, objective, rule, data, rebuild)
        self._members: list[Engine] = [
            Member(group, session, own, objective, rule, data, rebuild)
            for group, own in enumerate(state.members)
        ]
        whole = Ensemble(objective.model, len(state.members), data.schema.task)
        self.objective = replace(objective, model=whole)
        self._brief = self._budget.within(self.objective)

    @property
    def members(self) -> list[Engine]:
        return self._members

    def prepare(self) -> Prepared:
        """Each member prepares for itself, and meets any fault again when it is committed."""
        for member in self._members:
            with suppress(*_FAULTS):
                member.prepare()
        return Prepared(self.state)

    def preview(self, vectors: Mapping[str, Vector]) -> Outcome:
        """The vectors are those of one group."""
        return self._members[self.session.group_of(next(iter(vectors), ""))].preview(vectors)

    def commit(self, closed: ClosedRound, vectors: Matrix | SparseRows, watch: Stopwatch) -> Commit:
        """A group that is silent or that fails only loses its own step, while most groups work."""
        names, reports, notes, faults = [*closed.rows], [], [], []
        for group, member in enumerate(self._members):
            rows = [at for at, name in enumerate(names) if self.session.group_of(name) == group]
            own = replace(closed, rows={names[at]: at for at in rows}, absent=())
            note = "" if rows else "no step: none of its workers answered"
            try:
                if rows:
                    reports.append(member.commit(own, some_of(vectors, rows), watch).report)
                    note = reports[-1].note
            except _FAULTS as error:
                faults.append(RunError(str(error)))
                note = f"no step: {error}"
            if member.state.round == closed.round:
                member.sit_out()
            notes += [f"group {group + 1}, {note}"] if note else []
        require_sound_majority(faults, len(self._members))

        self.state = TrainState.of_members([member.state for member in self._members])
        report = RoundReport(
            closed.round,
            sum(each.tolerated for each in reports),
            max((each.step_size for each in reports), default=0),
            "; ".join(notes),
            workers=_of_all_groups(closed, reports),
        )
        return Commit(closed, self.state, report, watch)


def _of_all_groups(closed: ClosedRound, reports: list[RoundReport]) -> list[WorkerReport]:
    """Each group's weights are scaled by its share of the answers, so an even share is 1/n.

    Liars may be most of a group. They can then make an honest vector seem derived from theirs, or
    make it overflow. So neither is a strike here.
    """
    judged: dict[str, dict[str, Any]] = {}
    for report in reports:
        share = len(report.workers) / len(closed.rows)
        judged |= {
            w.id: {"weight": w.weight and w.weight * share, "reason": w.reason}
            for w in report.workers
        }
    unheard: dict[str, Any] = {"answered": False, "reason": "its group could take no step"}
    return [
        replace(
            w,
            **judged.get(w.id, unheard if w.answered else {}),
            strike=w.strike * (w.reason != NOT_FINITE),
        )
        for w in worker_reports(closed, Outcome(np.zeros(0)))
    ]
