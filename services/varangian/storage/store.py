"""Sessions, their rounds and models, and the bans. ``docs/operations.md`` has the layout."""

import hashlib
import json
import os
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from varangian.arrays import Tensors
from varangian.errors import InputError
from varangian.models.file import read_tensors
from varangian.rounds.machine import Standing
from varangian.rounds.reports import ENDED, RoundReport
from varangian.rounds.session import Session
from varangian.rounds.training import Progress
from varangian.storage import durable
from varangian.storage.checkpoints import Checkpoint, Series

_HOMES = "sessions/[0-9]*-" + 6 * "[0-9a-f]"
_READ_BYTES = 1 << 20
_SPARE_UPLOADS = 8


@dataclass(frozen=True)
class Saved:
    """A session as it is on disk. It is replaced whole, so any thread may read it."""

    session: Session
    progress: Progress | None = None
    log_bytes: int = 0
    """How much of ``rounds.jsonl`` counts. A crash can leave more."""


class Store:
    """One thread at a time may write. A change shows in memory only once it is on disk."""

    def __init__(self, folder: Path, *, lasting: bool = True) -> None:
        """Without ``lasting``, the folder is scratch space and no checkpoint is written."""
        self.folder, self._lasting = folder, lasting
        self._lock = durable.claim(folder)
        self._bans = Series(folder / "bans")
        self.sessions: dict[str, Saved] = {}
        try:
            for place in ("bans", "weights", _HOMES):
                for partial in folder.glob(f"{place}/*{durable.PARTIAL}"):
                    partial.unlink()
            bans, self.warnings = self._bans.load()
            self.banned: set[str] = set(bans.facts["banned"] if bans else ())
            for path in sorted(folder.glob(_HOMES), key=lambda p: _number(p.name)):
                self._load(path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._lock.close()

    def add(self, session: Session) -> Session:
        """Give a new session its id, and keep it."""
        number = 1 + max(map(_number, self.sessions), default=0)
        saved = Saved(replace(session, id=f"{number}-{secrets.token_hex(3)}"))
        durable.make_folder(self._home(saved.session.id))
        self._save(saved)
        return saved.session

    def change(
        self, id: str, edit: Callable[[Session], Session], progress: Progress | None = None
    ) -> Session:
        saved = self.sessions[id]
        self._save(Saved(edit(saved.session), progress or saved.progress, saved.log_bytes))
        return self.sessions[id].session

    def add_round(
        self, id: str, report: RoundReport, progress: Progress, standing: Standing | None
    ) -> None:
        saved = self.sessions[id]
        with (self._home(id) / "rounds.jsonl").open("ab") as log:
            log.truncate(saved.log_bytes)
            length = saved.log_bytes + log.write(report.to_line().encode())
            log.flush()
            if self._lasting:
                os.fsync(log.fileno())
        self._save(Saved(saved.session.after(report, standing), progress, length))

    def end(self, session: Session, model: bytes | None) -> Session:
        if model is not None:
            durable.write(self.model_path(session.id), model)
        return self.change(session.id, lambda _: session)

    def hold(self, id: str, error: str) -> None:
        """Pause a session in memory alone, for when the disk takes no more."""
        saved = self.sessions[id]
        held = replace(saved.session, state="paused", error=error)
        self.sessions = self.sessions | {id: replace(saved, session=held)}

    def read_rounds(self, id: str, offset: int) -> tuple[list[RoundReport], int]:
        """Read some reports from a byte offset, and give the offset of the next."""
        end, path = self.sessions[id].log_bytes, self._home(id) / "rounds.jsonl"
        if offset >= end or not path.exists():
            return [], end
        with path.open("rb") as log:
            log.seek(offset)
            lines = log.read(min(_READ_BYTES, end - offset))
            lines += b"" if lines.endswith(b"\n") else log.readline()
        reports = []
        for line in lines.splitlines():
            try:
                reports.append(RoundReport.of(json.loads(line)))
            except (ValueError, TypeError, KeyError):
                continue  # A damaged line costs its own report, and no other.
        return reports, offset + len(lines) if lines else end

    def model_path(self, id: str) -> Path:
        return self._home(id) / "model.safetensors"

    def set_ban(self, name: str, banned: bool) -> None:
        names = self.banned | {name} if banned else self.banned - {name}
        for _ in range(2 if self._lasting else 0):  # So that falling back lifts no ban.
            self._bans.save(Checkpoint({"banned": sorted(names)}))
        (self.banned.add if banned else self.banned.discard)(name)

    def add_weights(self, content: bytes | bytearray) -> str:
        """Keep an uploaded file, and drop all but the newest of those that no session needs."""
        name, folder = hashlib.sha256(content).hexdigest(), self.folder / "weights"
        durable.make_folder(folder)
        needed = {s.session.weights for s in self.sessions.values() if s.session.state not in ENDED}
        spare = sorted((p for p in folder.iterdir() if p.name not in needed), key=os.path.getmtime)
        for old in spare[:-_SPARE_UPLOADS]:
            old.unlink()
        durable.write(folder / name, bytes(content))
        return name

    def weights(self, name: str) -> Tensors | None:
        if not name:
            return None
        path = self.folder / "weights" / name
        if not (re.fullmatch("[0-9a-f]{64}", name) and path.exists()):
            raise InputError("There are no such uploaded weights. Upload them again.")
        return read_tensors(path.read_bytes(), "The file of starting weights")

    def _home(self, id: str) -> Path:
        return self.folder / "sessions" / id

    def _save(self, saved: Saved) -> None:
        if saved.session.state in ENDED:
            saved = replace(saved, progress=None)
        if self._lasting:
            facts = {"session": saved.session.to_json(), "log_bytes": saved.log_bytes}
            tensors = saved.progress.to_tensors() if saved.progress else {}
            Series(self._home(saved.session.id)).save(Checkpoint(facts, tensors))
        self.sessions = self.sessions | {saved.session.id: saved}

    def _load(self, home: Path) -> None:
        checkpoint, warnings = Series(home).load()
        self.warnings += [f"Session {home.name}: {warning}" for warning in warnings]
        if checkpoint is not None:
            session = Session.from_json(checkpoint.facts["session"])
            session.notes += [f"Checkpoint {warning}" for warning in warnings]
            progress = Progress.from_tensors(checkpoint.tensors) if checkpoint.tensors else None
            self.sessions[session.id] = Saved(session, progress, checkpoint.facts["log_bytes"])


def _number(id: str) -> int:
    return int(id.partition("-")[0])
