import shutil

import numpy as np
import polars as pl
import pytest
import torch
from safetensors.torch import load_file
from sklearn.datasets import load_diabetes, load_iris
from torch import nn

from varangian.client import RoundReport, Run, train
from varangian.errors import InputError

IRIS = load_iris(return_X_y=True)


def sha(run):
    return run.summary.model_sha256


def small_net(inputs=4, outputs=3):
    torch.manual_seed(0)
    layers = nn.Linear(inputs, 8), nn.BatchNorm1d(8), nn.ReLU(), nn.Linear(8, outputs)
    return nn.Sequential(*layers)


def interrupt_in_round_one(event):
    if isinstance(event, RoundReport) and event.round == 1:
        raise KeyboardInterrupt


def test_labels_of_arrays_come_back_as_the_numbers_they_were(quickly):
    inputs, labels = IRIS
    run = quickly((inputs, labels * 10), test_data=(inputs[::3], labels[::3] * 10))
    hits = run.predict(inputs[::3]) == labels[::3] * 10
    assert hits.mean() == run.summary.accuracy > 0.85


def test_regression_predicts_in_the_labels_own_units(quickly):
    inputs, targets = load_diabetes(return_X_y=True)
    run = quickly((inputs, targets), test_data=(inputs, targets))
    r2 = 1 - np.mean((run.predict(inputs) - targets) ** 2) / targets.var()
    assert r2 == pytest.approx(run.summary.r2, abs=1e-5)
    assert r2 > 0.4


def test_only_a_noisy_regression_gets_more_weight_decay(quickly):
    def decay(data):
        return quickly(data, rounds=1, server_examples=100).summary.settings["weight_decay"]

    inputs, targets = load_diabetes(return_X_y=True)
    assert decay((inputs, inputs.sum(axis=1))) == 0.2 / 100
    assert decay((inputs, targets)) > 0.02


def test_every_form_of_one_table_gives_one_model(quickly, penguins, species, tmp_path):
    penguins.to_csv(file := tmp_path / "penguins.csv", index=False)
    pair = penguins.drop(columns="species"), penguins["species"]
    assert sha(quickly(pair)) == sha(species)
    for form in (file, pl.read_csv(file), penguins.convert_dtypes().astype({"sex": "category"})):
        assert sha(quickly(form, label="species")) == sha(species)


def test_a_frames_columns_are_matched_by_name(species, penguins):
    backwards = penguins.drop(columns="species").iloc[:, ::-1]
    assert np.mean(species.predict(backwards) == penguins["species"]) > 0.97


@pytest.mark.parametrize("labels", [(False, True), (0.5, 1.0), ("007", "8"), ("no", "yes")])
def test_labels_keep_their_type(quickly, labels):
    run = quickly((np.arange(40.0) % 2, np.tile(labels, 20)), rounds=1)
    assert repr(run.predict([0, 1])) == repr(list(labels))


def test_wrong_data_is_refused_and_leaves_no_folder(quickly, penguins, species, tmp_path):
    for data, message in [
        ((penguins, penguins["species"]), 'label "species" among its inputs too'),
        ((penguins, [1, 2]), r"344 rows of inputs, but labels of shape \(2,\)"),
        (penguins[:0], "no rows"),
        (species.folder / "session.toml", "is a settings file"),
        (IRIS[0], r"or a pair: \(inputs, labels\)"),
    ]:
        with pytest.raises(InputError, match=message):
            quickly(data, out=tmp_path / "new/run")
        assert not any(tmp_path.iterdir())


def test_a_live_module_is_left_alone_and_takes_the_saved_weights(quickly, tmp_path):
    module = small_net()
    run = quickly(IRIS, model=module, in_process=False, workers=2, rounds=2)
    assert torch.equal(module[0].weight, small_net()[0].weight)
    module.load_state_dict(load_file(run.folder / "model.safetensors"))
    assert not torch.equal(module[0].weight, small_net()[0].weight)
    moved = Run(shutil.move(run.folder, tmp_path / "moved"))
    assert np.mean(moved.predict(IRIS[0]) == IRIS[1]) > 0.85


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (small_net(inputs=5), r"fails on inputs of shape \(4,\)"),
        (small_net(outputs=2), "gives 2 outputs, and the data needs 3"),
        ("linear", "was read as a classification label"),
        (small_net, "a name or a torch Module, not function"),
    ],
)
def test_a_model_that_does_not_fit_is_named_before_training(quickly, tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        quickly(IRIS, model=model, out=tmp_path / "run", on_event=pytest.fail)
    assert not (tmp_path / "run").exists()


def test_an_attack_that_does_not_load_is_named_before_training(quickly, tmp_path):
    with pytest.raises(InputError, match='json has no function "lie"'):
        quickly(IRIS, byzantine=1, attack="json:lie", out=tmp_path, on_event=pytest.fail)
    assert not any(tmp_path.iterdir())


def test_an_address_in_place_of_a_client_is_explained():
    with pytest.raises(InputError, match="server should be a Client"):
        train(server="127.0.0.1:0")


def test_init_starts_from_a_runs_weights(quickly, penguins, species):
    still = {"label": "species", "rounds": 1, "step_size": 1e-9}
    warm = quickly(penguins, init=species, **still)
    assert warm.summary.loss == pytest.approx(species.summary.loss, rel=1e-3)
    assert quickly(penguins, **still).summary.loss > 1


def test_init_from_another_model_is_refused(quickly, species):
    with pytest.raises(InputError, match=r'"0\.weight" is \(3, \d+\), not \(3, 4\)'):
        quickly(IRIS, init=species.folder)


def test_resume_needs_the_same_arrays_and_then_gives_the_same_model(quickly, tmp_path, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        quickly(IRIS, out=(folder := tmp_path / "run"), on_event=interrupt_in_round_one)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"Give it to train\(\) again"):
        train(resume=folder)
    with pytest.raises(InputError, match="not the data"):
        train((IRIS[0] + 1, IRIS[1]), resume=folder)
    with pytest.raises(InputError, match="--rounds cannot change"):
        train(IRIS, resume=folder, rounds=9)
    with pytest.raises(InputError, match=r"has no model.*--resume"):
        Run(folder).predict(IRIS[0])
    assert len(Run(folder).rounds) == 2

    events = []
    run = train(IRIS, resume=folder, on_event=events.append)
    assert [event.round for event in events if isinstance(event, RoundReport)] == [2, 3]
    assert [report.round for report in run.rounds] == [0, 1, 2, 3]
    assert sha(run) == sha(quickly(IRIS))


def test_a_finished_run_is_never_overwritten(quickly, species):
    with pytest.raises(InputError, match="already holds a run"):
        quickly(IRIS, out=species.folder)
