"""An honest worker: for each snapshot, a batch gradient."""

import asyncio
from collections.abc import Callable
from contextlib import aclosing

import grpc

from varangian.data.source import Source
from varangian.errors import VarangianError
from varangian.hosting import logs
from varangian.hosting.process import Lane
from varangian.hosting.waiting import Latest, first_of
from varangian.optim.contributor import Contributor
from varangian.optim.objective import Objective
from varangian.settings.services import ServiceSettings
from varangian.v1.parameter_server_pb2 import Assignment
from varangian.worker.fitting import model_for
from varangian.worker.link import Link, Push, header_for, send

_RETRY_SECONDS = 0.02
_PAUSE_SECONDS = 0.5


class Worker:
    def __init__(self, link: Link, source: Source, settings: ServiceSettings, lane: Lane) -> None:
        self._link, self._source, self._settings, self._lane = link, source, settings, lane
        self._prepared: tuple[Assignment, Objective, Contributor] | None = None

    async def run(self, on_joined: Callable[[bool], None] = lambda joined: None) -> None:
        assignment = Latest[Assignment]()

        def on_change(joined: bool, session: Assignment | None) -> None:
            on_joined(joined)
            assignment.set(session)

        async with self._link.channel:
            await first_of(self._link.stay_joined(on_change), assignment.drive(self._work))

    async def _work(self, session: Assignment) -> None:
        try:
            objective, contributor = await self._lane.run(self._prepare, session)
            logs.info("working", session=session.session_id, model=session.model)
            while True:
                pause = await self._exchange(session, objective, contributor)
                await asyncio.sleep(pause)
        except VarangianError as error:
            await self._link.decline(session, str(error))
        except MemoryError:
            await self._link.decline(session, "It ran out of memory.")

    def _prepare(self, session: Assignment) -> tuple[Objective, Contributor]:
        """Kept across a break in the connection, since momentum must carry on where it was."""
        if self._prepared is None or self._prepared[0] != session:
            self._prepared = None
            model, schema = model_for(session, self._settings)
            objective = Objective(model, self._source.encode(schema))
            self._prepared = session, objective, Contributor(session.seed, session.momentum)
        return self._prepared[1:]

    async def _exchange(
        self, session: Assignment, objective: Objective, contributor: Contributor
    ) -> float:
        """Answer rounds until either stream ends, and say how long to wait before the next try."""
        push = self._link.open_push()

        async def answer() -> None:
            async with aclosing(self._link.snapshots(session, follow=True)) as snapshots:
                async for header, snapshot in snapshots:
                    task = objective, snapshot, header.round, header.batch_size
                    gradient = await self._lane.run(contributor.answer, *task)
                    await send(push, header_for(session, header.round), gradient)

        try:
            await first_of(answer(), _ending(push))
        except grpc.aio.AioRpcError as error:
            if error.code() == grpc.StatusCode.ABORTED:
                logs.info("too late for a round", reason=error.details())
                return _RETRY_SECONDS
            if error.code() not in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
                logs.warning("refused", reason=error.details())
        finally:
            push.cancel()
        return _PAUSE_SECONDS


async def _ending(push: Push) -> None:
    await push
