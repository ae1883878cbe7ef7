"""Who is connected, and which session they are to work on."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from varangian.hosting import logs
from varangian.hosting.waiting import Signal, now
from varangian.server.errors import LimitError, WrongStateError
from varangian.server.floor import Floor

_QUIET_SECONDS = 2
_MOST_SETTLING_SECONDS = 10


class Roster:
    def __init__(self, most_workers: int) -> None:
        self._most = most_workers
        self._streams: Counter[str] = Counter()
        self._last_arrival = 0.0
        self._arrival = Signal()
        self.floor: Floor | None = None
        self.reassigned = Signal()

    @property
    def connected(self) -> list[str]:
        return sorted(self._streams)

    @contextmanager
    def presence(self, worker: str) -> Iterator[None]:
        """Count a worker as connected, once, however many of these it holds."""
        if worker not in self._streams:
            if len(self._streams) >= self._most:
                raise LimitError(f"The server has {self._most} workers, which is its limit.")
            if logs.within_ration(worker):
                logs.info("joined", worker=worker)
            self._last_arrival = now()
            self._arrival.fire()
        self._streams[worker] += 1
        if self.floor:
            self.floor.join(worker)
        try:
            yield
        finally:
            self._streams[worker] -= 1
            if not self._streams[worker]:
                del self._streams[worker]
                if logs.within_ration(worker):
                    logs.info("left", worker=worker)
                if self.floor:
                    self.floor.leave(worker)

    @contextmanager
    def assigned(self, floor: Floor) -> Iterator[None]:
        for worker in self._streams:
            floor.join(worker)
        self.floor = floor
        self.reassigned.fire()
        try:
            yield
        finally:
            floor.end()
            self.floor = None
            self.reassigned.fire()

    def floor_of(self, session_id: str, worker: str | None = None) -> Floor:
        if self.floor is None or self.floor.assignment.session_id != session_id:
            raise WrongStateError(f"Session {session_id[:40]!r} is not running.")
        if worker is not None and worker not in self._streams:
            raise WrongStateError(f"{worker} has not joined. Call Join and keep it open.")
        return self.floor

    async def head_count(self) -> int:
        """Count the workers, once there are some and they have stopped arriving."""
        while True:
            while not self._streams:
                await self._arrival.wait()
            latest = now() + _MOST_SETTLING_SECONDS
            while now() < (quiet := min(self._last_arrival + _QUIET_SECONDS, latest)):
                await self._arrival.wait(quiet)
            if self._streams:
                return len(self._streams)
