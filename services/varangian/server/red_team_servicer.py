"""The RedTeam service. ``red_team.proto`` says what each call promises."""

from collections.abc import AsyncIterator

import numpy as np

from varangian.arrays import Vector
from varangian.hosting.process import Lane
from varangian.rounds.machine import Fault, RefusedError
from varangian.server.errors import ForbiddenError
from varangian.server.floor import Filter, Floor
from varangian.server.roster import Roster
from varangian.v1.red_team_pb2 import ObserveRequest
from varangian.v1.vector_pb2 import VectorHeader
from varangian.wire.chunks import Assembler, MalformedError, frames, read_frame


class RedTeamServicer:
    def __init__(self, roster: Roster, lane: Lane, *, enabled: bool) -> None:
        self._roster, self._lane, self._enabled = roster, lane, enabled

    async def observe(self, _: str, request: ObserveRequest) -> AsyncIterator[bytes]:
        self._check_enabled()
        floor, own = self._roster.floor_of(request.session_id), set(request.workers)
        await floor.only_missing(request.round, own)
        _check_open(floor, request.round)
        for worker, seat in floor.machine.answers.items():
            if worker not in own:
                for frame in frames(_header(floor, request.round, worker), floor.seats.rows[seat]):
                    _check_open(floor, request.round)
                    yield frame

    async def preview(self, _: str, stream: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        self._check_enabled()
        frame = await anext(stream, None)
        if frame is None or (first := read_frame(frame).header) is None:
            raise MalformedError("sent no candidate")
        floor = self._roster.floor_of(first.session_id)
        assembler, connected = Assembler(floor.assignment.dimension), set(self._roster.connected)
        candidates: dict[str, Vector] = {}
        while frame is not None:
            if whole := assembler.feed(frame):
                candidates |= dict.fromkeys(connected.intersection(whole[0].workers), whole[1])
            frame = await anext(stream, None)

        _check_open(floor, first.round)
        assert floor.filter is not None
        answers = {worker: floor.seats.rows[seat] for worker, seat in floor.machine.answers.items()}
        aggregate = await self._lane.run(_aggregate, floor.filter, answers, candidates)
        _check_open(floor, first.round)
        for frame in frames(_header(floor, first.round), aggregate):
            yield frame

    def _check_enabled(self) -> None:
        if not self._enabled:
            raise ForbiddenError("RedTeam is off. The server was started without --red-team.")


def _aggregate(filter: Filter, answers: dict[str, Vector], lies: dict[str, Vector]) -> Vector:
    rows = answers | {worker: row for worker, row in lies.items() if np.isfinite(row).all()}
    if not rows:
        raise MalformedError("sent no finite candidate for a connected worker")
    workers = tuple(sorted(rows))
    return filter(workers, np.array([rows[worker] for worker in workers])).vector


def _check_open(floor: Floor, round: int) -> None:
    if not floor.is_open(round):
        raise RefusedError(Fault.WRONG_ROUND, f"round {round} is not open")


def _header(floor: Floor, round: int, *workers: str) -> VectorHeader:
    session = floor.assignment
    return VectorHeader(
        session_id=session.session_id, round=round, dimension=session.dimension, workers=workers
    )
