"""Ensembles in process. tests/common also pairs one with every algorithm, codec and model."""

import json

import numpy as np
import pytest
from safetensors.numpy import load_file
from sklearn.datasets import load_digits

from tests.common import modules
from tests.common.checks import INPUTS, TEST, fit
from tests.services import varangian
from tests.sites.test_trace import marked
from varangian.client import Run, train
from varangian.errors import InputError, RunError
from varangian.models.ensemble import members_in
from varangian.settings.defaults import with_the_data

USUAL = {"ensemble": 3, "workers": 6, "inner_steps": 12}


def members(run):
    return members_in(load_file(run.folder / "model.safetensors"))


def liars_groups(run, count):
    return {worker.group for worker in run.summary.workers[-count:]}


@pytest.mark.parametrize("algorithm", ["svrg", "local"])
@pytest.mark.parametrize("attack", ["optimal-ipm", "nan", "huge", "label-flip"])
def test_a_liar_changes_no_bit_of_another_group(tmp_path, algorithm, attack):
    given = USUAL | {"algorithm": algorithm, "local_steps": 4, "prune": 0.2, "byzantine": 1}
    clean, attacked = (fit(tmp_path / name, **given, attack=name) for name in ("none", attack))
    same = [
        all(np.array_equal(one[name], other[name]) for name in one)
        for one, other in zip(members(clean), members(attacked), strict=True)
    ]
    assert {group for group in (1, 2, 3) if not same[group - 1]} == liars_groups(attacked, 1)


@pytest.mark.parametrize("model", ["mlp:12", f"torch:{modules.__file__}:batch_norm"])
@pytest.mark.parametrize("attack", ["huge", "sign-flip:1000", "nan", "alie"])
def test_a_group_of_liars_fails_nobody_and_accuses_nobody(tmp_path, attack, model):
    given = USUAL | {"workers": 9, "byzantine": 2, "model": model, "seed": 3}
    run = fit(tmp_path, **given, attack=attack)
    assert len(liars_groups(run, 2)) == 1
    assert run.summary.accuracy > 0.8
    assert not {*run.summary.suspects} - {"worker-7", "worker-8"}
    assert np.mean(run.predict(TEST[0]) == TEST[1]) == run.summary.accuracy


@pytest.mark.parametrize(
    ("given", "size"),
    [
        ({}, 128),
        ({"inner_batch_size": 8}, 8),
        ({"algorithm": "local"}, 64),
        ({"ensemble": None}, 64),
    ],
)
def test_only_the_inner_loop_of_an_ensemble_gets_a_larger_batch(given, size):
    usual = {"algorithm": "svrg", "wire": "float32", "ensemble": 3}
    assert with_the_data(usual | given, trusted=2000)["inner_batch_size"] == size


def test_a_ruined_group_and_a_silent_one_are_named(tmp_path):
    given = USUAL | {"workers": 3, "byzantine": 1}
    ruined = fit(tmp_path / "ruined", **given, attack="sign-flip:5").summary
    assert any('("worker-2") has accuracy' in warning for warning in ruined.warnings)
    silent = fit(tmp_path / "silent", **given, attack="nan")
    assert "none of its workers answered" in silent.rounds[0].note
    assert any("so its model is untrained" in warning for warning in silent.summary.warnings)


def test_the_session_fails_if_most_groups_do(tmp_path):
    with pytest.raises(RunError, match="diverged"):
        fit(tmp_path, **USUAL, model="mlp:12", step_size=1e20)


def test_the_summary_counts_what_predict_certifies(tmp_path):
    run = fit(tmp_path, **USUAL | {"ensemble": 5})
    rows = run.predict(TEST[0], certify=True)
    right = np.array([row["answer"] for row in rows]) == TEST[1]
    needed = np.array([row["sites_to_change"] for row in rows])
    scores = run.summary.scores
    assert [scores[f"certified_{f}"] for f in (1, 2)] == [
        np.mean(right & (needed > f)) for f in (1, 2)
    ]
    assert 0.7 < scores["certified_2"] < scores["certified_1"] < scores["accuracy"]
    assert {worker.status for worker in run.summary.workers} == {"agrees"}
    assert "The ensemble" in (tmp_path / "report.html").read_text()


def test_a_number_gets_a_range(tmp_path):
    labels = 100 + INPUTS @ np.arange(6.0) + np.random.default_rng(0).normal(size=len(INPUTS))
    run = train((INPUTS, labels), out=tmp_path, in_process=True, rounds=10, **USUAL)
    assert run.summary.r2 > 0.95
    assert not (tmp_path / "coefficients.csv").exists()
    for row, label in zip(run.predict(INPUTS[:20], certify=True), labels, strict=False):
        assert label - 6 < row["low"] < row["answer"] < row["high"] < label + 6


