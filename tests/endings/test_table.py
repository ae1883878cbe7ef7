"""Every way of ending a session, in every phase. Neither a model nor a privacy record is lost."""

import hashlib
import json
import resource
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from safetensors.numpy import load_file

from tests.services import ENVIRONMENT, PATIENCE, VARANGIAN, Site, finished, until
from varangian.client import Run, train
from varangian.closing.catalogue import STEPS
from varangian.engine.reports import ENDED
from varangian.errors import InputError

HERE = Path(__file__).parent
RULE, ROUNDS = f"{HERE}/rule.py:first_two", 4
SETTINGS = {"model": "softmax", "rounds": ROUNDS, "prune": 0.2, "workers": 3, "seed": 1}
OF_ENSEMBLES = ["distil", "certify"]
PHASES = ["start", "round-0", "round-2", f"round-{ROUNDS - 1}", "saving"]
PHASES += [name for name in STEPS if name not in OF_ENSEMBLES]
each_phase = pytest.mark.parametrize(
    "phase", [p if p == "trace" else pytest.param(p, marks=pytest.mark.slow) for p in PHASES]
)


@pytest.fixture(scope="module")
def consortium(tmp_path_factory, gates):
    """A server, two sites that report their scores, and a private one."""
    with Site(tmp_path_factory.mktemp("site")) as site:

        def start_server():
            parts.server = site.server("--allow", RULE, env=gates.environment)

        parts = SimpleNamespace(start_server=start_server)
        start_server()
        for name in "ab":
            site.worker(name, "--test-data", "digits")
        budget = "--privacy-epsilon", 50, "--privacy-sessions", 100
        parts.private = site.worker("private", *budget, "--state", site.folder / "own")
        parts.client = site.client()
        parts.undisturbed, _ = finished(parts.client, parts.client.create(rule=RULE, **SETTINGS).id)
        yield parts


@pytest.fixture
def held_in(consortium, gates):
    @contextmanager
    def held_in(phase):
        with gates.holding(phase) as reached:
            id = consortium.client.create(rule=RULE, **SETTINGS).id
            reached()
            yield id

    yield held_in
    for session in consortium.client.sessions():
        if session.state not in ENDED:
            consortium.client.cancel(session.id)


def hash_of(folder):
    tensors = load_file(folder / "model.safetensors")
    return hashlib.sha256(tensors["0.weight"].tobytes() + tensors["0.bias"].tobytes()).hexdigest()


def steps_spent(summary):
    return sum(worker.privacy.get("steps", 0) for worker in summary.workers)


def least_steps(phase):
    """How many vectors a private worker has sent by the time that a session is in this phase."""
    return int(phase[6:]) + 1 if phase.startswith("round-") else ROUNDS * (phase != "start")


def check_finishes(consortium, id, folder):
    summary, rounds = finished(consortium.client, id)
    assert [report.round for report in rounds] == [*range(ROUNDS)]
    assert summary.model_sha256 == consortium.undisturbed.model_sha256
    assert summary.scores == consortium.undisturbed.scores
    assert [bool(worker.self_reported) for worker in summary.workers] == [True, True, False]
    assert steps_spent(summary) == ROUNDS
    assert not [warning for warning in summary.warnings if "step" in warning or "Skip" in warning]
    consortium.client.export(id, folder)
    assert hash_of(folder) == summary.model_sha256
    assert (folder / "trace.safetensors").exists()


@each_phase
def test_finish(consortium, held_in, phase, tmp_path):
    with held_in(phase) as id:
        summary = consortium.client.get(id)
        assert bool(summary.model_sha256) == (phase in STEPS)
        if phase in STEPS:
            assert summary.waiting == STEPS[phase].doing
            consortium.client.export(id, tmp_path / "early")
            assert hash_of(tmp_path / "early") == summary.model_sha256
    check_finishes(consortium, id, tmp_path / "run")


@each_phase
def test_cancel(consortium, held_in, phase, tmp_path):
    client = consortium.client
    with held_in(phase) as id:
        if phase != "saving":  # That is the one thing that a cancel waits for.
            client.cancel(id)
        else:
            client.pause(id)
    summary = client.cancel(id)
    assert (summary.state, summary.error) == ("cancelled", "")
    if phase == "start":
        with pytest.raises(InputError, match="has no model"):
            client.export(id, tmp_path / "run")
        return
    client.export(id, tmp_path / "run")
    assert hash_of(tmp_path / "run") == summary.model_sha256
    assert steps_spent(summary) == least_steps(phase)
    pruned = phase in STEPS and phase != "prune"
    assert (summary.model_sha256 == consortium.undisturbed.model_sha256) == pruned
    skipped = {n for n, step in STEPS.items() if f"Skipped {step.doing}" in str(summary.warnings)}
    assert skipped == ({phase} if pruned else {"prune"})
    assert bool(summary.workers[0].self_reported) == (phase != "sites")


