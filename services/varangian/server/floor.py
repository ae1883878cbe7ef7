"""Where the running session meets the network: the round machine, with a clock and wake-ups."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection

from varangian.aggregation._context import Outcome
from varangian.arrays import Matrix, Vector
from varangian.errors import RunError
from varangian.hosting.waiting import Signal, Turnstile, now
from varangian.rounds.machine import Ballot, RoundMachine, Ticket
from varangian.rounds.session import check_majority_is_finite
from varangian.server.seats import Seats
from varangian.v1.parameter_server_pb2 import Assignment
from varangian.v1.vector_pb2 import ENCODING_FLOAT32, VectorHeader
from varangian.wire.chunks import CHUNK_BYTES, frames

Filter = Callable[[tuple[str, ...], Matrix], Outcome]

_SENDING_BYTES = 16 << 20
_SENDING_SECONDS = 0.1
"""Longer than a busy server takes to encrypt and send that much, or chunks would pile up anyway."""


class Floor:
    def __init__(
        self,
        machine: RoundMachine,
        seats: Seats,
        assignment: Assignment,
        seed_for: Callable[[str], int],
    ) -> None:
        self.machine, self.seats, self.assignment = machine, seats, assignment
        self._seed_for = seed_for
        self.snapshot: list[bytes] = []
        """The open round's parameters, serialised once for all workers."""
        chunk_bytes = min(4 * assignment.dimension, CHUNK_BYTES)
        self.sending = Turnstile(_SENDING_BYTES // chunk_bytes, _SENDING_SECONDS)
        """gRPC copies a chunk for each worker that it is on its way to."""
        self.filter: Filter | None = None
        """What the open round's rule would make of some vectors."""
        self.pushes: Counter[str] = Counter()
        self.over = False
        self._declined: dict[str, str] = {}
        self._changed = Signal()
        self._turns: defaultdict[str, Signal] = defaultdict(Signal)

    def assignment_for(self, worker: str) -> Assignment:
        own = Assignment(seed=self._seed_for(worker))
        own.MergeFrom(self.assignment)
        return own

    def join(self, worker: str) -> None:
        self._declined.pop(worker, None)
        self.machine.join(worker, now())
        self._turns[worker].fire()
        self._changed.fire()

    def leave(self, worker: str, *, banned: bool = False) -> None:
        (self.machine.ban if banned else self.machine.leave)(worker, now())
        self._wake_all()  # Its seat may be the one that a newcomer waits for.

    def decline(self, worker: str, reason: str) -> None:
        self._declined[worker] = reason
        self.leave(worker)

    def open(self, round: int, parameters: Vector, batch_size: int, filter: Filter) -> None:
        header = VectorHeader(
            session_id=self.assignment.session_id,
            round=round,
            dimension=len(parameters),
            encoding=ENCODING_FLOAT32,
            batch_size=batch_size,
        )
        self.machine.open(round, now())
        self.seats.reserve(self.machine.capacity)
        self.snapshot, self.filter = list(frames(header, parameters)), filter
        self._wake_all()

    def offer(self, worker: str, round: int) -> Ticket:
        self.pushes[worker] += 1
        self._turns[worker].fire()
        return self.machine.offer(worker, round)

    def deliver(self, ticket: Ticket) -> None:
        self.machine.deliver(ticket, now())
        self._changed.fire()

    def spoil(self, ticket: Ticket, reason: str, strike: float = 1) -> None:
        self.machine.spoil(ticket, reason, now(), strike)
        self._changed.fire()

    async def turn(self, worker: str, after: int, pushes: int) -> int | None:
        """Wait until the worker has begun that many pushes, and owes a round past ``after``."""
        while not self.over:
            round = self.machine.round
            due = round is not None and round > after and self.pushes[worker] >= pushes
            if due and self.machine.owes(worker):
                return round
            await self._turns[worker].wait()
        return None

    async def only_missing(self, round: int, workers: Collection[str]) -> None:
        """Wait until the round needs nobody else, or is no longer open."""
        while self.is_open(round) and (wait := self.machine.decide(now(), counting=workers)):
            await self._changed.wait(wait.until)

    async def close(self, say: Callable[[str], None]) -> Ballot:
        """Wait until the round may close, saying for whom whenever that is worth saying."""
        while True:
            check_majority_is_finite(self.machine)
            self._check_majority_can_work()
            wait = self.machine.decide(now())
            if wait is None:
                break
            say(wait.reason and wait.reason + self._first_refusal())
            await self._changed.wait(wait.until)
        say("")
        self.snapshot, self.filter = [], None
        self._changed.fire()
        return self.machine.close(now(), self._declined)

    def is_open(self, round: int) -> bool:
        return not self.over and self.machine.round == round

    def end(self) -> None:
        """Let go of all that is large, since a stalled stream can keep this object alive."""
        self.over, self.snapshot, self.filter = True, [], None
        self.seats.free()
        self._wake_all()

    def _wake_all(self) -> None:
        self._changed.fire()
        for turn in self._turns.values():
            turn.fire()

    def _first_refusal(self) -> str:
        refusals = {name: f"declined: {why}" for name, why in self._declined.items()}
        return next((f"; {w} {why}" for w, why in (refusals | self.machine.spoiled).items()), "")

    def _check_majority_can_work(self) -> None:
        """A majority includes an honest worker, so then the fault is the session's."""
        everyone = max(self.machine.policy.workers, self.machine.seen)
        if 2 * len(self._declined) > everyone:
            [(reason, _)] = Counter(self._declined.values()).most_common(1)
            count = f"{len(self._declined)} of {everyone}"
            raise RunError(f"{count} workers cannot work on this session: {reason}")
