"""Each release's programs work with today's, on one machine. Run ``make test-release``."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import pytest

from tests.release import cases
from tests.release.comparing import NOISE, released_part, with_new_statuses
from tests.release.releases import RELEASES, keeps_its_results
from tests.services import ENVIRONMENT, VARANGIAN, finished, rounds_of
from varangian.client import Run, train

pytestmark = pytest.mark.opt_in
first_release = pytest.mark.parametrize("release", RELEASES[:1], ids=str)

LOCAL = "--algorithm local --local-steps 4 --batch-size 64"
SESSIONS = {
    "0.1": {
        "svrg": "--rule centered-clipping",
        "svrg-paper": "--algorithm svrg-paper --rule vector-median",
        "momentum": "--algorithm momentum --rule nnm+trimmed-mean --wire bfloat16",
    },
    "0.2": {
        "adamw": "--optimizer adamw --class-weight balanced --trust site-1 --prune 0.2",
        "local": f"{LOCAL} --rule trusted-loss --wire bfloat16 --max-grad-norm 0.5",
        "sparse": f"{LOCAL} --optimizer adamw --wire sparse",
    },
}
"""Keyed by the first release that can play them."""

INTERRUPT = """
import sys
from varangian.client import RoundReport, train

def stop(event):
    if isinstance(event, RoundReport) and event.round == 1:
        sys.exit()

settings = dict(workers=2, rounds=4, rule="mean", in_process=True)
train(sys.argv[1], out="whole", **settings)
train(sys.argv[1], out="interrupted", on_event=stop, **settings)
"""


@pytest.fixture(autouse=True)
def _release_is_unpacked(unpacked, release):
    unpacked(release)


def play_sessions(deployment, release, folder, server, peers):
    """Run ``server``'s server with all else from ``peers``, and give each session's summary."""

    def operate(*arguments, at=None):
        place = at or ("--server", deployment.address)
        command = [peers, *arguments, *place, "--kit", deployment.kits / "olga"]
        done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    deployment.server("--red-team", program=server)
    scoring = ("--test-data", "digits") if release.has("0.2") else ()
    deployment.workers(*scoring, program=peers)
    flags = "--server", deployment.address, "--worker-kit", deployment.kits / "site-4"
    adversary = deployment.start(
        "adversary", "mallory", *flags, "--listen", "127.0.0.1:0", program=peers
    )
    steering = "--adversary", adversary.address
    operate("attack", "set", "optimal-alie", at=steering)

    shared = "--model softmax --rounds 3 --seed 1 --workers 4 --min-workers 4"
    start, summaries = (), {}
    for name, flags in release.known(SESSIONS).items():
        operate("train", "--out", run := folder / name, *start, *f"{shared} {flags}".split())
        summary = summaries[name] = Run(run).summary
        assert [worker.rounds_answered for worker in summary.workers] == [3] * 4
        start = "--init", run

    status = json.loads(operate("attack", "status", "--json", at=steering))
    assert (status["attack"], status["error"]) == ("optimal-alie", "")
    assert status["rounds_attacked"]
    listed = json.loads(operate("sessions", "list", "--json"))
    assert [session["state"] for session in listed] == ["finished"] * len(summaries)
    operate("sessions", "export", summary.id, folder / "export")
    assert Run(folder / "export").predict("digits") == Run(run).predict("digits")
    if release.has("0.2"):
        assert (folder / "export/trace.safetensors").exists()
        assert all(worker.self_reported for worker in summary.workers[:3])
    operate("workers", "ban", "site-1")
    assert deployment.client().banned() == ["site-1"]
    return summaries


@pytest.mark.timeout(600)
@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_workers_adversary_and_client_work_with_the_other_versions_server(
    deploy, release, tmp_path
):
    mixes = {
        "released": (release.program, release.program),
        "new-server": (VARANGIAN, release.program),
        "old-server": (release.program, VARANGIAN),
    }

    def play(mix):
        with deploy() as deployment:
            return play_sessions(deployment, release, tmp_path / mix, *mixes[mix])

    with ThreadPoolExecutor() as pool:
        summaries = dict(zip(mixes, pool.map(play, mixes), strict=True))
    for name, released in summaries.pop("released").items():
        for mix, mixed in summaries.items():
            if not keeps_its_results(released.settings["rule"], released.settings["algorithm"]):
                assert mixed[name].loss < NOISE * released.loss, (mix, name)
                continue
            assert mixed[name].model_sha256 == released.model_sha256, (mix, name)
            if release == RELEASES[-1]:
                today = asdict(mixed[name])
                whole = asdict(released) | {key: today[key] for key in ("id", "notes")}
                with_new_statuses(whole, today)
                for worker in today["workers"]:  # A released worker or server gives neither.
                    worker.update(evidence="", findings=[])
                assert set(released.warnings) <= set(mixed[name].warnings), (mix, name)
                assert released_part(today, whole) == whole, (mix, name)


@pytest.mark.parametrize("release", RELEASES[1:], ids=str)
def test_private_workers_of_both_versions_report_to_either_server(deploy, release, tmp_path):
    for number, server in enumerate((VARANGIAN, release.program)):
        with deploy() as deployment:
            deployment.server(*cases.SITE_DATA, program=server)
            for name, program in zip(cases.WORKERS, (VARANGIAN, release.program), strict=False):
                own = *cases.SITE_DATA, *cases.BUDGET, "--state", tmp_path / name
                deployment.worker(name, *own, program=program)
            client = deployment.client()
            summary, _ = finished(client, client.create(workers=2, min_workers=2, rounds=3).id)
        today, released = (worker.privacy for worker in summary.workers)
        assert today["steps"] == released["steps"] == 3
        assert today["epsilon"] == pytest.approx(released["epsilon"], rel=0.01)
        assert (today["epsilon"] > 1.9) == bool(number)


@pytest.fixture
def dated(tmp_path):
    """Release 0.1 took its saved index for an input, and left its dates out."""
    rows = (f"{n * 37 % 1009},{n % 12 + 1}/3/2024,{n % 7},{n % 2}\n" for n in range(80))
    (path := tmp_path / "dated.csv").write_text("".join([",seen,a,label\n", *rows]))
    return path


@first_release
def test_a_run_goes_on_with_the_columns_that_the_release_chose(release, dated):
    subprocess.run(
        [release.python, "-c", INTERRUPT, dated], cwd=dated.parent, env=ENVIRONMENT, check=True
    )
    whole, resumed = Run(dated.parent / "whole"), train(resume=dated.parent / "interrupted")
    assert resumed.summary.model_sha256 == whole.summary.model_sha256
    assert resumed.predict(dated) == whole.predict(dated)


@first_release
def test_a_server_goes_on_with_the_columns_that_the_release_chose(release, deployment, dated):
    flags = "--listen", "127.0.0.1:0", "--data", dated, "--state", dated.parent / "state"
    server = deployment.start("server", "server", *flags, program=release.program)
    deployment.address = server.address
    client = deployment.client()
    id = client.create(workers=0, rounds=10**6, inner_steps=4).id
    next(rounds_of(client.watch(id)))
    assert (paused := client.pause(id)).state == "paused"
    server.kill()

    deployment.server(*flags[2:], "--date-order", "dmy")
    (client := deployment.client()).resume(id)
    assert next(rounds_of(client.watch(id, first_round=paused.rounds)), None), client.get(id).error
    assert client.cancel(id).model_sha256
