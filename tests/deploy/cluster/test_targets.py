"""The k8s-* targets, against a real API server and real controllers."""

import json
import shutil
import ssl
from pathlib import Path

import psutil
import pytest
import yaml

from tests.deploy.chart import CHART, OVERLAYS
from tests.deploy.engine import ENV, until
from tests.deploy.namespace import Namespace
from tests.deploy.program import TOOLS
from tests.deploy.workloads import is_never_pruned, name_of, variables
from tests.release.releases import named, unpack
from varangian.transport.kit import Kit

pytestmark = pytest.mark.opt_in

MANIFESTS, FIRST_CHART = named("0.1"), named("0.2")
NOTHING = {"configmap/kube-root-ca.crt"}


def overlay(space, base, **values):
    """A copy, with some values replaced."""
    folder = shutil.copytree(OVERLAYS / base, space.folder / "mine", dirs_exist_ok=True)
    own = yaml.safe_load((folder / "values.yaml").read_text())
    (folder / "values.yaml").write_text(yaml.safe_dump(own | values))
    return f"OVERLAY={folder}"


def up_as(release, space, *settings):
    """A release's targets import its private modules, so they get its package and not today's."""
    home = release.python.parents[1]
    installed = f"VENV={home}", f"--assume-old={home}/.product", f"--assume-old={home}/.yaml"
    space.make("-C", release.source, *installed, "k8s-secrets", "k8s-up", *settings)


def released(space, base):
    """Deploy as the release did, with its own targets and every component that opens a port."""
    unpack(MANIFESTS)
    file = MANIFESTS.source / "deploy/kubernetes/overlays" / base / "kustomization.yaml"
    own = yaml.safe_load(file.read_text()) | {"namespace": space.name}
    own["components"].append("../../components/external")
    file.write_text(yaml.safe_dump(own))
    up_as(MANIFESTS, space, f"OVERLAY={base}")
    space.kubectl("apply", "-k", file.parent)  # The Job too.
    return file.parent


def kubectl_with_no_node(space, **scripts):
    """A kubectl that runs a shell script in place of each verb that needs a kubelet."""
    cases = "".join(f'*" {verb} "*) {script} ;;\n' for verb, script in scripts.items())
    file = space.folder / "kubectl.sh"
    file.write_text(f'case "$*" in\n{cases}*) exec kubectl "$@" ;;\nesac\n')
    return f"KUBECTL=bash {file}"


def identities(space, kinds):
    return {each["metadata"]["name"]: each["metadata"]["uid"] for each in space.all(kinds)}


def read_until(process, text):
    said = []
    assert any(said.append(line) or text in line for line in process.stdout), said


def test_secrets_in_a_clone_without_the_ca_changes_nothing_and_fails(space):
    space.make("k8s-secrets")
    before = space.secrets()
    result = space.make("k8s-secrets", f"CERTS={space.folder / 'missing'}", check=False)
    assert result.returncode
    assert "would lock every worker out" in result.stderr
    assert space.secrets() == before
    assert not (space.folder / "missing").exists()


def test_up_names_the_secrets_that_are_missing_and_deploys_nothing(space):
    assert "Run make k8s-secrets first" in space.make("k8s-up", check=False).stderr
    assert not space.names()


def test_up_replaces_the_pods_of_a_wrong_image_or_label(space):
    def corrected(pod):
        [main] = pod["spec"]["containers"]
        return main["image"] == "varangian:local" and variables(main)["VARANGIAN_LABEL"] == "label"

    wrong = {"image": {"tag": "wrong"}, "data": {"file": "examples.csv", "label": "lable"}}
    space.make("k8s-secrets", "k8s-up", overlay(space, "production", **wrong))
    space.pods(6, lambda pod: not corrected(pod))
    space.make("k8s-up", overlay(space, "production"))
    space.pods(6, corrected)