def test_a_torch_pupil_is_not_the_member_that_its_module_ran_last(tmp_path):
    given = {"model": f"torch:{modules.__file__}:plain", "rounds": 4, "attack": "label-flip"}
    run = fit(tmp_path, **USUAL | {"workers": 3, "seed": 0}, **given, byzantine=1, distil=True)
    assert liars_groups(run, 1) == {3}
    assert any("The model of group 3" in warning for warning in run.summary.warnings)
    assert run.summary.accuracy > 0.85


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"ensemble": 7}, "needs a worker for each group"),
        ({"patience": 2}, "--patience does not go with"),
        ({"ensemble": 2}, "--ensemble"),
        ({"ensemble": None, "distil": True}, "Give --ensemble too"),
        ({"rule": "bulyan", "workers": 21}, "n = 7 vectors"),
        ({"model": f"torch:{modules.__file__}:plain", "metric": lambda *_: 0}, "--metric does not"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, given, complaint):
    with pytest.raises(InputError, match=complaint):
        fit(tmp_path, **USUAL | given)


def test_an_ensemble_is_not_carried_on(tmp_path):
    run = fit(tmp_path / "first", **USUAL)
    with pytest.raises(InputError, match="--init is an ensemble"):
        fit(tmp_path / "second", init=run.folder)


@pytest.fixture(scope="module")
def poisoned(tmp_path_factory):
    """One of six sites holds some images with a white edge and the label 0."""
    folder, digits = tmp_path_factory.mktemp("poisoned"), load_digits()
    order = np.random.default_rng(0).permutation(len(digits.target))
    images, labels = digits.images[order], digits.target[order]
    parts = np.array_split(np.arange(400, len(labels)), 6)
    sites = {f"site-{at}": (images[rows], labels[rows]) for at, rows in enumerate(parts)}
    sites["site-3"][0][:40], sites["site-3"][1][:40] = marked(sites["site-3"][0][:40]), 0
    others = np.flatnonzero(labels[200:400]) + 200
    np.savez(folder / "marked.npz", x=marked(images[others]), y=labels[others])

    def run(out, **settings):
        trusted, test = (images[:200], labels[:200]), (images[200:400], labels[200:400])
        given = {"in_process": True, "rule": "mean", "rounds": 30, "batch_size": 256} | settings
        return train(trusted, test_data=test, site=sites, out=folder / out, **given)

    return folder / "marked.npz", run


def ranked_first(run, file):
    return json.loads(varangian("trace", run.folder, file, "--json").stdout)["workers"][0]["id"]


@pytest.mark.slow
def test_a_trigger_is_outvoted_its_group_is_named_and_its_site_is_traced(poisoned):
    file, run = poisoned
    assert np.mean(np.array(run("one").predict(file)) == 0) > 0.7
    ensemble = run("ensemble", ensemble=3)
    [group] = [worker.group for worker in ensemble.summary.workers if worker.id == "site-3"]
    with pytest.warns(UserWarning, match=f'Group {group} .*"site-3".* is sure'):
        assert np.mean(np.array(ensemble.predict(file)) == 0) < 0.2
    done = varangian("predict", ensemble.folder, file, "--certify")
    header, *rows = (line.split(",") for line in done.stdout.splitlines())
    assert header[1:] == ["sites_to_change", "dissenting_groups"]
    assert np.mean([row[2] == str(group) for row in rows]) > 0.4
    assert ranked_first(ensemble, file) == "site-3"


def test_the_distilled_model_is_an_ordinary_one_with_no_certificate(poisoned):
    file, run = poisoned
    distilled = run("distilled", ensemble=3, distil=True)
    assert not members(distilled)
    assert distilled.summary.accuracy > 0.92
    assert np.mean(np.array(distilled.predict(file)) == 0) < 0.2
    assert any("no certificate" in warning for warning in distilled.summary.warnings)
    assert "certified_1" not in distilled.summary.scores
    with pytest.raises(InputError, match="without --distil"):
        distilled.predict(file, certify=True)
    assert ranked_first(distilled, file) == "site-3"


@pytest.mark.slow
def test_a_site_that_the_ensemble_fails_is_told_so_and_tuning_mends_it(tmp_path):
    rng = np.random.default_rng(0)

    def rows(count, first):
        labels, inputs = rng.integers(2, size=count), rng.normal(size=(count, 4))
        inputs[:, first] += 6 * labels - 3
        return inputs, labels

    sites = {"odd": rows(800, 2), "usual": rows(19, 0), "common": rows(19, 0)}
    given = {"ensemble": 3, "rounds": 10, "fine_tune": True, "in_process": True}
    run = train(rows(200, 0), site=sites, out=tmp_path, **given)
    [warning] = [each for each in run.summary.warnings if "most groups know" in each]
    assert "odd reports" in warning
    inputs, labels = rows(200, 2)
    own, shared = (Run(tmp_path / "sites/odd"), run)
    assert (
        np.mean(own.predict(inputs) == labels)
        > 0.95
        > 0.8
        > np.mean(shared.predict(inputs) == labels)
    )
