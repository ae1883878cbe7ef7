"""A session's life: how it begins, what is kept of each round, and how it ends."""

import hashlib
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from varangian.arrays import Tensors
from varangian.data.examples import Examples
from varangian.data.schema import Schema
from varangian.errors import InputError, RunError
from varangian.models.catalogue import Recipe
from varangian.models.file import ModelFile
from varangian.models.interface import Model
from varangian.models.scoring import Scores
from varangian.optim.objective import Objective
from varangian.optim.seeds import derive
from varangian.rounds.choices import choose
from varangian.rounds.machine import RoundMachine, Standing
from varangian.rounds.reports import Record, RoundReport, State, Summary
from varangian.rounds.training import Progress, Training, digest
from varangian.settings.session import SessionSettings

NOT_FINITE = "sent a value that is not finite"


@dataclass(frozen=True)
class Holdings:
    """The server's own data."""

    schema: Schema
    trusted: Examples
    test: Examples
    notes: list[str] = field(default_factory=list)
    """What was read."""

    @cached_property
    def fingerprint(self) -> str:
        """Tells a restart on other data from a restart on the same."""
        labels = self.trusted.targets.tobytes() + self.test.targets.tobytes()
        return hashlib.sha256(self.schema.to_json().encode() + labels).hexdigest()


@dataclass
class Session:
    id: str
    settings: SessionSettings
    state: State = "queued"
    request_id: str = ""
    weights: str = ""
    """The SHA-256 of the uploaded file that it starts from, if any."""
    holdings: str = ""
    """The fingerprint of the server's data when it began."""
    rounds: int = 0
    scores: Scores = field(default_factory=Scores)
    model_sha256: str = ""
    error: str = ""
    notes: list[str] = field(default_factory=list)
    records: dict[str, Record] = field(default_factory=dict)
    standing: Standing | None = None

    @property
    def recipe(self) -> Recipe:
        assert self.settings.model is not None
        return Recipe(self.settings.model, self.settings.loss, self.settings.metric)

    def begin(self, objective: Objective, weights: Tensors | None) -> Progress:
        """Make the first parameters, and every choice that the settings leave open."""
        assert self.settings.seed is not None
        model: Model = objective.model
        unused: list[str] = []
        if weights is None:
            start = model.initial(derive(self.settings.seed, "model"))
        else:
            start, buffers = model.from_tensors(weights)
            own = objective.buffers(start)
            unused = [name for name in own if not np.array_equal(own[name], buffers[name])]
        self.settings, notes = choose(self.settings, objective, start)
        self.notes = [
            *self.notes,
            f"Model {self.settings.model}, {len(start):,} parameters",
            *notes,
        ]
        if unused:
            self.notes.append(
                f"The starting weights' buffers, such as {unused[0]}, are not used: buffers come "
                "from the model's factory and the server's examples"
            )
        return Progress(0, start)

    def record(self, report: RoundReport) -> None:
        assert report.round == self.rounds
        self.rounds += 1
        for worker in report.workers:
            self.records.setdefault(worker.id, Record()).add(worker)
        if report.loss is not None:
            self.scores = Scores(report.loss, report.accuracy, report.r2, report.metric)

    def after(self, report: RoundReport, standing: Standing | None) -> "Session":
        """A copy that has recorded one more round."""
        records = {worker: record.copy() for worker, record in self.records.items()}
        later = replace(self, records=records, standing=standing)
        later.record(report)
        return later

    def check_holdings(self, holdings: Holdings) -> None:
        if self.holdings not in ("", holdings.fingerprint):
            raise InputError(
                f"The server's data is not the data that session {self.id} began with."
            )

    def concluded(
        self, schema: Schema, training: Training, progress: Progress
    ) -> tuple["Session", bytes]:
        """A copy with the model's scores and hash, and the model's file."""
        final = replace(self)
        return final, ModelFile(final.conclude(training, progress), self.recipe, schema).to_bytes()

    def conclude(self, training: Training, progress: Progress) -> Tensors:
        """Score the model that is handed over, and give its weights."""
        result = training.result(progress)
        self.scores, self.model_sha256 = training.score(result), digest(result)
        return training.objective.weights(result)

    def summary(self, waiting: str = "") -> Summary:
        return Summary(
            id=self.id,
            state=self.state,
            rounds=self.rounds,
            **asdict(self.scores),
            model_sha256=self.model_sha256,
            workers=[self.records[worker].summary(worker) for worker in sorted(self.records)],
            waiting=waiting,
            error=self.error,
            notes=self.notes,
            settings=self.settings.given(),
        )

    def to_json(self) -> dict[str, Any]:
        """Its fields, for ``json.dumps`` with ``default=vars``."""
        return vars(self) | {"settings": self.settings.given()}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Session":
        nested: dict[str, Any] = {
            "settings": SessionSettings.parse(fields["settings"]),
            "scores": Scores(**fields["scores"]),
            "records": {worker: Record(**record) for worker, record in fields["records"].items()},
            "standing": fields["standing"] and Standing(**fields["standing"]),
        }
        return cls(**fields | nested)


def check_majority_is_finite(machine: RoundMachine) -> None:
    """Only a diverged model makes honest workers overflow, and waiting would not mend it."""
    overflowed = sum(reason == NOT_FINITE for reason in machine.spoiled.values())
    if (
        2 * overflowed >= max(machine.capacity, 1)
        and overflowed + machine.policy.quorum > machine.capacity
    ):
        raise RunError(
            f"{overflowed} of {machine.capacity} workers sent values that are not finite in round "
            f"{(machine.round or 0) + 1}; the last finite model is kept. Training has probably "
            "diverged: lower the step size, or use a robust rule such as adaptive."
        )
