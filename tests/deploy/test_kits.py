import subprocess
import sys

import pytest

from deploy.kubernetes.kits import secrets_for
from tests.deploy.cluster import KUBERNETES, render
from varangian.errors import InputError
from varangian.wire.authority import Authority


def secrets(folder, overlay="demo", workers=2, hosts=()):
    made = secrets_for(render(KUBERNETES / "overlays" / overlay), folder, workers, hosts)
    return {secret["metadata"]["name"]: secret["data"] for secret in made}


def test_more_workers_get_new_kits_and_the_others_keep_theirs(tmp_path):
    before, after = secrets(tmp_path), secrets(tmp_path, workers=3)
    assert all(before[name].items() <= after[name].items() for name in before)
    added = after["varangian-workers"].keys() - before["varangian-workers"].keys()
    assert added == {"varangian-worker-3.crt", "varangian-worker-3.key"}


def test_asking_for_fewer_workers_drops_no_kit(tmp_path):
    assert secrets(tmp_path, workers=3) == secrets(tmp_path, workers=1)


def test_production_gets_no_adversary_and_no_shared_secret(tmp_path):
    assert secrets(tmp_path, "production").keys() == {"varangian-server", "varangian-operator"}
    assert {path.parent.name for path in tmp_path.glob("*/key.pem")} == {"server", "operator"}


def test_the_key_of_the_ca_and_the_kits_of_other_sites_stay_out_of_the_cluster(tmp_path):
    Authority.create(tmp_path).issue("site-b", "worker")
    files = {name for data in secrets(tmp_path).values() for name in data}
    assert {name for name in files if name.startswith(("ca", "site"))} == {"ca.crt"}


def test_a_name_that_the_servers_kit_lacks_is_refused(tmp_path):
    secrets(tmp_path, hosts=["a.example"])
    with pytest.raises(InputError, match=r"is not for b\.example\."):
        secrets(tmp_path, hosts=["a.example", "b.example"])


def test_a_bad_name_leaves_no_ca_behind(tmp_path):
    with pytest.raises(InputError, match="Leave out any port"):
        secrets(tmp_path, hosts=["a.example:7070"])
    assert not any(tmp_path.iterdir())


def test_a_failed_rendering_gives_one_message_and_no_secret(tmp_path):
    command = [sys.executable, KUBERNETES / "kits.py", tmp_path, "--workers=1"]
    refused = subprocess.run(command, input="", capture_output=True, text=True)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert refused.stderr.startswith("Error: The manifests")
