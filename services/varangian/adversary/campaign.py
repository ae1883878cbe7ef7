"""The adversary's part in one session: for each round, look, lie and deliver."""

import asyncio
from contextlib import aclosing
from dataclasses import dataclass, field
from functools import partial

import grpc

from varangian.adversary.deliveries import Errand, deliver
from varangian.adversary.insight import Estimate, RedTeam
from varangian.arrays import Matrix
from varangian.attacks._gang import Gang, Turn
from varangian.errors import InputError, RunError
from varangian.hosting import logs
from varangian.hosting.process import Lane
from varangian.hosting.waiting import stop
from varangian.v1.adversary_pb2 import AdversaryStatus
from varangian.v1.parameter_server_pb2 import Assignment
from varangian.worker.link import Link

_DELIVERY_SECONDS = 0.25
_FIRST_PAUSE, _LONGEST_PAUSE = 0.005, 0.25


@dataclass
class Campaign:
    links: list[Link]
    session: Assignment
    gang: Gang
    red_team: RedTeam
    lane: Lane
    status: AdversaryStatus
    """Read for the attack, which an operator may change at any time, and written for the rest."""
    strict: bool
    """Whether an attack that fails ends the process, as in a local run, or is only reported."""
    _others: list[str] = field(default_factory=list)

    async def run(self) -> None:
        estimate, attacked = Estimate(self.gang, self.session), -1
        deliveries: list[asyncio.Task[None]] = []
        self.status.red_team = True
        try:
            while True:
                turn = await self._turn_after(attacked)
                await stop(*deliveries)
                try:
                    attack, lies = await self._lies(turn, estimate)
                except (grpc.aio.AioRpcError, RunError):
                    await asyncio.sleep(_FIRST_PAUSE)  # The round closed while it was thinking.
                    continue
                errands = (
                    Errand(link, self.session, turn.round, lie, self._others)
                    for link, lie in zip(self.links, lies, strict=True)
                )
                deliveries = [asyncio.create_task(deliver(attack, errand)) for errand in errands]
                attacked = turn.round
                self.status.rounds_attacked += 1
                await asyncio.wait(deliveries, timeout=_DELIVERY_SECONDS)
        finally:
            await stop(*deliveries)

    async def _turn_after(self, round: int) -> Turn:
        """An attacker that has not answered properly is offered the same round again."""
        pause = _FIRST_PAUSE
        while True:
            try:
                async with aclosing(self.links[0].snapshots(self.session, follow=False)) as stream:
                    async for header, snapshot in stream:
                        if header.round > round:
                            return Turn(header.round, snapshot, header.batch_size)
            except grpc.aio.AioRpcError:
                pause = _LONGEST_PAUSE
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _lies(self, turn: Turn, estimate: Estimate) -> tuple[str, Matrix]:
        names = [link.name for link in self.links]
        honest = await self._observe(turn, names)
        if honest is None:
            honest = await self.lane.run(estimate.honest, turn)
            aggregate = await self.lane.run(estimate.aggregate, turn, honest)
        else:
            aggregate = self.red_team.aggregate(self.session, turn.round, names)
        attack = self.status.attack
        strike = partial(self.gang.strike, turn=turn, honest=honest, aggregate=aggregate)
        try:
            return attack, await self.lane.run(strike, attack)
        except InputError as error:
            if self.strict:
                raise
            if str(error) != self.status.error:
                logs.warning("attack failed; sending the honest mean", reason=str(error))
            self.status.error = str(error)
            return attack, await self.lane.run(strike, "ipm:-1")

    async def _observe(self, turn: Turn, names: list[str]) -> Matrix | None:
        self._others = self._others or names[::-1]
        if self.status.red_team:
            try:
                self._others, honest = await self.red_team.observe(self.session, turn.round, names)
            except grpc.aio.AioRpcError as error:
                if error.code() != grpc.StatusCode.PERMISSION_DENIED:
                    raise
                logs.info("estimating the honest vectors", reason=error.details())
                self.status.red_team = False
            else:
                if not len(honest):
                    raise RunError("No honest worker has answered.")
                return honest
        return None