def test_a_component_taken_out_of_the_overlay_goes_at_the_next_up_or_down(space):
    def extras():
        return {name for name in space.names() if "adversary" in name or "external" in name}

    space.make("k8s-secrets", "k8s-up", overlay(space, "demo", external={"enabled": True}))
    space.pods(7)
    assert len(extras()) == 5
    space.make("k8s-up", overlay(space, "demo", adversary={"enabled": False}))
    until(lambda: not extras(), "they are gone")
    space.make("k8s-up", overlay(space, "demo", external={"enabled": True}))
    space.make("k8s-down", overlay(space, "demo", adversary={"enabled": False}))
    until(lambda: space.names() == NOTHING, "nothing is left")
    assert space.names("pvc")
    assert space.secrets()


def test_a_forgotten_overlay_never_turns_a_release_into_the_demo(space):
    space.make("k8s-secrets", "k8s-up", "OVERLAY=production")
    for target in ("k8s-secrets", "k8s-up", "k8s-train"):
        assert "runs the overlay production" in space.make(target, check=False).stderr
    other = Namespace(space.plane, f"{space.name}-helm", space.folder)
    other.install()
    assert "installed with Helm itself" in other.make("k8s-up", check=False).stderr
    assert "Nothing was changed" in other.make("k8s-secrets").stdout


def test_helm_follows_the_cluster_that_kubectl_is_given(space):
    config = json.loads(space.plane.kubeconfig.read_text()) | {"current-context": ""}
    (file := space.plane.folder / "no-default").write_text(json.dumps(config))
    kubectl = f"KUBECTL=env KUBECONFIG={file} kubectl --context own"
    space.make("k8s-secrets", "k8s-up", kubectl)
    assert (
        "would not follow --as" in space.make("k8s-down", f"{kubectl} --as=x", check=False).stderr
    )
    space.pods(7)


@pytest.mark.parametrize(("base", "pods_before", "pods"), [("demo", 8, 7), ("production", 7, 6)])
def test_up_takes_over_from_the_released_manifests(space, base, pods_before, pods):
    old = released(space, base)
    space.pods(pods_before)
    ca, claims = space.secrets()["varangian-server"]["ca.crt"], identities(space, "pvc")
    services, before = identities(space, "services"), space.names()
    assert "made for kustomize" in space.make("k8s-up", f"OVERLAY={old}", check=False).stderr
    elsewhere = f"CERTS={space.folder / 'missing'}"
    assert "lock every worker out" in space.make("k8s-secrets", elsewhere, check=False).stderr
    assert "lock every worker out" in space.install("workers.count=1", check=False).stderr
    smaller = overlay(space, base, server={"state": {"size": "1Gi"}})
    assert (
        "PersistentVolumeClaim" in space.make("k8s-secrets", "k8s-up", smaller, check=False).stderr
    )
    assert space.names() == before

    space.make("k8s-up", f"OVERLAY={base}")
    volumes = [volume for pod in space.pods(pods).values() for volume in pod["spec"]["volumes"]]
    mounted = {
        v["persistentVolumeClaim"]["claimName"] for v in volumes if "persistentVolumeClaim" in v
    }
    assert identities(space, "pvc") == claims
    assert mounted == claims.keys()
    assert identities(space, "services").items() < services.items()
    assert {files["ca.crt"] for files in space.secrets().values()} == {ca}
    assert all(name.endswith("-tls") for name in space.secrets())
    assert (
        Kit.load(space.kit("varangian-worker-2-tls"), "worker").identity.name
        == "varangian-worker-2"
    )
    owners = space.all("statefulsets,deployments,jobs,services,networkpolicies,pdb")
    assert {each["metadata"]["labels"]["app.kubernetes.io/managed-by"] for each in owners} == {
        "Helm"
    }
    assert space.names("configmaps") == NOTHING | {"configmap/varangian-kits"}


def has_more_scratch(pod):
    return {"name": "tmp", "emptyDir": {"sizeLimit": "20Gi"}} in pod["spec"]["volumes"]


def test_the_targets_carry_on_from_those_of_the_first_chart(space):
    mine = overlay(space, "production", workers={"count": 2, "state": {"enabled": True}})
    unpack(FIRST_CHART)
    up_as(FIRST_CHART, space, mine)
    space.pods(3)
    before = space.secrets(), identities(space, "pvc,services,statefulsets")
    assert "runs the overlay mine" in space.make("k8s-up", check=False).stderr
    space.make("k8s-secrets", "k8s-up", mine)
    space.pods(3, has_more_scratch)
    assert (space.secrets(), identities(space, "pvc,services,statefulsets")) == before
    space.make("k8s-down")
    until(lambda: space.names() == NOTHING, "nothing is left")
    assert [is_never_pruned(claim) for claim in space.all("pvc")] == [True] * 6


