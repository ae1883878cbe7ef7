"""The Sessions service. ``sessions.proto`` says what each call promises."""

import asyncio
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace

from varangian.errors import InputError
from varangian.hosting import logs
from varangian.hosting.gate import Gate
from varangian.hosting.messages import fields_in, round_message, summary_message
from varangian.hosting.process import Lane
from varangian.rounds.reports import ENDED, State
from varangian.rounds.session import Session
from varangian.server.errors import LimitError, WrongStateError
from varangian.server.ledger import Ledger
from varangian.server.roster import Roster
from varangian.server.runner import Runner
from varangian.server.scheduler import Scheduler
from varangian.server.workshop import Workshop
from varangian.settings.session import SessionSettings
from varangian.v1 import sessions_pb2 as pb
from varangian.wire.chunks import CHUNK_BYTES
from varangian.wire.identity import check_name

_MOST_REQUEST_ID = 64


@dataclass(frozen=True)
class SessionsServicer:
    ledger: Ledger
    scheduler: Scheduler
    roster: Roster
    gate: Gate
    workshop: Workshop
    lane: Lane
    runner_for: Callable[[str], Runner]

    async def create_session(
        self, operator: str, request: pb.CreateSessionRequest
    ) -> pb.CreateSessionResponse:
        if len(request.request_id) > _MOST_REQUEST_ID:
            raise InputError(f"A request_id may have {_MOST_REQUEST_ID} characters at most.")
        asked, weights = SessionSettings.parse(fields_in(request.settings)), request.weights_sha256
        settings = await self.lane.run(
            lambda: self.workshop.admit(asked, self.ledger.store.weights(weights))
        )
        session = Session("", settings, request_id=request.request_id, weights=weights)
        session.notes = [*self.workshop.holdings.notes]
        id = await self.scheduler.add(session)
        logs.info("created", session=id, by=operator)
        return pb.CreateSessionResponse(session=self._message(id))

    async def get_session(self, _: str, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        return pb.GetSessionResponse(session=self._message(request.session_id))

    async def list_sessions(self, _: str, __: pb.ListSessionsRequest) -> pb.ListSessionsResponse:
        brief = (
            replace(saved.session, records={}, notes=[]).summary(self.ledger.waiting(id))
            for id, saved in self.ledger.store.sessions.items()
        )
        return pb.ListSessionsResponse(sessions=map(summary_message, brief))

    async def watch_session(
        self, _: str, request: pb.WatchSessionRequest
    ) -> AsyncIterator[pb.WatchSessionResponse]:
        ledger, id = self.ledger, request.session_id
        offset, said = 0, None
        while True:
            session, logged = ledger.saved(id).session, ledger.saved(id).log_bytes
            news = session.state, session.error, ledger.waiting(id)
            ended = session.state in ENDED
            if offset < logged and (said or ended):
                reports, offset = await asyncio.to_thread(ledger.store.read_rounds, id, offset)
                for report in reports:
                    if report.round >= request.first_round:
                        yield pb.WatchSessionResponse(round=round_message(report))
            elif news != said:
                said = news
                yield pb.WatchSessionResponse(session=self._message(id, session))
                if ended:
                    return
            else:
                await ledger.changed.wait()

    async def pause_session(
        self, operator: str, request: pb.PauseSessionRequest
    ) -> pb.PauseSessionResponse:
        moved = await self._move(operator, request.session_id, "paused")
        return pb.PauseSessionResponse(session=moved)

    async def resume_session(
        self, operator: str, request: pb.ResumeSessionRequest
    ) -> pb.ResumeSessionResponse:
        moved = await self._move(operator, request.session_id, "queued")
        return pb.ResumeSessionResponse(session=moved)

    async def cancel_session(
        self, operator: str, request: pb.CancelSessionRequest
    ) -> pb.CancelSessionResponse:
        moved = await self._move(operator, request.session_id, "cancelled")
        return pb.CancelSessionResponse(session=moved)

    async def fetch_model(
        self, _: str, request: pb.FetchModelRequest
    ) -> AsyncIterator[pb.FetchModelResponse]:
        id = request.session_id
        saved = self.ledger.saved(id)
        if saved.progress:
            job = self.runner_for(id).concluded
            content = (await self.lane.run(job, saved.session, saved.progress))[1]
        elif saved.session.model_sha256:
            content = await asyncio.to_thread(self.ledger.store.model_path(id).read_bytes)
        else:
            raise WrongStateError(f"Session {id} has not begun, so it has no model.")
        for start in range(0, len(content), CHUNK_BYTES):
            yield pb.FetchModelResponse(chunk=content[start : start + CHUNK_BYTES])

    async def upload_weights(
        self, _: str, requests: AsyncIterator[pb.UploadWeightsRequest]
    ) -> pb.UploadWeightsResponse:
        content, most = bytearray(), 8 * self.workshop.server.max_parameters
        async for request in requests:
            content += request.chunk
            if len(content) > most:
                raise LimitError(f"The weights are over the server's limit of {most:,} bytes.")
        name = await self.ledger.write(self.ledger.store.add_weights, content)
        return pb.UploadWeightsResponse(weights_sha256=name)

    async def list_workers(self, _: str, __: pb.ListWorkersRequest) -> pb.ListWorkersResponse:
        banned = sorted(self.ledger.store.banned)
        return pb.ListWorkersResponse(connected=self.roster.connected, banned=banned)

    async def set_ban(self, operator: str, request: pb.SetBanRequest) -> pb.SetBanResponse:
        if (name := check_name(request.name)) == operator:
            raise InputError("An operator cannot ban itself.")

        async def apply() -> None:
            await self.ledger.write(self.ledger.store.set_ban, name, request.banned)
            logs.info("banned" if request.banned else "unbanned", name=name, by=operator)
            if request.banned:
                self.gate.expel(name)
                if self.roster.floor:
                    self.roster.floor.leave(name, banned=True)

        await asyncio.shield(apply())
        return pb.SetBanResponse()

    async def _move(self, operator: str, id: str, state: State) -> pb.Session:
        await self.scheduler.move(id, state)
        logs.info("moved", session=id, to=state, by=operator)
        return self._message(id)

    def _message(self, id: str, session: Session | None = None) -> pb.Session:
        session = session or self.ledger.saved(id).session
        return summary_message(session.summary(self.ledger.waiting(id)))
