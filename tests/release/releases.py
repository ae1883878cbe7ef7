"""The releases that today's code is held to, and how each is unpacked from git and pinned."""

import os
import subprocess
import sys
import sysconfig
import tomllib
import venv
from dataclasses import dataclass
from pathlib import Path
from shutil import rmtree

ROOT = Path(__file__).parents[2]
PARTS = ("protos", "services", "clients")
RETUNED_RULES = ("adaptive", "trusted-loss", "trusted-majority")


@dataclass(frozen=True)
class Release:
    name: str
    commit: str

    def __str__(self):
        return self.name

    @property
    def folder(self):
        """What was pinned of it. The release's own code wrote every file there."""
        return Path(__file__).parent / self.name

    @property
    def fixtures(self):
        return self.folder / "fixtures"

    @property
    def source(self):
        """Each of pytest's processes unpacks its own copy."""
        return ROOT / ".peers/releases" / (self.commit + os.environ.get("PYTEST_XDIST_WORKER", ""))

    @property
    def python(self):
        return self.source / ".venv/bin/python"

    @property
    def program(self):
        return self.python.with_name("varangian")

    def stored(self, pattern):
        return sorted(str(path.relative_to(self.fixtures)) for path in self.fixtures.glob(pattern))

    def has(self, name):
        """Whether it has all that the release of that name had."""
        return RELEASES.index(self) >= RELEASES.index(named(name))

    def known(self, by_release):
        """Merge the tables of this release and of those before it."""
        tables = (table for name, table in by_release.items() if self.has(name))
        return {key: value for table in tables for key, value in table.items()}


RELEASES = [
    Release("0.1", "0f0e14c"),
    Release("0.2", "73bc7df"),
]


def keeps_its_results(rule, algorithm="svrg"):
    """The others were changed on purpose since the last release, and give other bits today."""
    return algorithm != "local" and not rule.endswith(RETUNED_RULES)


def named(name):
    return {release.name: release for release in RELEASES}[name]


def unpack(release):
    """Give the release an environment of its own, which borrows today's dependencies.

    Python reads no .pth file in a borrowed folder, so today's editable install stays out of sight.
    """
    source, home = release.source, release.source / ".venv"
    rmtree(source, ignore_errors=True)
    source.mkdir(parents=True)
    archive = ["git", "archive", release.commit, "pyproject.toml", "Makefile", "deploy", *PARTS]
    content = subprocess.check_output(archive, cwd=ROOT)
    subprocess.run(["tar", "-xC", source], input=content, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", source], check=True)

    venv.create(home, symlinks=True)
    places = [*(source / part for part in PARTS), sysconfig.get_path("purelib")]
    packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
    (packages / "release.pth").write_text("".join(f"{place}\n" for place in places))
    project = tomllib.loads((source / "pyproject.toml").read_text())["project"]
    module, function = project["scripts"]["varangian"].split(":")
    script = f"import {module}\nif __name__ == '__main__':\n    {module}.{function}()\n"
    release.program.write_text(f"#!{release.python}\n{script}")
    release.program.chmod(0o755)

    code = "import varangian; print(*varangian.__path__, sep='\\n')"
    seen = subprocess.check_output([release.python, "-c", code], text=True).splitlines()
    assert {Path(place).parents[1] for place in seen} == {source}, f"{release} sees {seen}."


def pin(release):
    """Have the release describe itself and write its fixtures."""
    if release.folder.exists():
        sys.exit(f"{release} is pinned already, and what a release wrote is never written again.")
    unpack(release)
    release.folder.mkdir()
    protocol = release.source / "protos", "-o", release.folder / "protocol.binpb"
    subprocess.run(["buf", "build", "--exclude-source-info", *protocol], check=True)
    for writer in ("tests.release.surface", "tests.release.write_fixtures"):
        subprocess.run([release.python, "-m", writer, release.name], cwd=ROOT, check=True)


if __name__ == "__main__":
    pin(RELEASES[-1])
