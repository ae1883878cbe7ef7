"""The store as the event loop sees it: writes go to one thread, and watchers hear of each."""

import asyncio
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from varangian.hosting import logs
from varangian.hosting.process import Lane
from varangian.hosting.waiting import Signal
from varangian.rounds.reports import ENDED, Summary
from varangian.server.errors import NotFoundError
from varangian.storage.store import Saved, Store

P = ParamSpec("P")
T = TypeVar("T")


class Ledger:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.changed = Signal()
        self._lane = Lane("disk")
        self._waiting: dict[str, str] = {}

    async def write(self, job: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Run one of the store's methods. Once asked for, it happens, whoever is cancelled."""
        future = self._lane.run(job, *args, **kwargs)
        future.add_done_callback(lambda _: self.changed.fire())
        return await asyncio.shield(future)

    async def settled(self) -> None:
        await self._lane.run(lambda: None)

    def saved(self, id: str) -> Saved:
        if id not in self.store.sessions:
            raise NotFoundError(f"There is no session {id[:40]!r}. See varangian sessions list.")
        return self.store.sessions[id]

    def summary(self, id: str) -> Summary:
        return self.saved(id).session.summary(self.waiting(id))

    def waiting(self, id: str) -> str:
        sessions = self.store.sessions
        if id in sessions and sessions[id].session.state == "queued":
            head = next(s.session for s in sessions.values() if s.session.state not in ENDED)
            if head.id != id:
                return f"queued behind {head.id}" + (", which is paused" * (head.state == "paused"))
        return self._waiting.get(id, "")

    @property
    def held_up(self) -> bool:
        return any(self._waiting.values())

    def say_waiting(self, id: str, reason: str) -> None:
        if reason != self._waiting.get(id, ""):
            self._waiting = {id: reason}
            self.changed.fire()
            if reason and logs.within_ration(""):
                logs.info("waiting", session=id, reason=reason)
