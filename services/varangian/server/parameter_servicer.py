"""The ParameterServer service. ``parameter_server.proto`` says what each call promises."""

import asyncio
import math
from collections.abc import AsyncIterator

from varangian.checks.finding import MOST_FINDINGS, Checked, Finding
from varangian.compat.peers import complete_request
from varangian.engine.reports import ENDED, as_fields
from varangian.hosting import logs
from varangian.hosting.assignment import missing_algorithm, missing_codec
from varangian.hosting.messages import fields_in
from varangian.hosting.waiting import now
from varangian.scores.catalogue import SCORES
from varangian.server.async_store import AsyncStore
from varangian.server.errors import WrongStateError
from varangian.server.registry import WorkerRegistry
from varangian.v1 import parameter_server_pb2 as pb
from varangian.wire.chunks import CHUNK_BYTES, Part, read_frame
from varangian.wire.malformed import WRONG_SIZE, MalformedError

_MOST_REASON = 500
_MOST_SCORES, _LONGEST_NAME = 16, 40


class ParameterServicer:
    def __init__(self, registry: WorkerRegistry, store: AsyncStore) -> None:
        self._registry, self._store = registry, store

    async def join(self, worker: str, request: pb.JoinRequest) -> AsyncIterator[pb.JoinResponse]:
        registry = self._registry
        with registry.presence(worker, request.reports_scores, request.roles):
            while True:
                coordinator = registry.coordinator
                assignment = coordinator.assignment_for(worker) if coordinator else None
                yield pb.JoinResponse(worker=worker, assignment=assignment)
                while registry.coordinator is coordinator:
                    await registry.reassigned.wait()

    async def decline(self, worker: str, request: pb.DeclineRequest) -> pb.DeclineResponse:
        reason = request.reason[:_MOST_REASON]
        coordinator = self._registry.coordinator_of(request.session_id, worker)
        if request.holding:
            coordinator.hold(worker)
        else:
            coordinator.decline(worker, reason)
        if logs.within_limit(worker):
            logs.warning("holding" if request.holding else "declined", worker=worker, reason=reason)
        return pb.DeclineResponse()

    async def pull_snapshot(
        self, worker: str, request: pb.PullSnapshotRequest
    ) -> AsyncIterator[bytes]:
        coordinator = self._registry.coordinator_of(request.session_id, worker)
        if request.layout_sha256 not in ("", coordinator.assignment.layout_sha256):
            raise WrongStateError("The worker's model has another layout than the server's.")
        if lack := _lacks(request, coordinator.assignment):
            coordinator.decline(worker, lack)
            raise WrongStateError(lack)
        sent, pushes, held = -1, 0, (request.version, request.chunks)
        downloads = coordinator.downloads_for(worker)
        while await coordinator.next_round(worker, sent, pushes) is not None:
            ended = coordinator.pushes[worker]
            target, messages = downloads.plan(worker, *held)
            coordinator.asked_at[worker], held = now(), (b"", 0)
            for message in messages:
                if message is None:
                    break
                async with coordinator.sending.slot(worker, len(message)):
                    coordinator.traffic[worker].bytes_down += len(message)
                    yield message
                downloads.progressed(worker)
            else:
                if not request.follow:
                    return
                sent, pushes = target.header.round, ended + 1
                held = target.header.version, target.chunks

    async def push_gradient(
        self, worker: str, frames: AsyncIterator[bytes]
    ) -> pb.PushGradientResponse:
        accepted = 0
        while await self._receive(worker, frames):
            accepted += 1
        return pb.PushGradientResponse(accepted=accepted)

    async def pull_model(
        self, worker: str, request: pb.PullModelRequest
    ) -> AsyncIterator[pb.PullModelResponse]:
        content, state = await self._model(worker, request)
        scores = as_fields(self._store.saved(request.session_id).session.scores)["scores"]
        for start in range(0, max(len(content), bool(state)), CHUNK_BYTES):
            chunk = content[start : start + CHUNK_BYTES]
            yield pb.PullModelResponse(chunk=chunk, state=state, scores=None if start else scores)

    async def report_scores(
        self, worker: str, request: pb.ReportScoresRequest
    ) -> pb.ReportScoresResponse:
        reports = self._registry.coordinator_of(request.session_id, worker).reports
        reports.note_spending(worker, request.privacy)
        reports.note_claim(worker, "self_reported", _scores_in(request))
        if not request.interim:
            reports.note_last_word(worker)
        return pb.ReportScoresResponse()

    async def report_findings(
        self, worker: str, request: pb.ReportFindingsRequest
    ) -> pb.ReportFindingsResponse:
        findings = [
            Finding(each.column[:100], each.kind[:20], each.text[:400], each.needs_action)
            for each in request.findings[:MOST_FINDINGS]
        ]
        reports = self._registry.coordinator_of(request.session_id, worker).reports
        reports.note_claim(worker, "checked", Checked(findings, request.rows_digest[:64]))
        return pb.ReportFindingsResponse()

    async def _model(self, worker: str, request: pb.PullModelRequest) -> tuple[bytes, str]:
        store, session = self._store.sync, self._store.saved(request.session_id).session
        if session.state in ENDED and not request.start:
            if not (session.model_sha256 and worker in session.reporting):
                return b"", session.state
            return (await asyncio.to_thread(store.files, session.id))[0], session.state
        coordinator = self._registry.coordinator_of(session.id, worker)
        if not request.start:
            await coordinator.wait_for_final_model(worker)
            return coordinator.final_model, coordinator.final_state * bool(coordinator.final_model)
        if not coordinator.assignment.roles:
            raise WrongStateError("Only a session of scripts gives its starting weights.")
        if not coordinator.start_file:
            coordinator.start_file = store.upload(session.weights_sha256)
        return coordinator.start_file, ""

    async def _receive(self, worker: str, frames: AsyncIterator[bytes]) -> bool:
        """Take the stream's next vector, if it has one. No chunk is held while another is due."""
        if (part := await _next_part(frames)) is None:
            return False
        if (header := part.header) is None:
            raise MalformedError("sent a chunk with no header, or past the end of its vector")
        coordinator = self._registry.coordinator_of(header.session_id, worker)
        with coordinator.uploading(worker, header) as (upload, writer):
            await coordinator.write(upload, writer, part.chunk)
            while not writer.at_end:
                del part
                if (part := await _next_part(frames)) is None:
                    # A worker that dies in mid-push looks just like this, so it is no strike.
                    coordinator.reject(upload, "broke off in the middle of a vector", strike=0)
                    break
                if part.header is not None or not part.chunk:
                    raise MalformedError("sent a message with no coordinates in mid-vector")
                await coordinator.write(upload, writer, part.chunk)
        if not writer.at_end:
            raise MalformedError(WRONG_SIZE)
        return True


def _scores_in(request: pb.ReportScoresRequest) -> dict[str, float]:
    given = fields_in(request)
    own = sorted(name for name in request.scores if len(name) <= _LONGEST_NAME)[:_MOST_SCORES]
    scores = {n: request.scores[n] for n in own} | {n: given[n] for n in SCORES if n in given}
    return {name: value for name, value in scores.items() if math.isfinite(value)}


async def _next_part(frames: AsyncIterator[bytes]) -> Part | None:
    frame = await anext(frames, None)
    return None if frame is None else read_frame(frame)


def _lacks(request: pb.PullSnapshotRequest, session: pb.Assignment) -> str:
    """A worker confirms what it will run, so that none sends the wrong thing in silence."""
    request = complete_request(request, session)
    if request.encoding != session.encoding:
        return missing_codec(session.encoding)
    return "" if request.algorithm == session.algorithm else missing_algorithm(session.algorithm)
