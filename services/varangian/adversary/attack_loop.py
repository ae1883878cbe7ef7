"""The adversary's part in one session."""

import asyncio
from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import dataclass, field
from functools import partial

import grpc

from varangian.adversary.oracle import Estimate, RedTeam
from varangian.adversary.pushes import PushTask, deliver
from varangian.algorithms.base import Snapshot
from varangian.arrays import Matrix
from varangian.attacks.coalition import Coalition
from varangian.errors import InputError, RunError
from varangian.hosting import logs
from varangian.hosting.assignment import codec_for
from varangian.hosting.executor import SerialExecutor
from varangian.hosting.waiting import stop
from varangian.link.connection import Connection
from varangian.v1.adversary_pb2 import AdversaryStatus
from varangian.v1.parameter_server_pb2 import Assignment
from varangian.wire.malformed import MalformedError
from varangian.wire.model_copy import ModelCopy

_DELIVERY_SECONDS = 0.25
_PAUSE_SECONDS, _LONGEST_PAUSE = 0.005, 0.25


@dataclass
class AttackLoop:
    """For each round: observe the honest vectors, compute the lies, and push them."""

    connections: list[Connection]
    """In an ensemble, those of one group. Each group has a loop of its own."""
    session: Assignment
    coalition: Coalition
    red_team: RedTeam
    executor: SerialExecutor
    status: AdversaryStatus
    """Read for the attack, which an operator may change at any time, and written for the rest."""
    strict: bool
    """Whether an attack that fails ends the process, as in a local run, or is only reported."""
    elsewhere: Sequence[str] = ()
    """The adversary's identities in the other groups."""
    counts: bool = True
    """Whether its rounds are the ones that the status counts."""
    _others: list[str] = field(default_factory=list)

    async def run(self) -> None:
        estimate, attacked = Estimate(self.coalition, self.session), -1
        copy = ModelCopy(self.session.dimension, codec_for(self.session).move_format)
        deliveries: list[asyncio.Task[None]] = []
        self.status.red_team = True
        try:
            while True:
                snapshot = await self._snapshot_after(attacked, copy)
                await stop(*deliveries)
                try:
                    attack, lies = await self._lies(snapshot, estimate)
                except (grpc.aio.AioRpcError, RunError):
                    await asyncio.sleep(_PAUSE_SECONDS)  # The round closed while it was thinking.
                    continue
                tasks = (
                    PushTask(connection, self.session, snapshot.round, lie, self._others)
                    for connection, lie in zip(self.connections, lies, strict=True)
                )
                deliveries = [asyncio.create_task(deliver(attack, task)) for task in tasks]
                attacked = snapshot.round
                self.status.rounds_attacked += self.counts
                await asyncio.wait(deliveries, timeout=_DELIVERY_SECONDS)
        finally:
            await stop(*deliveries)

    async def _snapshot_after(self, round: int, copy: ModelCopy) -> Snapshot:
        """The server offers the same round again until the lies for it have come."""
        pause = _PAUSE_SECONDS
        while True:
            try:
                stream = self.connections[0].snapshots(self.session, copy, follow=False)
                async with aclosing(stream):
                    async for snapshot in stream:
                        if snapshot.round > round:
                            return snapshot
            except (grpc.aio.AioRpcError, MalformedError):
                pause = _LONGEST_PAUSE
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _lies(self, snapshot: Snapshot, estimate: Estimate) -> tuple[str, Matrix]:
        names = [connection.name for connection in self.connections]
        honest = await self._observe(snapshot, names)
        if honest is None:
            honest = await self.executor.run(estimate.honest, snapshot)
            aggregate = await self.executor.run(estimate.aggregate, snapshot, honest)
        else:
            aggregate = self.red_team.aggregate(self.session, snapshot.round, names)
        attack = self.status.attack
        run_attack = partial(
            self.coalition.attack, snapshot=snapshot, honest=honest, aggregate=aggregate
        )
        try:
            return attack, await self.executor.run(run_attack, attack)
        except InputError as error:
            if self.strict:
                raise
            if str(error) != self.status.error:
                logs.warning("attack failed; sending the honest mean", reason=str(error))
            self.status.error = str(error)
            return attack, await self.executor.run(run_attack, "ipm:-1")

    async def _observe(self, snapshot: Snapshot, names: list[str]) -> Matrix | None:
        self._others = self._others or names[::-1]
        if self.status.red_team:
            try:
                others, honest = await self.red_team.observe(
                    self.session, snapshot.round, [*names, *self.elsewhere]
                )
            except grpc.aio.AioRpcError as error:
                if error.code() != grpc.StatusCode.PERMISSION_DENIED:
                    raise
                logs.info("estimating the honest vectors", reason=error.details())
                self.status.red_team = False
            else:
                if not (len(honest) or self.session.group):
                    raise RunError("No honest worker has answered.")
                self._others = others or self._others
                return honest
        return None
