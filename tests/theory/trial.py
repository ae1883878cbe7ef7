"""Runs the product's svrg-paper and vector-median where the true gradient is known."""

from itertools import count

import numpy as np

from varangian.attacks import View
from varangian.attacks._catalogue import make_attack
from varangian.optim.contributor import Contributor
from varangian.optim.seeds import generator
from varangian.rounds.choices import choose
from varangian.rounds.training import Progress, Training
from varangian.settings.session import SessionSettings


def edge(view):
    """Push uphill as far as the filter allows, found to within half a percent by asking it."""
    mean = view.honest.mean(axis=0)
    uphill = -mean / np.linalg.norm(mean)
    share = view.count / (view.count + len(view.honest))

    def sent(distance):
        return np.tile(mean + distance * uphill, (view.count, 1))

    inside = float(np.linalg.norm(view.honest.std(axis=0)))
    outside = 150 * inside
    for _ in range(10):
        middle = (inside * outside) ** 0.5
        kept = (view.aggregate(sent(middle)) - mean) @ uphill > share * middle / 2
        inside, outside = (middle, outside) if kept else (inside, middle)
    return sent(inside)


class Trial:
    """All nodes draw from the same examples, as the theorem assumes. αK of the workers attack."""

    def __init__(self, problem, workers, alpha, batch_size, attack="none", seed=0):
        self.problem, self.batch_size = problem, batch_size
        self.assumptions = given = problem.assumptions(workers, alpha)
        settings = SessionSettings(
            algorithm="svrg-paper",
            rule="vector-median",
            workers=workers,
            alpha=alpha,
            deviation_bound=given.deviation_bound,
            smoothness=given.smoothness,
            batch_size=batch_size,
            seed=seed,
        )
        settings, _ = choose(settings, problem.objective, problem.start)
        self._training = Training(settings, problem.objective, problem.objective.examples)
        self._names = tuple(f"{index:04}" for index in range(workers))
        self._workers = [Contributor(self._training.worker_seed(name), 0) for name in self._names]
        self._liars = 0 if attack == "none" else round(alpha * workers)
        self._attack = edge if attack == "edge" else make_attack(attack)

    def outcome(self, x, round):
        """What the filter makes of one round's vectors at x."""
        objective, settings = self.problem.objective, self._training.settings
        rows = np.array([w.answer(objective, x, round, self.batch_size) for w in self._workers])
        honest, own = np.split(rows, [len(rows) - self._liars])

        def filtered(lies):
            vectors = np.vstack([honest, lies], dtype=np.float32)
            return self._training.filter(Progress(round, x), None, self._names, vectors)

        if not self._liars:
            return filtered(own)
        view = View(
            honest,
            self._liars,
            round,
            settings.rounds,
            generator(settings.seed, "attack", round),
            _aggregate=lambda lies: filtered(lies).vector,
            _own=lambda poison: own,
            _rule=settings.rule,
            _seed=settings.seed,
            _past={},
        )
        return filtered(self._attack(view))

    def error(self, draws):
        """The lemma's E‖μ − ∇f‖², at the start."""
        x = self.problem.start
        errors = [self.outcome(x, round).vector - np.sin(x) for round in range(draws)]
        return float(np.mean(np.sum(np.square(errors), axis=1)))

    def squared_gradients(self):
        """‖∇f‖² after each round. The theorem bounds their mean: the output is a uniform draw."""
        x = self.problem.start
        for round in count():
            x = self._training.algorithm.step(
                x, self.outcome(x, round).vector, {}, round
            ).parameters
            yield float(np.sum(np.sin(x) ** 2))
