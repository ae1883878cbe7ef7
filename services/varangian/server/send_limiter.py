"""Sends to a few workers at a time. gRPC then holds few copies, and the first can start early."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from varangian.hosting.waiting import Signal, now


class SendLimiter:
    """Lets messages through while under ``most_bytes`` are on their way.

    One that outstays its ``patience`` no longer counts, so a slow reader holds up no other. A
    caller's next message takes over the room that its last one leaves. Fast readers therefore get
    their snapshots one after another, and do not all answer at the same moment.
    """

    def __init__(self, most_bytes: int, patience: float) -> None:
        self._room, self._patience = most_bytes, patience
        self._callers: set[str] = set()
        self._counted: dict[str, tuple[int, float]] = {}
        """Each message's size, and when it lapses. The earliest comes first."""
        self._queue, self._freed, self._quiet = asyncio.Lock(), Signal(), Signal()

    @contextlib.asynccontextmanager
    async def slot(self, caller: str, size: int) -> AsyncIterator[None]:
        """A caller's further passages go round, so that no one can fill the queue."""
        if caller in self._callers:
            yield
            return
        self._callers.add(caller)
        try:
            if self._room <= 0:
                await self._wait_for_room()
            self._counted[caller] = size, now() + self._patience
            self._room -= size
            yield
        finally:
            self._callers.remove(caller)
            self._release(caller)
            if not self._callers:
                self._quiet.fire()

    async def lull(self, most_seconds: float) -> None:
        """Wait until nothing is being sent."""
        until = now() + most_seconds
        while self._callers and now() < until:
            await self._quiet.wait(until)

    async def _wait_for_room(self) -> None:
        async with self._queue:
            while self._room <= 0:
                earliest, (_, until) = next(iter(self._counted.items()))
                if now() < until:
                    await self._freed.wait(until)
                else:
                    self._release(earliest)

    def _release(self, caller: str) -> None:
        self._room += self._counted.pop(caller, (0, 0))[0]
        self._freed.fire()
