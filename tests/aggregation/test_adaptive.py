"""The default rule on made-up gradients: a common signal, and each worker's own error."""

import numpy as np
import pytest

from tests.aggregation.adaptive_twin import twin
from varangian.aggregation import make_rule
from varangian.aggregation._adaptive.length import with_majority_length
from varangian.aggregation.catalogue import make_pipeline
from varangian.aggregation.context import Context, ReferenceGradient
from varangian.aggregation.vectors import Vectors

DIM = 400
# As in real batches, most of the error lies along a few directions.
SPECTRUM = 1 / np.arange(3, DIM + 3) ** 0.5
SPECTRUM /= np.linalg.norm(SPECTRUM)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def errors(rng, count):
    return rng.standard_normal((count, DIM)) * SPECTRUM


def unit(vector):
    return vector / np.linalg.norm(vector)


def about_zero(rows):
    return rows - rows.mean(axis=0)


def liars_weight(rng, lie, honest=11, rounds=25):
    """Their mean share of the weight in the last five rounds."""
    rule, shares = make_rule(seed=0), []
    for round in range(rounds):
        truth = errors(rng, honest) + 0.2 * unit(errors(rng, 1))
        shares.append(rule(np.vstack([truth, lie(truth, round)])).weights[honest:].sum())
    return np.mean(shares[-5:])


def test_honest_workers_keep_nearly_equal_weights(rng):
    rule = make_rule(seed=0)
    weights = np.mean([rule(1 + errors(rng, 20)).weights for _ in range(20)], axis=0)
    assert weights.min() > 0.7 / 20


@pytest.mark.parametrize("cover", [0, 0.1, 0.6, 1.2])
def test_a_colluding_minority_is_shut_out_however_tight_it_is(rng, cover):
    def lie(truth, _):
        noise = about_zero(rng.standard_normal((9, DIM))) / DIM**0.5
        return truth.mean(axis=0) + cover * noise + unit(truth.std(axis=0))

    assert liars_weight(rng, lie) < 0.05


def test_a_push_that_changes_direction_each_round_is_shut_out(rng):
    def lie(truth, _):
        return truth.mean(axis=0) + about_zero(errors(rng, 9)) + unit(errors(rng, 1))

    assert liars_weight(rng, lie) < 0.1


def test_a_steady_bias_too_small_for_one_round_adds_up(rng):
    bias = 0.4 * unit(rng.standard_normal(DIM))

    def lie(truth, _):
        return truth.mean(axis=0) + about_zero(errors(rng, 9)) + bias

    assert liars_weight(rng, lie, rounds=1) > 0.35
    assert liars_weight(rng, lie) < 0.1


def test_holding_the_mean_back_by_no_more_than_chance_adds_up(rng):
    def lie(truth, _):
        mean = truth.mean(axis=0)
        return mean + about_zero(errors(rng, 9)) * (9 / 8) ** 0.5 - 0.45 * unit(mean)

    assert liars_weight(rng, lie) < 0.15


def test_a_long_honest_record_does_not_cover_a_sudden_attack(rng):
    def lie(truth, round):
        return errors(rng, 9) + (round >= 20) * 2 * unit(truth.std(axis=0))

    assert liars_weight(rng, lie) < 0.05


def play(rule, rng, honest, liars, push):
    rows = np.vstack([errors(rng, len(honest)), 0.3 * errors(rng, len(liars)) + push])
    return rule(rows, workers=[*honest, *liars]).weights[len(honest) :].sum()


def test_known_liars_do_not_take_over_when_honest_workers_are_absent(rng):
    rule, push = make_rule(seed=0), 2 * unit(rng.standard_normal(DIM))
    for _ in range(5):
        play(rule, rng, "abcdefg", "vwxyz", push)
    assert max(play(rule, rng, "abcd", "vwxyz", push) for _ in range(10)) < 0.05


def test_staying_away_does_not_clear_a_record(rng):
    rule, push = make_rule(seed=0), 2 * unit(rng.standard_normal(DIM))
    for liars in ["xyz"] * 10 + [""] * 40:
        play(rule, rng, "abcdefg", liars, push)
    rows = errors(rng, 10)
    assert rule(rows, workers="abcdefgxyz").weights[7:].sum() < 0.1
    assert make_rule(seed=0)(rows).weights[7:].sum() > 0.2