def test_helm_upgrades_the_first_chart_with_values_that_lack_the_newer_keys(space):
    values = "workers.count=2,workers.state.enabled=true,external.enabled=true"
    flags = "--create-namespace", f"--set={values},external.sourceRanges={{203.0.113.0/24}}"
    unpack(FIRST_CHART)
    space.helm("install", "any-name", FIRST_CHART.source / "deploy/chart", *flags)
    space.pods(3)
    before = space.secrets(), identities(space, "pvc,services,statefulsets")
    space.helm("upgrade", "any-name", CHART, "--reuse-values")
    space.pods(3, has_more_scratch)
    assert (space.secrets(), identities(space, "pvc,services,statefulsets")) == before
    spared = {name_of(each) for each in space.all("pvc,secrets") if is_never_pruned(each)}
    assert spared == {"varangian-ca", *identities(space, "pvc")}
    space.make("k8s-down")
    until(lambda: space.names() == NOTHING, "nothing is left")


def test_down_removes_the_released_manifests_and_nothing_of_anothers(space):
    released(space, "demo")
    space.kubectl("create", "configmap", "varangian-dashboards")
    space.make("k8s-down")
    until(lambda: space.names() == NOTHING | {"configmap/varangian-dashboards"}, "the rest is gone")


def test_the_plain_manifests_apply_and_can_be_handed_to_helm(plane, tmp_path):
    space = Namespace(plane, "varangian", tmp_path)
    space.make("k8s-secrets")
    assert not space.kubectl("apply", "-k", OVERLAYS / "demo").stderr.count("PodSecurity")
    space.pods(7)
    space.make("k8s-up")
    space.pods(7)
    space.kubectl("scale", "statefulset/varangian-worker-1", "--replicas=0")
    space.pods(6)
    space.make("k8s-up")
    space.pods(7)


@pytest.mark.parametrize(("phase", "code"), [("Succeeded", 0), ("Failed", 2)])
def test_train_waits_for_its_pod_to_be_scheduled_and_ends_as_the_job_does(space, phase, code):
    mine = overlay(space, "demo")
    space.make("k8s-secrets", "k8s-up", mine)
    settings = "rounds = 7 # {ε}: 100% \\ \"$HOME\"\n\tmodel = 'mlp'\n\n"
    (space.folder / "mine/session.toml").write_text(settings)
    with space.start_make("k8s-train", mine, "WAIT=120") as training:
        read_until(training, "it is not scheduled: no nodes")
        [(name, pod)] = [each for each in space.pods(8).items() if "session" in each[0]]
        space.report(name, phase=phase)
        assert training.wait() == code
    assert pod["metadata"]["annotations"]["varangian/settings"] == settings


def test_load_waits_for_its_pod_and_says_why_it_gives_up(space):
    def load(*settings):
        return "k8s-load", "POD=varangian-worker-1", f"FROM={space.folder / 'site'}", *settings

    space.install("data.file=examples.csv")
    (space.folder / "site").mkdir()
    assert "a folder with its data" in space.make(*load(), check=False).stderr
    (space.folder / "site/examples.csv").write_text("x,label\n")
    assert "There is no worker-1" in space.make(*load("POD=worker-1"), check=False).stderr
    space.pods(6)
    assert "since it is not scheduled" in space.make(*load("WAIT=1"), check=False).stderr
    with space.start_make(*load("WAIT=120")) as loading:
        read_until(loading, "it is not scheduled")
        done = {"name": "await-data", "state": {"terminated": {"exitCode": 0}}}
        space.report("varangian-worker-1-0", initContainerStatuses=[done])
        read_until(loading, "has its data already")


