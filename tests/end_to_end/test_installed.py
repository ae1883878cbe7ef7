"""The product as a user gets it. Run these with ``make test-installed``."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.services import ENVIRONMENT, varangian

pytestmark = [pytest.mark.opt_in, pytest.mark.timeout(1800)]

ROOT = Path(__file__).parents[2]
FASHION = os.environ.get("FASHION_MNIST", "/usr/share/datasets/fashion-mnist")


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_install_outside_the_checkout_trains_under_attack(tmp_path, origin):
    def run(*command):
        environment = {key: value for key, value in ENVIRONMENT.items() if key != "PYTHONPATH"}
        return subprocess.check_output([*map(str, command)], cwd=tmp_path, env=environment)

    run(sys.executable, "-m", "venv", "env")
    target = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        run("env/bin/pip", "wheel", "--quiet", "--no-deps", ROOT)
        [target] = tmp_path.glob("*.whl")
    run("env/bin/pip", "install", "--quiet", target)
    train = [
        "env/bin/varangian",
        "train",
        "--workers",
        "10",
        "--byzantine",
        "3",
        "--attack",
        "sign-flip",
        "--json",
    ]
    defended, plain = (json.loads(run(*train, *more))["accuracy"] for more in ([], ["--rule=mean"]))
    print(f"From {origin}: {defended:.2%}, and {plain:.2%} with mean")
    assert defended >= 0.95
    assert plain < 0.5


@pytest.mark.parametrize(
    ("attack", "floor"), [([], 0.855), (["--byzantine=8", "--attack=optimal-alie"], 0.845)]
)
def test_reference_task_over_grpc(tmp_path, attack, floor):
    task = "--model=mlp:100", "--workers=20", "--server-examples=2000", "--rounds=60"
    result = varangian("train", "--data", FASHION, *task, *attack, "--json", cwd=tmp_path)
    summary = json.loads(result.stdout)
    assert summary["state"] == "finished", summary["error"]
    print(f"{attack or 'No attack'}: {summary['accuracy']:.2%}")
    assert summary["accuracy"] >= floor
