"""How the adversary learns the honest vectors and tries the rule: by RedTeam, or by estimate."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import aclosing
from dataclasses import dataclass, replace
from typing import Any

import grpc
import numpy as np

from varangian.aggregation._catalogue import RULES, split_name
from varangian.arrays import Matrix, Vector
from varangian.attacks._gang import Gang, Turn
from varangian.errors import InputError, RunError
from varangian.optim.objective import Objective
from varangian.optim.seeds import derive
from varangian.rounds.choices import choose
from varangian.rounds.training import Progress, Training
from varangian.settings.session import SessionSettings
from varangian.v1.parameter_server_pb2 import Assignment
from varangian.v1.red_team_pb2 import ObserveRequest
from varangian.wire.channels import Route
from varangian.worker.link import header_for, send, vectors_from

_SERVICE = "/varangian.v1.RedTeam/"

Aggregate = Callable[[Matrix], Vector]


class RedTeam:
    def __init__(self, route: Route) -> None:
        self._route = route
        self.channel = route.async_channel()
        self._loop = asyncio.get_running_loop()

    async def observe(
        self, session: Assignment, round: int, own: Sequence[str]
    ) -> tuple[list[str], Matrix]:
        request = ObserveRequest(session_id=session.session_id, round=round, workers=own)
        method: Any = self.channel.unary_stream(_SERVICE + "Observe")
        call = method(
            request.SerializeToString(), metadata=self._route.metadata, wait_for_ready=True
        )
        rows = {head.workers[0]: row async for head, row in vectors_from(call, session.dimension)}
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
        method: Any = self.channel.stream_stream(_SERVICE + "Preview")
        call = method(metadata=self._route.metadata)
        alike = candidates.strides[0] == 0
        for senders, row in zip([own] if alike else zip(own), candidates, strict=False):
            header = header_for(session, round)
            header.workers.extend(senders)
            await send(call, header, row)
        await call.done_writing()
        async with aclosing(vectors_from(call, session.dimension)) as answer:
            return (await anext(answer))[1]


@dataclass
class Estimate:
    """Stands in for the honest workers and the server, on the adversary's own examples."""

    gang: Gang
    session: Assignment
    _training: Training | None = None
    _progress: Progress | None = None

    def honest(self, turn: Turn) -> Matrix:
        if not self.gang.shards:
            raise InputError(
                "The adversary can neither see nor estimate the honest vectors. Give it --data, "
                "or start the server with --red-team."
            )
        count = max(self.session.workers - len(self.gang.seeds), 2)
        seeds = [derive(self.gang.seeds[0], "honest", index) for index in range(count)]
        return self.gang.gradients(turn, seeds)

    def aggregate(self, turn: Turn, honest: Matrix) -> Aggregate:
        """The rule's history carries on from the last candidates that were tried."""
        training = self._training = self._training or self._imitate_server(turn, len(honest))
        memory = self._progress.filter if self._progress else {}
        progress = Progress(turn.round, turn.snapshot, filter=memory)
        own = training.prepare(progress)

        def aggregate(candidates: Matrix) -> Vector:
            rows = np.vstack([honest, candidates[np.isfinite(candidates).all(axis=1)]])
            outcome = training.filter(progress, own, tuple(map(str, range(len(rows)))), rows)
            self._progress = replace(progress, filter=outcome.memory)
            return outcome.vector

        return aggregate

    def _imitate_server(self, turn: Turn, honest: int) -> Training:
        gang = self.gang
        stages, last = split_name(self.session.rule)
        known = [stage for stage in stages if stage != "clip"]  # Its radius is not published.
        guessed = SessionSettings(
            rule="+".join([*known, last if last in RULES else "adaptive"]),
            workers=honest + len(gang.seeds),
            seed=gang.seeds[0],
            batch_size=turn.batch_size,
            step_size=1,
        )
        objective = Objective(gang.model, gang.shards[0])
        return Training(choose(guessed, objective, turn.snapshot)[0], objective, gang.shards[0])