@each_phase
def test_pause(consortium, held_in, phase, tmp_path):
    with held_in(phase) as id:
        summary = consortium.client.pause(id)
    assert (summary.state, steps_spent(summary)) == ("paused", least_steps(phase))
    assert (f"have not run: {phase}" in str(summary.warnings)) == (phase in STEPS)
    consortium.client.resume(id)
    check_finishes(consortium, id, tmp_path / "run")


@each_phase
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGTERM], ids=lambda blow: blow.name)
def test_killed_server(consortium, held_in, phase, blow, tmp_path):
    with held_in(phase) as id:
        consortium.server.process.send_signal(blow)
        assert consortium.server.exit_code() == (0 if blow == signal.SIGTERM else -blow)
    consortium.start_server()
    check_finishes(consortium, id, tmp_path / "run")


@each_phase
def test_full_disk(consortium, held_in, phase, tmp_path):
    def limit_files(size):
        limits = size, resource.RLIM_INFINITY
        resource.prlimit(consortium.server.process.pid, resource.RLIMIT_FSIZE, limits)

    try:
        with held_in(phase) as id:
            limit_files(1)
        summary = until(consortium.client, id, lambda summary: summary.error)
    finally:
        limit_files(resource.RLIM_INFINITY)
    assert (summary.state, "could not be saved" in summary.error) == ("paused", True)
    assert steps_spent(summary) >= least_steps(phase)
    consortium.client.resume(id)
    check_finishes(consortium, id, tmp_path / "run")


@pytest.mark.slow
def test_a_cancel_outlives_a_killed_server(consortium, held_in, gates):
    with held_in("round-2") as id:
        consortium.client.pause(id)
    with ThreadPoolExecutor() as pool:
        with gates.holding("score") as reached:
            cancelled = pool.submit(consortium.client.cancel, id)
            reached()
            consortium.server.kill()
        consortium.start_server()
    assert (cancelled.result().state, steps_spent(cancelled.result())) == ("cancelled", 3)


@each_phase
@pytest.mark.parametrize("where", ["grpc", "in-process"])
def test_ctrl_c(gates, phase, where, tmp_path):
    if phase == "sites" and where == "in-process":
        pytest.skip("Private sites keep their scores, so in process nobody is asked.")
    flags = [f"--{name}={value}" for name, value in (SETTINGS | {"privacy-epsilon": 8}).items()]
    flags += ["--json", f"--out={tmp_path}", *["--in-process"] * (where == "in-process")]
    with gates.holding(phase) as reached:
        process = subprocess.Popen(
            [VARANGIAN, "train", *flags],
            stdout=subprocess.PIPE,
            env=ENVIRONMENT | gates.environment,
        )
        reached()
        process.send_signal(signal.SIGINT)
        printed, _ = process.communicate(timeout=PATIENCE)
    assert (process.returncode, json.loads(printed)["state"]) == (130, "paused")
    assert (tmp_path / "model.safetensors").exists() == (phase in STEPS)
    if phase == "start" and not (tmp_path / "summary.json").exists():
        assert not [*tmp_path.iterdir()]
        return
    stopped = Run(tmp_path).summary
    assert (stopped.state, steps_spent(stopped)) == ("paused", 3 * least_steps(phase))
    assert phase not in STEPS or hash_of(tmp_path) == stopped.model_sha256
    summary = train(resume=tmp_path).summary
    assert (hash_of(tmp_path), steps_spent(summary)) == (summary.model_sha256, 3 * ROUNDS)
    assert (tmp_path / "trace.safetensors").exists()


@pytest.mark.slow
@pytest.mark.parametrize("phase", OF_ENSEMBLES)
def test_ctrl_c_as_an_ensemble_ends(gates, phase, tmp_path):
    given = SETTINGS | {"ensemble": 3, "distil": True, "in_process": True}
    flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
    flags += ["--ensemble=3", "--distil", "--in-process", f"--out={tmp_path / 'run'}"]
    with gates.holding(phase) as reached:
        process = subprocess.Popen(
            [VARANGIAN, "train", *flags], env=ENVIRONMENT | gates.environment
        )
        reached()
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    saved = load_file(tmp_path / "run/model.safetensors")
    assert ("group-1/0.weight" in saved) == (phase == "distil")
    runs = train(resume=tmp_path / "run"), train(out=tmp_path / "undisturbed", **given)
    assert hash_of(runs[0].folder) == hash_of(runs[1].folder)
