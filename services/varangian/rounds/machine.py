"""Who may answer a round, and when it closes. Events come in with the time; decisions go out."""

import enum
from collections.abc import Collection
from dataclasses import dataclass, field

from varangian.aggregation._context import Remark

_FIRST_EXCUSE = 16
"""Rounds that do not wait for a worker that missed a deadline. Each further miss quadruples it."""


class Fault(enum.Enum):
    WRONG_ROUND = enum.auto()
    ALREADY_ANSWERED = enum.auto()
    NO_SEAT = enum.auto()


class RefusedError(Exception):
    def __init__(self, fault: Fault, reason: str) -> None:
        super().__init__(reason)
        self.fault = fault


@dataclass(frozen=True)
class Policy:
    workers: int
    quorum: int
    deadline: float


@dataclass(frozen=True)
class Standing:
    """What the machine carries from round to round, and across a restart."""

    connected: int
    misses: dict[str, int] = field(default_factory=dict)
    excused_until: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Ticket:
    """The right to write one row of the round's buffer."""

    worker: str
    seat: int


@dataclass(frozen=True)
class Wait:
    until: float | None
    """When to ask again, if no event comes first."""
    missing: tuple[str, ...]
    reason: str = ""
    """Set when the operator should be told."""


@dataclass(frozen=True)
class Ballot:
    """A closed round."""

    round: int
    seats: dict[str, int]
    """The valid answers, ordered by identity."""
    absent: tuple[str, ...]
    refusals: dict[str, Remark]