def test_load_says_what_holds_a_scheduled_pod_up_and_then_sends_the_folder(space):
    site, data, pod = space.folder / "site 1", space.folder / "data", "varangian-worker-1-0"
    (site / "images").mkdir(parents=True)
    data.mkdir()
    for name in ("-a b.csv", "images/0.png", ".hidden"):
        (site / name).write_text(name)
    (site / "link.csv").symlink_to(site / "-a b.csv")
    space.install("data.file=examples.csv,workers.count=1")
    space.pods(2)
    binding = {"metadata": {"name": pod}, "target": {"name": "absent"}}
    path = f"--raw=/api/v1/namespaces/{space.name}/pods/{pod}/binding"
    pulling = {"waiting": {"reason": "ErrImagePull", "message": "no such tag"}}
    space.report(pod, initContainerStatuses=[{"name": "await-data", "state": pulling}])
    space.kubectl("create", path, "-f-", input=json.dumps(binding))
    kubectl = kubectl_with_no_node(
        space, exec=f'last=${{*: -1}}; sh -c "${{last//\\/data/{data}}}"'
    )
    with space.start_make("k8s-load", f"POD={pod}", f"FROM={site}", "WAIT=120", kubectl) as loading:
        read_until(loading, "await-data is at ErrImagePull: no such tag")
        space.report(pod, initContainerStatuses=[{"name": "await-data", "state": {"running": {}}}])
        read_until(loading, "has its data.")
    arrived = {str(each.relative_to(data)) for each in data.rglob("*")}
    assert arrived == {"-a b.csv", "images", "images/0.png", "link.csv", ".loaded"}
    assert not (data / "link.csv").is_symlink()


def test_train_follows_the_session_again_when_its_log_breaks_off(space):
    space.install("workers.count=1")
    kubectl = kubectl_with_no_node(space, logs='echo "log of $*"')
    with space.start_make("k8s-train", "WAIT=120", kubectl) as training:
        read_until(training, "it is not scheduled")
        [pod] = [name for name in space.pods(3) if "session" in name]
        running = {"name": "varangian", "state": {"running": {}}}
        space.report(pod, phase="Running", containerStatuses=[running])
        read_until(training, f"{pod} -c varangian --tail=0")
        space.report(pod, phase="Succeeded")
        assert training.wait() == 0


def test_run_calls_the_server_with_the_kit_in_the_cluster_and_ends_its_forward(space, site):
    space.install("workers.count=1")
    kit, noted = space.kit("varangian-server-tls"), space.folder / "forward.pid"
    server = site.start("server", "--kit", kit, "--listen", site.address, "--state", site.state)
    forward = f"echo $$ >{noted}; echo Forwarding from {server.address}; exec sleep 200"
    kubectl = kubectl_with_no_node(space, **{"port-forward": forward})
    space.make("k8s-run", "ARGS=workers ban varangian-worker-1", kubectl)
    assert "varangian-worker-1" in space.make("k8s-run", "ARGS=workers list", kubectl).stdout
    assert space.make("k8s-run", "ARGS=sessions watch none", kubectl, check=False).returncode
    until(lambda: not psutil.pid_exists(int(noted.read_text())), "the forward has ended", 20)


def test_secrets_needs_no_helm_and_takes_spare_workers_and_server_names(space):
    (tools := space.folder / "tools").mkdir()
    for folder in reversed(ENV["PATH"].split(":")):
        for program in Path(folder).glob("*"):
            if program.name != "helm":
                (tools / program.name).unlink(missing_ok=True)
                (tools / program.name).symlink_to(program)
    settings = "k8s-secrets", "WORKERS=7", "SERVER_NAMES=a.example b.example"
    space.make(*settings, f"PATH={TOOLS}:{tools}")
    before = space.secrets()
    assert {"varangian-worker-7-tls", "varangian-adversary-tls"} < before.keys()
    assert b"b.example" in ssl.PEM_cert_to_DER_cert(
        before["varangian-server-tls"]["tls.crt"].decode()
    )
    space.make(*settings)
    assert space.secrets() == before


def test_a_port_forward_that_fails_ends_the_command(space):
    result = space.make("k8s-run", "ARGS=workers list", check=False)
    assert "No port could be forwarded" in result.stderr
