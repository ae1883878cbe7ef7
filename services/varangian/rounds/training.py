"""A session's model and filter, and what a closed round does to them."""

import hashlib
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from varangian.aggregation._catalogue import make_engine
from varangian.aggregation._context import Context, Guide, Outcome, Remark
from varangian.aggregation._rule import Engine
from varangian.arrays import Matrix, Tensors, Vector
from varangian.data.examples import Examples
from varangian.models.scoring import Scores, score
from varangian.optim import guide
from varangian.optim.algorithm import Algorithm, DivergedError, Step, Tuning
from varangian.optim.momentum import Momentum
from varangian.optim.objective import Objective
from varangian.optim.seeds import derive, generator
from varangian.optim.svrg import Svrg
from varangian.optim.svrg_paper import PaperSvrg
from varangian.rounds.machine import Ballot, Policy
from varangian.rounds.reports import RoundReport, WorkerReport
from varangian.settings.session import SessionSettings

_ALGORITHMS: dict[str, type[Algorithm]] = {
    "svrg": Svrg,
    "svrg-paper": PaperSvrg,
    "momentum": Momentum,
}


@dataclass(frozen=True)
class Progress:
    """All that changes as a session trains. Each round makes a new one, so it is safe to share."""

    round: int
    parameters: Vector
    optimiser: Tensors = field(default_factory=dict)
    filter: Tensors = field(default_factory=dict)
    guide: Tensors = field(default_factory=dict)

    def to_tensors(self) -> Tensors:
        groups = {"optimiser": self.optimiser, "filter": self.filter, "guide": self.guide}
        named = {
            f"{group}/{name}": value
            for group, part in groups.items()
            for name, value in part.items()
        }
        return {"round": np.array([self.round]), "parameters": self.parameters, **named}

    @classmethod
    def from_tensors(cls, tensors: Tensors) -> "Progress":
        groups: dict[str, Tensors] = {"optimiser": {}, "filter": {}, "guide": {}}
        for key, value in tensors.items():
            group, _, name = key.partition("/")
            if name:
                groups[group][name] = value
        return cls(int(tensors["round"][0]), tensors["parameters"], **groups)


def rule_of(settings: SessionSettings) -> Engine:
    known = Context(
        tolerated=0,
        workers=(),
        seed=derive(settings.seed or 0, "rule"),
        deviation_bound=settings.deviation_bound,
        delta=settings.delta,
        clip_radius=settings.clip_radius,
    )
    return make_engine(settings.rule, settings.alpha, known)


def check_rule(settings: SessionSettings) -> None:
    """Refuse a rule that does not load, or that cannot hold for this many workers."""
    rule = rule_of(settings)
    if settings.workers:
        rule.check(settings.workers)


def digest(parameters: Vector) -> str:
    return hashlib.sha256(np.ascontiguousarray(parameters, "<f4").data).hexdigest()


