"""The queue, its limits, and the operator's commands."""

import json

import pytest

from tests.hand import Hand, status
from tests.services import finished, rounds_of, until
from varangian.client import Run
from varangian.errors import InputError

QUICK = {"model": "softmax", "workers": 3, "seed": 1, "inner_steps": 4}
ENDLESS = QUICK | {"rounds": 10**6}


@pytest.fixture(scope="module")
def site(shared_site, gates):
    limits = "--max-queued", 2, "--max-workers", 4, "--max-parameters", 10_000
    shared_site.server(*limits, env=gates.environment)
    for worker in shared_site.workers(3):
        worker.logged("joined")
    return shared_site


def test_sessions_run_one_at_a_time_and_a_cancelled_one_keeps_its_model(site, client):
    first, second = client.create(**ENDLESS), client.create(**QUICK, rounds=2)
    next(rounds_of(client.watch(first.id)))
    assert client.get(second.id).state == "queued"
    with pytest.raises(InputError, match="has not begun"):
        client.export(second.id, site.folder / "too-soon")
    with pytest.raises(InputError, match="queue is full, at 2"):
        client.create(**QUICK)
    cancelled = client.cancel(first.id)
    assert finished(client, second.id)[0].rounds == 2
    run = client.export(first.id, site.folder / "cancelled")
    assert run.summary == cancelled
    assert len(run.rounds) == cancelled.rounds
    assert len(run.predict("digits")) == 1797
    with pytest.raises(InputError, match="cancelled, which is final"):
        client.resume(first.id)


def test_pausing_changes_nothing_in_the_model(client, gates):
    undisturbed, _ = finished(client, client.create(**QUICK, rounds=50).id)
    with gates.holding("round-30"):
        id = client.create(**QUICK, rounds=50).id
        next(rounds_of(client.watch(id)))
        assert client.pause(id).state == "paused"
    client.resume(id)
    summary, reports = finished(client, id)
    assert summary.model_sha256 == undisturbed.model_sha256
    assert [report.round for report in reports] == list(range(50))
    assert [report.round for report in rounds_of(client.watch(id, 48))] == [48, 49]


def test_by_default_a_session_takes_the_connected_workers_and_a_secret_seed(client):
    one, other = (finished(client, client.create(rounds=1).id)[0] for _ in range(2))
    assert one.settings["workers"] == 3
    assert one.settings["seed"] != other.settings["seed"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "mlp:100000000000"}, "--max-parameters is 10,000"),
        ({"workers": 5}, "4 workers at most"),
        ({"model": "linear"}, "Use --model softmax"),
        ({"model": "torch:os:abort"}, "not allowed here"),
        ({"rule": "os:abort"}, "not allowed here"),
        ({"rule": "bulyan", "workers": 4}, "n ≥ 4f"),
    ],
)
def test_a_session_that_cannot_run_is_refused_when_it_is_created(client, settings, message):
    with pytest.raises(InputError, match=message):
        client.create(**settings)


def test_worker_past_the_limit_is_refused(site):
    fourth = Hand(site, "fourth")
    assert status(lambda: Hand(site, "fifth")) == (
        "RESOURCE_EXHAUSTED",
        "The server has 4 workers, which is its limit.",
    )
    fourth.joined.cancel()


def test_below_the_quorum_a_session_says_for_whom_it_waits(client):
    id = client.create(**QUICK | {"workers": 4, "min_workers": 4, "deadline": 0.2}).id
    waiting = until(client, id, lambda summary: "3 of the 4 answers" in summary.waiting).waiting
    assert waiting.endswith(("1 not yet connected", "fourth (disconnected)"))


@pytest.mark.slow
def test_sessions_commands(site, client):
    id = client.create(**ENDLESS).id
    next(rounds_of(client.watch(id)))
    assert f"Session {id} is paused" in site.operate("sessions", "pause", id).stdout
    assert site.operate("sessions", "list").stdout.splitlines()[-1].split()[:2] == [id, "paused"]
    shown = json.loads(site.operate("sessions", "show", id, "--json").stdout)
    assert site.operate("sessions", "export", id, "paused").returncode == 0
    assert len(Run(site.folder / "paused").rounds) == shown["rounds"]
    assert site.operate("sessions", "resume", id).returncode == 0
    assert "is cancelled" in site.operate("sessions", "cancel", id).stdout
    watched = site.operate("sessions", "watch", id)
    assert watched.returncode == 1
    assert "round 1/1000000" in watched.stdout
    unknown = site.operate("sessions", "show", "nonesuch")
    assert unknown.returncode == 2
    assert "There is no session 'nonesuch'" in unknown.stderr