def test_a_worker_with_a_hard_example_is_still_heard_when_the_others_converge(rng):
    rule = make_rule(seed=0)
    for size in np.geomspace(1, 0.01, 20):
        rows = np.vstack([size * errors(rng, 9), errors(rng, 1)])
        result = rule(rows)
    contributions = result.weights * np.linalg.norm(rows, axis=1)
    assert contributions[-1] > np.median(contributions)


def test_copying_an_honest_worker_neither_silences_it_nor_multiplies_it(rng):
    rule = make_rule(seed=0)
    for _ in range(15):
        honest = errors(rng, 11)
        weights = rule(np.vstack([honest, honest[[0] * 9]])).weights
    assert 0.4 / 11 < weights[0] + weights[11:].sum() < 1.5 / 11


def test_liars_cannot_win_the_vote_by_erring_in_step_with_two_honest_workers(rng):
    rule, push = make_rule(seed=0), 0.6 * unit(rng.standard_normal(DIM))
    for _ in range(15):
        honest = errors(rng, 11)
        lies = honest[:2].mean(axis=0) + 0.6 * errors(rng, 9) + push
        weights = rule(np.vstack([honest, lies]), trusted=errors(rng, 1)[0]).weights
    assert weights[11:].sum() < 0.05


def test_a_majority_of_copies_does_not_put_the_other_honest_workers_outside(rng):
    honest = errors(rng, 3)
    result = make_rule(seed=0)(np.vstack([honest, honest[[0, 0]]]), trusted=errors(rng, 1)[0])
    assert result.weights[1:3].min() > 0.1


def test_the_order_of_rows_does_not_matter_with_a_history(rng):
    names, plain, shuffled = np.array(list("abcdefghijklm")), make_rule(seed=0), make_rule(seed=0)
    for round in range(12):
        rows = errors(rng, 13)
        rows[8:] = 0.5 * rows[8:] + unit(errors(rng, 1))
        here = np.arange(round % 3, 13)
        order, trusted = rng.permutation(here), errors(rng, 1)[0]
        expected = plain(rows[here], workers=names[here], trusted=trusted).vector
        actual = shuffled(rows[order], workers=names[order], trusted=trusted).vector
        np.testing.assert_allclose(actual, expected, atol=1e-5)


@pytest.mark.parametrize("count", range(1, 7))
def test_few_and_equal_vectors_give_themselves_back(count):
    rule = make_rule(seed=0)
    for value in (0.0, 3.0, 3.0):
        np.testing.assert_allclose(rule(np.full((count, 5), value)).vector, value)


def test_one_noisy_trusted_gradient_does_not_restore_a_small_group(rng):
    rule, liars_shares = make_rule(seed=0), []
    for _ in range(120):
        signal = 0.5 * unit(errors(rng, 1))
        honest = signal + errors(rng, 5)
        push = about_zero(errors(rng, 3)) - unit(honest.mean(axis=0))
        rows = np.vstack([honest, honest[:2].mean(axis=0) + 0.6 * push])
        liars_shares.append(rule(rows, trusted=(signal + errors(rng, 1))[0]).weights[5:].sum())
    assert np.mean(liars_shares[20:]) < 0.25  # An even share would be 0.375.


def play_engine(rounds):
    """Give each round's outcome. A round is its rows and the trusted gradient's parts, or None."""
    rule, memory, outcomes = make_pipeline("adaptive", None, Context(0, ())), {}, []
    for round, (rows, parts) in enumerate(rounds):
        reference = None
        if parts is not None:
            reference = ReferenceGradient(np.vstack([parts.mean(axis=0), parts]), 2000)
        outcome = rule.run(
            rows,
            workers=tuple(map(str, range(len(rows)))),
            tolerated=(len(rows) - 1) // 2,
            round=round,
            memory=memory,
            reference=reference,
        )
        memory = outcome.memory
        outcomes.append(outcome)
    return outcomes


