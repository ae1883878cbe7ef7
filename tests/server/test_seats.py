import numpy as np
import pytest

from varangian.aggregation._catalogue import make_engine
from varangian.aggregation._context import Context
from varangian.server.seats import Seats, Spilled


def filled(folder, budget):
    seats = Seats(300_000, budget, folder)
    seats.reserve(7)
    seats.rows[:] = vectors = np.random.default_rng(0).standard_normal((7, 300_000), np.float32)
    return seats, vectors


@pytest.mark.parametrize("budget", [1, 2**30])
@pytest.mark.parametrize("order", [[0, 1, 2], [6, 0, 3, 1], [1, 2, 3, 4, 5, 6, 0]])
def test_seats_are_arranged_in_place(tmp_path, budget, order):
    seats, vectors = filled(tmp_path, budget)
    rows = seats.arranged(order)
    assert isinstance(rows, Spilled) == (budget == 1)
    assert np.shares_memory(rows, seats.rows)
    assert np.array_equal(rows, vectors[order])


@pytest.mark.parametrize("rule", ["adaptive", "nnm+trimmed-mean", "krum", "caf"])
def test_vectors_in_a_file_give_the_same_bits_as_in_memory(tmp_path, rule):
    seats, vectors = filled(tmp_path, budget=1)
    engine = make_engine(rule, None, Context(0, ()))
    round = {"workers": tuple("abcdefg"), "tolerated": 2, "round": 0, "memory": {}, "guide": None}
    spilled = engine.run(seats.arranged(range(7)), **round).vector
    assert type(spilled) is np.ndarray
    assert np.array_equal(spilled, engine.run(vectors, **round).vector)
    assert not list(tmp_path.iterdir())
