"""The queue of sessions. One runs at a time; pausing stops its runner, and resuming starts one."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace

from varangian.hosting.waiting import stop
from varangian.rounds.reports import ENDED, State
from varangian.rounds.session import Session
from varangian.server.errors import LimitError, WrongStateError
from varangian.server.ledger import Ledger
from varangian.server.runner import Runner


class Scheduler:
    def __init__(self, ledger: Ledger, runner_for: Callable[[str], Runner], most: int) -> None:
        self._ledger, self._runner_for, self._most = ledger, runner_for, most
        self._control = asyncio.Lock()
        self._running: tuple[str, asyncio.Task[None]] | None = None

    def advance(self) -> None:
        """Start the session at the head of the queue, if it is time to."""
        busy = self._running is not None and not self._running[1].done()
        head = next(iter(self._open()), None)
        if head and head.state != "paused" and not busy and not self._control.locked():
            task = asyncio.create_task(self._runner_for(head.id).run())
            task.add_done_callback(lambda _: self.advance())
            self._running = head.id, task

    async def shut_down(self) -> None:
        await self._control.acquire()
        if self._running:
            await stop(self._running[1])
        await self._ledger.settled()

    async def add(self, session: Session) -> str:
        async def enqueue() -> str:
            for saved in self._ledger.store.sessions.values():
                if session.request_id and saved.session.request_id == session.request_id:
                    return saved.session.id
            if len(self._open()) >= self._most:
                raise LimitError(f"The queue is full, at {self._most} sessions. Cancel one first.")
            return (await self._ledger.write(self._ledger.store.add, session)).id

        return await self._exclusively(enqueue)

    async def move(self, id: str, state: State) -> None:
        """Pause a session, queue a paused one again, or cancel one."""

        async def change() -> str:
            if state != "queued" and self._running and self._running[0] == id:
                await stop(self._running[1])
                await self._ledger.settled()
            current = self._ledger.saved(id).session.state
            if current in ENDED and current != state:
                raise WrongStateError(f"Session {id} is {current}, which is final.")
            if state == "cancelled" and current != state:
                await self._runner_for(id).end(state)
            elif state == "paused" or current == "paused":
                edit = self._ledger.store.change
                await self._ledger.write(edit, id, lambda s: replace(s, state=state, error=""))
            return id

        await self._exclusively(change)

    async def _exclusively(self, operation: Callable[[], Awaitable[str]]) -> str:
        async def whole() -> str:
            try:
                async with self._control:
                    return await operation()
            finally:
                self.advance()

        return await asyncio.shield(whole())  # A caller who hangs up must not leave it half done.

    def _open(self) -> list[Session]:
        sessions = (saved.session for saved in self._ledger.store.sessions.values())
        return [session for session in sessions if session.state not in ENDED]
