import json
import shutil

import numpy as np
import pytest
from safetensors.numpy import save

from tests.services import varangian
from varangian.client import Run, train
from varangian.errors import InputError


@pytest.fixture
def folder(species, tmp_path):
    return shutil.copytree(species.folder, tmp_path / "copy")


def with_fields(**fields):
    return lambda content: json.dumps(json.loads(content) | fields).encode()


def change(path, edit):
    path.write_bytes(edit(path.read_bytes()))


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("summary.json", lambda content: content[:99], "summary.json is damaged"),
        ("summary.json", lambda _: b"[]", "not written by Varangian"),
        ("summary.json", lambda _: b'{"format": 1}', "not written by Varangian"),
        ("summary.json", with_fields(accuracy="high"), "summary.json is damaged"),
        ("summary.json", with_fields(format=2), "format 2. Upgrade"),
        ("rounds.jsonl", lambda content: b"\xff" + content, "line 1 is damaged"),
        ("rounds.jsonl", lambda content: content + b'{"workers": 3}\n', "line 5 is damaged"),
    ],
)
def test_report_names_a_damaged_file(folder, name, edit, message):
    change(folder / name, edit)
    with pytest.raises(InputError, match=message):
        Run(folder).write_report()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda content: content[:-4], "not a whole safetensors file"),
        (lambda _: save({"weight": np.zeros(3)}), "not saved by Varangian"),
        (lambda content: content.replace(b'"0.bias"', b'"1.bias"'), '"1.bias", which this model'),
    ],
)
def test_predict_names_a_damaged_or_foreign_model(folder, penguins, edit, message):
    change(folder / "model.safetensors", edit)
    with pytest.raises(InputError, match=message):
        Run(folder).predict(penguins)


def test_a_round_that_a_crash_cut_short_is_left_out(folder):
    change(folder / "rounds.jsonl", lambda content: content[:-20])
    assert [report.round for report in Run(folder).rounds] == [0, 1, 2]


def test_a_folder_that_holds_no_run_is_refused_and_left_empty(tmp_path):
    with pytest.raises(InputError, match=r"session\.toml: No such file"):
        train(resume=tmp_path)
    done = varangian("report", tmp_path)
    assert (done.returncode, done.stderr) == (
        2,
        f"Error: {tmp_path}/summary.json: No such file or directory.\n",
    )
    assert not any(tmp_path.iterdir())


def test_report_command_writes_the_page_that_the_run_did(folder, tmp_path):
    assert varangian("report", folder, "--out", tmp_path / "page.html").returncode == 0
    assert (tmp_path / "page.html").read_text() == (folder / "report.html").read_text()


def test_predict_says_how_to_find_code_that_has_moved(quickly, tmp_path):
    code = tmp_path / "net.py"
    code.write_text("import torch\n\ndef build():\n    return torch.nn.Linear(1, 2)\n")
    run = quickly(([0, 1] * 20, ["off", "on"] * 20), model=f"torch:{code}:build", rounds=1)
    moved = code.rename(tmp_path / "moved.py")
    with pytest.raises(InputError, match=r"--model torch:FILE\.py:build"):
        run.predict([1])
    assert run.predict([1], model=f"torch:{moved}:build") == ["on"]
