"""How many examples the server may use, so that the workers do not wait for it.

Only counts decide it, and never a clock, so a run repeats bit for bit.
"""

from dataclasses import dataclass, replace
from typing import Self

from varangian.data.examples import Examples, set_aside
from varangian.engine.session import Session
from varangian.models.objective import PROBE_ROWS, Objective

_FORWARD_ROWS = 3
"""About this many rows can be run forward in the time of one row's gradient."""
_FEWEST_ROWS = 32
_FEWEST_JUDGED = 64
"""On fewer rows, the noise hides even a flipped sign for the first few rounds."""
_TRACE_SHARE, _TRACE_BATCHES, _TRACE_BATCH_SIZE = 1 / 40, 64, 16
_MOST_RELABELLED, _FEWEST_RELABELLED = 4800, 16


@dataclass(frozen=True)
class RoundBudget:
    """A worker's round is B gradients. The server's own steps take half of that, and judging a
    quarter. The jobs that only run the model forward share the last quarter.
    """

    judged_rows: int = PROBE_ROWS
    forward_rows: int | None = None
    """For each of those jobs. None if the workers wait for the server in any case."""

    @classmethod
    def of(cls, session: Session, objective: Objective) -> Self:
        settings, model = session.settings, objective.model
        if not (settings.algorithm_type.steps_at_workers and settings.active_workers):
            return cls()
        jobs = 1, model.couples_rows, model.layout.carried, session.most_extra_decay
        quarter = (settings.batch_size or 0) // 4
        each = _FORWARD_ROWS * quarter // sum(map(bool, [*jobs, settings.keeps_best]))
        return cls(min(max(quarter, _FEWEST_JUDGED), PROBE_ROWS), max(each, _FEWEST_ROWS))

    def within(self, objective: Objective) -> Objective:
        return replace(objective, most_rows=min(self.forward_rows or PROBE_ROWS, PROBE_ROWS))

    def scored_of(self, held_out: Examples) -> Examples:
        """The same rows in every round."""
        if self.forward_rows is None or len(held_out) <= self.forward_rows:
            return held_out
        return set_aside(held_out, self.forward_rows, seed=0)[1]


def trace_sample(examples_in_run: int) -> tuple[int, int]:
    """How many batches, of how many rows, cost a fortieth of one worker's whole run."""
    rows = max(int(_TRACE_SHARE * examples_in_run), _FEWEST_ROWS)
    size = min(rows // 16, _TRACE_BATCH_SIZE)
    return min(rows // size, _TRACE_BATCHES), size


def relabelled_rows(examples_in_run: int, cells: int) -> int:
    """For each cell of ``closing.evidence``, within half of one worker's run. 0 if too few."""
    rows = min(examples_in_run // 2, _MOST_RELABELLED) // cells
    return rows if rows >= _FEWEST_RELABELLED else 0