class Training:
    """The functions of a session whose settings are all chosen."""

    def __init__(self, settings: SessionSettings, objective: Objective, test: Examples) -> None:
        assert settings.workers is not None
        assert settings.seed is not None
        self.settings, self.objective, self._test = settings, objective, test
        self._workers, self._seed = settings.workers, settings.seed
        tuning: dict[str, Any] = {
            each.name: getattr(settings, each.name) for each in fields(Tuning)
        }
        self.algorithm = _ALGORITHMS[settings.algorithm](objective, Tuning(**tuning))
        self._rule = rule_of(settings)

    @cached_property
    def policy(self) -> Policy:
        quorum = self.settings.min_workers or self._workers // 2 + 1
        return Policy(self._workers, min(quorum, self._workers), self.settings.deadline)

    def worker_seed(self, worker: str) -> int:
        return derive(self._seed, "worker", worker)

    @np.errstate(all="ignore")
    def prepare(self, progress: Progress) -> Guide | None:
        """Do the server's own part of a round, which needs nothing from the workers."""
        snapshot, rng = progress.parameters, generator(self._seed, "guide", progress.round)
        if not self._workers:
            size = self.algorithm.batch_size(progress.round)
            own = Guide(self.objective.batch_gradient(snapshot, size, rng)[None])
        elif not self._rule.reducer.guided:
            return None
        elif self._rule.reducer.levelled and not self.algorithm.worker_momentum:
            own = guide.with_classes(self.objective, snapshot, rng)
        else:
            own = guide.own_gradient(self.objective, snapshot, rng)
        if beta := self.algorithm.worker_momentum:
            past = progress.guide.get("momentum", 0.0)
            own = replace(own, directions=beta * past + (1 - beta) * own.directions)
        if not np.isfinite(own.gradient).all():
            raise DivergedError(progress.round)
        return own

    def filter(
        self, progress: Progress, own: Guide | None, workers: tuple[str, ...], vectors: Matrix
    ) -> Outcome:
        """Apply the rule to finite vectors, ordered by identity. With no workers this is SCSG."""
        if not self._workers:
            assert own is not None
            return Outcome(own.gradient)
        return self._rule.run(
            vectors,
            workers=workers,
            tolerated=self._tolerated(len(workers)),
            round=progress.round,
            memory=progress.filter,
            guide=own,
            batch_size=self.algorithm.batch_size(progress.round),
        )

    @np.errstate(all="ignore")
    def advance(
        self, progress: Progress, own: Guide | None, ballot: Ballot, outcome: Outcome
    ) -> tuple[Progress, RoundReport]:
        assert ballot.round == progress.round
        snapshot = progress.parameters
        if outcome.failure:
            step = Step(snapshot, 0.0, progress.optimiser, f"no step: {outcome.failure}")
        else:
            step = self.algorithm.step(snapshot, outcome.vector, progress.optimiser, progress.round)
        if not np.isfinite(step.parameters).all():
            raise DivergedError(progress.round)
        carried = {"momentum": own.directions} if own and self.algorithm.worker_momentum else {}
        report = RoundReport(
            round=progress.round,
            tolerated=self._tolerated(len(ballot.seats)),
            step_size=step.size,
            note=step.note,
            workers=_worker_reports(ballot, outcome),
        )
        return Progress(
            progress.round + 1, step.parameters, step.state, outcome.memory, carried
        ), report

    def result(self, progress: Progress) -> Vector:
        """The parameters to hand over: the algorithm's output at the end, and the latest before."""
        if progress.round < self.settings.rounds:
            return progress.parameters
        return self.algorithm.output(progress.parameters, progress.optimiser)

    @np.errstate(all="ignore")
    def score(self, parameters: Vector) -> Scores:
        return score(
            self.objective.model, parameters, self.objective.buffers(parameters), self._test
        )

    def scored(self, progress: Progress, report: RoundReport) -> RoundReport:
        """Add the held-out scores to the report of the round that led to ``progress``, if due."""
        if progress.round % self.settings.evaluate_every and progress.round < self.settings.rounds:
            return report
        return RoundReport(**vars(report) | asdict(self.score(progress.parameters)))

    def _tolerated(self, answers: int) -> int:
        liars = min(self._rule.liars(max(self._workers, answers)), max(answers - 1, 0) // 2)
        return self._rule.bearable(answers, liars)


def _worker_reports(ballot: Ballot, outcome: Outcome) -> list[WorkerReport]:
    reports = [
        WorkerReport(worker, False, None, *ballot.refusals.get(worker, Remark("absent")))
        for worker in ballot.absent
    ]
    for row, worker in enumerate(ballot.seats):
        weight = None if outcome.weights is None else float(outcome.weights[row])
        remarks = [outcome.remarks.get(row, Remark("")), ballot.refusals.get(worker, Remark(""))]
        gravest = max(remarks, key=lambda remark: remark.strike)
        reports.append(WorkerReport(worker, True, weight, gravest.reason, float(gravest.strike)))
    return sorted(reports, key=lambda report: report.id)
