"""Drives one session's engine over the network, from wherever it was saved, to its end."""

import asyncio
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial

from varangian.closing import sequence
from varangian.engine.engine import Commit, Engine
from varangian.engine.factory import SessionFactory
from varangian.engine.groups import deal
from varangian.engine.machine import ClosedRound
from varangian.engine.reports import RoundReport
from varangian.engine.session import Closing, Session
from varangian.engine.stopwatch import Stopwatch
from varangian.errors import VarangianError
from varangian.hosting import logs
from varangian.hosting.executor import SerialExecutor
from varangian.hosting.waiting import first_of, stop
from varangian.server.async_store import AsyncStore
from varangian.server.closer import Closer
from varangian.server.coordinator import RoundCoordinator
from varangian.server.registry import WorkerRegistry
from varangian.server.saver import Saver
from varangian.settings.session import SessionSettings
from varangian.storage import trace_file
from varangian.storage.store import MODEL, unsaved

_SNAPSHOTS_FIRST_SECONDS = 0.1
"""The workers wait for their snapshots, and nobody waits for a checkpoint yet."""
_NO_ROLES = (
    "No majority of the workers said which tensors are buffers, frozen or tied. BatchNorm's and "
    "integers count as buffers, and the rest as trained"
)


@dataclass(frozen=True)
class Runner:
    """Keeps the event loop free: the engine computes on one thread, and the store on another."""

    store: AsyncStore
    registry: WorkerRegistry
    factory: SessionFactory
    executor: SerialExecutor
    memory_budget: int
    on_round: Callable[[str, RoundReport], None]

    async def run(self, id: str) -> None:
        """The session's own fault ends it. The server's only pauses it, so nothing is lost."""
        try:
            engine = await self._begin(id)
            buffer = engine.codec.buffer(self.memory_budget << 20, self.store.sync.folder)
            coordinator = RoundCoordinator(engine, buffer)
            await self._drive(engine, coordinator)
        except VarangianError as error:
            await self._refuse(id, str(error))
        except OSError as error:
            await self._interrupt(id, unsaved(error))
        except Exception as error:
            logs.failure("session crashed", session=id)
            await self._interrupt(id, f"The server met {type(error).__name__}: {error}.")
        finally:
            self.store.set_waiting(id, "")

    async def files_so_far(self, id: str) -> tuple[bytes, bytes, Session]:
        """Give a session's model and trace, and the session with that model's scores and hash."""
        store, saved = self.store.sync, self.store.saved(id)
        if saved.session.model_sha256:
            return await self.store.write(store.files, id)
        if saved.state is None:
            return b"", b"", saved.session

        def close_a_copy() -> tuple[bytes, bytes, Session]:
            session = replace(saved.session, closing=Closing("running"))
            engine = store.engine(self.factory, session, saved.state)
            ending = sequence.run_all(sequence.begin(engine))
            model, trace = (ending.files.get(name, b"") for name in (MODEL, trace_file.NAME))
            return model, trace, replace(ending.session, state=saved.session.state)

        return await self.executor.run_soon(close_a_copy)

    async def _drive(self, engine: Engine, coordinator: RoundCoordinator) -> None:
        id, saver = engine.session.id, Saver(self.store, self.on_round)
        try:
            with self.registry.assigned(coordinator) if engine.policy.workers else nullcontext():
                if not (engine.settings.rounds or engine.session.closing):
                    self.store.set_waiting(id, "waiting for workers to connect")
                    await coordinator.reports.gather()
                await first_of(self._play(engine, coordinator, saver), saver.run())
                session = await Closer(self.store, self.executor, coordinator).close(engine)
        finally:
            await self.store.write(self.store.sync.amend, id, coordinator.reports.added_to)
        logs.info(session.state, session=id, rounds=session.rounds, error=session.error)

    async def _begin(self, id: str) -> Engine:
        store, saved = self.store, self.store.saved(id)
        session, settings = saved.session, saved.session.settings
        if settings.workers is None:
            if not self.registry.connected:
                store.set_waiting(id, "waiting for workers to connect")
            excluded = settings.exclude or []
            count = await self.registry.count_workers(excluded)
            count = max(
                count, max(settings.min_workers or 0, settings.ensemble or 0) + len(excluded)
            )
            settings = SessionSettings.parse(settings.given() | {"workers": count})
        session = replace(session, settings=settings)
        if settings.algorithm_type.runs_scripts and saved.state is None:
            store.set_waiting(id, "waiting for the scripts to join")
            if roles := await self.registry.roles(settings):
                session = replace(session, roles=roles.to_json())
            else:
                session = replace(session, notes=[*session.notes, _NO_ROLES])
        if settings.ensemble and saved.state is None:
            store.set_waiting(id, "waiting for the workers, to deal them into groups")
            session = replace(
                session, groups=deal(settings, await self.registry.gathered(settings))
            )
        engine = await self.executor.run(store.sync.engine, self.factory, session)
        await store.write(store.sync.save, engine.session, engine.state)
        logs.info("running", session=id, from_round=session.rounds)
        return engine

    async def _play(self, engine: Engine, coordinator: RoundCoordinator, saver: Saver) -> None:
        """While the workers compute, the server prepares, and scores and saves the round before."""
        say = partial(self.store.set_waiting, engine.session.id)
        recording: asyncio.Future[None] = asyncio.ensure_future(asyncio.sleep(0))
        preparing = recording
        remembers = engine.codec.holds_back or engine.algorithm.worker.remembers

        def prepare() -> None:
            with suppress(Exception):  # It is raised again when the round is committed.
                engine.prepare()

        def commit(closed: ClosedRound, watch: Stopwatch) -> Commit:
            vectors = coordinator.buffer.arranged([*closed.rows.values()])
            return engine.commit(closed, vectors, watch)

        async def record(committed: Commit) -> None:
            report = await self.executor.run(engine.record, committed)
            await coordinator.sending.lull(_SNAPSHOTS_FIRST_SECONDS)
            saver.add(coordinator.reports.added_to(engine.session), committed.state, report)
            # A worker with a state of its own can repeat only its last few rounds.
            if remembers or coordinator.reports.private or coordinator.observed:
                await saver.flush()

        try:
            with engine.failing_on_error():
                try:
                    while not engine.done:
                        watch = Stopwatch(time.monotonic)
                        coordinator.open([member.snapshot for member in engine.members])
                        preparing = self.executor.run(prepare)
                        closed = await coordinator.close(say)
                        watch.lap("waiting")
                        committed = await self.executor.run(commit, closed, watch)
                        await recording
                        watch.lap("saving")
                        recording = asyncio.ensure_future(record(committed))
                except VarangianError:
                    await recording  # The last good round still counts.
                    raise
                await recording
            await saver.flush()
        finally:
            await stop(recording, preparing)

    async def _refuse(self, id: str, cause: str) -> None:
        """The server cannot run this session as it is. One that is cancelled must still end."""
        saved = self.store.saved(id)
        if not (session := saved.session).is_cancelling:
            return await self._interrupt(id, cause, resumable=saved.state is not None)
        lost = "closing steps could not run" if session.model_sha256 else "model could not be saved"
        ended = replace(session, state="cancelled", error=f"Its {lost}: {cause}", closing=None)
        try:
            await self.store.write(self.store.sync.save, ended)
        except OSError as error:
            await self._interrupt(id, unsaved(error))

    async def _interrupt(self, id: str, cause: str, resumable: bool = True) -> None:
        session = await self.store.write(self.store.sync.interrupt, id, cause, resumable)
        logs.warning(session.state, session=id, error=session.error)
