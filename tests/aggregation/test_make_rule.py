import numpy as np
import pytest

from tests.aggregation.cases import honest
from varangian.aggregation import make_rule
from varangian.errors import InputError


@pytest.fixture
def rows():
    return honest(np.random.default_rng(0), 10, 8)


@pytest.fixture
def own_rule(tmp_path):
    def save(body):
        path = tmp_path / "my+rules.py"
        path.write_text(f"import numpy as np\ndef rule(vectors, f):\n    {body}\n")
        return f"{path}:rule"

    return save


def test_krum_gives_one_row_and_says_that_it_left_out_the_rest(rows):
    result = make_rule("krum", alpha=0.2)(rows)
    (chosen,) = np.flatnonzero(result.weights)
    assert result.vector.tobytes() == rows[chosen].tobytes()
    assert result.reasons == tuple("" if row == chosen else "left out by krum" for row in range(10))
    assert (result.tolerated, result.failure) == (2, "")


@pytest.mark.parametrize(
    ("alpha", "count", "liars"),
    [(0.29, 100, 29), (0.2, 14, 2), (0, 10, 0), (None, 10, 4), (None, 11, 5), (None, 1, 0)],
)
def test_alpha_decides_how_many_liars_are_tolerated(alpha, count, liars):
    assert make_rule("median", alpha=alpha)(np.ones((count, 1))).tolerated == liars


def test_lists_integers_and_strided_arrays_are_accepted(rows):
    assert make_rule("median")([[1, 2], [3, 4], [9, 0]]).vector.tolist() == [3, 2]
    for view in (np.asfortranarray(rows), np.repeat(rows, 2, axis=1)[:, ::2]):
        np.testing.assert_allclose(
            make_rule("caf")(view).vector, make_rule("caf")(rows).vector, 1e-5
        )


@pytest.mark.parametrize("name", ["mean", "multi-krum", "trimmed-mean", "fltrust"])
@pytest.mark.parametrize("value", [*np.float32([np.nan, np.inf, -np.inf]), np.nan, 1e200])
def test_a_row_that_is_not_finite_is_left_out_and_counts_as_a_liar(rows, name, value):
    rows = rows.astype(type(value))
    rows[3, 5] = value
    result = make_rule(name, alpha=0.2)(rows, trusted=rows[0])
    without = make_rule(name, alpha=1 / 9)(np.delete(rows, 3, axis=0), trusted=rows[0])
    np.testing.assert_array_equal(result.vector, without.vector)
    assert result.tolerated == 1
    assert "not finite" in result.reasons[3]
    assert result.weights is None or result.weights[3] == 0


def test_the_seed_and_the_round_decide_the_buckets(rows):
    def two_rounds(seed):
        rule = make_rule("bucketing+median", alpha=0.2, seed=seed)
        return [rule(rows).vector.tolist() for _ in range(2)]

    assert two_rounds(1) == two_rounds(1) != two_rounds(2)
    assert two_rounds(1)[0] != two_rounds(1)[1]


def test_fltrust_gives_no_step_when_it_trusts_nobody():
    result = make_rule("fltrust")([[1, 0], [2, 1], [0, 0]], trusted=[-1, 0])
    assert "points away" in result.failure
    assert not result.vector.any()


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("krun", {}, 'Unknown rule "krun". Did you mean "krum"'),
        ("", {}, "Choose from: adaptive"),
        ("nmm+median", {}, 'Unknown stage "nmm"'),
        ("nnm", {}, "is a stage. Follow it with a rule"),
        ("nnm+", {}, "Unknown rule"),
        ("krum+median", {}, '"krum" is a rule, so it must come last'),
        ("clip+mean", {}, "needs a clip radius"),
        ("vector-median", {"batch_size": 8}, "needs deviation_bound and batch_size"),
        ("mean", {"alpha": 0.5}, "alpha must be"),
        ("mean", {"alpha": -0.1}, "alpha must be"),
        ("mean", {"alpha": np.nan}, "alpha must be"),
        ("mean", {"delta": 1}, "delta must be"),
        ("mean", {"batch_size": 0}, "batch_size must be"),
        ("mean", {"clip_radius": np.inf}, "clip_radius must be"),
        ("mean", {"seed": -1}, "seed must"),
        ("missing.py:rule", {}, "missing.py: no such file"),
    ],
)
def test_a_bad_name_or_setting_is_refused_at_once(name, settings, message):
    with pytest.raises(InputError, match=message):
        make_rule(name, **settings)


