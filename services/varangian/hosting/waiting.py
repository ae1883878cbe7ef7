"""Ways for one task to wait on others."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Signal:
    """Wakes whoever is waiting now. They check for themselves what has changed."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def fire(self) -> None:
        self._event.set()
        self._event.clear()

    async def wait(self, until: float | None = None) -> None:
        """Return when it fires, or at the loop's time ``until``."""
        if until is None:
            await self._event.wait()
            return
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout_at(until):
                await self._event.wait()


class Latest(Generic[T]):
    """A value that changes, and a job that is started afresh for each new one."""

    def __init__(self) -> None:
        self._value: T | None = None
        self._changed = asyncio.Event()

    def set(self, value: T | None) -> None:
        self._value = value
        self._changed.set()

    async def drive(self, job: Callable[[T], Awaitable[None]]) -> None:
        """Run until a job fails."""
        while True:
            await self._changed.wait()
            self._changed.clear()
            if self._value is not None:
                await first_of(job(self._value), self._changed.wait())


async def first_of(*jobs: Awaitable[Any]) -> Any:
    """Give the result or the error of the job that ends first, and cancel the rest."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task in done).result()
    finally:
        await stop(*tasks)


async def stop(*tasks: asyncio.Future[Any]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


def now() -> float:
    return asyncio.get_running_loop().time()
