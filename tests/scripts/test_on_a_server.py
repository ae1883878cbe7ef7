"""Scripts that join a server that is already running, over TLS."""

import signal

import numpy as np
import pytest
from safetensors.numpy import load_file

from tests.scripts.running import LINE, line_start, start_line
from tests.services import finished
from varangian.client import train
from varangian.errors import InputError
from varangian.site import join


def create(site, client, **settings):
    return client.create(algorithm="script", init=line_start(site.folder), **settings).id


@pytest.mark.slow
@pytest.mark.parametrize("wire", ["float32", "sparse"])
def test_a_session_survives_a_killed_script_and_a_killed_server(site, wire):
    server, client = site.server(), site.client()
    held = start_line(site, "a", "stop")
    scripts = [held, start_line(site, "b"), start_line(site, "c"), start_line(site, "d", "kill")]
    id = create(site, client, workers=4, rounds=12, wire=wire)
    for script in scripts:
        script.logged("pass", round=2)
    assert scripts.pop().exit_code() == -signal.SIGKILL
    server.kill()
    site.server()
    held.process.send_signal(signal.SIGCONT)
    again = start_line(site, "d")
    summary, _ = finished(client, id)
    saved = load_file(client.export(id, site.folder / "run").folder / "model.safetensors")
    assert np.allclose(saved["w"], 1, atol=0.1)
    for script in scripts:
        ending = script.logged("end")
        assert ending["passes"] == [*range(12)]
        assert np.array_equal(ending["w"], saved["w"])
    assert again.logged("end")["passes"][-1] == 11
    assert not summary.suspects


@pytest.mark.slow
def test_a_script_that_is_late_for_the_end_still_gets_the_final_model(site):
    site.server()
    slow, *others = (start_line(site, n, f) for n, f in (("a", "stop"), ("b", ""), ("c", "")))
    start = line_start(site.folder)
    settings = {"workers": 3, "rounds": 4, "deadline": 4, "out": site.folder / "run"}
    train(server=site.client(), script=LINE, init=start, **settings)
    slow.process.send_signal(signal.SIGCONT)
    assert slow.logged("end")["w"] == others[0].logged("end")["w"]


@pytest.mark.slow
def test_a_script_hears_of_a_cancel(site):
    site.server()
    client, script = site.client(), start_line(site, "a")
    id = create(site, client, workers=1, rounds=10**6)
    script.logged("pass", round=2)
    client.cancel(id)
    assert script.exit_code() == 1
    assert "Its state at the server is cancelled" in script.log[-1]["text"]


@pytest.mark.slow
def test_a_script_and_a_worker_each_decline_the_others_session(site):
    site.server()
    client, script = site.client(), start_line(site, "a")
    *_, summary = client.watch(client.create(workers=1).id)
    assert "train --script" in summary.error
    assert script.exit_code() == 1
    site.workers(1)
    *_, summary = client.watch(create(site, client, workers=1))
    assert "for scripts that call varangian.site.join" in summary.error


@pytest.mark.parametrize("guard", ["PRIVACY_EPSILON", "POLICY", "AUDIT_LOG"])
def test_a_script_refuses_to_join_with_a_guard_that_it_cannot_keep(monkeypatch, guard):
    monkeypatch.setenv(f"VARANGIAN_{guard}", "3")
    with pytest.raises(InputError, match=f"VARANGIAN_{guard} does not go with join"):
        join({"w": np.zeros(3, np.float32)})
