"""Puts a worker together, and runs it."""

import os
import re
import socket

from varangian.errors import InputError
from varangian.hosting.probes import probed
from varangian.hosting.process import Lane, serve
from varangian.hosting.startup import part_of, read_own, start_up
from varangian.hosting.waiting import first_of
from varangian.settings.services import WorkerSettings
from varangian.worker.link import Link
from varangian.worker.worker import Worker


def run(*workers: WorkerSettings) -> None:
    """A process holds one worker, except in a benchmark of many connections."""
    start_up(workers[0])
    lane = Lane("compute")
    serve(first_of(*(_serve(settings, lane) for settings in workers)))


async def _serve(settings: WorkerSettings, lane: Lane) -> None:
    if settings.name and settings.kit:
        raise InputError("With --kit, the certificate gives the name. Leave out --name.")
    host = re.sub(r"[^A-Za-z0-9.-]", "-", socket.gethostname()).lstrip(".-")[:48] or "worker"
    route = settings.route(settings.server, "worker", settings.name or f"{host}-{os.getpid()}")
    async with probed(settings.health_listen) as health:
        source = part_of(await lane.run(read_own, settings.data, settings), settings.shard)
        await Worker(Link(route), source, settings, lane).run(health.mark_ready)
