import pytest

from tests.common.checks import fit
from tests.services import finished, rounds_of
from varangian.client import Run


@pytest.mark.parametrize(
    "settings",
    [
        {"attack": "optimal-alie"},
        {"attack": "label-flip", "algorithm": "local", "wire": "sparse", "distil": True},
    ],
)
def test_grpc_gives_the_same_bits(tmp_path, settings):
    given = {"ensemble": 3, "workers": 7, "byzantine": 3, "rounds": 4} | settings
    here, there = (fit(tmp_path / str(p), **given, in_process=p).summary for p in (True, False))
    assert here.model_sha256 == there.model_sha256
    assert here.scores == there.scores
    assert [w.group for w in here.workers] == [w.group for w in there.workers]


@pytest.mark.slow
def test_groups_outlast_a_killed_server_and_a_dead_group_stalls_nobody(site, gates, tmp_path):
    server, client = site.server(env=gates.environment), site.client()
    workers = {
        f"w{at}": site.worker(f"w{at}", "--shard", f"{at + 1}/4", "--out", tmp_path / f"w{at}")
        for at in range(4)
    }
    given = {"ensemble": 3, "workers": 4, "rounds": 30, "seed": 3, "batch_size": 64, "deadline": 10}
    whole, _ = finished(client, client.create(**given).id)
    workers["w0"].logged("model saved")
    assert len(Run(tmp_path / "w0/latest").predict("digits", certify=True)) > 1000

    with gates.holding("round-20"):
        id = client.create(**given).id
        next(rounds_of(client.watch(id, first_round=1)))
        server.kill()
    site.server(env=gates.environment)
    resumed, _ = finished(client, id)
    assert resumed.model_sha256 == whole.model_sha256

    with gates.holding("round-20"):
        id = client.create(**given).id
        next(rounds_of(client.watch(id)))
        for name in (worker.id for worker in whole.workers if worker.group == 1):
            workers[name].kill()
    without, reports = finished(client, id)
    assert reports[-1].note == "group 1, no step: none of its workers answered"
    assert without.accuracy > 0.85
