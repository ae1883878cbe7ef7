"""Runs long jobs off the event loop, and stops one between two slices if nobody waits for it."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context
from functools import partial
from queue import SimpleQueue
from typing import Any, ParamSpec, TypeVar

from varangian.arrays.slices import Stopped, watched

P = ParamSpec("P")
T = TypeVar("T")


class SerialExecutor:
    """One thread that does jobs in order, and never holds up the exit."""

    def __init__(self, name: str) -> None:
        self._jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._urgent: deque[Callable[[], None]] = deque()
        threading.Thread(target=self._work, name=name, daemon=True).start()

    def run(self, job: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> asyncio.Future[T]:
        """Cancelling the future stops the job at its next slice."""
        attempt, future = self._prepared(partial(job, *args, **kwargs))
        self._jobs.put(attempt)
        return future

    def run_soon(
        self, job: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> asyncio.Future[T]:
        """Run a job between two slices of the current one, with which it must share nothing."""
        attempt, future = self._prepared(partial(job, *args, **kwargs))
        self._urgent.append(attempt)
        self._jobs.put(self._do_urgent)
        return future

    def _prepared(self, job: Callable[[], T]) -> tuple[Callable[[], None], asyncio.Future[T]]:
        """``asyncio.wrap_future`` would do too, with a second future and a lock for each job."""
        loop = asyncio.get_running_loop()
        future: asyncio.Future[T] = loop.create_future()

        def watch(done: int, count: int) -> None:
            self._do_urgent()
            if future.cancelled():
                raise Stopped

        def settle(give: Callable[[Any], None], outcome: object) -> None:
            with suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(lambda: None if future.done() else give(outcome))

        def attempt() -> None:
            if not future.cancelled():
                try:
                    with watched(watch):
                        settle(future.set_result, job())
                except BaseException as error:
                    settle(future.set_exception, error)

        return attempt, future

    def _do_urgent(self) -> None:
        while self._urgent:
            Context().run(self._urgent.popleft())

    def _work(self) -> None:
        while True:
            self._jobs.get()()
