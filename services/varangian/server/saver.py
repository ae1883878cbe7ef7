"""Puts a running session's rounds on disk, several at a time if they are quick."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from varangian.engine.reports import RoundReport
from varangian.engine.session import Session, TrainState
from varangian.hosting.waiting import Signal, now
from varangian.server.async_store import AsyncStore

_REST = 25
_LONGEST_REST_SECONDS = 1


class Saver:
    """After a checkpoint it rests 25 times as long as that took, and a second at most."""

    def __init__(self, store: AsyncStore, on_saved: Callable[[str, RoundReport], None]) -> None:
        self._store, self._on_saved = store, on_saved
        self._latest: tuple[Session, TrainState] | None = None
        self._unsaved: list[RoundReport] = []
        self._changed, self._hurry = Signal(), asyncio.Event()

    def add(self, session: Session, state: TrainState, report: RoundReport) -> None:
        self._latest = session, state
        self._unsaved.append(report)
        self._changed.fire()

    async def flush(self) -> None:
        while self._unsaved:
            self._hurry.set()
            await self._changed.wait()

    async def run(self) -> None:
        """It ends only by the disk's error."""
        while True:
            while self._latest is None:
                await self._changed.wait()
            (session, state), reports, began = self._latest, [*self._unsaved], now()
            self._latest = None
            await self._store.write(self._store.sync.add_rounds, session, state, reports)
            del self._unsaved[: len(reports)], state
            for report in reports:
                self._on_saved(session.id, report)
            self._hurry.clear()
            self._changed.fire()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(_REST * (now() - began), _LONGEST_REST_SECONDS)):
                    await self._hurry.wait()
