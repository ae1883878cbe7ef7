"""A loopback proxy that holds every byte back for a fixed time, in each direction."""

import asyncio
import contextlib
import threading


@contextlib.contextmanager
def delayed(port, seconds):
    """Give the address of a slow way to a port on loopback."""
    loop = asyncio.new_event_loop()

    async def carry(reader, writer):
        with contextlib.suppress(OSError):
            while data := await reader.read(1 << 20):
                loop.call_later(
                    seconds, lambda data=data: writer.is_closing() or writer.write(data)
                )
        loop.call_later(seconds, writer.close)

    async def connect(near_reader, near_writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port, limit=1 << 20)
        await asyncio.gather(carry(near_reader, far_writer), carry(far_reader, near_writer))

    server = loop.run_until_complete(asyncio.start_server(connect, "127.0.0.1", 0, limit=1 << 20))
    threading.Thread(target=loop.run_forever, daemon=True).start()
    try:
        yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        loop.call_soon_threadsafe(server.close)
