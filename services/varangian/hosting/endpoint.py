"""Puts services on a port, behind the gate, with health and reflection beside them."""

import asyncio
import inspect
import re
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any

import grpc
from google.protobuf import message_factory
from google.protobuf.descriptor import (
    Descriptor,
    FileDescriptor,
    MethodDescriptor,
    ServiceDescriptor,
)
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from varangian.errors import InputError
from varangian.hosting import logs
from varangian.hosting.gate import Context, Gate, RejectedError
from varangian.wire.channels import LIVENESS, MOST_MESSAGE_BYTES, split_address
from varangian.wire.identity import Role
from varangian.wire.kit import Kit

_OPTIONS = [
    *LIVENESS,
    ("grpc.so_reuseport", 0),  # Or a second server would share the port in silence.
    ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
    ("grpc.max_receive_message_length", MOST_MESSAGE_BYTES),
    ("grpc.max_concurrent_streams", 128),
    ("grpc.server_handshake_timeout_ms", 20_000),
    ("grpc.server.max_pending_requests", 8192),
    ("grpc.server.max_pending_requests_hard_limit", 16384),
]

_HANDLERS: dict[tuple[bool, bool], Callable[..., Any]] = {
    (False, False): grpc.unary_unary_rpc_method_handler,
    (False, True): grpc.unary_stream_rpc_method_handler,
    (True, False): grpc.stream_unary_rpc_method_handler,
    (True, True): grpc.stream_stream_rpc_method_handler,
}


@dataclass(frozen=True)
class Service:
    """A servicer with one method for each RPC, in snake case, taking (caller's name, request).

    A method yields if the RPC streams its answer. Messages that carry vectors stay raw bytes.
    """

    file: FileDescriptor
    """The .proto file, which declares one service."""
    servicer: object
    role: Role
    codes: Mapping[type[Exception], Callable[[Any], grpc.StatusCode]] = field(default_factory=dict)
    """The status code for each kind of error that the servicer may raise."""

    @property
    def descriptor(self) -> ServiceDescriptor:
        [only] = self.file.services_by_name.values()
        return only

    def handler(self, gate: Gate) -> grpc.GenericRpcHandler:
        methods = {method.name: self._bind(method, gate) for method in self.descriptor.methods}
        return grpc.method_handlers_generic_handler(self.descriptor.full_name, methods)

    def _bind(self, method: MethodDescriptor, gate: Gate) -> Any:
        act = getattr(self.servicer, re.sub(r"(?<=.)(?=[A-Z])", "_", method.name).lower())
        parse = _parser(method.input_type)

        async def requests(context: Context) -> AsyncIterator[Any]:
            while isinstance(raw := await context.read(), bytes):
                yield parse(raw)

        async def handle(raw: Any, context: Context) -> Any:
            try:
                async with gate.admit(context, self.role) as name:
                    answer = act(name, requests(context) if method.client_streaming else parse(raw))
                    if not inspect.isasyncgen(answer):
                        return await answer
                    try:
                        async for message in answer:
                            await context.write(message)
                    finally:
                        await answer.aclose()
            except RejectedError as error:
                code, reason = error.code, str(error)
            except tuple(self.codes) as error:
                kind = next(kind for kind in type(error).__mro__ if kind in self.codes)
                code, reason = self.codes[kind](error), str(error)
            except grpc.aio.BaseError:
                return None  # The caller went away in the middle of a write.
            else:
                return None
            return await context.abort(code, reason[:2000])

        return _HANDLERS[method.client_streaming, method.server_streaming](handle, None, _serialise)


class Health:
    """The standard service. Its empty name means alive, and "ready" means fit for work."""

    def __init__(self) -> None:
        self.servicer = health.aio.HealthServicer()

    def mark_ready(self, ready: bool) -> None:
        """The same as ``set_ready``, for callers that cannot wait."""
        self._marking = asyncio.ensure_future(self.set_ready(ready))

    async def set_ready(self, ready: bool, *services: str) -> None:
        answer = health_pb2.HealthCheckResponse
        for name in ("ready", *services):
            await self.servicer.set(name, answer.SERVING if ready else answer.NOT_SERVING)


@asynccontextmanager
async def listening(
    address: str, kit: Kit | None, status: Health, gate: Gate | None = None, *services: Service
) -> AsyncIterator[str]:
    """Serve for the length of the block, and give the address with its real port."""
    split_address(address)
    server = grpc.aio.server(options=_OPTIONS)
    names = [service.descriptor.full_name for service in services]
    health_pb2_grpc.add_HealthServicer_to_server(status.servicer, server)
    if gate is not None:
        server.add_generic_rpc_handlers([service.handler(gate) for service in services])
        reflection.enable_server_reflection(
            [*names, health.SERVICE_NAME, reflection.SERVICE_NAME], server
        )
    try:
        if kit is None:
            port = server.add_insecure_port(address)
        else:
            pair = [(kit.key, kit.certificate)]
            port = server.add_secure_port(address, grpc.ssl_server_credentials(pair, kit.ca, True))
    except RuntimeError as error:
        raise InputError(
            f"Cannot listen on {address}: the port is in use, or the address is not this machine's."
        ) from error
    await server.start()
    bound = f"{address.rpartition(':')[0]}:{port}"
    if services:
        await status.set_ready(True, *names)
    logs.info("listening" if services else "health listening", address=bound)
    try:
        yield bound
    finally:
        await server.stop(grace=None)


def _parser(descriptor: Descriptor) -> Callable[[bytes], Any]:
    if {"header", "chunk"} <= set(descriptor.fields_by_name):
        return lambda raw: raw
    kind = message_factory.GetMessageClass(descriptor)

    def parse(raw: bytes) -> Any:
        try:
            return kind.FromString(raw)
        except DecodeError as error:
            reason = f"The message is not a valid {descriptor.name}."
            raise RejectedError(grpc.StatusCode.INVALID_ARGUMENT, reason) from error

    return parse


def _serialise(message: Any) -> bytes:
    return message if isinstance(message, bytes) else bytes(message.SerializeToString())
