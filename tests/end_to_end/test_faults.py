"""Real processes that start late, freeze, die and run out of disk."""

import random
import signal
import socket
import time
from contextlib import ExitStack

import psutil
import pytest

from tests.services import finished, is_ready, rounds_of, until

QUICK = {"model": "softmax", "workers": 3, "seed": 1, "inner_steps": 4}


def answered(report):
    return "".join(worker.id[-1] for worker in report.workers if worker.answered)


def first_with(reports, workers):
    return next(report for report in reports if answered(report) == workers)


@pytest.mark.slow
def test_workers_start_first_join_late_freeze_die_and_come_back(site):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        site.address = f"127.0.0.1:{spare.getsockname()[1]}"
    early = site.workers(2)
    early[0].logged("waiting for the server")
    server, client = site.server(), site.client()
    id = client.create(**QUICK, rounds=10**6, deadline=2).id
    reports = rounds_of(client.watch(id))
    first_with(reports, "01")
    late = site.worker("w2")
    first_with(reports, "012")

    late.process.send_signal(signal.SIGSTOP)
    first_with(reports, "01")
    server.logged("left", worker="w2")  # Only unanswered pings can tell.
    late.process.send_signal(signal.SIGCONT)
    first_with(reports, "012")

    late.kill(), early[1].kill()
    stalled = until(
        client, id, lambda now: now.waiting.count("disconnected") == 2 and "w0" not in now.waiting
    )
    assert stalled.waiting == (
        "1 of the 2 answers needed; waiting for w1 (disconnected), w2 (disconnected)"
    )
    site.worker("w2")
    first_with(reports, "02")
    early[0].process.terminate()
    assert early[0].exit_code() == 0


@pytest.mark.slow
def test_ban_takes_effect_in_mid_run_and_outlives_a_restart(site):
    server, workers, client = site.server(), site.workers(3), site.client()
    reports = rounds_of(client.watch(client.create(**QUICK, rounds=10**6, deadline=4).id))
    first_with(reports, "012")
    assert site.operate("workers", "ban", "w1").stdout == "w1 is banned.\n"
    first_with(reports, "02")
    assert workers[1].exit_code() == 1
    assert "w1 is banned" in workers[1].log[-1]["text"]
    server.kill()
    site.server()
    assert site.worker("w1").exit_code() == 1
    client.unban("w1")
    site.worker("w1")
    first_with(reports, "012")


def test_those_told_to_wait_out_a_ban_stay_ready_and_come_back(site):
    flags = "--wait-if-banned", "--health-listen", "127.0.0.1:0"
    site.server("--red-team")
    worker, adversary = site.worker("w0", *flags), site.adversary(["w1"], *flags)
    client = site.client()
    for name, service in {"w0": worker, "w1": adversary}.items():
        service.logged("joined")
        client.ban(name)
        service.logged("waiting for the server", reason=f"{name} is banned.")
        assert is_ready(service)
        client.unban(name)
    summary, _ = finished(client, client.create(**QUICK | {"workers": 2}, rounds=1).id)
    assert [worker.rounds_answered for worker in summary.workers] == [1, 1]


def kill_inside_a_save(server, state):
    while not any(state.glob("sessions/*/*.partial")):
        pass
    server.kill()
    return any(state.glob("sessions/*/*.partial"))


@pytest.mark.timeout(1800)
@pytest.mark.parametrize("kills", [3, pytest.param(50, marks=pytest.mark.opt_in)])
@pytest.mark.parametrize("wire", [pytest.param("float32", marks=pytest.mark.slow), "sparse"])
def test_server_killed_at_random_moments_ends_with_the_same_model(site, kills, wire):
    server, client = site.server("--red-team"), site.client()
    site.workers(3)
    site.adversary(["x0"], "--attack", "alie")
    settings = {"model": "mlp:2000", "workers": 4, "seed": 5, "inner_steps": 4, "rounds": 8 * kills}
    if wire == "sparse":
        settings |= {"wire": wire, "algorithm": "local", "local_steps": 2, "batch_size": 64}
    undisturbed, reports = finished(client, client.create(**settings).id)
    round_seconds = min(sum(report.seconds.values()) for report in reports)

    id, rng, seen, inside_a_save = client.create(**settings).id, random.Random(0), [], 0
    watched = rounds_of(client.watch(id))
    for kill in range(kills):
        server.logged("running", session=id)
        seen += [next(watched).round for _ in range(rng.randrange(2))]
        if kill % 2:
            inside_a_save += kill_inside_a_save(server, site.state)
        else:
            time.sleep(rng.uniform(0, 2 * round_seconds))  # The random moment itself.
            server.kill()
        server = site.server("--red-team")
    assert seen + [report.round for report in watched] == list(range(8 * kills))
    assert client.get(id).model_sha256 == undisturbed.model_sha256
    print(f"{inside_a_save} of {kills} kills left a half-written checkpoint")
    assert inside_a_save >= kills // 10


