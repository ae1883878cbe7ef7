"""Puts the server together, and runs it."""

import asyncio
import tempfile
from collections.abc import Callable
from contextlib import AsyncExitStack, closing
from pathlib import Path

import numpy as np

from varangian.data.dealing import hold_out
from varangian.errors import InputError
from varangian.hosting import logs
from varangian.hosting.endpoint import Service, listening
from varangian.hosting.gate import Gate
from varangian.hosting.probes import probed
from varangian.hosting.process import Lane, serve
from varangian.hosting.startup import part_of, read_own, start_up
from varangian.rounds.reports import RoundReport
from varangian.rounds.session import Holdings
from varangian.server.errors import CODES
from varangian.server.ledger import Ledger
from varangian.server.parameter_servicer import ParameterServicer
from varangian.server.red_team_servicer import RedTeamServicer
from varangian.server.roster import Roster
from varangian.server.runner import Runner
from varangian.server.scheduler import Scheduler
from varangian.server.sessions_servicer import SessionsServicer
from varangian.server.tensorboard import TensorBoard
from varangian.server.workshop import Workshop
from varangian.settings.services import ServerSettings
from varangian.storage.store import Store
from varangian.v1 import parameter_server_pb2, red_team_pb2, sessions_pb2

Listener = Callable[[str, RoundReport], None]


def run(settings: ServerSettings, announce: Callable[[str], None] = lambda address: None) -> None:
    start_up(settings)
    serve(_serve(settings, announce))


async def _serve(settings: ServerSettings, announce: Callable[[str], None]) -> None:
    kit, lane = settings.load_kit("server"), Lane("compute")
    async with AsyncExitStack() as stack:
        health = await stack.enter_async_context(probed(settings.health_listen))
        ledger, roster = Ledger(_open_store(settings, stack)), Roster(settings.max_workers)
        workshop = Workshop(await lane.run(_holdings, settings), settings)
        listeners = _listeners(settings, ledger, roster, stack)

        def on_round(session: str, report: RoundReport) -> None:
            for listener in listeners:
                listener(session, report)

        def runner_for(id: str) -> Runner:
            return Runner(id, ledger, roster, workshop, lane, on_round)

        scheduler = Scheduler(ledger, runner_for, settings.max_queued)
        gate = Gate(secure=kit is not None, banned=ledger.store.banned)
        services = [
            Service(parameter_server_pb2.DESCRIPTOR, ParameterServicer(roster), "worker", CODES),
            Service(
                sessions_pb2.DESCRIPTOR,
                SessionsServicer(ledger, scheduler, roster, gate, workshop, lane, runner_for),
                "operator",
                CODES,
            ),
            Service(
                red_team_pb2.DESCRIPTOR,
                RedTeamServicer(roster, lane, enabled=settings.red_team),
                "adversary",
                CODES,
            ),
        ]
        if settings.red_team:
            logs.warning("--red-team: an adversary may read every worker's gradient")
        endpoint = listening(settings.listen, kit, health, gate, *services)
        announce(await stack.enter_async_context(endpoint))
        # First to stop, so that no round is closed on workers who are only being hung up on.
        stack.push_async_callback(scheduler.shut_down)
        scheduler.advance()
        await asyncio.Future()


def _open_store(settings: ServerSettings, stack: AsyncExitStack) -> Store:
    if settings.state is None:
        logs.warning("no --state: sessions and bans are lost when the server stops")
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="varangian-"))
        return stack.enter_context(closing(Store(Path(scratch), lasting=False)))
    store = stack.enter_context(closing(Store(settings.state.expanduser())))
    for warning in store.warnings:
        logs.warning("damaged checkpoint", what=warning)
    return store


def _holdings(settings: ServerSettings) -> Holdings:
    whole = read_own(settings.data, settings)
    for guess in whole.guesses:
        logs.info("read", what=guess)
    trusted = part_of(whole, settings.shard)
    test = read_own(settings.test_data, settings) if settings.test_data else whole.test
    if test is not None:
        test = part_of(test, settings.test_shard)
    elif settings.test_shard:
        raise InputError("--test-shard takes a part of --test-data. Give that too.")
    else:
        trusted, test = hold_out(trusted, np.random.default_rng(0))
    schema = trusted.derive_schema()
    sizes = f"{len(trusted):,} examples on the server, {len(test):,} held out"
    for line in [*schema.describe(), sizes]:
        logs.info("read", what=line)
    notes = [*whole.notes, *whole.guesses, *schema.describe(), sizes]
    return Holdings(schema, trusted.encode(schema), test.encode(schema), notes)


def _listeners(
    settings: ServerSettings, ledger: Ledger, roster: Roster, stack: AsyncExitStack
) -> list[Listener]:
    listeners: list[Listener] = [_log_round]
    if settings.metrics_listen:
        from varangian.server.metrics import Metrics

        metrics = Metrics(ledger, roster)
        stack.enter_context(metrics.served(settings.metrics_listen))
        listeners.append(metrics.on_round)
    if settings.tensorboard:
        listeners.append(stack.enter_context(closing(TensorBoard(settings.tensorboard))).on_round)
    return listeners


def _log_round(session: str, report: RoundReport) -> None:
    scores = {name: getattr(report, name) for name in ("loss", "accuracy", "r2")}
    logs.info(
        "round",
        session=session,
        round=report.round,
        answers=sum(worker.answered for worker in report.workers),
        **{name: round(value, 5) for name, value in scores.items() if value is not None},
        note=report.note,
    )
