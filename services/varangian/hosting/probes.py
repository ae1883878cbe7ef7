"""Health on a plaintext port of its own, since Kubernetes's gRPC probes cannot use TLS."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from varangian.hosting.endpoint import listening
from varangian.hosting.standard import Health


@asynccontextmanager
async def probed(address: str | None) -> AsyncIterator[Health]:
    status = Health()
    if address is None:
        yield status
    else:
        async with listening(address, None, status):
            yield status
