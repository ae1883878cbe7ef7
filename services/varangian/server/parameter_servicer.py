"""The ParameterServer service. ``parameter_server.proto`` says what each call promises."""

from collections.abc import AsyncIterator

import numpy as np

from varangian.hosting import logs
from varangian.rounds.machine import Fault, RefusedError
from varangian.rounds.session import NOT_FINITE
from varangian.server.errors import WrongStateError
from varangian.server.floor import Floor
from varangian.server.roster import Roster
from varangian.v1 import parameter_server_pb2 as pb
from varangian.v1.vector_pb2 import VectorHeader
from varangian.wire.chunks import Filling, MalformedError, read_frame

_MOST_REASON = 500


class ParameterServicer:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster

    async def join(self, worker: str, _: pb.JoinRequest) -> AsyncIterator[pb.JoinResponse]:
        roster = self._roster
        with roster.presence(worker):
            while True:
                floor = roster.floor
                assignment = floor.assignment_for(worker) if floor else None
                yield pb.JoinResponse(worker=worker, assignment=assignment)
                while roster.floor is floor:
                    await roster.reassigned.wait()

    async def decline(self, worker: str, request: pb.DeclineRequest) -> pb.DeclineResponse:
        reason = request.reason[:_MOST_REASON]
        self._roster.floor_of(request.session_id, worker).decline(worker, reason)
        if logs.within_ration(worker):
            logs.warning("declined", worker=worker, reason=reason)
        return pb.DeclineResponse()

    async def pull_snapshot(
        self, worker: str, request: pb.PullSnapshotRequest
    ) -> AsyncIterator[bytes]:
        floor = self._roster.floor_of(request.session_id, worker)
        if request.layout_sha256 not in ("", floor.assignment.layout_sha256):
            raise WrongStateError("The worker's model has another layout than the server's.")
        sent, pushes = -1, 0
        while (round := await floor.turn(worker, sent, pushes)) is not None:
            begun = floor.pushes[worker]
            # By index, so that a reader who stalls keeps one chunk alive and not a whole model.
            for index in range(len(floor.snapshot)):
                if not floor.is_open(round):
                    break
                yield floor.snapshot[index]
            else:
                if not request.follow:
                    return
                sent, pushes = round, begun + 1

    async def push_gradient(
        self, worker: str, frames: AsyncIterator[bytes]
    ) -> pb.PushGradientResponse:
        accepted = 0
        async for frame in frames:
            header, chunk = read_frame(frame)
            if header is None:
                raise MalformedError("sent a chunk with no header, or past the end of its vector")
            floor = self._roster.floor_of(header.session_id, worker)
            await _receive(floor, worker, header, chunk, frames)
            accepted += 1
        return pb.PushGradientResponse(accepted=accepted)


async def _receive(
    floor: Floor,
    worker: str,
    header: VectorHeader,
    chunk: bytes | memoryview,
    frames: AsyncIterator[bytes],
) -> None:
    ticket = floor.offer(worker, header.round)
    try:
        filling = Filling(header, floor.assignment.dimension)
        while True:
            if floor.over or not floor.machine.holds(ticket):
                raise RefusedError(Fault.WRONG_ROUND, "the round closed, or a newer push took over")
            if not np.isfinite(filling.write(chunk, floor.seats.rows[ticket.seat])).all():
                raise MalformedError(NOT_FINITE)
            floor.seats.touched(2 * len(chunk))  # bfloat16 doubles on the way in.
            if filling.complete:
                return floor.deliver(ticket)
            if (frame := await anext(frames, None)) is None:
                # A worker that dies in mid-push looks just like this, so it is no strike.
                floor.spoil(ticket, "broke off in the middle of a vector", strike=0)
                raise MalformedError("sent a vector of the wrong size")
            another, chunk = read_frame(frame)
            if another is not None or not chunk:
                raise MalformedError("sent a message with no coordinates in mid-vector")
    except MalformedError as error:
        floor.spoil(ticket, str(error))
        raise
