"""What is chosen for the user, on tasks where a short trial on a few rows misleads."""

import numpy as np
import pytest
import torch
from torch import nn

from tests.common.checks import fit
from varangian.client import train
from varangian.scores.base import Answers
from varangian.scores.measuring import further_scores, intervals
from varangian.tasks.classification import Classification
from varangian.tasks.regression import Regression


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_a_trial_that_is_too_short_to_learn_does_not_choose_the_least_step(seed, tmp_path):
    torch.manual_seed(seed)
    inputs, net = (
        torch.randn(6000, 20),
        nn.Sequential(nn.Linear(20, 32), nn.ReLU(), nn.Linear(32, 2)),
    )
    rows = torch.utils.data.TensorDataset(inputs, (inputs[:, 0] * inputs[:, 1] > 0).long())
    given = {"algorithm": "local", "optimizer": "adamw", "workers": 2, "rounds": 1, "seed": seed}
    summary = train(rows, model=net, in_process=True, out=tmp_path, **given).summary
    assert summary.settings["step_size"] >= 0.003


def test_a_run_that_has_hardly_moved_says_so(tmp_path):
    assert "hardly moved" in str(fit(tmp_path / "still", step_size=1e-6).summary.warnings)
    assert not fit(tmp_path / "usual").summary.warnings


def overfitting():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(1500, 300))
    labels = (inputs[:, :30].sum(axis=1) + 4 * rng.normal(size=1500) > 0) * 1
    given = {"workers": 3, "server_examples": 150, "rounds": 30}
    return given | {"data": (inputs[:600], labels[:600]), "test_data": (inputs[600:], labels[600:])}


@pytest.mark.parametrize("ensemble", [None, 3])
@pytest.mark.parametrize("algorithm", ["svrg", "local"])
def test_weight_decay_rises_where_the_model_overfits_unless_given(algorithm, ensemble, tmp_path):
    given = overfitting() | {"algorithm": algorithm, "ensemble": ensemble}
    chosen = train(in_process=True, out=tmp_path / "chosen", **given).summary
    usual = chosen.settings["weight_decay"]
    fixed = train(in_process=True, out=tmp_path / "fixed", weight_decay=usual, **given).summary
    assert chosen.loss < 0.7 * fixed.loss
    assert ["Weight decay ended" in str(s.notes) for s in (chosen, fixed)] == [True, False]


@pytest.mark.parametrize("in_process", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_weight_decay_does_not_rise_for_private_workers(tmp_path, in_process):
    """Their clipping makes the model too sure, which is not overfitting."""
    given = overfitting() | {"privacy_epsilon": 300}
    summary = train(in_process=in_process, out=tmp_path, **given).summary
    assert "Weight decay ended" not in str(summary.notes)


@pytest.mark.parametrize("task", [Classification(("a", "b")), Regression()], ids=lambda t: t.name)
def test_an_interval_from_sixty_rows_holds_the_true_score_about_as_often_as_it_says(task):
    rng = np.random.default_rng(0)

    def answers(rows):
        targets = (rng.random(rows) < 0.3) * 1 if task.classes else rng.normal(size=rows)
        guesses = 1.5 * targets + rng.normal(size=rows) - 1 if task.classes else targets
        outputs = np.c_[0 * guesses, guesses] if task.classes else guesses[:, None]
        return Answers(task, outputs + 0.5 * rng.normal(size=outputs.shape), targets)

    truth = further_scores(answers(200_000), ())
    samples = [intervals(answers(60), truth) for _ in range(150)]
    for name in samples[0]:
        held = np.mean([low <= truth[name] <= high for low, high in (s[name] for s in samples)])
        width = np.mean([high - low for low, high in (s[name] for s in samples)])
        assert (held > 0.89, width < 0.3) == (True, True), (name, held, width)
