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
from varangian.v1.parameter_server_pb2 import Assignment, PushGradientRequest
from varangian.wire.chunks import CHUNK_BYTES, LEAST_CHUNK_BYTES
from varangian.wire.identity import NAME_KEY
from varangian.worker.link import Link, Push, header_for, send

_MOST_SECONDS = 600
_DRIP_SECONDS = 1
_BREATH_SECONDS = 0.01


@dataclass(frozen=True)
class Errand:
    link: Link
    session: Assignment
    round: int
    vector: Vector
    others: Sequence[str]
    """Names that are not this identity's."""

    @contextlib.contextmanager
    def pushing(self, as_name: str | None = None) -> Iterator[Push]:
        """A refusal is no news to an attacker."""
        push = self.link.open_push(((NAME_KEY, as_name),) if as_name else None)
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
            await send(push, header, vector)
            await push.done_writing()
            await push


async def deliver(attack: str, errand: Errand) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_MOST_SECONDS if attack in _WIRE else None):
            await _WIRE.get(attack, _properly)(errand)


async def _properly(errand: Errand) -> None:
    await errand.push(errand.vector, errand.round)


async def _silent(errand: Errand) -> None:
    """Stay joined, and send nothing."""


async def _slow_drip(errand: Errand) -> None:
    """Begin at once, and then send the least that is allowed, once a second, never finishing."""
    with errand.pushing() as push:
        await push.write(_frame(header=header_for(errand.session, errand.round)))
        for _ in range((2 * errand.session.dimension - 1) // LEAST_CHUNK_BYTES):
            await asyncio.sleep(_DRIP_SECONDS)
            await push.write(_frame(chunk=bytes(LEAST_CHUNK_BYTES)))
        await push


async def _wrong_size(errand: Errand) -> None:
    """Claim an absurd size, then send one coordinate too many."""
    with errand.pushing() as push:
        header = header_for(errand.session, errand.round)
        header.dimension = 2**60
        await send(push, header, errand.vector)
        await push
    await errand.push(np.append(errand.vector, 0), errand.round)


async def _double_push(errand: Errand) -> None:
    """Vote twice at once, and again afterwards."""
    await asyncio.gather(_properly(errand), _properly(errand))
    await _properly(errand)


async def _wrong_round(errand: Errand) -> None:
    for round in (errand.round + 1_000_000, errand.round - 1):
        await errand.push(errand.vector, round % 2**32)


async def _endless_stream(errand: Errand) -> None:
    """Keep sending after the vector's end, and start again when cut off."""
    filler = _frame(chunk=bytes(CHUNK_BYTES))
    while True:
        with errand.pushing() as push:
            await push.write(_frame(header=header_for(errand.session, errand.round)))
            while True:
                await push.write(filler)
        await asyncio.sleep(_BREATH_SECONDS)


async def _impersonate(errand: Errand) -> None:
    """Claim other workers' names, in the metadata and in the header."""
    for name in errand.others:
        await errand.push(errand.vector, errand.round, as_name=name)


async def _reconnect_storm(errand: Errand) -> None:
    """Open connection after connection, and join and push on each."""
    while True:
        link = Link(errand.link.route)
        async with link.channel:
            joined = link.join()
            with contextlib.suppress(grpc.aio.AioRpcError):
                await joined.read()
            await _properly(Errand(link, errand.session, errand.round, errand.vector, ()))
        await asyncio.sleep(_BREATH_SECONDS)


def _frame(**fields: object) -> bytes:
    return PushGradientRequest(**fields).SerializeToString()  # type: ignore[arg-type]


_WIRE: dict[str, Callable[[Errand], Awaitable[None]]] = {
    "silent": _silent,
    "slow-drip": _slow_drip,
    "wrong-size": _wrong_size,
    "double-push": _double_push,
    "wrong-round": _wrong_round,
    "endless-stream": _endless_stream,
    "impersonate": _impersonate,
    "reconnect-storm": _reconnect_storm,
}