@pytest.mark.parametrize(
    "more", [{}, {"rule": "trusted-loss"}, {"wire": "sparse", "optimizer": "adamw"}]
)
@pytest.mark.slow
def test_local_steps_end_with_the_same_model_after_a_worker_and_the_server_are_killed(
    site, gates, more
):
    def start_worker(part):
        state = site.folder / f"w{part}"
        return site.worker(f"w{part}", "--shard", f"{part}/4", "--state", state)

    server = site.server(env=gates.environment)
    workers, client = [*map(start_worker, range(1, 5))], site.client()
    settings = {
        "algorithm": "local",
        "workers": 4,
        "min_workers": 4,
        "seed": 5,
        "rounds": 40,
    } | more
    undisturbed, _ = finished(client, client.create(**settings).id)

    with gates.holding("round-30"):
        id = client.create(**settings).id
        next(rounds_of(client.watch(id, first_round=2)))
        workers[0].kill()
        server.kill()
    site.server()
    assert client.get(id).rounds < 40
    start_worker(1)
    assert finished(client, id)[0].model_sha256 == undisturbed.model_sha256


@pytest.fixture
def hold():
    with ExitStack() as hold:
        yield hold


@pytest.fixture
def midway(site, gates, hold):
    """A server that cannot end its session until ``hold`` is closed, and the model to expect."""
    server, client = site.server(env=gates.environment), site.client()
    settings = {"model": "mlp:200", "workers": 0, "seed": 2, "rounds": 60}
    expected = finished(client, client.create(**settings).id)[0].model_sha256
    hold.enter_context(gates.holding("round-30"))
    id = client.create(**settings).id
    next(rounds_of(client.watch(id, first_round=2)))
    return server, client, id, expected


def test_damaged_newest_checkpoint_falls_back_and_says_so(site, midway):
    server, client, id, expected = midway
    server.process.terminate()
    assert server.exit_code() == 0
    newest = max(site.state.glob(f"sessions/{id}/*.checkpoint"))
    newest.write_bytes(newest.read_bytes()[:-100])
    assert newest.name in site.server().logged("damaged checkpoint")["what"]
    summary, reports = finished(client, id)
    assert summary.model_sha256 == expected
    assert [report.round for report in reports] == list(range(60))
    assert "was damaged; fell back" in summary.notes[-1]


def test_disk_that_takes_no_more_pauses_the_session_and_loses_nothing(site, midway, hold):
    server, client, id, expected = midway
    process = psutil.Process(server.process.pid)
    limits = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (50_000, limits[1]))
    hold.close()
    held = until(client, id, lambda summary: summary.state == "paused")
    assert held.error.startswith("The state could not be saved: File too large")
    assert not any(site.state.rglob("*.partial"))
    process.rlimit(psutil.RLIMIT_FSIZE, limits)
    client.resume(id)
    summary, reports = finished(client, id)
    assert summary.model_sha256 == expected
    assert [report.round for report in reports] == list(range(60))


def test_restart_on_other_data_pauses_the_session_until_the_data_is_back(site, midway):
    server, client, id, expected = midway
    server.kill()
    mistaken = site.server("--shard", "1/2")
    assert "not the data that session" in until(client, id, lambda s: s.state == "paused").error
    mistaken.kill()
    site.server()
    assert finished(client, id)[0].model_sha256 == expected


def test_session_whose_data_is_gone_can_be_cancelled_to_free_the_queue(site, midway):
    server, client, id, _ = midway
    server.kill()
    site.server("--shard", "1/2")
    until(client, id, lambda summary: summary.state == "paused")
    behind = client.create(model="softmax", workers=0, rounds=1)
    assert behind.waiting == f"queued behind {id}, which is paused"
    assert "model could not be saved" in client.cancel(id).error
    finished(client, behind.id)
