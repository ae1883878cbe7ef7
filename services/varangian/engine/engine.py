"""The engine: one session, from its first round to its last, or to its failure.

The gRPC server and the simulation only collect the vectors. Each drives it like this::

    with engine.failing_on_error():
        while not engine.done:
            ...  # Send each member's snapshot to its workers, and wait until the round closes.
            report = engine.record(engine.commit(closed, vectors, watch))

The steps of ``varangian.closing`` then end it.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from varangian.aggregation.context import Outcome, ReferenceGradient, Remark
from varangian.aggregation.pipeline import Pipeline
from varangian.aggregation.sparse import SparseRows, as_vectors, without_tail
from varangian.algorithms.base import DivergedError, Snapshot, Step
from varangian.algorithms.worker_runner import Job
from varangian.arrays import Matrix, Vector
from varangian.arrays.seeds import derive, generator
from varangian.data.schema import Schema
from varangian.engine.best_round import better_of, out_of_patience, split_for_validation
from varangian.engine.budget import RoundBudget
from varangian.engine.decay import next_decay
from varangian.engine.influence import Influence
from varangian.engine.machine import ClosedRound, QuorumPolicy, Traffic
from varangian.engine.recent import Recent
from varangian.engine.reference import gradient_parts
from varangian.engine.reports import RoundReport, WorkerReport
from varangian.engine.server_data import ServerData
from varangian.engine.session import Session, TrainState
from varangian.engine.stopwatch import Stopwatch
from varangian.engine.trusted import as_judged, slopes_at
from varangian.errors import VarangianError
from varangian.models.interface import METRIC, Model
from varangian.models.objective import Objective
from varangian.models.scoring import score


@dataclass(frozen=True)
class Prepared:
    """What the server computes from its own examples while the workers compute."""

    state: TrainState
    """The one that it was made for."""
    reference: ReferenceGradient | None = None
    reference_state: Any = None
    extra_decay: float = 0.0
    buffers: Vector | None = None
    """The carried ones, advanced at the snapshot, if the step cannot wait for them."""


@dataclass(frozen=True)
class Commit:
    """A round whose step is taken, and which is still to be scored and recorded."""

    closed: ClosedRound
    state: TrainState
    report: RoundReport
    watch: Stopwatch


class Engine:
    """Runs a session whose settings are all chosen. One thread at a time may call it."""

    def __init__(
        self,
        session: Session,
        state: TrainState,
        objective: Objective,
        rule: Pipeline,
        data: ServerData,
        rebuild: Callable[[Schema], Model] | None = None,
    ) -> None:
        """``rebuild`` makes a new copy of the model, as a user who opens the saved one would."""
        settings = self.settings = session.settings
        assert settings.workers is not None
        assert settings.seed is not None
        self.session, self.recorded = session, state
        """What to save. The next round may open before the last is recorded."""
        self.state, self.objective, self.data = state, objective, data
        self.rebuild = rebuild
        self._budget = budget = RoundBudget.of(session, objective)
        self._brief = budget.within(objective)
        self._validation = replace(
            self._brief, examples=split_for_validation(settings, data.trusted)[1]
        )
        self.scored_rows = data.test if settings.evaluate_every else budget.scored_of(data.test)
        """The held-out rows that score each round but the last."""
        self.algorithm = settings.algorithm_type.of(settings.given(), objective)
        workers, quorum = settings.active_workers, settings.quorum
        self.policy = QuorumPolicy(workers, quorum, settings.deadline, self.algorithm.takes_late)
        layout = objective.model.layout
        self.codec = settings.codec_type.of(settings.given(), layout.size, layout.shared)
        self._move: Vector | None = None
        self._rule, self.seed = rule, settings.seed
        self._judged = as_judged(
            objective, data.schema, rule.spec, standardised=not settings.needs.unscaled
        )
        self._prepared: Prepared | None = None

    @property
    def members(self) -> list["Engine"]:
        """The engine of each model that is trained, by group. Only an ensemble has several."""
        return [self]

    @property
    def done(self) -> bool:
        over = self.session.error or self.session.closing
        stale = out_of_patience(self.settings, self.state.best, self.state.round)
        return self.state.round >= self.settings.rounds or bool(over) or stale

    @property
    def snapshot(self) -> Snapshot:
        round, parameters = self.state.round, self.state.parameters
        return Snapshot(round, parameters, self.algorithm.batch_size_in(round), self._move)

    @property
    def job(self) -> Job:
        half, weights = self.algorithm.worker, self.data.schema.task.class_weights
        return Job(self.session.id, half, self.settings.rounds, self.codec, weights)

    def worker_seed(self, worker: str) -> int:
        return derive(self.seed, "worker", worker)

    @np.errstate(all="ignore")
    def prepare(self) -> Prepared:
        """Do all that needs nothing from the workers, once a round."""
        state = self.state
        if self._prepared is None or self._prepared.state is not state:
            early = self._budget.forward_rows and state.round + 1 < self.settings.rounds
            buffers = self.with_buffers(state.parameters, state, self._brief) if early else None
            reference, after = self._reference()
            if reference and not np.isfinite(reference.gradient).all():
                raise DivergedError(state.round)
            self._prepared = Prepared(state, reference, after, self._next_decay(), buffers)
        return self._prepared

    def preview(self, vectors: Mapping[str, Vector]) -> Outcome:
        """Give what the rule would make of these vectors, and change nothing.

        If the rule fails, the aggregate is zero. Only ``commit`` can fail the session.
        """
        workers = tuple(sorted(name for name, row in vectors.items() if np.isfinite(row).all()))
        failure = "no vector is finite"
        try:
            if workers:
                return self._aggregate(workers, self.codec.stack(vectors[w] for w in workers))
        except VarangianError as error:
            failure = str(error)
        return Outcome(np.zeros_like(self.state.parameters), failure=failure)

    @np.errstate(all="ignore")
    def commit(self, closed: ClosedRound, vectors: Matrix | SparseRows, watch: Stopwatch) -> Commit:
        """Take the round's step. ``vectors`` are finite, and in the order of ``closed.rows``."""
        state, prepared = self.state, self.prepare()
        assert closed.round == state.round
        watch.lap("preparing")  # Any part of the server's own work that outlasted the workers'.
        head = len(state.parameters) - self.codec.shared
        buffer_moves = np.array(vectors[:, head:])
        outcome = self._aggregate(tuple(closed.rows), vectors)
        watch.lap("filtering")
        step = Step(state.parameters, state.algorithm, note=f"no step: {outcome.failure}")
        # Clipping each example makes a model too sure without overfitting, and decay would ruin it.
        aggregate, decay = outcome.vector, 0.0 if closed.mostly_private else prepared.extra_decay
        if decay:
            aggregate = aggregate + decay * state.parameters
        if not outcome.failure:
            step = self.algorithm.step(step.state, step.parameters, aggregate, state.round)
            if buffer_moves.size:
                mixed = self.objective.model.mixed_buffers(state.parameters[head:], buffer_moves)
                step = replace(step, parameters=np.r_[step.parameters[:head], mixed])
        parameters, move, unsent = self.codec.advance(
            state.parameters, step.parameters, state.unsent
        )
        if not np.isfinite(parameters).all():
            raise DivergedError(state.round)
        if prepared.buffers is None:
            parameters = self.with_buffers(parameters, state)
        elif carried := self.objective.model.layout.carried:
            parameters = np.r_[parameters[:-carried], prepared.buffers[-carried:]]
        influence, recent = self._sketched([*closed.rows], vectors, outcome.weights, step.size)
        best = state.best
        if self.settings.keeps_best and self._is_scored(state.round + 1):
            best = better_of(best, state.round + 1, parameters, self._validation)
        watch.lap("stepping")

        tolerated, workers = self._tolerated(len(closed.rows)), worker_reports(closed, outcome)
        report = RoundReport(state.round, tolerated, step.size, step.note, workers=workers)
        self._prepared, self._move = None, move
        self.state = TrainState(
            state.round + 1,
            parameters,
            step.state,
            prepared.reference_state,
            outcome.memory,
            influence,
            state.start,
            unsent,
            extra_decay=decay,
            best=best,
            recent=recent,
        )
        return Commit(closed, self.state, report, watch)

    def sit_out(self) -> None:
        """Let a round pass with no step."""
        self.state, self._move = replace(self.state, round=self.state.round + 1), None

    def record(self, commit: Commit) -> RoundReport:
        """Score a committed round if that is due, and add it to the session."""
        state, watch = commit.state, commit.watch
        watch.lap(None)
        scores: dict[str, Any] = {}
        if self._is_scored(state.round):
            scores = self.score(state.parameters, brief=state.round < self.settings.rounds)
        watch.lap("evaluating")
        report = replace(commit.report, **scores, seconds=watch.laps)
        self.session, self.recorded = self.session.after(report, commit.closed.stragglers), state
        return report

    @contextmanager
    def failing_on_error(self) -> Iterator[None]:
        """A fault of the session's own, such as divergence or an error in user code, ends it."""
        try:
            yield
        except VarangianError as error:
            self.session = replace(self.session, error=self.session.error or str(error))

    @np.errstate(all="ignore")
    def score(
        self, parameters: Vector, by: Callable[..., dict[str, Any]] = score, *, brief: bool = False
    ) -> dict[str, Any]:
        """On the held-out rows. If it is ``brief``, it keeps within the budget of a round."""
        objective, rows = (
            (self._brief, self.scored_rows) if brief else (self.objective, self.data.test)
        )
        buffers = objective.buffers(parameters)
        scores = by(objective.model, parameters, buffers, rows, self.data.schema.task)
        own = {name: scores.pop(name) for name in [*scores] if name.startswith(METRIC)}
        metrics = {name.removeprefix(METRIC): value for name, value in own.items()}
        return scores | ({"metric": next(iter(own.values())), "metrics": metrics} if own else {})

    def with_buffers(
        self, parameters: Vector, before: TrainState, on: Objective | None = None
    ) -> Vector:
        seed = derive(self.seed, "buffers", before.round)
        return (on or self.objective).with_buffers_advanced(parameters, before.parameters, seed)

    def _sketched(
        self, names: list[str], vectors: Matrix | SparseRows, weights: Vector | None, step: float
    ) -> tuple[Influence | None, Recent | None]:
        """Add a round to what the closing steps read. They can make nothing of a script's move."""
        state = self.state
        if not names or self.algorithm.runs_scripts:
            return state.influence, None
        influence = state.influence or Influence.empty(
            derive(self.seed, "influence"), self.policy.workers, len(state.parameters)
        )
        sketches, recent = influence.sketch(vectors), None
        if self.algorithm.sends_mean_gradient:
            recent = Recent.of(state.recent, names, sketches, influence.seed)
        return influence.after(names, sketches, weights, step), recent

    def _is_scored(self, rounds: int) -> bool:
        return rounds % (self.settings.evaluate_every or 1) == 0 or rounds >= self.settings.rounds

    def _next_decay(self) -> float:
        x, decay = self.state.parameters, self.state.extra_decay
        if most := self.session.most_extra_decay:
            return next_decay(decay, most, self._brief, self.data.schema.task, x)
        return decay

    def _reference(self) -> tuple[ReferenceGradient | None, Any]:
        half, state, spec = self.algorithm.worker, self.state.reference, self._rule.spec
        snapshot, objective = self.snapshot, self.algorithm.trusted(self.state.algorithm)
        rng = generator(self.seed, "guide", snapshot.round)
        if not self.policy.workers:  # The server is then its own worker.
            vector, state = half.update(state, snapshot, objective, rng)
            return ReferenceGradient(vector[None]), state
        if not (spec.uses_reference and len(objective.examples)):
            return None, state
        directions = None
        if spec.uses_parts and self.algorithm.sends_gradient:
            directions = gradient_parts(objective, snapshot.parameters, rng)
        if directions is None:
            vector, state = self.algorithm.reference(state, snapshot, self._judged, rng)
            directions = vector[None]
        slopes, rows = None, self._budget.judged_rows
        if spec.uses_slopes:
            slopes = slopes_at(
                self._judged, snapshot.parameters, rows, rng, self._rule.defaults.seed
            )
        return ReferenceGradient(directions, len(objective.examples), slopes), state

    def _aggregate(self, workers: tuple[str, ...], vectors: Matrix | SparseRows) -> Outcome:
        reference = self.prepare().reference
        if not self.policy.workers:
            assert reference is not None
            return Outcome(reference.gradient)
        if buffers := self.objective.model.layout.carried + self.codec.shared:
            vectors = without_tail(vectors, buffers)  # The rule has no say in a buffer.
        rows = as_vectors(vectors)
        return self._rule.run(
            rows,
            workers=workers,
            tolerated=self._tolerated(len(workers)),
            round=self.state.round,
            memory=self.state.rule,
            reference=reference and self.algorithm.to_scale(reference, rows),
            batch_size=self.snapshot.batch_size,
        )

    def _tolerated(self, answers: int) -> int:
        liars = min(self._rule.liars(max(self.policy.workers, answers)), max(answers - 1, 0) // 2)
        return self._rule.tolerable(answers, liars)


def worker_reports(closed: ClosedRound, outcome: Outcome) -> list[WorkerReport]:
    def report(worker: str, answered: bool, weight: float | None, remark: Remark) -> WorkerReport:
        traffic = vars(closed.traffic.get(worker, Traffic()))
        return WorkerReport(
            worker, answered, weight, remark.reason, float(remark.strike), **traffic
        )

    reports = [
        report(worker, False, None, closed.refusals.get(worker, Remark("absent")))
        for worker in closed.absent
    ]
    for row, worker in enumerate(closed.rows):
        weight = None if outcome.weights is None else float(outcome.weights[row])
        remarks = [outcome.remarks.get(row, Remark("")), closed.refusals.get(worker, Remark(""))]
        reports.append(report(worker, True, weight, max(remarks, key=lambda each: each.strike)))
    return sorted(reports, key=lambda report: report.id)
