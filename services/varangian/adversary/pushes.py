"""How a vector is handed in: properly, or by one of the wire attacks.

Each is cancelled when the next round opens, and none outlasts ``_MOST_SECONDS``.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass

import grpc
import numpy as np

from varangian.arrays import Vector
from varangian.hosting.assignment import codec_for
from varangian.link.connection import Connection, Push, header_for, write
from varangian.transport.identity import NAME_KEY
from varangian.v1.parameter_server_pb2 import Assignment, PushGradientRequest
from varangian.wire.chunks import CHUNK_BYTES, LEAST_CHUNK_BYTES, Outgoing, frames
from varangian.wire.formats import Format

_MOST_SECONDS = 600
_DRIP_SECONDS = 1
_BREATH_SECONDS = 0.01


@dataclass(frozen=True)
class PushTask:
    """One identity's vector for one round."""

    connection: Connection
    session: Assignment
    round: int
    vector: Vector
    others: Sequence[str]
    """Names that are not this identity's."""

    @property
    def format(self) -> Format:
        return codec_for(self.session).format

    @contextlib.contextmanager
    def pushing(self, as_name: str | None = None) -> Iterator[Push]:
        """A refusal is no news to an attacker."""
        push = self.connection.open_push(((NAME_KEY, as_name),) if as_name else None)
        try:
            with contextlib.suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
                yield push
        finally:
            push.cancel()

    async def push(self, vector: Vector, round: int, as_name: str | None = None) -> None:
        header = header_for(self.session, round)
        header.dimension = len(vector)
        header.workers.extend([as_name] if as_name else [])
        with self.pushing(as_name) as push:
            await write(push, frames(header, vector, self.format))
            await push.done_writing()
            await push


async def deliver(attack: str, task: PushTask) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_MOST_SECONDS if attack in _WIRE else None):
            await _WIRE.get(attack, _properly)(task)


async def _properly(task: PushTask) -> None:
    await task.push(task.vector, task.round)


async def _silent(task: PushTask) -> None:
    """Stay joined, and send nothing."""


async def _slow_drip(task: PushTask) -> None:
    """Begin at once, and then send the least that is allowed, once a second, never finishing."""
    header = header_for(task.session, task.round)
    with task.pushing() as push:
        await push.write(_frame(header=header))
        size = Outgoing(header, task.vector, task.format).size
        for _ in range((size - 1) // LEAST_CHUNK_BYTES):
            await asyncio.sleep(_DRIP_SECONDS)
            await push.write(_frame(chunk=bytes(LEAST_CHUNK_BYTES)))
        await push


async def _wrong_size(task: PushTask) -> None:
    """Claim an absurd size, then send one coordinate too many."""
    with task.pushing() as push:
        header = header_for(task.session, task.round)
        header.dimension = 2**60
        await write(push, frames(header, task.vector, task.format))
        await push
    await task.push(np.append(task.vector, 0), task.round)


async def _double_push(task: PushTask) -> None:
    """Vote twice at once, and again afterwards."""
    await asyncio.gather(_properly(task), _properly(task))
    await _properly(task)


async def _wrong_round(task: PushTask) -> None:
    for round in (task.round + 1_000_000, task.round - 1):
        await task.push(task.vector, round % 2**32)


async def _endless_stream(task: PushTask) -> None:
    """Keep sending after the vector's end, and start again when cut off."""
    filler = _frame(chunk=bytes(CHUNK_BYTES))
    while True:
        with task.pushing() as push:
            await push.write(_frame(header=header_for(task.session, task.round)))
            while True:
                await push.write(filler)
        await asyncio.sleep(_BREATH_SECONDS)


async def _impersonate(task: PushTask) -> None:
    """Claim other workers' names, in the metadata and in the header."""
    for name in task.others:
        await task.push(task.vector, task.round, as_name=name)


async def _reconnect_storm(task: PushTask) -> None:
    """Open connection after connection, and join and push on each."""
    while True:
        connection = Connection(task.connection.route)
        async with connection.channel:
            joined = connection.join()
            with contextlib.suppress(grpc.aio.AioRpcError):
                await joined.read()
            await _properly(PushTask(connection, task.session, task.round, task.vector, ()))
        await asyncio.sleep(_BREATH_SECONDS)


def _frame(**fields: object) -> bytes:
    return PushGradientRequest(**fields).SerializeToString()  # type: ignore[arg-type]


_WIRE: dict[str, Callable[[PushTask], Awaitable[None]]] = {
    "silent": _silent,
    "slow-drip": _slow_drip,
    "wrong-size": _wrong_size,
    "double-push": _double_push,
    "wrong-round": _wrong_round,
    "endless-stream": _endless_stream,
    "impersonate": _impersonate,
    "reconnect-storm": _reconnect_storm,
}
