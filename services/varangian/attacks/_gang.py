"""The attackers of one session, acting as one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from varangian.arrays import Matrix, Vector
from varangian.attacks._catalogue import make_attack
from varangian.attacks._poison import Poison, Poisoned
from varangian.attacks._view import View
from varangian.data.examples import Examples
from varangian.data.schema import Schema
from varangian.errors import InputError, VarangianError
from varangian.models.interface import Model
from varangian.optim.contributor import Contributor
from varangian.optim.objective import Objective
from varangian.optim.seeds import derive, generator


@dataclass(frozen=True)
class Turn:
    """What the server tells every worker in a round."""

    round: int
    snapshot: Vector
    batch_size: int


@dataclass
class Gang:
    model: Model
    schema: Schema
    shards: Sequence[Examples]
    seeds: Sequence[int]
    """The seed that the server gave to each identity."""
    momentum: float
    rule: str
    rounds: int
    _contributors: dict[tuple[int, Poison | None], Contributor] = field(default_factory=dict)
    _past: dict[int, Matrix] = field(default_factory=dict)

    def gradients(self, turn: Turn, seeds: Sequence[int], poison: Poison | None = None) -> Matrix:
        """What honest workers with these seeds would send, from the gang's own data."""
        if not self.shards:
            raise InputError("This attack needs examples. Start the adversary with --data.")
        rows = []
        for member, seed in enumerate(seeds):
            shard = self.shards[member % len(self.shards)]
            objective = Objective(
                self.model, Poisoned(shard, self.schema, poison) if poison else shard
            )
            contributor = self._contributors.setdefault(
                (seed, poison), Contributor(seed, self.momentum)
            )
            rows.append(contributor.answer(objective, turn.snapshot, turn.round, turn.batch_size))
        return np.stack(rows)

    def strike(
        self, attack: str, turn: Turn, honest: Matrix, aggregate: Callable[[Matrix], Vector]
    ) -> Matrix:
        honest = honest.view()
        honest.flags.writeable = False
        view = View(
            honest=honest,
            count=len(self.seeds),
            round=turn.round,
            rounds=self.rounds,
            rng=generator(self.seeds[0], "attack", turn.round),
            _aggregate=aggregate,
            _own=cache(lambda poison: self.gradients(turn, self.seeds, poison)),
            _rule=self.rule,
            _seed=derive(self.seeds[0], "attack"),
            _past=self._past,
        )
        try:
            with np.errstate(all="ignore"):
                return view._checked(make_attack(attack)(view))
        except VarangianError:
            raise
        except Exception as error:
            raise InputError(f"Attack {attack} failed: {type(error).__name__}: {error}") from error
