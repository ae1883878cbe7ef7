"""``varangian train`` with no server of the user's own."""

import json
import os
import pty
import signal
import subprocess
from contextlib import contextmanager

import psutil
import pytest

from tests.services import ENVIRONMENT, PATIENCE, VARANGIAN, varangian
from varangian.client import Run, train
from varangian.errors import RunError

SMALL = {"model": "mlp:20", "workers": 5, "byzantine": 2, "rounds": 5, "seed": 3}


@pytest.mark.slow
def test_sign_flip_fails_against_the_default_and_wrecks_the_mean(tmp_path):
    flags = "train", "--workers", 10, "--byzantine", 3, "--attack", "sign-flip", "--json"
    defended = json.loads(varangian(*flags, cwd=tmp_path).stdout)
    plain = json.loads(varangian(*flags, "--rule", "mean", "--in-process", cwd=tmp_path).stdout)
    assert (defended["state"], defended["rounds"]) == ("finished", 60)
    assert defended["accuracy"] >= 0.95
    assert [w["id"] for w in defended["workers"] if w["suspect"]] == [f"worker-{i}" for i in "789"]
    assert plain["accuracy"] < 0.5


@pytest.mark.parametrize(
    "settings",
    [
        {"attack": "noisy-alie"},
        {"attack": "optimal-ipm", "wire": "bfloat16", "split": "dirichlet:0.5"},
        {"attack": "backdoor", "algorithm": "momentum", "rule": "nnm+trimmed-mean"},
        {"attack": "huge", "algorithm": "svrg-paper", "rule": "vector-median", "batch_size": 32},
        {"attack": "optimal-alie", "wire": "sparse", "algorithm": "local", "batch_size": 64},
        {"attack": "nan", "rule": "fltrust"},
    ],
    ids=lambda settings: settings["attack"],
)
def test_one_seed_gives_one_model_over_grpc_and_in_process(tmp_path, settings):
    networked = train(out=tmp_path / "networked", **SMALL, **settings).summary
    simulated = train(out=tmp_path / "simulated", in_process=True, **SMALL, **settings).summary
    assert networked.model_sha256 == simulated.model_sha256
    assert networked.workers == simulated.workers
    assert networked.backdoor_success == simulated.backdoor_success


@contextmanager
def midway(folder, gates):
    command = [VARANGIAN, "train", "--model=mlp:20", "--workers=3", "--rounds=100"]
    with gates.holding("round-50"):
        process = subprocess.Popen(
            [*command, f"--out={folder / 'run'}"],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=ENVIRONMENT | gates.environment | {"TMPDIR": str(folder)},
        )
        assert any(line.startswith("round 2/") for line in process.stdout)
        yield process, psutil.Process(process.pid).children(recursive=True)


def living(processes):
    """A zombie has ended, even where no init process reaps it."""
    for _ in range(10 * PATIENCE):
        _, processes = psutil.wait_procs(processes, timeout=0.1)
        if not (processes := [p for p in processes if is_alive(p)]):
            break
    return processes


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    return train(model="mlp:20", workers=3, rounds=100, in_process=True, out=out).summary


@pytest.mark.parametrize(
    ("blow", "resumed"), [(signal.SIGINT, ["--in-process"]), (signal.SIGKILL, [])]
)
@pytest.mark.slow
def test_stopped_run_leaves_no_process_or_key_and_resumes_to_the_same_model(
    tmp_path, gates, undisturbed, blow, resumed
):
    with midway(tmp_path, gates) as (process, children):
        assert len(children) == 5
        process.send_signal(blow)
        said, _ = process.communicate()
    assert living(children) == []
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    if blow == signal.SIGINT:
        assert (process.returncode, "--resume" in said, "Traceback" in said) == (130, True, False)

    assert varangian("train", "--resume", tmp_path / "run", *resumed).returncode == 0
    run = Run(tmp_path / "run")
    assert run.summary.model_sha256 == undisturbed.model_sha256
    assert [report.round for report in run.rounds] == list(range(100))


@pytest.mark.slow
def test_local_server_that_is_killed_comes_back_by_itself(tmp_path, gates, undisturbed):
    with midway(tmp_path, gates) as (process, children):
        [server] = [p for p in children if any(c.status == "LISTEN" for c in p.net_connections())]
        server.kill()
    process.communicate()
    assert Run(tmp_path / "run").summary.model_sha256 == undisturbed.model_sha256


@pytest.mark.parametrize("in_process", [True, False])
def test_run_that_diverges_stops_with_advice_and_keeps_its_last_finite_model(tmp_path, in_process):
    settings = SMALL | {"algorithm": "momentum", "rule": "mean", "attack": "huge"}
    with pytest.raises(RunError, match=r"(?i)lower the step size"):
        train(out=tmp_path, in_process=in_process, **settings)
    assert Run(tmp_path).summary.state == "failed"
    assert (
        len(Run(tmp_path).predict("digits")) == 1797
    )  # Weights that are not finite would not load.


def test_terminal_gets_a_live_view_with_each_workers_weight(tmp_path):
    ours, theirs = pty.openpty()
    command = [VARANGIAN, "train", "--workers=3", "--rounds=3", "--in-process"]
    environment = ENVIRONMENT | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
    with subprocess.Popen(command, stdout=theirs, cwd=tmp_path, env=environment):
        os.close(theirs)
        screen = b""
        while b"Report:" not in screen:
            screen += os.read(ours, 65536)
    os.close(ours)
    assert all(part in screen.decode() for part in ("\x1b[", "round 3/3", "worker-2", "█"))
