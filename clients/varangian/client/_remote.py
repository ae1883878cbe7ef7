"""An operator's connection to a server."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import grpc

from varangian.client.run_folder import Run, RunWriter, read_weights
from varangian.engine.reports import ENDED, RoundReport, Summary
from varangian.errors import InputError
from varangian.hosting.messages import round_in, summary_in
from varangian.settings.base import flag
from varangian.settings.services import Credentials
from varangian.settings.session import SessionSettings
from varangian.transport.channels import Route
from varangian.transport.failures import OUT_OF_REACH, explained
from varangian.transport.heartbeat import beating
from varangian.transport.interrupts import shielded
from varangian.v1 import sessions_pb2 as pb
from varangian.v1.profiles_pb2 import PullProfileRequest
from varangian.v1.profiles_pb2_grpc import ProfilesStub
from varangian.v1.sessions_pb2_grpc import SessionsStub
from varangian.wire.chunks import CHUNK_BYTES

T = TypeVar("T")

_FIRST_CONTACT_SECONDS = 3
_PAUSE_SECONDS = 0.1


class Client:
    """Creates, follows and controls the sessions of one server. Use it in a ``with`` block.

    Args:
        server: ``HOST:PORT``.
        kit: The folder of an operator's kit.
        insecure: Use plaintext, in place of a kit.
        patience: For how many seconds a call keeps trying, if the server goes away.

    Every method raises ``InputError`` if the server refuses, and ``RunError`` if it stays away.
    """

    def __init__(
        self,
        server: str,
        *,
        kit: str | os.PathLike[str] | None = None,
        insecure: bool = False,
        patience: float = 600,
    ) -> None:
        credentials = Credentials(kit=None if kit is None else Path(kit), insecure=insecure)
        self._route = credentials.route(server, "operator")
        self._channels = {self._route.current_kit(): self._route.channel()}
        self._patience, self._reached = patience, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for channel in self._channels.values():
            channel.close()

    def create(self, *, init: str | os.PathLike[str] | None = None, **settings: Any) -> Summary:
        """Queue a session. The settings are ``train``'s flags, such as ``rounds=100``.

        ``init`` is a run's folder or a safetensors file to start from.
        """
        asked = SessionSettings.parse(settings).given()
        message = pb.SessionSettings(**asked)
        request = pb.CreateSessionRequest(settings=message, request_id=uuid.uuid4().hex)
        if init is not None:
            request.weights_sha256 = self._upload(read_weights(Path(init)))
        created = summary_in(self._call(self._stub.CreateSession, request).session)
        # An older server drops a setting that it does not know, and says nothing.
        for name in (asked.keys() - created.settings.keys()) & settings.keys():
            self.cancel(created.id)
            raise InputError(f"The server is too old for {flag(name)}. Upgrade it.")
        return created

    def get(self, id: str) -> Summary:
        request = pb.GetSessionRequest(session_id=id)
        return summary_in(self._call(self._stub.GetSession, request).session)

    def sessions(self) -> list[Summary]:
        """Every session, oldest first, without its workers and notes."""
        answer = self._call(self._stub.ListSessions, pb.ListSessionsRequest())
        return [summary_in(session) for session in answer.sessions]

    def watch(self, id: str, first_round: int = 0) -> Iterator[RoundReport | Summary]:
        """Yield each round once, and the summary whenever the state changes, until the end."""
        while True:
            self.get(id)  # Waits for a server that is away.
            request = pb.WatchSessionRequest(session_id=id, first_round=first_round)
            stream = shielded(partial(self._stub.WatchSession, request))
            with explained(self._route):
                try:
                    while (news := shielded(partial(next, stream, None))) is not None:
                        if news.HasField("round"):
                            first_round = news.round.round + 1
                            yield round_in(news.round)
                            continue
                        yield summary_in(news.session)
                        if news.session.state in ENDED:
                            return
                except grpc.RpcError as error:
                    if not _is_a_break(error):
                        raise
                finally:
                    shielded(stream.cancel)

    def pause(self, id: str) -> Summary:
        request = pb.PauseSessionRequest(session_id=id)
        return summary_in(self._call(self._stub.PauseSession, request).session)

    def resume(self, id: str, *, rounds: int | None = None) -> Summary:
        """Carry on with a paused session, or with a finished one until it has ``rounds`` in all."""
        if rounds is not None:
            rounds = SessionSettings.parse({"rounds": rounds}).rounds
        request = pb.ResumeSessionRequest(session_id=id, rounds=rounds)
        return summary_in(self._call(self._stub.ResumeSession, request).session)

    def cancel(self, id: str) -> Summary:
        """End a session for good. Its model so far is kept, and this returns once it is saved."""
        request = pb.CancelSessionRequest(session_id=id)
        return summary_in(self._call(self._stub.CancelSession, request).session)

    def export(self, id: str, out: str | os.PathLike[str]) -> Run:
        """Write a session, as it is now, to a new run folder."""
        model, trace, summary = self._files(id)
        with RunWriter.new(Path(out)) as writer:
            writer.save_files(model, trace)
            writer.save_settings(summary.settings)
            writer.save_profile(self._profile(id))
            for event in self.watch(id) if summary.rounds else ():
                if isinstance(event, RoundReport):
                    writer.add(event)
                    if event.round + 1 >= summary.rounds:
                        break
            return writer.finish(summary)

    def workers(self) -> list[str]:
        """The names of the connected workers."""
        return [*self._call(self._stub.ListWorkers, pb.ListWorkersRequest()).connected]

    def declined(self) -> dict[str, str]:
        """The connected workers that cannot work on the running session just now, and why."""
        return dict(self._call(self._stub.ListWorkers, pb.ListWorkersRequest()).declined)

    def banned(self) -> list[str]:
        return [*self._call(self._stub.ListWorkers, pb.ListWorkersRequest()).banned]

    def ban(self, name: str) -> None:
        """Shut an identity out, at once and across restarts."""
        self._call(self._stub.SetBan, pb.SetBanRequest(name=name, banned=True))

    def unban(self, name: str) -> None:
        self._call(self._stub.SetBan, pb.SetBanRequest(name=name, banned=False))

    @property
    def _stub(self) -> SessionsStub:
        return SessionsStub(self._channel)

    @property
    def _channel(self) -> grpc.Channel:
        """A client may follow a session for longer than its first certificate lasts."""
        if (kit := self._route.current_kit()) not in self._channels:
            self._channels[kit] = self._route.channel()
        return self._channels[kit]

    def _files(self, id: str) -> tuple[bytes, bytes, Summary]:
        """The model, the trace and their summary. An older server sends only the model."""
        request = pb.FetchModelRequest(session_id=id, with_trace=True)
        parts = self._transfer(lambda: [*self._stub.FetchModel(request)])
        summary = summary_in(parts[0].session) if parts[0].HasField("session") else self.get(id)
        return (
            b"".join(part.chunk for part in parts),
            b"".join(part.trace_chunk for part in parts),
            summary,
        )

    def _profile(self, id: str) -> bytes:
        """An older server has none, and nor has a session without trusted examples."""
        with suppress(InputError):
            return self._transfer(lambda: pull_profile(self._channel, self._route, id))
        return b""

    def _upload(self, content: bytes) -> str:
        def upload() -> str:
            starts = range(0, len(content), CHUNK_BYTES)
            parts = (pb.UploadWeightsRequest(chunk=content[s : s + CHUNK_BYTES]) for s in starts)
            return self._stub.UploadWeights(parts).weights_sha256

        return self._transfer(upload)

    def _transfer(self, attempt: Callable[[], T]) -> T:
        def kept_alive() -> T:
            with beating(self._channel, self._route.metadata):
                return attempt()

        return self._retrying(lambda: shielded(kept_alive))

    def _call(self, method: Callable[[Any], T], request: object) -> T:
        return self._retrying(lambda: method(request))

    def _retrying(self, attempt: Callable[[], T]) -> T:
        """Every call is safe to repeat. A server that never answered is more likely a mistake."""
        limit = self._patience if self._reached else min(self._patience, _FIRST_CONTACT_SECONDS)
        give_up = time.monotonic() + limit
        with explained(self._route):
            while True:
                try:
                    answer = attempt()
                except grpc.RpcError as error:
                    if not _is_a_break(error) or time.monotonic() > give_up:
                        raise
                    time.sleep(_PAUSE_SECONDS)
                else:
                    self._reached = True
                    return answer


def pull_profile(channel: grpc.Channel, route: Route, session: str = "") -> bytes:
    request = PullProfileRequest(session_id=session)
    parts = shielded(lambda: [*ProfilesStub(channel).PullProfile(request, metadata=route.metadata)])
    return b"".join(part.chunk for part in parts)


def _is_a_break(error: grpc.RpcError) -> bool:
    """A server that is stopping cancels the calls that it has open."""
    return error.code() in (*OUT_OF_REACH, grpc.StatusCode.CANCELLED)
