"""Plays a cluster's pods with ``podman kube play``, doing the kubelet's work that podman does not.

Secrets, ConfigMaps and claims become folders with the owner and mode that ``fsGroup`` gives. The
downward API is resolved beforehand, a Service is a network alias, and probes are run on request.
"""

import os
from contextlib import contextmanager
from pathlib import PurePosixPath

import yaml

from tests.deploy.cluster import write_files
from tests.deploy.engine import PREFIX, log_of, podman

_AS_RENDERED = ("name", "command", "resources", "securityContext")


class Node:
    def __init__(self, image, folder):
        self._image, self._folder = image, folder
        self._played = {}

    @classmethod
    @contextmanager
    def running(cls, image, folder):
        node = cls(image, folder)
        podman("network", "create", "--internal", PREFIX)
        try:
            yield node
        except BaseException:
            for pod in node._played.values():
                print(f"--- {pod.name}\n{log_of(node.container(pod))[-2000:]}")
            raise
        finally:
            for name in [*node._played]:
                podman("pod", "rm", "--force", "--time=0", "--ignore", name, check=False)
            podman("network", "rm", "--force", PREFIX)

    def play(self, pod):
        """Returns once the init containers have ended and the main one has started."""
        name, volumes = f"{PREFIX}-{pod.name}", {}
        *first, main = [self._container(container, volumes) for container in pod.containers]
        spec = {
            # Under Always, podman would run a finished init container again and again.
            "restartPolicy": pod.spec.get("restartPolicy", "OnFailure" if first else "Always"),
            "securityContext": pod.spec["securityContext"],
            "initContainers": first,
            "containers": [main],
            "volumes": [{"name": v, "hostPath": {"path": str(at)}} for at, v in volumes.items()],
        }
        file = self._folder / f"{pod.name}.yaml"
        head = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}}
        file.write_text(yaml.safe_dump(head | {"spec": spec}))
        aliases = [
            f"alias={service['metadata']['name']}"
            for service in pod.cluster.all("Service")
            if pod.matches({"matchLabels": service["spec"]["selector"]})
        ]
        self._played[name] = pod
        network = f"{PREFIX}:{','.join(aliases)}" if aliases else PREFIX
        podman("kube", "play", "--quiet", "--replace", "--network", network, file)

    def container(self, pod, name="varangian"):
        return f"{PREFIX}-{pod.name}-{name}"

    def exit_code(self, pod):
        return int(podman("wait", self.container(pod), timeout=900).stdout)

    def passes(self, pod, probe):
        asked = pod.main.spec[f"{probe}Probe"]["grpc"]
        command = ["python", "/opt/varangian/probe.py", asked["port"], asked.get("service", "")]
        return podman("exec", self.container(pod), *command, check=False).returncode == 0

    def disk(self, pod, volume):
        folder = self._folder / pod.name / volume
        folder.mkdir(parents=True, exist_ok=True)
        os.chown(folder, 0, pod.spec["securityContext"]["fsGroup"])
        folder.chmod(0o2775)
        return folder

    def _container(self, container, volumes):
        mounts = [
            {
                "name": volumes.setdefault(self._source(container, mount), f"v{len(volumes)}"),
                "mountPath": mount["mountPath"],
                "readOnly": mount.get("readOnly", False),
            }
            for mount in container.spec["volumeMounts"]
        ]
        return {key: container.spec[key] for key in _AS_RENDERED if key in container.spec} | {
            "image": self._image,
            "imagePullPolicy": "Never",
            "args": container.args,
            "env": [{"name": name, "value": value} for name, value in container.env.items()],
            "volumeMounts": mounts,
        }

    def _source(self, container, mount):
        folder = self.disk(container.pod, mount["name"])
        if (files := container.files_in(mount)) is None:
            return folder
        write_files(files, folder)
        mode = container.pod.volumes[mount["name"]].get("secret", {}).get("defaultMode", 0o644)
        for path in files:
            (folder / path.relative_to("/")).chmod(mode)
        return folder / PurePosixPath(mount["mountPath"]).relative_to("/")
