"""What a cluster would make of an overlay: its pods, and each container's variables and files."""

import base64
import math
import re
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath

import yaml

from deploy.kubernetes.kits import secrets_for

ROOT = Path(__file__).parents[2]
KUBERNETES = ROOT / "deploy/kubernetes"
TOOLS = Path(sys.executable).parent
KITS = 6


@cache
def render(folder):
    command = [TOOLS / "kubectl", "kustomize", folder]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


class Cluster:
    def __init__(self, overlay, certs):
        text = render(overlay)
        self.rendered = [*yaml.load_all(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))]
        self.objects = self.rendered + secrets_for(text, certs, KITS)

    def all(self, *kinds):
        return [each for each in self.objects if each["kind"] in kinds]

    def get(self, kind, name):
        [only] = [each for each in self.all(kind) if each["metadata"]["name"] == name]
        return only

    def pods(self, role=None):
        owners = self.all("StatefulSet", "Deployment", "Job")
        pods = [pod for owner in owners for pod in self._pods_of(owner)]
        return [pod for pod in pods if role in (None, pod.role)]

    def containers(self):
        return [container for pod in self.pods() for container in pod.containers]

    def scale(self, name, replicas):
        self.get("StatefulSet", name)["spec"]["replicas"] = replicas

    def _pods_of(self, owner):
        spec, template = owner["spec"], owner["spec"]["template"]
        first = spec.get("ordinals", {}).get("start", 0)
        claims = [claim["metadata"]["name"] for claim in spec.get("volumeClaimTemplates", [])]
        volumes = {volume["name"]: volume for volume in template["spec"]["volumes"]}
        volumes |= {name: {"persistentVolumeClaim": {}} for name in claims}
        for index in range(first, first + spec.get("replicas", 1)):
            labels = dict(template["metadata"]["labels"])
            if owner["kind"] == "StatefulSet":
                labels["apps.kubernetes.io/pod-index"] = str(index)
            name = f"{owner['metadata']['name']}-{index}"
            yield Pod(self, name, labels, template["spec"], volumes)


@dataclass
class Pod:
    cluster: Cluster
    name: str
    labels: dict
    spec: dict
    volumes: dict

    def __repr__(self):
        return self.name

    @property
    def role(self):
        return self.labels["app.kubernetes.io/component"]

    @property
    def containers(self):
        """The init containers, and last the main one."""
        specs = self.spec.get("initContainers", []) + self.spec["containers"]
        return [Container(self, spec) for spec in specs]

    @property
    def main(self):
        return self.containers[-1]

    def matches(self, selector):
        rules = selector.get("matchExpressions", [])
        assert all(rule["operator"] == "In" for rule in rules)
        return selector.get("matchLabels", {}).items() <= self.labels.items() and all(
            self.labels.get(rule["key"]) in rule["values"] for rule in rules
        )


@dataclass
class Container:
    pod: Pod
    spec: dict

    @property
    def env(self):
        env = {}
        for source in self.spec.get("envFrom", []):
            env |= self.pod.cluster.get("ConfigMap", source["configMapRef"]["name"])["data"]
        for entry in self.spec.get("env", []):  # Each can refer only to those before it.
            plain = "value" in entry
            env[entry["name"]] = _expand(entry["value"], env) if plain else self._field(entry)
        return env

    @property
    def args(self):
        return [_expand(argument, self.env) for argument in self.spec["args"]]

    @property
    def ports(self):
        return {port["name"]: port["containerPort"] for port in self.spec.get("ports", [])}

    @property
    def files(self):
        """Every file that it can see of any Secret or ConfigMap, by path."""
        return {
            path: content
            for mount in self.spec["volumeMounts"]
            for path, content in (self.files_in(mount) or {}).items()
        }

    def files_in(self, mount):
        """None if the volume is a disk."""
        volume, cluster = self.pod.volumes[mount["name"]], self.pod.cluster
        if source := volume.get("secret"):
            data = cluster.get("Secret", source["secretName"])["data"]
            files = {key: base64.b64decode(value) for key, value in data.items()}
        elif source := volume.get("configMap"):
            data = cluster.get("ConfigMap", source["name"])["data"]
            files = {key: value.encode() for key, value in data.items()}
        else:
            return None
        if "items" in source:
            files = {item["path"]: files[item["key"]] for item in source["items"]}
        place = PurePosixPath(mount["mountPath"])
        if part := mount.get("subPath") or _expand(mount.get("subPathExpr", ""), self.env):
            return {place: files[part]}
        return {place / name: content for name, content in files.items()}

    def mount_of(self, path):
        mounts = self.spec["volumeMounts"]
        [only] = [each for each in mounts if PurePosixPath(path).is_relative_to(each["mountPath"])]
        return only

    def _field(self, entry):
        source = entry["valueFrom"]
        if "resourceFieldRef" in source:
            assert source["resourceFieldRef"] == {"resource": "limits.cpu"}
            return str(math.ceil(quantity(self.spec["resources"]["limits"]["cpu"])))
        labels = {f"metadata.labels['{key}']": value for key, value in self.pod.labels.items()}
        return (labels | {"metadata.name": self.pod.name})[source["fieldRef"]["fieldPath"]]


def quantity(text):
    number, unit = re.fullmatch(r"(\d+)(\D*)", text).groups()
    return int(number) * {"m": 1e-3, "": 1, "Mi": 1 << 20, "Gi": 1 << 30}[unit]


def write_files(files, root):
    for path, content in files.items():
        place = root / path.relative_to("/")
        place.parent.mkdir(parents=True, exist_ok=True)
        place.write_bytes(content)


def _expand(text, env):
    return re.sub(r"\$\((\w+)\)", lambda match: env[match[1]], text)
