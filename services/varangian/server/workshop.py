"""Turns a session's settings into a model on the server's data, within the operator's limits."""

import secrets
from dataclasses import asdict, dataclass
from typing import Any

from varangian.aggregation._catalogue import RULES, split_name
from varangian.arrays import Tensors
from varangian.models.catalogue import TORCH, Recipe, build_model, default_model
from varangian.optim.objective import Objective
from varangian.plugins import allowed, short_name
from varangian.rounds.session import Holdings, Session
from varangian.rounds.training import Training, check_rule
from varangian.server.errors import LimitError
from varangian.settings.services import ServerSettings
from varangian.settings.session import SessionSettings
from varangian.v1.parameter_server_pb2 import Assignment
from varangian.v1.vector_pb2 import ENCODING_BFLOAT16, ENCODING_FLOAT32


@dataclass(frozen=True)
class Workshop:
    """Its methods compute, so they belong on the server's lane."""

    holdings: Holdings
    server: ServerSettings

    def admit(self, asked: SessionSettings, weights: Tensors | None) -> SessionSettings:
        """Refuse now whatever would fail later. Settings are kept with no folder in any name."""
        defaults = {"model": default_model(self.holdings.schema), "seed": secrets.randbits(63)}
        given: dict[str, Any] = defaults | asked.given()
        recipe = Recipe(given["model"], asked.loss, asked.metric)
        stages, last = split_name(asked.rule)
        short = {"rule": "+".join([*stages, short_name(last)]), **asdict(recipe.portable())}
        settings = SessionSettings.parse(given | short)
        if max(settings.workers or 0, settings.min_workers or 0) > self.server.max_workers:
            raise LimitError(f"The server takes {self.server.max_workers:,} workers at most.")
        model = self.objective(Session("", settings)).model
        if weights is not None:
            model.from_tensors(weights)
        check_rule(self._with_own_rule(settings))
        return settings

    def objective(self, session: Session) -> Objective:
        recipe = session.recipe.permitted(self.server.allow)
        model = build_model(recipe, self.holdings.schema, self.server.device)
        if model.layout.size > self.server.max_parameters:
            raise LimitError(
                f"Model {session.recipe.model} has {model.layout.size:,} parameters, and the "
                f"server's --max-parameters is {self.server.max_parameters:,}."
            )
        return Objective(model, self.holdings.trusted)

    def training(self, session: Session, objective: Objective | None = None) -> Training:
        settings = self._with_own_rule(session.settings)
        check_rule(settings)
        return Training(settings, objective or self.objective(session), self.holdings.test)

    def assignment(self, session: Session, training: Training) -> Assignment:
        settings, layout = session.settings, training.objective.model.layout
        return Assignment(
            session_id=session.id,
            model=settings.model or "",
            loss=settings.loss or "",
            schema=self.holdings.schema.to_json(),
            dimension=layout.size,
            layout_sha256=layout.digest,
            momentum=training.algorithm.worker_momentum,
            encoding=ENCODING_BFLOAT16 if settings.wire == "bfloat16" else ENCODING_FLOAT32,
            rounds=settings.rounds,
            workers=training.policy.workers,
            rule=settings.rule,
        )

    def _with_own_rule(self, settings: SessionSettings) -> SessionSettings:
        stages, last = split_name(settings.rule)
        if last in RULES:
            return settings
        choices = [choice.removeprefix(TORCH) for choice in self.server.allow]
        own = allowed(last, choices, f"--allow {last}")
        return settings.model_copy(update={"rule": "+".join([*stages, own])})
