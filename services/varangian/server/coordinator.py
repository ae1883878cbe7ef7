"""Where the running session meets the network: the round machine, with a clock and wake-ups."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from varangian.algorithms.base import Snapshot
from varangian.codecs.buffer import RoundBuffer
from varangian.engine.engine import Engine
from varangian.engine.machine import ClosedRound, RefusedError, RoundMachine, Traffic
from varangian.engine.session import Claims
from varangian.hosting.assignment import assignment_of
from varangian.hosting.waiting import Signal, now
from varangian.server.downloads import Downloads
from varangian.server.reports import SiteReports
from varangian.server.send_limiter import SendLimiter
from varangian.server.uploads import Upload, Uploads
from varangian.v1.parameter_server_pb2 import Assignment
from varangian.v1.vector_pb2 import VectorHeader
from varangian.wire.chunks import CHUNK_BYTES, VectorWriter
from varangian.wire.malformed import MalformedError

_CHUNK_SECONDS = 0.006
"""Longer than a busy server takes to encrypt and send a chunk, or they would pile up anyway."""
_CHUNKS_OF_SMALL_MODELS = 16
"""Where a snapshot is one message, taking turns costs more than it saves."""


class RoundCoordinator:
    """Wakes the calls that wait on the open round, as the round machine's state changes."""

    def __init__(self, engine: Engine, buffer: RoundBuffer) -> None:
        self.engine: Engine | None = engine
        self.machine = RoundMachine(engine.policy, now(), engine.session.stragglers)
        self.group_of = engine.session.group_of
        self.buffer, self.assignment = buffer, assignment_of(engine)
        self.uploads = Uploads(engine.codec, self.machine, buffer)
        self._downloads = [
            Downloads(engine.session.id, engine.codec, takes_late=engine.policy.takes_late)
            for _ in engine.members
        ]
        at_once = 1 if 4 * self.assignment.dimension > CHUNK_BYTES else _CHUNKS_OF_SMALL_MODELS
        self.sending = SendLimiter(at_once * CHUNK_BYTES, at_once * _CHUNK_SECONDS)
        self.pushes: Counter[str] = Counter()
        """How many each worker has ended, well or badly."""
        self.traffic: defaultdict[str, Traffic] = defaultdict(Traffic)
        self.asked_at: dict[str, float] = {}
        """When the snapshot that each worker is working on began to leave."""
        self.excluded = frozenset(engine.settings.exclude or ())
        self.final_model, self.final_state = b"", ""
        self.start_file = b""
        """Read when the first script asks for it, and then one copy serves them all."""
        self.observed = False
        """Whether an adversary is at work, whose attack may have a state."""
        self._changed = Signal()
        self.reports = SiteReports(engine.session, self.machine, self._changed)
        self._wake_ups: defaultdict[str, Signal] = defaultdict(Signal)

    def assignment_for(self, worker: str) -> Assignment | None:
        if self.engine is None or worker in self.excluded:
            return None
        group = self.group_of(worker) + 1 if self.engine.settings.ensemble else 0
        own = Assignment(seed=self.engine.worker_seed(worker), group=group)
        own.MergeFrom(self.assignment)
        return own

    def downloads_for(self, worker: str) -> Downloads:
        return self._downloads[self.group_of(worker)]

    def join(self, worker: str, reports: bool) -> None:
        reports = reports or not self.assignment.rounds
        self.reports.note_join(worker, reports and worker not in self.excluded)
        if worker not in self.excluded:
            self.machine.join(worker, now())
        self._wake_ups[worker].fire()
        self._changed.fire()

    def leave(self, worker: str, *, banned: bool = False) -> None:
        self.uploads.release_row(worker)
        (self.machine.ban if banned else self.machine.leave)(worker, now())
        self._wake_all()  # Its row may be the one that a newcomer waits for.

    def decline(self, worker: str, reason: str) -> None:
        self.uploads.release_row(worker)
        self.machine.decline(worker, reason, now())
        self.reports.note_claim(worker, "declined", reason)
        self._wake_all()

    def hold(self, worker: str) -> None:
        self.machine.hold(worker)
        self._changed.fire()

    def open(self, snapshots: Sequence[Snapshot]) -> None:
        """There is one for each group."""
        self.machine.open(snapshots[0].round, now())
        self.buffer.reserve(self.machine.capacity)
        for downloads, snapshot in zip(self._downloads, snapshots, strict=True):
            downloads.publish(snapshot)
        self._wake_all()

    @contextmanager
    def uploading(self, worker: str, header: VectorHeader) -> Iterator[tuple[Upload, VectorWriter]]:
        """Begin a run of chunks. Anything malformed in the block is held against the sender."""
        self.downloads_for(worker).answered(worker)
        self.reports.note_spending(worker, header.privacy)
        try:
            upload = self.uploads.find(worker, header)
            try:
                yield upload, self.uploads.writer(upload, header)
            except MalformedError as error:
                self.reject(upload, str(error))
                raise
        except RefusedError:
            self._push_ended(worker)
            raise

    async def write(self, upload: Upload, writer: VectorWriter, chunk: bytes | memoryview) -> None:
        """A late vector that is finished between two rounds waits for the next."""
        worker = upload.worker
        self.traffic[worker].bytes_up += len(chunk)
        if self.uploads.write(upload, writer, chunk):
            while self.engine and self.machine.round is None:
                await self._wake_ups[worker].wait()
            self.uploads.deliver(upload, now())
            if worker in self.asked_at:
                self.traffic[worker].seconds = now() - self.asked_at.pop(worker)
            self._push_ended(worker)

    def reject(self, upload: Upload, reason: str, strike: float = 1) -> None:
        self.uploads.reject(upload, reason, now(), strike)
        self._push_ended(upload.worker)

    async def next_round(self, worker: str, after: int, pushes: int) -> int | None:
        """Wait until the worker has ended that many pushes, and owes a round past ``after``."""
        while self.engine:
            round = self.machine.round
            due = round is not None and round > after and self.pushes[worker] >= pushes
            if due and self.machine.owes(worker):
                return round
            await self._wake_ups[worker].wait()
        return None

    async def wait_for_others(self, round: int, workers: Collection[str]) -> None:
        """Wait until the round needs nobody else, or is no longer open."""
        while self.is_open(round) and (wait := self.machine.decide(now(), counting=workers)):
            await self._changed.wait(wait.until)

    async def close(self, say: Callable[[str], None]) -> ClosedRound:
        """Wait until the round may close, saying for whom whenever that is worth saying."""
        while True:
            self.machine.check_majority()
            wait = self.machine.decide(now())
            if wait is None:
                break
            say(wait.reason)
            await self._changed.wait(wait.until)
        say("")
        self.uploads.close_round()
        for downloads in self._downloads:
            downloads.close_round()
        self._changed.fire()
        traffic, self.traffic = self.traffic, defaultdict(Traffic)
        return replace(self.machine.close(now()), traffic=traffic, private=self.reports.private)

    async def ask_sites(self, model: bytes) -> Claims:
        self.final_model = model
        self._wake_all()
        return await self.reports.collect()

    async def wait_for_final_model(self, worker: str) -> None:
        while self.engine and not self.final_model:
            await self._wake_ups[worker].wait()

    def is_open(self, round: int) -> bool:
        return self.engine is not None and self.machine.round == round

    def end(self) -> None:
        """Let go of all that is large, since a stalled stream can keep this object alive."""
        self.engine, self.final_model, self.start_file = None, b"", b""
        self.uploads.end()
        for downloads in self._downloads:
            downloads.end()
        self.buffer.free()
        self._wake_all()

    def _push_ended(self, worker: str) -> None:
        self.pushes[worker] += 1
        if self.machine.owes(worker):
            self._wake_ups[worker].fire()
        self._changed.fire()

    def _wake_all(self) -> None:
        self._changed.fire()
        for signal in self._wake_ups.values():
            signal.fire()
