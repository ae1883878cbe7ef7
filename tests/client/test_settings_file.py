import json

import pytest

from tests.services import varangian
from varangian.errors import InputError
from varangian.settings.run import RunSettings, read_toml

SETTINGS = """
data = "penguins.csv"
label = "species"
ignore = "year"
workers = 5
byzantine = 1
rounds = 50
in-process = true
"""


def test_flags_override_the_file_and_the_saved_file_repeats_the_run(penguins, tmp_path):
    (project := tmp_path / "project").mkdir()
    penguins.to_csv(project / "penguins.csv", index=False)
    (project / "session.toml").write_text(SETTINGS)

    def summary(*arguments, cwd):
        return json.loads(varangian("train", *arguments, "--json", cwd=cwd).stdout)

    first = summary("project/session.toml", "--rounds", 3, "--out", "first", cwd=tmp_path)
    assert (first["state"], first["rounds"], len(first["workers"])) == ("finished", 3, 5)
    assert 'Ignored: "year"' in first["notes"]
    assert summary("../first/session.toml", cwd=project)["model_sha256"] == first["model_sha256"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rouds = 3", 'Unknown setting "rouds". Did you mean "rounds"'),
        ("ROUNDS = 3", 'Did you mean "rounds"'),
        ('rounds = "many"', "--rounds should be a valid integer"),
        ("rounds = true", "--rounds should not be true or false"),
        ("step-size = 1\nstep_size = 2", "gives step_size twice"),
        ("[train]\nrounds = 3", r"has a section \[train\]"),
        ("out = 3", "out should be a folder's name"),
        ("rule = krum", "not valid TOML.*line 1"),
        ("format = 2", "Upgrade"),
        ("# nothing", "holds no settings"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, message):
    (path := tmp_path / "session.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        RunSettings.parse(read_toml(path))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_is_read_with_paths_relative_to_it(tmp_path, encoding):
    text = 'data = "~$é.xlsx"\r\nmodel = "torch:net.py:build"\r\n'
    (path := tmp_path / "session.toml").write_bytes(text.encode(encoding))
    assert read_toml(path) == {
        "data": f"{tmp_path}/~$é.xlsx",
        "model": f"torch:{tmp_path}/net.py:build",
    }
