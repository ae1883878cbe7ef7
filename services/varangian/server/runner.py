"""Plays one session, from wherever it was saved, to its end."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from varangian.aggregation._context import Guide, Outcome
from varangian.arrays import Matrix
from varangian.errors import VarangianError
from varangian.hosting import logs
from varangian.hosting.process import Lane
from varangian.hosting.stopwatch import Stopwatch
from varangian.hosting.waiting import first_of, now, stop
from varangian.rounds.machine import Ballot, RoundMachine, Standing
from varangian.rounds.reports import RoundReport, State
from varangian.rounds.session import Session
from varangian.rounds.training import Progress, Training
from varangian.server.floor import Floor
from varangian.server.ledger import Ledger
from varangian.server.roster import Roster
from varangian.server.seats import Seats
from varangian.server.workshop import Workshop
from varangian.settings.session import SessionSettings


@dataclass
class Runner:
    id: str
    ledger: Ledger
    roster: Roster
    workshop: Workshop
    lane: Lane
    on_round: Callable[[str, RoundReport], None]
    _training: Training | None = None

    async def run(self) -> None:
        """The session's own fault ends it. The server's only pauses it, so nothing is lost."""
        try:
            try:
                await self._play()
                await self.end("finished")
            except VarangianError as error:
                if self._training is None and self.ledger.saved(self.id).progress:
                    return await self._hold(str(error))
                await self.end("failed", str(error))
        except OSError as error:
            await self._hold(f"The state could not be saved: {error.strerror or error}.")
        except Exception as error:
            logs.failure("session crashed", session=self.id)
            await self._hold(f"The server met {type(error).__name__}: {error}.")
        finally:
            self.ledger.say_waiting(self.id, "")

    async def end(self, state: State, error: str = "") -> None:
        await self.ledger.settled()
        saved, model = self.ledger.saved(self.id), None
        final = replace(saved.session, state=state, error=error)
        if saved.progress:
            try:
                final, model = await self.lane.run(self.concluded, final, saved.progress)
            except VarangianError as obstacle:  # It must still end, or it would block the queue.
                final.state = "failed" if state == "finished" else state
                final.error = f"{error} Its model could not be saved: {obstacle}".strip()
        await self.ledger.write(self.ledger.store.end, final, model)
        logs.info(final.state, session=self.id, rounds=final.rounds, error=final.error)

    def concluded(self, session: Session, progress: Progress) -> tuple[Session, bytes]:
        session.check_holdings(self.workshop.holdings)
        training = self._training or self.workshop.training(session)
        return session.concluded(self.workshop.holdings.schema, training, progress)

    async def _hold(self, cause: str) -> None:
        advice = f"{cause} All saved rounds are kept: mend the cause, then resume the session."
        await self.ledger.write(self.ledger.store.hold, self.id, advice)
        logs.warning("paused", session=self.id, error=advice)

    async def _play(self) -> None:
        session, training = await self._begin()
        self._training, ledger = training, self.ledger
        assignment = self.workshop.assignment(session, training)
        machine = RoundMachine(training.policy, now(), session.standing)
        budget = self.workshop.server.memory_budget << 20
        seats = Seats(assignment.dimension, budget, ledger.store.folder)
        floor = Floor(machine, seats, assignment, training.worker_seed)
        logs.info("running", session=self.id, from_round=session.rounds)
        if training.policy.workers:
            with self.roster.assigned(floor):
                await self._rounds(training, floor)
        else:
            await self._rounds(training, floor)

    async def _begin(self) -> tuple[Session, Training]:
        ledger, workshop = self.ledger, self.workshop
        saved = ledger.saved(self.id)
        session, progress = replace(saved.session, state="running", error=""), saved.progress
        if session.settings.workers is None:
            if not self.roster.connected:
                ledger.say_waiting(self.id, "waiting for workers to connect")
            count = max(await self.roster.head_count(), session.settings.min_workers or 0)
            session.settings = SessionSettings.parse(session.settings.given() | {"workers": count})

        def begin() -> tuple[Training, Progress]:
            session.check_holdings(workshop.holdings)
            objective = workshop.objective(session)
            start = progress or session.begin(objective, ledger.store.weights(session.weights))
            return workshop.training(session, objective), start

        training, start = await self.lane.run(begin)
        session.holdings = workshop.holdings.fingerprint
        return await ledger.write(ledger.store.change, self.id, lambda _: session, start), training

    async def _rounds(self, training: Training, floor: Floor) -> None:
        """While the workers compute, the server prepares, and scores and saves the round before."""
        progress = self.ledger.saved(self.id).progress
        assert progress is not None
        saving: asyncio.Future[None] = asyncio.ensure_future(asyncio.sleep(0))
        say = partial(self.ledger.say_waiting, self.id)
        try:
            while progress.round < training.settings.rounds:
                watch, own = Stopwatch(), cache(partial(training.prepare, progress))
                batch_size = training.algorithm.batch_size(progress.round)
                preview = partial(_filter, training, progress, own)
                floor.open(progress.round, progress.parameters, batch_size, preview)
                self.lane.submit(own)
                ballot = await first_of(floor.close(say), _failure_of(saving))
                watch.lap("waiting")
                step = partial(_step, training, floor.seats, progress, own, ballot, watch)
                progress, report = await self.lane.run(step)
                await saving
                watch.lap("saving")
                report = replace(report, seconds=watch.laps)
                standing = floor.machine.standing
                saving = asyncio.ensure_future(self._save(training, progress, report, standing))
            await saving
        except VarangianError:
            await saving  # The last good round still counts.
            raise
        finally:
            await stop(saving)

    async def _save(
        self, training: Training, progress: Progress, report: RoundReport, standing: Standing
    ) -> None:
        def scored() -> RoundReport:
            watch = Stopwatch()
            full = training.scored(progress, report)
            watch.lap("evaluating")
            return replace(full, seconds=report.seconds | watch.laps)

        full = await self.lane.run(scored)
        store = self.ledger.store
        await self.ledger.write(store.add_round, self.id, full, progress, standing)
        self.on_round(self.id, full)


def _filter(
    training: Training,
    progress: Progress,
    own: Callable[[], Guide | None],
    workers: tuple[str, ...],
    vectors: Matrix,
) -> Outcome:
    return training.filter(progress, own(), workers, vectors)


def _step(
    training: Training,
    seats: Seats,
    progress: Progress,
    own: Callable[[], Guide | None],
    ballot: Ballot,
    watch: Stopwatch,
) -> tuple[Progress, RoundReport]:
    watch.lap("stepping")  # Any part of the server's own work that outlasted the workers'.
    vectors = seats.arranged(list(ballot.seats.values()))
    outcome = training.filter(progress, own(), tuple(ballot.seats), vectors)
    watch.lap("filtering")
    advanced = training.advance(progress, own(), ballot, outcome)
    watch.lap("stepping")
    return advanced


async def _failure_of(job: asyncio.Future[None]) -> None:
    """Never return, but raise the job's error if it has one."""
    await asyncio.shield(job)
    await asyncio.Future()