@pytest.mark.parametrize(
    ("vectors", "options", "message"),
    [
        ([1, 2], {}, r"a \(K, d\) array"),
        (np.zeros((0, 3)), {}, r"a \(K, d\) array"),
        ([["a"]], {}, "real numbers"),
        ([[1j]], {}, "real numbers"),
        ([[1, 2], [3]], {}, "the same length"),
        ([[np.nan]], {}, "Every vector"),
        ([[1], [2]], {"workers": ["a", "a"]}, "2 different worker names"),
        ([[1], [2]], {}, "needs the server's gradient"),
        ([[1], [2]], {"trusted": [1, 2]}, "must be 1 finite numbers"),
        ([[1], [2]], {"trusted": [np.nan]}, "must be 1 finite numbers"),
        ([[1], [2]], {"trusted": ["a"]}, "must be 1 finite numbers"),
    ],
)
def test_bad_vectors_are_refused(vectors, options, message):
    with pytest.raises(InputError, match=message):
        make_rule("monna")(vectors, **options)


@pytest.mark.parametrize(
    ("name", "count", "condition", "bearable"),
    [
        ("krum", 11, "n ≥ 2f + 2", 4),
        ("bulyan", 20, "n ≥ 4f + 3", 4),
        ("bucketing+median", 21, "n > 2f", 5),
        ("bucketing+median", 2003, "n > 2f", 500),
        ("min-diameter", 32, "200,000", 4),
    ],
)
def test_a_rule_that_cannot_hold_names_its_condition_and_an_alpha_that_works(
    name, count, condition, bearable
):
    rows = honest(np.random.default_rng(0), count, 2)
    with pytest.raises(InputError) as refusal:
        make_rule(name)(rows)
    assert condition in str(refusal.value)
    alpha = float(str(refusal.value).split("Lower alpha to ")[1].split(",")[0])
    assert make_rule(name, alpha=alpha)(rows).tolerated == bearable


def test_own_rule_gets_a_copy_of_the_vectors_and_f(rows, own_rule):
    before = rows.copy()
    result = make_rule(own_rule("vectors.sort(axis=0); return vectors[f]"), alpha=0.3)(rows)
    np.testing.assert_array_equal(result.vector, np.sort(before, axis=0)[3])
    np.testing.assert_array_equal(rows, before)
    assert result.weights is None


def test_own_rule_may_give_weights_and_follow_a_stage(rows, own_rule):
    name = "nnm+" + own_rule("return vectors.mean(axis=0), np.full(10, 0.1)")
    result, built_in = make_rule(name)(rows), make_rule("nnm+mean")(rows)
    np.testing.assert_allclose(result.vector, built_in.vector, atol=1e-6)
    np.testing.assert_allclose(result.weights, built_in.weights)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", "failed: ZeroDivisionError"),
        ("return vectors", r"returned shape \(10, 8\), not \(8,\)"),
        ("pass", r"returned shape \(\)"),
        ("return vectors[0], [1.0]", "must give 10 finite weights"),
        ("return vectors[0] * np.nan", "returned a value that is not finite"),
    ],
)
def test_a_fault_in_an_own_rule_is_named(rows, own_rule, body, message):
    with pytest.raises(InputError, match=message):
        make_rule(own_rule(body))(rows)
