"""Drives the round logic with no network: the same machine, the same draws, the same model."""

from dataclasses import replace

import numpy as np

from varangian.arrays import Matrix, Tensors, Vector
from varangian.attacks._catalogue import WIRE_ATTACKS
from varangian.attacks._gang import Gang, Turn
from varangian.client._dealing import Deal
from varangian.client._prediction import backdoor_success
from varangian.errors import InputError, RunError
from varangian.hosting.stopwatch import Stopwatch
from varangian.models.catalogue import build_model
from varangian.optim.contributor import Contributor
from varangian.optim.objective import Objective
from varangian.rounds.machine import RoundMachine
from varangian.rounds.reports import RoundReport
from varangian.rounds.session import NOT_FINITE, Holdings, Session, check_majority_is_finite
from varangian.rounds.training import Progress, Training
from varangian.wire import bfloat16


class Simulation:
    def __init__(
        self,
        deal: Deal,
        session: Session,
        progress: Progress | None = None,
        weights: Tensors | None = None,
    ) -> None:
        self._attack = deal.settings.attack or "none"
        if deal.attackers and self._attack in WIRE_ATTACKS:
            raise InputError(
                f'Attack "{self._attack}" misbehaves on the network, so it cannot run in process.'
            )
        schema = deal.schema
        model = build_model(session.recipe, schema, deal.settings.device or "cpu")
        self._holdings = held = Holdings(
            schema, deal.trusted.encode(schema), deal.test.encode(schema)
        )
        session.check_holdings(held)
        session.holdings, objective = held.fingerprint, Objective(model, held.trusted)
        self.progress = progress or session.begin(objective, weights)
        self.training = training = Training(session.settings, objective, held.test)

        beta = training.algorithm.worker_momentum
        self._honest = {
            name: (
                Contributor(training.worker_seed(name), beta),
                Objective(model, shard.encode(schema)),
            )
            for name, shard in deal.honest.items()
        }
        self._attackers = list(deal.attackers)
        shards = [shard.encode(schema) for shard in deal.attackers.values()]
        seeds = [training.worker_seed(name) for name in deal.attackers]
        settings = session.settings
        self._gang = Gang(model, schema, shards, seeds, beta, settings.rule, settings.rounds)
        self._machine = RoundMachine(training.policy, now=0)
        for name in [*self._honest, *self._attackers]:
            self._machine.join(name, now=0)

    def play_round(self) -> RoundReport:
        training, progress, machine, watch = (
            self.training,
            self.progress,
            self._machine,
            Stopwatch(),
        )
        turn = Turn(
            progress.round, progress.parameters, training.algorithm.batch_size(progress.round)
        )
        machine.open(turn.round, now=0)
        own = training.prepare(progress)
        watch.lap("stepping")
        sent = {
            name: self._wired(
                contributor.answer(objective, turn.snapshot, turn.round, turn.batch_size)
            )
            for name, (contributor, objective) in self._honest.items()
        }
        honest = self._deliver(sent)

        def preview(candidates: Matrix) -> Vector:
            lies = dict(zip(self._attackers, map(self._wired, candidates), strict=True))
            rows = honest | {name: row for name, row in lies.items() if np.isfinite(row).all()}
            return training.filter(progress, own, tuple(rows), self._stacked(rows)).vector

        valid = honest
        if self._attackers and honest:
            lies = self._gang.strike(self._attack, turn, self._stacked(honest), preview)
            valid = honest | self._deliver(
                dict(zip(self._attackers, map(self._wired, lies), strict=True))
            )
        check_majority_is_finite(machine)
        if wait := machine.decide(now=0):
            refusals = "".join(f"; {name} {why}" for name, why in machine.spoiled.items())
            raise RunError(f"Round {turn.round + 1} cannot close: {wait.reason}{refusals}.")
        watch.lap("waiting")

        ballot = machine.close(now=0)
        outcome = training.filter(progress, own, tuple(ballot.seats), self._stacked(valid))
        watch.lap("filtering")
        self.progress, report = training.advance(progress, own, ballot, outcome)
        watch.lap("stepping")
        report = training.scored(self.progress, report)
        watch.lap("evaluating")
        return replace(report, seconds=watch.laps)

    def backdoor_success(self) -> float | None:
        objective, held = self.training.objective, self._holdings
        weights = objective.weights(self.training.result(self.progress))
        return backdoor_success(objective.model, weights, held.test, held.schema)

    def _deliver(self, sent: dict[str, Vector]) -> dict[str, Vector]:
        for name, vector in sent.items():
            ticket = self._machine.offer(name, self.progress.round)
            if np.isfinite(vector).all():
                self._machine.deliver(ticket, now=0)
            else:
                self._machine.spoil(ticket, NOT_FINITE, now=0)
        return {name: sent[name] for name in self._machine.answers if name in sent}

    def _stacked(self, rows: dict[str, Vector]) -> Matrix:
        return np.array(list(rows.values()), np.float32).reshape(-1, len(self.progress.parameters))

    def _wired(self, vector: Vector) -> Vector:
        narrow = self.training.settings.wire == "bfloat16"
        return bfloat16.widen(bfloat16.narrow(vector)) if narrow else vector
