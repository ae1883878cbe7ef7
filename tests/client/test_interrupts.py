"""Ctrl-C must not be raised while gRPC takes a lock, or the channel hangs from then on."""

import signal
import sys
import threading

import pytest

from tests.services import PATIENCE, Site
from varangian.transport.interrupts import shielded


def test_the_main_thread_takes_no_lock_of_a_stream(tmp_path):
    takers = set()

    def note(frame, event, _):
        if event == "call" and frame.f_code is threading.Condition.__enter__.__code__:
            takers.add((frame.f_back.f_globals["__name__"], frame.f_back.f_code.co_name))

    with Site(tmp_path) as site:
        site.server()
        site.worker("a")
        client = site.client()
        id = client.create(model="softmax", rounds=2, workers=1).id
        sys.setprofile(note)
        try:
            *_, summary = client.watch(id)
            client.export(id, tmp_path / "run")
        finally:
            sys.setprofile(None)
    assert summary.state == "finished"
    assert ("threading", "wait") in takers
    # The channel's reader needs neither a unary call's lock nor that of a stream that has ended.
    assert {name for m, name in takers if m.startswith("grpc")} <= {"_blocking", "__del__"}


def test_ctrl_c_ends_the_wait_and_not_the_call():
    go_on, done = threading.Event(), threading.Event()

    def call():
        signal.raise_signal(signal.SIGINT)
        go_on.wait(PATIENCE)
        done.set()

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            shielded(call)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert not done.is_set()
    go_on.set()
    assert done.wait(PATIENCE)
