"""A worker that is small, one that teaches something new, and one that contradicts."""

import numpy as np
import pytest
from scipy.optimize import nnls

from tests.common import modules
from tests.sites.test_checks import MISTAKES, TRUSTED, patients
from varangian.client import WorkerSummary, train
from varangian.engine.evidence import _fit
from varangian.engine.records import with_statuses
from varangian.report.advice import groups_of


def statuses(run):
    return [worker.status for worker in run.summary.workers]


def advice(workers):
    return " ".join(line for group in groups_of(workers) for line in group.advice)


@pytest.mark.parametrize(
    ("liars", "settings"),
    [(2, {}), (2, {"rule": "mean"}), (4, {"algorithm": "local", "rule": "trusted-loss"})],
)
def test_label_flippers_contradict_and_nobody_is_told_to_trust_them(tmp_path, liars, settings):
    usual = {"workers": 7, "rounds": 20, "in_process": True, "attack": "label-flip"}
    run = train(byzantine=liars, out=tmp_path, **usual | settings)
    assert statuses(run) == ["agrees"] * (7 - liars) + ["contradicts"] * liars
    assert "--trust" not in (tmp_path / "report.html").read_text()
    assert not run.summary.suspects


def test_a_site_with_its_labels_the_wrong_way_round_contradicts_even_if_trusted(tmp_path):
    sites = [*(patients(300, seed) for seed in (2, 3, 4)), MISTAKES["flipped"][0]]
    run = train(TRUSTED, site=sites, trust="site-4", in_process=True, out=tmp_path)
    assert statuses(run) == ["agrees"] * 3 + ["contradicts"]


@pytest.mark.parametrize("algorithm", ["svrg", "local"])
@pytest.mark.parametrize("split", ["iid", "dirichlet:0.05"])
def test_honest_sites_never_contradict_however_skewed(tmp_path, algorithm, split):
    given = {"algorithm": algorithm, "split": split, "rounds": 12}
    run = train(workers=8, in_process=True, out=tmp_path, **given)
    assert {*statuses(run)} <= {"agrees", "noisy", "differs"}


def test_under_batch_norm_nobody_contradicts_and_nobody_is_told_to_trust_a_flipper(tmp_path):
    model = f"torch:{modules.__file__}:digits_with_batch_norm"
    given = {"workers": 8, "byzantine": 2, "attack": "label-flip", "rounds": 20, "seed": 1}
    run = train(model=model, in_process=True, out=tmp_path, **given)
    assert statuses(run) == ["agrees"] * 6 + ["differs"] * 2
    assert "--trust" not in advice(run.summary.workers)


def test_a_site_that_holds_one_class_does_not_contradict(tmp_path):
    ill = (rows := patients(900, 5))[rows.label == "ill"]
    sites = [*(patients(300, seed) for seed in (2, 3, 4)), ill]
    assert "contradicts" not in statuses(train(TRUSTED, site=sites, in_process=True, out=tmp_path))


def test_a_small_site_that_is_weighted_down_is_noisy_and_gets_no_advice(tmp_path):
    sites = [*(patients(2000, seed) for seed in (2, 3, 4, 5)), patients(50, 6)]
    run = train(TRUSTED, site=sites, rule="multi-krum", alpha=0.2, in_process=True, out=tmp_path)
    *others, small = run.summary.workers
    assert small.evidence == "noise"
    halved = WorkerSummary("small", 60, 0.1, evidence=small.evidence)
    assert with_statuses([*others, halved])[-1].status == "noisy"
    assert advice(with_statuses([*others, halved])) == ""


def test_nobody_is_told_to_add_or_trust_rows_that_look_wrong(tmp_path):
    sites = [*(patients(300, seed) for seed in (2, 3, 4)), MISTAKES["months"][0]]
    run = train(TRUSTED, site=sites, in_process=True, out=tmp_path)
    assert statuses(run)[-1] == "differs"
    assert "looks wrong" in (said := advice(run.summary.workers))
    assert not any(words in said for words in ("--trust", "add some"))


def test_trust_is_suggested_only_where_the_run_shows_no_contradiction():
    def advised(evidence):
        return advice([WorkerSummary("odd", status="differs", evidence=evidence)])

    assert "--trust" in advised("uncovered")
    assert "--trust" not in advised("")


def test_the_fit_agrees_with_scipys():
    rng = np.random.default_rng(0)
    basis, aims = rng.normal(size=(6, 40)), rng.normal(size=(5, 40)) / 3
    aims += rng.dirichlet(np.ones(6), 5) @ basis * rng.uniform(0, 2, (5, 1))
    bounded = np.vstack([np.c_[basis.T, np.zeros(40)], np.full(7, 1e4)])
    expected = [nnls(bounded, np.r_[aim, 1e4])[0][:-1] for aim in aims]
    np.testing.assert_allclose(
        _fit(np.stack([basis] * 2), np.stack([aims] * 2))[0], expected, atol=1e-4
    )
