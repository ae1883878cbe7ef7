"""What an honest worker sends."""

from dataclasses import dataclass, field

from varangian.arrays import Vector
from varangian.optim.objective import Objective
from varangian.optim.seeds import generator

_ROUNDS_KEPT = 4
"""A restarted server can repeat its last few rounds, and must then get the same answers."""


@dataclass
class Contributor:
    seed: int
    momentum: float
    """β, or 0 to send plain batch gradients."""
    _sent: dict[int, Vector] = field(default_factory=dict)

    def answer(self, objective: Objective, snapshot: Vector, round: int, batch_size: int) -> Vector:
        """The batch gradient g at the snapshot, or m ← βm + (1 − β)g."""
        gradient = objective.batch_gradient(snapshot, batch_size, generator(self.seed, round))
        if not self.momentum:
            return gradient
        earlier = sorted(past for past in self._sent if past < round)[1 - _ROUNDS_KEPT :]
        vector = (1 - self.momentum) * gradient
        if earlier:
            vector += self.momentum * self._sent[earlier[-1]]
        self._sent = {past: self._sent[past] for past in earlier} | {round: vector}
        return vector
