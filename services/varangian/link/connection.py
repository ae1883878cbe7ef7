"""One worker identity's connection to the server."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable, Mapping
from contextlib import aclosing, suppress
from typing import Any, NamedTuple

import grpc

from varangian.algorithms.base import Snapshot
from varangian.arrays import Vector
from varangian.checks.finding import Checked
from varangian.compat.peers import complete_assignment
from varangian.errors import InputError, RunError
from varangian.hosting import logs
from varangian.hosting.expiry import CHECK_SECONDS
from varangian.hosting.waiting import first_of
from varangian.transport.channels import Route
from varangian.transport.diagnosis import diagnose
from varangian.transport.heartbeat import keep_beating
from varangian.transport.renewing import RenewingChannel
from varangian.v1 import parameter_server_pb2 as pb
from varangian.v1.parameter_server_pb2_grpc import ParameterServerStub
from varangian.v1.profiles_pb2 import Finding, PullProfileRequest
from varangian.v1.profiles_pb2_grpc import ProfilesStub
from varangian.v1.vector_pb2 import VectorHeader
from varangian.wire.chunks import Assembler
from varangian.wire.model_copy import ModelCopy

Push = grpc.aio.StreamUnaryCall[bytes, Any]

_SERVICE = "/varangian.v1.ParameterServer/"
_SHUT_OUT = (grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0
_MOST_PROFILE_BYTES = 64 << 20


class FinalModel(NamedTuple):
    content: bytes
    """Empty if the session left none."""
    state: str
    """How it ended. A server of version 0.2 does not say."""
    scores: Mapping[str, float] = {}
    """On the server's held-out rows."""


