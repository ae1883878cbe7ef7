"""Issues whichever kits an overlay's Secrets need, and prints those Secrets for kubectl apply."""

import base64
import json
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from cryptography import x509

from varangian.cli.main import explain, new_app
from varangian.errors import InputError
from varangian.wire.authority import Authority, host_names
from varangian.wire.identity import Role
from varangian.wire.kit import Kit

_HOSTS = ["varangian-server", "localhost"]  # The Service, and the near end of a port-forward.
_ADVERSARY: dict[str, Role] = {
    "adversary": "adversary",
    "worker-a": "worker",
    "worker-b": "worker",
    "worker-c": "worker",
}

app = new_app()


@app.command()
def command(
    folder: Annotated[Path, typer.Argument(help="The CA's folder. It is made if need be.")],
    workers: Annotated[int, typer.Option(min=1, max=800, help="The most replicas to allow for.")],
    server_name: Annotated[list[str] | None, typer.Option(help="A name from outside.")] = None,
) -> None:
    """Read a rendered overlay on standard input, and print the Secrets that it mounts."""
    secrets = secrets_for(sys.stdin.read(), folder, workers, server_name or [])
    print(json.dumps({"apiVersion": "v1", "kind": "List", "items": secrets}))


def secrets_for(
    manifests: str, folder: Path, workers: int, hosts: Sequence[str] = ()
) -> list[dict[str, object]]:
    """No identity is issued that the overlay has no use for, and none is ever replaced."""
    # A smaller number than last time must not take the key of a running pod out of its Secret.
    issued = (re.fullmatch(r"varangian-worker-(\d{1,3})", kit.name) for kit in folder.glob("*"))
    workers = max([workers, *(int(match[1]) for match in issued if match)])
    contents: dict[str, dict[str, Role]] = {
        "varangian-server": {"server": "server"},
        "varangian-operator": {"operator": "operator"},
        "varangian-workers": {f"varangian-worker-{n}": "worker" for n in range(1, workers + 1)},
        "varangian-adversary": _ADVERSARY,
    }
    names = sorted(contents.keys() & set(re.findall(r"secretName: (\S+)", manifests)))
    if not names:
        raise InputError("The manifests on standard input mount none of Varangian's Secrets.")
    hosts = [*_HOSTS, *hosts]
    wanted = host_names(hosts)
    authority = Authority.open(folder) if (folder / "ca.pem").exists() else Authority.create(folder)

    def kit(name: str, role: Role) -> Kit:
        if not (folder / name).exists():
            authority.issue(name, role, hosts)
        return Kit.load(folder / name, role)

    _check_hosts(kit("server", "server"), wanted)
    kit("operator", "operator")
    return [_secret(name, [kit(*each) for each in contents[name].items()]) for name in names]


def _check_hosts(server: Kit, wanted: x509.SubjectAlternativeName) -> None:
    extensions = x509.load_pem_x509_certificate(server.certificate).extensions
    held = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    if missing := [str(host.value) for host in wanted if host not in held]:
        raise InputError(
            f"The certificate in {server.folder} is not for {', '.join(missing)}. Move that "
            "folder away to have a new one issued."
        )


def _secret(name: str, kits: list[Kit]) -> dict[str, object]:
    """The server's and the operator's are TLS Secrets. The others name each file for its owner."""
    alone = kits[0].identity.role in ("server", "operator")
    files = {"ca.crt": kits[0].ca}
    for kit in kits:
        stem = "tls" if alone else kit.identity.name
        files |= {f"{stem}.crt": kit.certificate, f"{stem}.key": kit.key}
    return {
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": {"name": name},
        "type": "kubernetes.io/tls" if alone else "Opaque",
        "data": {file: base64.b64encode(content).decode() for file, content in files.items()},
    }


if __name__ == "__main__":
    try:
        app()
    except (InputError, OSError) as error:
        print(f"Error: {explain(error)}", file=sys.stderr)
        sys.exit(2)
