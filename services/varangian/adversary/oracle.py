"""How the adversary learns the honest vectors and tries the rule: by RedTeam, or by estimate."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import aclosing
from dataclasses import dataclass, replace
from typing import Any

import grpc
import numpy as np

from varangian.aggregation.catalogue import RULES, split_name
from varangian.algorithms.base import Snapshot
from varangian.algorithms.own_settings import settings_of
from varangian.arrays import Matrix, Vector
from varangian.arrays.seeds import derive
from varangian.attacks.coalition import Coalition
from varangian.engine.engine import Engine
from varangian.engine.factory import rule_of
from varangian.engine.server_data import ServerData
from varangian.engine.session import Session, TrainState
from varangian.engine.start import choose
from varangian.errors import InputError, RunError
from varangian.hosting.assignment import codec_for
from varangian.link.connection import header_for, vectors_from, write
from varangian.models.objective import Objective
from varangian.settings.session import SessionSettings
from varangian.transport.channels import Route
from varangian.transport.renewing import RenewingChannel
from varangian.v1.parameter_server_pb2 import Assignment
from varangian.v1.red_team_pb2 import ObserveRequest
from varangian.wire.chunks import Assembler, frames

_SERVICE = "/varangian.v1.RedTeam/"

Aggregate = Callable[[Matrix], Vector]


class RedTeam:
    """Calls the server's RedTeam service."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self.channel = RenewingChannel(route)
        self._loop = asyncio.get_running_loop()

    async def observe(
        self, session: Assignment, round: int, own: Sequence[str]
    ) -> tuple[list[str], Matrix]:
        request = ObserveRequest(session_id=session.session_id, round=round, workers=own)
        method: Any = self.channel.current.unary_stream(_SERVICE + "Observe")
        call = method(
            request.SerializeToString(), metadata=self._route.metadata, wait_for_ready=True
        )
        rows = {
            head.workers[0]: row
            async for head, row in vectors_from(call, Assembler(session.dimension))
        }
        return [*rows], np.array([*rows.values()], np.float32).reshape(-1, session.dimension)

    def aggregate(self, session: Assignment, round: int, own: Sequence[str]) -> Aggregate:
        """Give a function for attacks, which run on another thread than the event loop's."""

        def aggregate(candidates: Matrix) -> Vector:
            preview = self._preview(session, round, own, candidates)
            try:
                return asyncio.run_coroutine_threadsafe(preview, self._loop).result()
            except grpc.aio.AioRpcError as error:
                raise RunError(f"No preview: {error.details()}") from error

        return aggregate

    async def _preview(
        self, session: Assignment, round: int, own: Sequence[str], candidates: Matrix
    ) -> Vector:
        method: Any = self.channel.current.stream_stream(_SERVICE + "Preview")
        call = method(metadata=self._route.metadata)
        alike, codec = candidates.strides[0] == 0, codec_for(session)
        for senders, row in zip([own] if alike else zip(own), candidates, strict=False):
            header = header_for(session, round)
            header.workers.extend(senders)
            await write(call, frames(header, codec.received(row)))
        await call.done_writing()
        async with aclosing(vectors_from(call, Assembler(session.dimension))) as answer:
            return (await anext(answer))[1]


@dataclass
class Estimate:
    """Stands in for the honest workers and the server, on the adversary's own examples."""

    coalition: Coalition
    session: Assignment
    _engine: Engine | None = None
    _next: TrainState | None = None

    def honest(self, snapshot: Snapshot) -> Matrix:
        if self.session.roles:
            raise InputError("To attack a session of scripts, start the server with --red-team.")
        if not self.coalition.shards:
            raise InputError(
                "The adversary can neither see nor estimate the honest vectors. Give it --data, "
                "or start the server with --red-team."
            )
        count = max(self.session.workers - len(self.coalition.seeds), 2)
        seeds = [derive(self.coalition.seeds[0], "honest", index) for index in range(count)]
        return self.coalition.honest_vectors(snapshot, seeds)

    def aggregate(self, snapshot: Snapshot, honest: Matrix) -> Aggregate:
        """The rule's history carries on from the last candidates that were tried."""
        engine = self._engine = self._engine or self._imitate_server(snapshot, len(honest))
        engine.state = replace(
            self._next or engine.state, round=snapshot.round, parameters=snapshot.parameters
        )

        def aggregate(candidates: Matrix) -> Vector:
            outcome = engine.preview(
                {f"{at:07}": row for at, row in enumerate([*honest, *candidates])}
            )
            own = engine.prepare().reference_state
            self._next = replace(engine.state, reference=own, rule=outcome.memory)
            return outcome.vector

        return aggregate

    def _imitate_server(self, snapshot: Snapshot, honest: int) -> Engine:
        coalition, (stages, last) = self.coalition, split_name(self.session.rule)
        known = [stage for stage in stages if stage != "clip"]  # Its radius is not published.
        guessed = {
            "algorithm": self.session.algorithm,
            "rule": "+".join([*known, last if last in RULES else "adaptive"]),
            "rounds": self.session.rounds,
            "workers": honest + len(coalition.seeds),
            "seed": coalition.seeds[0],
            "batch_size": snapshot.batch_size,
            **settings_of(coalition.job.half),
        }
        shard = coalition.shards[0]
        objective, data = (
            Objective(coalition.model, shard),
            ServerData(coalition.schema, shard, shard),
        )
        settings, _ = choose(SessionSettings.parse(guessed), objective, snapshot.parameters)
        state = TrainState.first(settings, snapshot.parameters)
        return Engine(Session("", settings), state, objective, rule_of(settings, check=False), data)
