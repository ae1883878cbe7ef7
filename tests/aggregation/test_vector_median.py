import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.aggregation import twins
from tests.aggregation.cases import LARGEST, honest, with_lies
from varangian.aggregation import make_rule


def kept_by(rows, alpha=0.25, deviation_bound=4.0, batch_size=4096, delta=0.01):
    """The rows that the rule kept, once the paper is seen to allow that set and its mean."""
    rows = np.array(rows, np.float32).reshape(len(rows), -1)
    paper = {"deviation_bound": deviation_bound, "batch_size": batch_size, "delta": delta}
    result = make_rule("vector-median", alpha=alpha, **paper)(rows)
    kept = np.flatnonzero(result.weights).tolist()
    assert frozenset(kept) in twins.vector_median(rows.astype(float), alpha, **paper)
    assert bool(result.failure) == (not kept)
    expected = rows[kept].mean(axis=0, dtype=float) if kept else 0
    np.testing.assert_allclose(
        result.vector, expected, atol=1e-6 * np.abs(rows[kept]).max(initial=0)
    )
    return kept


def threshold(count):
    """T_μ for the defaults of ``kept_by``: about 0.47, where 2V is 8."""
    return 2 * 4 * math.sqrt(2 * math.log(2 * count / 0.01) / 4096)


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(
    points=st.lists(st.tuples(st.integers(-6, 6), st.integers(-1, 1)), min_size=1, max_size=9),
    alpha=st.sampled_from([0, 0.125, 0.25, 0.375, 0.49]),
    deviation_bound=st.sampled_from([0.5, 1, 1.5, 2.5]),
    batch_size=st.sampled_from([4, 16, 64, 1024]),
    unit=st.sampled_from([2.0**-100, 1, 2.0**125]),
)
def test_it_keeps_a_set_that_the_paper_allows(points, alpha, deviation_bound, batch_size, unit):
    """Points on a grid often lie exactly 2V or 4V apart."""
    kept_by(np.array(points) * unit, alpha, deviation_bound * unit, batch_size)


def test_first_rule_keeps_what_is_within_twice_the_threshold():
    edge = 2 * threshold(5)
    assert kept_by([0, 0, 0, 0.9999 * edge, -1.0001 * edge]) == [0, 1, 2, 3]


def test_a_median_counts_neighbours_up_to_the_threshold():
    edge = threshold(4)
    assert kept_by([0, 0, 0.9999 * edge, 5]) == [0, 1, 2]
    assert kept_by([0, 0, 1.0001 * edge, 5]) == [0, 1, 2, 3]


def test_exactly_half_of_the_workers_do_not_make_a_median():
    assert kept_by([0, 0, 0, 99, 99, 99], alpha=0.49) == []
    assert kept_by([0, 0, 0, 0, 99, 99, 99], alpha=0.49) == [0, 1, 2, 3]


def test_exactly_one_minus_alpha_of_the_workers_are_enough_for_the_first_rule():
    rows = [0, 0, 0, 0, 0, 0, 5, 5]
    assert kept_by(rows, alpha=0.25) == [0, 1, 2, 3, 4, 5]
    assert kept_by(rows, alpha=0.24) == [0, 1, 2, 3, 4, 5, 6, 7]


def test_second_rule_includes_its_boundaries():
    assert kept_by([0, 8, -8, 16, -16.001]) == [0, 1, 2, 3]
    assert kept_by([0, 8.001, -8, 16.002, -16.001]) == []


def test_with_no_median_it_says_so_and_gives_no_step():
    result = make_rule("vector-median", deviation_bound=1, batch_size=64)([[0], [10], [20]])
    assert "no vector has a majority within 2V" in result.failure
    assert not result.vector.any()


def test_each_row_left_out_is_told_by_which_rule():
    rule = make_rule("vector-median", alpha=0.25, deviation_bound=4, batch_size=4096)
    assert rule([[0], [0], [0], [99]]).reasons == ("", "", "", "farther than 2T_μ from the median")
    assert rule([[0], [3], [6], [99]]).reasons == ("", "", "", "farther than 4V from the median")


def test_delta_is_the_theorems_by_default():
    edge = 4 * math.sqrt(2 * math.log(2 * 5 * 25 * 5 * 400) / 400)
    rule = make_rule("vector-median", deviation_bound=1, batch_size=400)
    weights = rule([[0], [0], [0], [0.9999 * edge], [-1.0001 * edge]]).weights
    assert weights.tolist() == [0.25, 0.25, 0.25, 0.25, 0]


@pytest.mark.parametrize("lie", ["1e20", "one coordinate of 1e20", "largest", "every size"])
@pytest.mark.parametrize("offset", [1, 1e4])
def test_huge_lies_are_left_out_of_long_vectors(lie, offset):
    rng = np.random.default_rng(0)
    rows = with_lies(rng, honest(rng, 9, 4000, offset), 4, lie)
    assert kept_by(rows, alpha=0.45, deviation_bound=200, batch_size=64) == [4, 5, 6, 7, 8]


@pytest.mark.parametrize("dim", [1, 4000])
def test_a_majority_near_the_largest_float_is_told_from_its_next_neighbour(dim):
    rows = np.full((5, dim), LARGEST, np.float32)
    rows[0, 0], rows[1] = np.nextafter(rows[0, 0], np.float32(0)), -LARGEST
    assert kept_by(rows, alpha=0.4) == [2, 3, 4]
