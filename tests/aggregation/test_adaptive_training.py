"""The default rule in whole runs: the model that comes out, and who is blamed."""

from functools import cache

import numpy as np
import pytest
from sklearn import datasets

from varangian.arena.match import Match, play
from varangian.settings.run import RunSettings

DIGITS = {"workers": 10, "server_examples": 100, "rounds": 20, "seed": 7}


@cache
def run(**settings):
    return play(Match(RunSettings.parse(settings)))


@pytest.fixture(scope="module", params=["wine", "breast_cancer"])
def table(request, tmp_path_factory):
    inputs, labels = getattr(datasets, f"load_{request.param}")(return_X_y=True)
    path = tmp_path_factory.mktemp("table") / "table.npz"
    np.savez(path, x=inputs, y=labels)
    return str(path)


@pytest.mark.parametrize("split", ["iid", "dirichlet:0.5"])
@pytest.mark.parametrize("attack", ["sign-flip", "alie", "ipm"])
def test_the_suspects_are_exactly_the_attackers(attack, split):
    result = run(**DIGITS, byzantine=3, attack=attack, split=split)
    assert (result.attackers_named, result.honest_named) == (3, 0)


@pytest.mark.parametrize(("split", "seed"), [("iid", 0), ("dirichlet:0.5", 1)])
def test_sign_flippers_are_named_although_the_model_soon_fits_its_examples(split, seed):
    result = run(workers=10, byzantine=3, attack="sign-flip", split=split, seed=seed)
    assert (result.attackers_named, result.honest_named) == (3, 0)


@pytest.mark.parametrize("attack", ["optimal-ipm", "huddle", "creep-alie", "frame", "mimic"])
def test_an_attack_costs_little_and_gets_no_honest_worker_blamed(attack):
    result = run(**DIGITS, byzantine=3, attack=attack)
    assert result.score > 0.945
    assert result.honest_named == 0


@pytest.mark.parametrize("attack", ["recruit", "huddle"])
def test_liars_who_win_the_vote_of_a_small_group_lose_it_by_the_harm_they_do(attack):
    assert run(**DIGITS | {"rounds": 30}, byzantine=4, attack=attack).score > 0.93


@pytest.mark.parametrize("split", ["iid", "dirichlet:0.5", "dirichlet:0.1"])
def test_nobody_is_suspect_on_a_small_table_without_attack(table, split):
    assert run(data=table, workers=10, split=split, seed=7).honest_named == 0


def test_skewed_labels_cost_little_against_the_plain_mean():
    skewed = DIGITS | {"split": "dirichlet:0.5"}
    assert run(**skewed).honest_named == 0
    assert run(**skewed).score > run(**skewed, rule="mean").score - 0.015
