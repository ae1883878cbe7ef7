"""The k8s-* targets with no cluster: the real kubectl renders, and only parses every other call."""

import json
import re
import subprocess

import pytest

from tests.deploy.cluster import ROOT, TOOLS
from varangian.wire.authority import Authority

KUBECTL = """#!/bin/sh
case " $* " in
*" kustomize "*) exec {real} "$@" ;;
*" --filename - "*) cat >{folder}/applied ;;
*" port-forward "*) cat {folder}/forwarded && exec sleep 60; echo "no such pod" >&2; exit 1 ;;
esac
echo "$*" >>{folder}/calls
exec {real} "$@" --help >/dev/null
"""


@pytest.fixture
def make(tmp_path):
    (kubectl := tmp_path / "kubectl").write_text(
        KUBECTL.format(real=TOOLS / "kubectl", folder=tmp_path)
    )
    kubectl.chmod(0o755)
    settings = [f"KUBECTL={kubectl}", f"CERTS={tmp_path / 'certs'}", f"VENV={TOOLS.parent}"]
    command = ["make", "-sC", ROOT, f"--assume-old={TOOLS.parent}/.product", *settings]
    return lambda *more: subprocess.run([*command, *more], capture_output=True, text=True)


def test_each_step_uses_flags_that_kubectl_has_in_the_overlays_namespace(make, tmp_path):
    result = make("k8s-secrets", "k8s-up", "k8s-train", "k8s-down", "OVERLAY=production")
    assert result.returncode == 0, result.stderr
    calls = (tmp_path / "calls").read_text().splitlines()
    assert len(calls) == 8
    assert all("overlays/production" in call or "--namespace=varangian " in call for call in calls)
    secrets = json.loads((tmp_path / "applied").read_text())["items"]
    assert [each["metadata"]["name"] for each in secrets] == [
        "varangian-operator",
        "varangian-server",
    ]


def test_loading_an_empty_folder_is_refused(make, tmp_path):
    (tmp_path / "empty").mkdir()
    result = make("k8s-load", "POD=varangian-worker-1", f"FROM={tmp_path / 'empty'}")
    assert result.returncode
    assert "a folder with its data" in result.stderr


def test_a_port_forward_that_fails_ends_the_command(make):
    result = make("k8s-run", "ARGS=workers list")
    assert result.returncode
    assert "no such pod" in result.stderr


@pytest.mark.opt_in
def test_an_operators_command_reaches_the_server_through_the_forwarded_port(make, tmp_path):
    authority = Authority.create(tmp_path / "certs")
    authority.issue("operator", "operator")
    kit = authority.issue("server", "server", ["varangian-server", "localhost"])
    command = [TOOLS / "varangian", "server", f"--kit={kit}", "--listen=127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            lines = (re.search(r"listening address=(\S+)", line) for line in server.stderr)
            address = next(filter(None, lines))[1]
            (tmp_path / "forwarded").write_text(f"Forwarding from {address} -> 7070\n")
            result = make("k8s-run", "ARGS=workers ban somebody")
        finally:
            server.terminate()
    assert "somebody is banned" in result.stdout, result.stderr