class Connection:
    """One identity's calls to the ParameterServer service."""

    def __init__(
        self,
        route: Route,
        *,
        reports_scores: bool = False,
        wait_if_banned: bool = False,
        roles: str = "",
    ) -> None:
        self.reports_scores, self._wait_if_banned = reports_scores, wait_if_banned
        request = pb.JoinRequest(reports_scores=reports_scores, roles=roles)
        self._join_request = request.SerializeToString()
        self.route, self.name = route, route.name
        self.channel = RenewingChannel(route)
        self.round_trip: float | None = None
        """In seconds. None with a server that lacks Heartbeat and Transfer."""
        self._beating: dict[str, asyncio.Task[None]] = {}
        self._ever_joined = False
        self._complaint = ""

    async def stay_joined(self, on_change: Callable[[bool, pb.Assignment | None], None]) -> None:
        """Join, and join again after every break, telling whether it is in and what there is to do.

        It ends only by raising what no waiting would mend.
        """
        await first_of(self._keep_joining(on_change), self._show_renewals())

    async def _keep_joining(self, on_change: Callable[[bool, pb.Assignment | None], None]) -> None:
        pause = _FIRST_PAUSE
        while True:
            call = self.join()
            try:
                while isinstance(news := await call.read(), pb.JoinResponse):
                    if "joined" not in self._beating:
                        self.round_trip = await self._start_beating("joined")
                    if self._complaint or not self._ever_joined:
                        logs.info("joined", server=self.route.address, name=news.worker)
                    self._ever_joined, self._complaint, pause = True, "", _FIRST_PAUSE
                    assigned = news.HasField("assignment")
                    on_change(True, complete_assignment(news.assignment) if assigned else None)
            except grpc.aio.AioRpcError as error:
                # A ban counts as being in with nothing to do, so that it holds up no drain.
                on_change(self._waits_out(error), None)
                await self._diagnose(error)
            finally:
                call.cancel()
                while self._beating:
                    self._beating.popitem()[1].cancel()
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _show_renewals(self) -> None:
        """Call once with each new kit: the server sees its expiry, and a bad one shows early."""
        shown = self.route.current_kit()
        while True:
            await asyncio.sleep(CHECK_SECONDS)
            if (kit := self.route.current_kit()) is shown:
                continue
            shown = kit
            try:
                check: Any = self.channel.current.unary_unary("/grpc.health.v1.Health/Check")
                await check(b"")
                await self._start_beating("renewed")  # New calls take another connection.
            except grpc.aio.AioRpcError as error:
                problem = await asyncio.to_thread(diagnose, self.route, error.details())
                logs.warning("a call with the new kit failed", reason=str(problem))

    def join(self) -> grpc.aio.UnaryStreamCall[Any, Any]:
        method: Any = self.channel.current.unary_stream(
            _SERVICE + "Join", None, pb.JoinResponse.FromString
        )
        call: grpc.aio.UnaryStreamCall[Any, Any] = method(
            self._join_request, metadata=self.route.metadata
        )
        return call

    async def decline(self, session: pb.Assignment, reason: str, *, holding: bool = False) -> None:
        if not holding:
            logs.warning("declined", session=session.session_id, name=self.name, reason=reason)
        request = pb.DeclineRequest(
            session_id=session.session_id, reason=reason[:2000], holding=holding
        )
        method: Any = self.channel.current.unary_unary(_SERVICE + "Decline")
        try:
            await method(request.SerializeToString(), metadata=self.route.metadata)
        except grpc.aio.AioRpcError as error:
            logs.warning("the server did not hear of it", reason=error.details())

    async def rejoin(self) -> None:
        """Take back a ``decline``. Any break is for ``stay_joined`` to mend."""
        call = self.join()
        try:
            with suppress(grpc.aio.AioRpcError):
                await call.read()
        finally:
            call.cancel()

    async def snapshots(
        self, session: pb.Assignment, copy: ModelCopy, *, follow: bool
    ) -> AsyncGenerator[Snapshot, None]:
        request = pb.PullSnapshotRequest(
            session_id=session.session_id,
            layout_sha256=session.layout_sha256,
            follow=follow,
            algorithm=session.algorithm,
            encoding=session.encoding,
            version=copy.version,
            chunks=copy.chunks,
        )
        method: Any = self.channel.current.unary_stream(_SERVICE + "PullSnapshot")
        call = method(request.SerializeToString(), metadata=self.route.metadata)
        async with aclosing(vectors_from(call, copy)) as vectors:
            async for header, parameters in vectors:
                yield Snapshot(header.round, parameters, header.batch_size)

    async def final_model(self, session: pb.Assignment) -> FinalModel | None:
        """Wait for the session's end. It is None if the session stopped before that."""
        parts = await self._pull_model(pb.PullModelRequest(session_id=session.session_id))
        if not parts:
            return None
        return FinalModel(b"".join(p.chunk for p in parts), parts[0].state, dict(parts[0].scores))

    async def start_file(self, session: pb.Assignment) -> bytes:
        request = pb.PullModelRequest(session_id=session.session_id, start=True)
        return b"".join(part.chunk for part in await self._pull_model(request))

    async def _pull_model(self, request: pb.PullModelRequest) -> list[pb.PullModelResponse]:
        call = ParameterServerStub(self.channel.current).PullModel(
            request, metadata=self.route.metadata
        )
        try:
            return [part async for part in call]
        finally:
            call.cancel()

    async def report_scores(self, session: pb.Assignment, scores: dict[str, Any]) -> None:
        request = pb.ReportScoresRequest(session_id=session.session_id, **scores)
        await ParameterServerStub(self.channel.current).ReportScores(
            request, metadata=self.route.metadata
        )

    async def profile(self, session: pb.Assignment) -> bytes:
        request, content = PullProfileRequest(session_id=session.session_id), bytearray()
        call = ProfilesStub(self.channel.current).PullProfile(request, metadata=self.route.metadata)
        try:
            async for part in call:
                content += part.chunk
                if len(content) > _MOST_PROFILE_BYTES:
                    raise RunError("The server's profile is too large.")
        finally:
            call.cancel()
        return bytes(content)

    async def report_findings(self, session: pb.Assignment, checked: Checked) -> None:
        request = pb.ReportFindingsRequest(
            session_id=session.session_id,
            findings=[Finding(**vars(each)) for each in checked.findings],
            rows_digest=checked.digest,
        )
        await ParameterServerStub(self.channel.current).ReportFindings(
            request, metadata=self.route.metadata
        )

    def open_push(self, metadata: tuple[tuple[str, str], ...] | None = None) -> Push:
        method: Any = self.channel.current.stream_unary(_SERVICE + "PushGradient")
        push: Push = method(metadata=metadata or self.route.metadata)
        return push

    async def _start_beating(self, key: str) -> float | None:
        """Give the round trip of the first beat, before anything else is queued on the link."""
        if key in self._beating:
            self._beating[key].cancel()
        timed: asyncio.Future[float | None] = asyncio.Future()
        beats = keep_beating(self.channel.current, self.route.metadata, timed.set_result)
        self._beating[key] = asyncio.create_task(beats)
        return await asyncio.shield(timed)

    def _waits_out(self, error: grpc.aio.AioRpcError) -> bool:
        return self._wait_if_banned and error.code() == grpc.StatusCode.PERMISSION_DENIED

    async def _diagnose(self, error: grpc.aio.AioRpcError) -> None:
        complaint = error.details() or error.code().name
        if error.code() in _SHUT_OUT and not self._waits_out(error):
            raise RunError(f"{self.route.address} refused {self.name}: {complaint}")
        if error.code() == grpc.StatusCode.UNAVAILABLE:
            problem = await asyncio.to_thread(diagnose, self.route, complaint)
            if isinstance(problem, InputError) and not self._ever_joined:
                raise problem
            complaint = str(problem)
        if complaint != self._complaint:
            self._complaint = complaint
            logs.warning("waiting for the server", server=self.route.address, reason=complaint)


async def vectors_from(
    call: Any, assembler: Assembler | ModelCopy
) -> AsyncGenerator[tuple[VectorHeader, Vector], None]:
    try:
        while isinstance(frame := await call.read(), bytes):
            if whole := assembler.feed(frame):
                yield whole
    finally:
        call.cancel()


async def write(call: Any, messages: Iterable[bytes]) -> None:
    """If the call has ended, raise the reason."""
    try:
        for frame in messages:
            await call.write(frame)
    except asyncio.InvalidStateError:
        status = await call.code(), grpc.aio.Metadata(), grpc.aio.Metadata(), await call.details()
        raise grpc.aio.AioRpcError(*status) from None


def header_for(session: pb.Assignment, round: int) -> VectorHeader:
    return VectorHeader(
        session_id=session.session_id,
        round=round,
        dimension=session.dimension,
        encoding=session.encoding,
    )
