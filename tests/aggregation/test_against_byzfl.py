"""Run with `make test-byzfl`. docs/rules.md says where the definitions differ."""

import numpy as np
import pytest

from tests.aggregation.cases import honest, with_lies
from tests.benchmarks.peers_byzfl import byzfl_rule
from varangian.aggregation import make_rule

pytestmark = pytest.mark.opt_in

SAME = [
    "mean",
    "median",
    "trimmed-mean",
    "mean-around-median",
    "geometric-median",
    "centered-clipping",
    "monna",
    "nnm+mean",
    "nnm+trimmed-mean",
    "clip+mean",
    "clip+median",
    "arc+mean",
    "arc+nnm+trimmed-mean",
]


@pytest.fixture(params=[(9, 2, 30), (12, 3, 5000), (20, 8, 30000)], ids=str)
def case(request):
    count, f, dim = request.param
    rng = np.random.default_rng(count)
    return with_lies(rng, honest(rng, count, dim), f, "reversed")[::-1], f


def assert_same(name, rows, f, peer_f):
    radius = 1.4 * rows.shape[1] ** 0.5
    ours = make_rule(name, alpha=f / len(rows), clip_radius=radius)
    theirs = byzfl_rule(name, peer_f, radius, weiszfeld_steps=100)
    for _ in range(2):
        result = ours(rows, trusted=rows[0]).vector
        np.testing.assert_allclose(result, theirs(rows.astype(float)), atol=1e-4)


@pytest.mark.parametrize("name", SAME)
def test_the_same_definition_gives_the_same_vector(name, case):
    rows, f = case
    # Float32 rounds the median, which can turn a near tie.
    assert_same(name, rows.astype(float) if name == "mean-around-median" else rows, f, f)


def test_krum_is_byzfls_with_one_more_liar():
    """ByzFL scores n − f − 1 neighbours, and the paper n − f − 2."""
    for seed in range(30):
        assert_same("krum", np.random.default_rng(seed).standard_normal((11, 3)), 3, 4)


@pytest.mark.parametrize("name", ["multi-krum", "min-diameter"])
def test_both_drop_the_same_outliers(name):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        assert_same(name, with_lies(rng, honest(rng, 11, 2000), 3, "reversed"), 3, 3)


def test_both_find_a_subset_of_the_same_diameter():
    """Subsets often share their farthest pair, and each side breaks that tie in its own way."""
    for seed in range(10):
        rows = np.random.default_rng(seed).standard_normal((10, 20))
        theirs = np.linalg.lstsq(rows.T, byzfl_rule("min-diameter", 3, 1.0)(rows))[0]
        subsets = rows[theirs > 0.01], rows[make_rule("min-diameter", alpha=0.3)(rows).weights > 0]
        diameters = [np.linalg.norm(subset - subset[:, None], axis=2).max() for subset in subsets]
        assert diameters[0] == diameters[1]


def test_caf_is_the_same_where_one_power_iteration_is_exact():
    """That is, in one dimension. The loop ends before a dropped row can set ByzFL's max τ."""
    rows = np.array([[0.1], [-0.3], [0.2], [0.0], [0.4], [-0.2], [0.9]])
    assert_same("caf", rows, 1, 1)


def test_smea_is_the_same_where_one_power_iteration_is_exact():
    for seed in range(5):
        assert_same("smea", np.random.default_rng(seed).standard_normal((9, 1)), 3, 3)


def test_bucketing_is_the_same_when_the_shuffle_is(case, monkeypatch):
    rows, _ = case
    places = np.random.default_rng([0, 0]).permutation(len(rows))
    monkeypatch.setattr(np.random, "permutation", lambda rows: rows[np.argsort(places)])
    result = make_rule("bucketing+median", alpha=0, seed=0)(rows).vector
    np.testing.assert_allclose(result, byzfl_rule("bucketing+median", 0, 1.0)(rows), atol=1e-5)
