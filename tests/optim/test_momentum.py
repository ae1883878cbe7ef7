import numpy as np
import pytest

from tests.optim.problems import bowl
from varangian.optim.algorithm import Tuning
from varangian.optim.contributor import Contributor
from varangian.optim.momentum import Momentum


def answers(worker, rounds):
    objective = bowl()
    return [worker.answer(objective, np.full(3, round, np.float32), round, 8) for round in rounds]


@pytest.mark.parametrize("rounds", [range(8), [0, 1, 5, 9]])
def test_a_worker_sends_the_moving_average_of_the_gradients_that_it_took(rounds):
    gradients, expected = answers(Contributor(1, 0), rounds), 0
    for gradient, sent in zip(gradients, answers(Contributor(1, 0.9), rounds), strict=True):
        expected = 0.9 * expected + 0.1 * gradient
        np.testing.assert_allclose(sent, expected, atol=1e-6)


@pytest.mark.parametrize("momentum", [0, 0.9])
@pytest.mark.parametrize("repeated", [1, 2, 3])
def test_rounds_that_a_restarted_server_repeats_get_the_same_answers(momentum, repeated):
    worker, again = Contributor(1, momentum), range(8 - repeated, 10)
    answers(worker, range(8))
    unbroken = answers(Contributor(1, momentum), range(10))
    np.testing.assert_array_equal(answers(worker, again), unbroken[again.start :])


def test_workers_and_rounds_draw_different_batches():
    objective = bowl()
    for seed, round in [(1, 0), (1, 1), (2, 0)]:
        Contributor(seed, 0).answer(objective, np.zeros(3, np.float32), round, 8)
    assert len({tuple(rows) for rows, _ in objective.model.calls}) == 3


@pytest.mark.parametrize(("round", "size"), [(0, 0.5), (5, 0.5), (9, 0.1)])
def test_the_server_takes_one_scheduled_step_along_the_aggregate(round, size):
    algorithm = Momentum(bowl(), Tuning(10, 0, 0.5, 8, momentum=0.9, weight_decay=0.1))
    step = algorithm.step(np.full(3, 2.0), np.ones(3), {}, round)
    np.testing.assert_allclose(step.parameters, 2 - size * 1.2)
    assert algorithm.worker_momentum == 0.9
