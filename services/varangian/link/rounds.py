"""One session's rounds over a connection."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import aclosing

import grpc

from varangian.algorithms.base import Snapshot
from varangian.hosting import logs
from varangian.hosting.assignment import codec_for
from varangian.hosting.waiting import first_of
from varangian.link.connection import Connection, Push
from varangian.link.sender import Answer, Sender
from varangian.v1.parameter_server_pb2 import Assignment
from varangian.wire.malformed import MalformedError
from varangian.wire.model_copy import ModelCopy

_RETRY_SECONDS, _PAUSE_SECONDS = 0.02, 0.5


class Rounds:
    """Outlives a break in the connection, so that a transfer in either direction can carry on."""

    def __init__(self, connection: Connection, session: Assignment) -> None:
        self.session, self._connection, codec = session, connection, codec_for(session)
        self.copy = ModelCopy(session.dimension, codec.move_format)
        self._sender = Sender(connection, session, codec.format)

    async def answer_each(self, answer: Callable[[Snapshot], Awaitable[Answer]]) -> None:
        """It ends only by an error of ``answer``'s."""
        while True:
            pause = await self._exchange(answer)
            await asyncio.sleep(pause)

    async def _exchange(self, answer: Callable[[Snapshot], Awaitable[Answer]]) -> float:
        """Answer rounds until either stream ends, and say how long to wait before the next try."""
        push = self._connection.open_push()

        async def follow() -> None:
            stream = self._connection.snapshots(self.session, self.copy, follow=True)
            async with aclosing(stream):
                async for snapshot in stream:
                    await self._sender.send(push, snapshot.round, await answer(snapshot))

        try:
            await self._sender.resume()
            await first_of(follow(), _ending(push))
        except grpc.aio.AioRpcError as error:
            if error.code() == grpc.StatusCode.ABORTED:
                logs.info("too late for a round", reason=error.details())
                return _RETRY_SECONDS
            if error.code() not in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
                logs.warning("refused", reason=error.details())
        except MalformedError as error:
            logs.warning("asking for the whole model again", reason=f"The server {error}.")
        finally:
            push.cancel()
        return _PAUSE_SECONDS


async def _ending(push: Push) -> None:
    await push