def shares(rounds):
    """Each worker's mean weight in the later rounds, where 1 is an even share."""
    weights = np.array([outcome.weights for outcome in play_engine(rounds)])
    return weights[len(weights) // 2 :].mean(axis=0) * weights.shape[1]


def struck(rounds):
    remarks = (outcome.remarks.items() for outcome in play_engine(rounds))
    return {row for each in remarks for row, remark in each if remark.strike}


def sites(rng, offsets, covered, rounds=20):
    """Each worker has a lasting offset. The trusted examples have their mean, if they cover it."""
    for _ in range(rounds):
        parts = covered * offsets.mean(axis=0) + 3 * errors(rng, 20)
        yield offsets + errors(rng, len(offsets)), parts


def offsets_of(rng, count, odd, size):
    return np.outer(np.arange(count) < odd, size * unit(rng.standard_normal(DIM)))


@pytest.mark.parametrize("odd", [1, 3])
def test_sites_far_from_the_rest_keep_their_share_if_the_trusted_examples_cover_them(rng, odd):
    assert shares(sites(rng, offsets_of(rng, 10, odd, 6), covered=True)).min() > 0.85


def test_a_group_that_the_trusted_examples_do_not_cover_is_weighted_down_and_not_accused(rng):
    rounds = list(sites(rng, offsets_of(rng, 10, 3, 1.5), covered=False))
    assert shares(rounds)[:3].max() < 0.1
    assert not struck(rounds)
    assert play_engine(rounds)[-1].remarks[0].reason.startswith("errs together with other workers")


def test_a_remote_pair_among_five_is_shut_out_although_the_trusted_gradient_is_far_off(rng):
    push, bias = (size * unit(rng.standard_normal(DIM)) for size in (8, 6))
    offsets = np.outer(np.arange(5) < 2, push)
    rounds = [(offsets + errors(rng, 5), bias + errors(rng, 20)) for _ in range(12)]
    assert shares(rounds)[:2].max() < 0.05


def test_a_trusted_gradient_that_dwarfs_most_vectors_restores_no_group(rng):
    slope, push = (size * unit(rng.standard_normal(DIM)) for size in (1, 20))
    offsets = slope + np.outer(np.arange(5) < 2, push + 4 * slope)
    rounds = [(offsets + errors(rng, 5), 15 * slope + errors(rng, 20)) for _ in range(12)]
    assert shares(rounds)[:2].max() < 0.05


def test_a_pair_that_is_far_only_by_its_own_noise_is_only_cut_to_length(rng):
    noise = np.array([[6], [6], [1], [1], [1]])
    rounds = [(noise * errors(rng, 5), 3 * errors(rng, 20)) for _ in range(20)]
    assert shares(rounds)[:2].min() > 0.3
    assert not struck(rounds)


def test_a_lone_site_that_the_trusted_examples_do_not_cover_is_only_cut_to_length(rng):
    def settling(size):
        """The model follows the aggregate, so the others come to push back on that site."""
        offsets, place, rounds = offsets_of(rng, 10, 1, size), np.zeros(DIM), []
        for _ in range(20):
            rows = place + offsets + errors(rng, 10)
            rounds.append((rows, place + 3 * errors(rng, 20)))
            place = place - play_engine(rounds)[-1].vector
        return shares(rounds)[0]

    assert settling(1.5) > 0.7
    assert 0.1 < settling(10) < 0.4


def test_a_lasting_push_that_nobody_pushes_back_on_is_cut(rng):
    assert shares(sites(rng, offsets_of(rng, 10, 1, 1.5), covered=False))[0] < 0.5


def test_a_server_that_has_fitted_its_examples_cannot_silence_the_majority(rng):
    def round():
        slope = 2 * unit(rng.standard_normal(DIM))
        return np.vstack([slope + errors(rng, 12), 0.5 * slope + errors(rng, 8)]), errors(rng, 20)

    assert shares([round() for _ in range(12)])[:12].min() > 0.8


def test_with_no_liar_allowed_for_nobody_is_weighted_down(rng):
    rows = errors(rng, 8) * np.geomspace(1, 1e6, 8)[:, None]
    result = make_rule(alpha=0)(rows, trusted=rows[0])
    assert (set(result.weights), set(result.reasons)) == ({1 / 8}, {""})


def test_every_worker_that_loses_weight_is_told_why(rng):
    honest = 1 + errors(rng, 9)
    honest[-2:] += np.array([[10], [1e6]]) * errors(rng, 2)
    assert make_rule(seed=0)(np.vstack([honest, -honest.mean(axis=0)])).reasons[6:] == (
        "",
        "is far from the majority",
        "is very far from the majority",
        "sent a vector that follows exactly from the other workers' vectors",
    )


@pytest.mark.parametrize("dim", [5, 30, DIM])
@pytest.mark.parametrize("liars", [1, 3])
@pytest.mark.parametrize(("of_mean", "of_deviation"), [(-5, 0), (0.5, 0), (1, 0.3)])
def test_a_vector_computed_from_the_others_is_a_strike(rng, dim, liars, of_mean, of_deviation):
    def round():
        honest = rng.standard_normal(dim) + rng.standard_normal((7, dim))
        lie = of_mean * honest.mean(axis=0) + of_deviation * honest.std(axis=0)
        return np.vstack([honest, [lie] * liars]), None

    assert struck([round() for _ in range(6)]) == set(range(7, 7 + liars))


@pytest.mark.parametrize("dim", [3, 4, 8, 30])
@pytest.mark.parametrize("count", [3, 4, 10])
def test_a_site_that_balances_all_the_others_is_never_struck(rng, dim, count):
    """At the optimum the gradients add up to zero, so it nearly negates the others' mean."""
    offsets = np.outer([1 - count, *[1] * (count - 1)], rng.standard_normal(dim))
    rounds = [(offsets + 0.02 * rng.standard_normal((count, dim)), None) for _ in range(60)]
    assert not struck(rounds)


def test_nobody_honest_is_struck_when_liars_make_the_vectors_add_up_to_zero(rng):
    def round():
        honest = errors(rng, 6)
        return np.vstack([honest, [-2 * honest.mean(axis=0)] * 3]), None

    assert struck([round() for _ in range(6)]) <= {6, 7, 8}


def test_being_copied_is_no_strike(rng):
    assert not struck([(errors(rng, 7)[[*range(7), 0, 0, 0]], None) for _ in range(6)])


@pytest.mark.parametrize("factor", [-100, -5, -1, 0.5, 100])
def test_liars_cannot_get_a_worker_struck_by_making_it_follow_from_the_rest(rng, factor):
    def round():
        slope = 0.5 * unit(errors(rng, 1)[0])
        honest = slope + errors(rng, 6)
        lies = about_zero(errors(rng, 4)) + (9 * honest[0] / factor - honest[1:].sum(axis=0)) / 4
        return np.vstack([honest, lies]), slope + 3 * errors(rng, 20)

    assert not struck([round() for _ in range(20)]) & set(range(6))


@pytest.mark.parametrize("groups", [0, 1, 10])
def test_with_600_workers_it_finds_groups_from_the_top_of_the_spectrum(rng, groups):
    rule, liars = make_rule(seed=0), 280 * bool(groups)
    biases = 0.3 * rng.standard_normal((max(groups, 1), 3000), np.float32)
    for _ in range(2):
        rows = rng.standard_normal((600, 3000), np.float32) + 1
        rows[:liars] += biases[np.arange(liars) % len(biases)]
        weights = rule(rows).weights
    assert weights[:liars].sum() < 0.02
    assert np.quantile(weights[liars:], 0.25 if groups else 0) > 0.9 / 600


@pytest.mark.parametrize("lie", [-1, -3])
def test_under_adamw_liars_who_cancel_or_turn_the_noisy_mean_are_undone(rng, lie):
    honest, cover = np.split(rng.standard_normal((8, 2000)), [5])
    mean = honest.mean(axis=0)
    rows = np.vstack([honest, lie * mean + cover - cover.mean(axis=0)])
    assert rows.mean(axis=0) @ mean < 0.3 * mean @ mean
    restored = with_majority_length(rows.mean(axis=0), Vectors(rows), trusted=mean)
    assert np.linalg.norm(restored - mean) < 0.3 * np.linalg.norm(mean)


def test_under_adamw_a_majority_cannot_turn_what_the_trusted_gradient_supports():
    rows = np.array([[-1.0], [-1], [5]])
    assert with_majority_length(np.ones(1), Vectors(rows), trusted=np.ones(1)) == 1


def test_a_memory_of_another_form_is_dropped(rng):
    rule, rows = make_pipeline("adaptive", None, Context(0, ())), errors(rng, 5)
    given = {"workers": tuple("abcde"), "tolerated": 2, "round": 3, "reference": None}
    released = {"names": np.frombuffer(b"a\0b", np.uint8), "sums": np.ones((2, DIM))}
    fresh, resumed = (rule.run(rows, memory=memory, **given) for memory in ({}, released))
    assert resumed.vector.tolist() == fresh.vector.tolist()


@pytest.mark.parametrize("covered", [None, False, True])
@pytest.mark.parametrize("odd", [0, 1, 4])
def test_it_agrees_with_its_naive_twin(rng, odd, covered):
    offsets = offsets_of(rng, 11, odd, 3)
    rounds = list(sites(rng, offsets, bool(covered), rounds=5))
    if covered is None:
        rounds = [(rows, None) for rows, _ in rounds]
    for outcome, weights in zip(play_engine(rounds), twin(rounds, 5, 2000), strict=True):
        np.testing.assert_allclose(outcome.weights, weights, atol=2e-3)
