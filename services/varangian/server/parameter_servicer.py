"""The ParameterServer service. ``parameter_server.proto`` says what each call promises."""

from collections.abc import AsyncIterator

import numpy as np

from varangian.hosting import logs
from varangian.rounds.machine import Fault, RefusedError, Ticket
from varangian.rounds.session import NOT_FINITE
from varangian.server.errors import WrongStateError
from varangian.server.floor import Floor
from varangian.server.roster import Roster
from varangian.v1 import parameter_server_pb2 as pb
from varangian.wire.chunks import Filling, MalformedError, Part, read_frame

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
                async with floor.sending.passage(worker):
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
        while await self._receive(worker, frames):
            accepted += 1
        return pb.PushGradientResponse(accepted=accepted)

    async def _receive(self, worker: str, frames: AsyncIterator[bytes]) -> bool:
        """Take the stream's next vector, if it has one. No chunk is held while another is due."""
        if (part := await _next_part(frames)) is None:
            return False
        if (header := part.header) is None:
            raise MalformedError("sent a chunk with no header, or past the end of its vector")
        floor = self._roster.floor_of(header.session_id, worker)
        ticket = floor.offer(worker, header.round)
        try:
            filling = Filling(header, floor.assignment.dimension)
            while not _seat(floor, ticket, filling, part):
                del part
                if (part := await _next_part(frames)) is None:
                    # A worker that dies in mid-push looks just like this, so it is no strike.
                    floor.spoil(ticket, "broke off in the middle of a vector", strike=0)
                    raise MalformedError("sent a vector of the wrong size")
                if part.header is not None or not part.chunk:
                    raise MalformedError("sent a message with no coordinates in mid-vector")
        except MalformedError as error:
            floor.spoil(ticket, str(error))
            raise
        floor.deliver(ticket)
        return True


async def _next_part(frames: AsyncIterator[bytes]) -> Part | None:
    frame = await anext(frames, None)
    return None if frame is None else read_frame(frame)


def _seat(floor: Floor, ticket: Ticket, filling: Filling, part: Part) -> bool:
    """Write a chunk into the ticket's row, and say whether the vector is now whole."""
    if floor.over or not floor.machine.holds(ticket):
        raise RefusedError(Fault.WRONG_ROUND, "the round closed, or a newer push took over")
    if not np.isfinite(filling.write(part.chunk, floor.seats.rows[ticket.seat])).all():
        raise MalformedError(NOT_FINITE)
    floor.seats.touched(2 * len(part.chunk))  # bfloat16 doubles on the way in.
    return filling.complete
