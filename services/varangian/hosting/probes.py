"""Health on a plaintext port of its own, since Kubernetes's gRPC probes cannot use TLS."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from varangian.hosting.endpoint import Health, listening


@asynccontextmanager
async def probed(address: str | None) -> AsyncIterator[Health]:
    status = Health()
    await status.set_ready(False)
    if address is None:
        yield status
    else:
        async with listening(address, None, status):
            yield status