class RoundMachine:
    def __init__(self, policy: Policy, now: float, standing: Standing | None = None) -> None:
        self.policy = policy
        self.standing = standing or Standing(policy.workers)
        self.round: int | None = None
        self.capacity = 0
        self._connected: set[str] = set()
        self._seen: set[str] = set()
        # At a start or a restart, the workers that are quick to connect must not decide alone.
        self._gather_until = now + policy.deadline / 2
        self._opened = now
        self._seats: dict[str, int] = {}
        self._tickets: dict[str, Ticket] = {}
        self._answered: dict[str, float] = {}
        self._refusals: dict[str, Remark] = {}
        self._spoiled: set[str] = set()
        self._latecomers: set[str] = set()
        self._released: dict[str, float] = {}
        """When the round stopped waiting for each worker, whatever the cause."""

    def join(self, worker: str, now: float) -> None:
        if self.round is not None and worker not in self._connected:
            # Or liars could hold a round open by turns, each for too short a time to be blamed.
            if len(self._answered) >= self.policy.quorum and now >= self._gather_until:
                self._latecomers.add(worker)
                self._released.setdefault(worker, self._opened)
            elif worker not in self._answered and worker not in self._spoiled:
                self._released.pop(worker, None)
        self._connected.add(worker)
        self._seen.add(worker)
        if self.round is not None:
            self._seat(worker)

    def leave(self, worker: str, now: float) -> None:
        """A vector that it has already delivered still counts."""
        if worker in self._connected:
            self._released.setdefault(worker, now)
        self._connected.discard(worker)
        self._tickets.pop(worker, None)

    def ban(self, worker: str, now: float) -> None:
        self.leave(worker, now)
        self._answered.pop(worker, None)
        self._seats.pop(worker, None)

    def open(self, round: int, now: float) -> None:
        self.round, self._opened = round, now
        self.capacity = max(self.policy.workers, self.standing.connected, len(self._connected))
        self._seats = {worker: seat for seat, worker in enumerate(sorted(self._connected))}
        self._answered, self._refusals, self._spoiled = {}, {}, set()
        self._latecomers, self._released = set(), {}

    def owes(self, worker: str) -> bool:
        """Whether the open round would take a vector from this worker."""
        return self.round is not None and worker not in self._answered and self._seat(worker)

    def offer(self, worker: str, round: int) -> Ticket:
        """Begin a vector. It displaces any that the same identity has left unfinished."""
        if round != self.round:
            now_open = "no round is" if self.round is None else f"round {self.round} is"
            if self.round is not None and round > self.round:
                self._refusals.setdefault(
                    worker, Remark("answered a round that had not begun", 0.25)
                )
            raise RefusedError(
                Fault.WRONG_ROUND, f"the vector is for round {round}; {now_open} open"
            )
        if worker in self._answered:
            self._refusals.setdefault(worker, Remark("answered twice", 0.25))
            raise RefusedError(
                Fault.ALREADY_ANSWERED, f"{worker} has answered round {round} already"
            )
        if not self._seat(worker):
            raise RefusedError(
                Fault.NO_SEAT, f"{worker} has no seat in round {round}; join and wait"
            )
        ticket = self._tickets[worker] = Ticket(worker, self._seats[worker])
        return ticket

    def holds(self, ticket: Ticket) -> bool:
        return self._tickets.get(ticket.worker) is ticket

    def deliver(self, ticket: Ticket, now: float) -> None:
        if self.holds(ticket):
            del self._tickets[ticket.worker]
            self._answered[ticket.worker] = now
            self._released.setdefault(ticket.worker, now)

    def spoil(self, ticket: Ticket, reason: str, now: float, strike: float = 1) -> None:
        """Refuse a malformed vector. The round stops waiting for its sender, who may try again."""
        if self.holds(ticket):
            del self._tickets[ticket.worker]
            self._refusals[ticket.worker] = Remark(reason, strike)
            self._spoiled.add(ticket.worker)
            self._released.setdefault(ticket.worker, now)

    @property
    def answers(self) -> dict[str, int]:
        """The seat of each valid answer so far, ordered by identity."""
        return {worker: self._seats[worker] for worker in sorted(self._answered)}

    @property
    def seen(self) -> int:
        """How many workers have joined at some time."""
        return len(self._seen)

    @property
    def spoiled(self) -> dict[str, str]:
        return {w: self._refusals[w].reason for w in sorted(self._spoiled - self._answered.keys())}

    def decide(self, now: float, counting: Collection[str] = ()) -> Wait | None:
        """Say why the round must wait, or None if it may close.

        ``counting`` asks the same as if those workers had answered, with time left for them to.
        """
        policy, opened = self.policy, self._opened
        answered = self._answered.keys() | set(counting)
        missing = tuple(sorted(self._seats.keys() & self._connected - answered - self._spoiled))
        deadline = opened + policy.deadline * (0.75 if counting else 1)
        if len(answered) < policy.quorum:
            if now < deadline and len(answered) + len(missing) >= policy.quorum:
                return Wait(deadline, missing)
            return Wait(None, missing, self._short_of_quorum(answered))
        if len(self._seen) < self.standing.connected and now < self._gather_until:
            count = self.standing.connected - len(self._seen)
            return Wait(self._gather_until, missing, f"waiting for {count} more to connect")

        times = sorted(self._answered.values()) or [opened]
        quorate = times[min(policy.quorum, len(times)) - 1]
        if quorate > opened + policy.deadline:
            deadline = quorate + policy.deadline / 4  # Those cut off together come back together.
        if all(self._excused(worker) for worker in missing):
            punctual = [at for worker, at in self._answered.items() if not self._excused(worker)]
            last = max([quorate, *punctual])
            deadline = min(deadline, last + (last - opened) / 2)
        return Wait(deadline, missing) if missing and now < deadline else None

    def close(self, now: float, declined: Collection[str] = ()) -> Ballot:
        assert self.round is not None
        assert len(self._answered) >= self.policy.quorum
        misses, excused = dict(self.standing.misses), dict(self.standing.excused_until)
        for worker in self._dawdlers(now):
            excused[worker] = self.round + _FIRST_EXCUSE * 4 ** min(misses.get(worker, 0), 3)
            misses[worker] = misses.get(worker, 0) + 1
        absent = tuple(sorted(self._seen - self._answered.keys()))
        excuses = dict.fromkeys(declined, Remark("declined the session"))
        ballot = Ballot(self.round, self.answers, absent, excuses | self._refusals)
        self.standing = Standing(len(self._connected), misses, excused)
        self.round, self._tickets, self._gather_until = None, {}, now
        return ballot

    def _dawdlers(self, now: float) -> set[str]:
        """Who kept a quorum waiting: to the deadline, or half of it if the rest were quick."""
        opened, deadline = self._opened, self.policy.deadline
        quorate = max(sorted(self._answered.values())[: self.policy.quorum], default=now)
        if quorate > opened + deadline:
            return set()
        due = opened + (deadline / 2 if quorate <= opened + deadline / 8 else deadline)
        until = dict.fromkeys(self._seats.keys() & self._connected, now) | self._released
        return {worker for worker, at in until.items() if at >= due}

    def _excused(self, worker: str) -> bool:
        until = self.standing.excused_until.get(worker, -1)
        return worker in self._latecomers or (self.round is not None and self.round <= until)

    def _seat(self, worker: str) -> bool:
        if worker not in self._connected:
            return False
        if worker not in self._seats:
            holders = self._connected | self._answered.keys()
            self._seats = {
                holder: seat for holder, seat in self._seats.items() if holder in holders
            }
            if free := set(range(self.capacity)) - set(self._seats.values()):
                self._seats[worker] = min(free)
        return worker in self._seats

    def _short_of_quorum(self, answered: Collection[str]) -> str:
        awaited = sorted(self._seen.difference(answered))
        names = [name if name in self._connected else f"{name} (disconnected)" for name in awaited]
        if (unseen := self.policy.workers - len(self._seen)) > 0:
            names.append(f"{unseen} not yet connected")
        listed = ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
        return f"{len(answered)} of the {self.policy.quorum} answers needed; waiting for {listed}"
