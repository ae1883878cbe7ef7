"""The results file: a line for each match as it ends, so that no interruption loses more."""

import hashlib
import json
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from varangian.aggregation._catalogue import split_name
from varangian.arena.match import Match, Result
from varangian.errors import InputError

FORMAT = 1


class Ledger:
    def __init__(self, path: Path) -> None:
        self._path, self._fingerprint = path, cache(_fingerprint)
        self._results: dict[str, Result] = {}
        content = path.read_bytes() if path.exists() else b""
        whole = content[: content.rfind(b"\n") + 1]
        for number, line in enumerate(whole.splitlines(), 1):
            self._load(line, f"{path}, line {number}")
        with path.open("ab") as file:
            file.truncate(len(whole))

    def get(self, match: Match) -> Result | None:
        return self._results.get(self.key(match))

    def add(self, match: Match, result: Result) -> None:
        line = {"format": FORMAT, "match": self._describe(match), "result": asdict(result)}
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(line) + "\n")
        self._results[self.key(match)] = result

    def key(self, match: Match) -> str:
        return json.dumps(self._describe(match), sort_keys=True)

    def _describe(self, match: Match) -> dict[str, Any]:
        """A match is another one once a file that it names has changed."""
        run = match.settings
        named = [run.data, run.test_data, run.model, run.loss, run.attack, split_name(run.rule)[1]]
        settings = run.model_dump(mode="json", exclude_defaults=True)
        files = [self._fingerprint(name) for name in named if name]
        return settings | {"kind": match.kind, "files": "".join(files)}

    def _load(self, line: bytes, place: str) -> None:
        try:
            fields = json.loads(line)
            if (version := fields["format"]) == FORMAT:
                key = json.dumps(fields["match"], sort_keys=True)
                self._results[key] = Result(**fields["result"])
        except (ValueError, TypeError, KeyError):
            raise InputError(f"{place} is damaged. Delete that line, or change --out.") from None
        if version != FORMAT:
            raise InputError(
                f"{place} has format {version}, and this version reads {FORMAT}. Change --out."
            )


def _fingerprint(name: str) -> str:
    """Hash the file, or the files of the folder, that a setting names. Built-in names have none."""
    script, found, _ = name.removeprefix("torch:").partition(".py:")
    path = Path(script + ".py" if found else name)
    if not found and len(path.parts) < 2:
        return ""
    digest = hashlib.sha256()
    for each in sorted(path.iterdir()) if path.is_dir() else [path]:
        if each.is_file():
            with each.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:12]
