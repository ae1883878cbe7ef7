import json
import shutil
import socket
import subprocess
import time
import urllib.request

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from tensorboardX.proto.event_pb2 import Event

from tests.services import PATIENCE, finished

DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture(scope="module")
def trained(shared_site):
    site = shared_site
    server = site.server("--metrics-listen", "127.0.0.1:0")
    site.workers(1)
    client = site.client()
    summary, _ = finished(client, client.create(model="softmax", workers=1, rounds=3).id)
    return site, server, summary


@pytest.mark.skipif(not shutil.which("prometheus"), reason="needs Prometheus on the PATH")
def test_a_real_prometheus_reads_the_metrics(trained):
    site, server, summary = trained
    target = server.logged("metrics listening")["address"]
    text = DIRECT.open(f"http://{target}/metrics").read()
    subprocess.run(["promtool", "check", "metrics"], input=text, check=True)

    job = {
        "job_name": "varangian",
        "scrape_interval": "1s",
        "static_configs": [{"targets": [target]}],
    }
    (site.folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    with socket.create_server(("127.0.0.1", 0)) as spare:
        address = f"127.0.0.1:{spare.getsockname()[1]}"
    flags = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=series",
        f"--web.listen-address={address}",
    ]
    prometheus = site.enter_context(subprocess.Popen(["prometheus", *flags], cwd=site.folder))
    site.callback(prometheus.kill)

    def value(query):
        """Prometheus tells nobody when it has scraped, so ask until it has."""
        for _ in range(10 * PATIENCE):
            try:
                answer = json.load(DIRECT.open(f"http://{address}/api/v1/query?query={query}"))
                return float(answer["data"]["result"][0]["value"][1])
            except (OSError, IndexError):
                time.sleep(0.1)
        return None

    assert value("varangian_rounds_total") == 3
    assert value("varangian_accuracy") == summary.accuracy
    assert value('varangian_worker_weight{worker="w0"}') == 1
    assert value('varangian_sessions{state="finished"}') == 1


def test_tensorboard_events_hold_the_scores(site):
    server = site.server("--tensorboard", site.folder / "board")
    client = site.client()
    summary, reports = finished(client, client.create(model="softmax", workers=0, rounds=3).id)
    server.process.terminate()
    assert server.exit_code() == 0
    [file] = (site.folder / "board" / summary.id).iterdir()
    content, accuracies = file.read_bytes(), []
    while content:  # Each record is a length, a checksum, an Event and a checksum.
        length = int.from_bytes(content[:8], "little")
        values = Event.FromString(content[12 : 12 + length]).summary.value
        accuracies += [value.simple_value for value in values if value.tag == "accuracy"]
        content = content[16 + length :]
    assert accuracies == pytest.approx([report.accuracy for report in reports])


def test_health_answers_while_the_server_computes_and_a_worker_is_ready_once_joined(site):
    server = site.server("--health-listen", "127.0.0.1:0")
    worker = site.worker("w0", "--health-listen", "127.0.0.1:0")
    client = site.client()
    id = client.create(model="mlp:500", workers=0, rounds=1, inner_steps=10**6, step_size=1e-3).id
    server.logged("running")

    def readiness(service):
        address = service.logged("health listening")["address"]
        channel = site.enter_context(
            grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
        )
        request = health_pb2.HealthCheckRequest(service="ready")
        return (news.status for news in health_pb2_grpc.HealthStub(channel).Watch(request))

    assert next(readiness(server)) == health_pb2.HealthCheckResponse.SERVING
    assert client.get(id).rounds == 0
    states = readiness(worker)
    assert health_pb2.HealthCheckResponse.SERVING in states
    server.process.terminate()
    assert server.exit_code() == 0
    assert health_pb2.HealthCheckResponse.NOT_SERVING in states
