"""Real services as real processes, started as an operator would start them."""

import json
import os
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

from varangian.client import Client, RoundReport, Summary
from varangian.transport.authority import Authority

VARANGIAN = str(Path(sys.executable).with_name("varangian"))
PATIENCE = 120
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith("VARANGIAN_")}


def varangian(*arguments, cwd=None, env=None):
    return subprocess.run(
        [VARANGIAN, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=ENVIRONMENT | (env or {}),
        check=False,
    )


def rounds_of(events):
    return (event for event in events if isinstance(event, RoundReport))


def until(client, id, condition):
    """The first summary that meets the condition."""
    return next(e for e in client.watch(id) if isinstance(e, Summary) and condition(e))


def finished(client, id):
    *events, summary = client.watch(id)
    assert summary.state == "finished", summary.error
    return summary, list(rounds_of(events))


def is_ready(service):
    address = service.logged("health listening")["address"]
    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        answer = HealthStub(channel).Check(HealthCheckRequest(service="ready"))
    return answer.status == answer.SERVING


class Service:
    def __init__(self, command, env=None):
        self.command, self.log = [*map(str, command)], []
        self._news, self._ended = threading.Condition(), False
        self.process = subprocess.Popen(
            self.command, stderr=subprocess.PIPE, text=True, env=ENVIRONMENT | (env or {})
        )
        threading.Thread(target=self._read, daemon=True).start()

    def logged(self, event, **fields):
        """Wait for a log line."""
        wanted = {"event": event, **fields}.items()

        def match():
            return next((line for line in self.log if wanted <= line.items()), None)

        with self._news:
            self._news.wait_for(lambda: match() or self._ended, PATIENCE)
        assert match(), f"No {event} in {self.log}"
        return match()

    @property
    def address(self):
        return self.logged("listening")["address"]

    def exit_code(self):
        with self._news:
            assert self._news.wait_for(lambda: self._ended, PATIENCE)
        return self.process.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _read(self):
        with self.process.stderr as lines:
            for line in lines:
                with self._news:
                    self.log.append(json.loads(line) if line.startswith("{") else {"text": line})
                    self._news.notify_all()
        with self._news:
            self._ended = True
            self._news.notify_all()


class Site(ExitStack):
    """A CA, a server, and whatever joins it. Everything ends with the block."""

    def __init__(self, folder, host="127.0.0.1"):
        super().__init__()
        self.folder, self.state = folder, folder / "state"
        self.authority = Authority.create(folder / "kits")
        self.authority.issue("server", "server", [host])
        self.address = f"{host}:0"

    def kit(self, name, role="worker"):
        folder = self.authority.folder / name
        return folder if folder.exists() else self.authority.issue(name, role)

    def start(self, *arguments, inside=(), env=None):
        service = Service([*inside, VARANGIAN, *arguments, "--log-format", "json"], env)
        self.callback(service.kill)
        return service

    def server(self, *flags, **how):
        """A second call takes the first one's port and state."""
        own = "--listen", self.address, "--kit", self.kit("server"), "--state", self.state
        server = self.start("server", *own, *flags, **how)
        self.address = server.address
        return server

    def worker(self, name, *flags, inside=()):
        own = "--server", self.address, "--kit", self.kit(name)
        return self.start("worker", *own, *flags, inside=inside)

    def workers(self, count):
        return [self.worker(f"w{i}", "--shard", f"{i + 1}/{count}") for i in range(count)]

    def adversary(self, names, *flags):
        kits = [part for name in names for part in ("--worker-kit", self.kit(name))]
        own = "--server", self.address, "--kit", self.kit("mallory", "adversary")
        return self.start("adversary", *own, "--listen", "127.0.0.1:0", *kits, *flags)

    def client(self, name="olga"):
        return self.enter_context(Client(self.address, kit=self.kit(name, "operator")))

    def operate(self, *arguments):
        return varangian(
            *arguments,
            cwd=self.folder,
            env={
                "VARANGIAN_SERVER": self.address,
                "VARANGIAN_KIT": str(self.kit("olga", "operator")),
            },
        )
