"""The run folder: its files, its record and its lock."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout

from gridward.errors import GridwardError
from gridward.files import partial_name
from gridward.rules import COMPETITION, Rules
from gridward.runs.settings import PathLike, Plan, pick
from gridward.runs.store.json_files import read_json, write_json

FORMAT = 1

Status = Literal["running", "finished", "stopped", "failed", "died"]
"""A record never says `died`: that is a run recorded as running whose lock nobody holds."""

_LOCK_TIMEOUT = 1.0  # seconds; a reader takes the lock for an instant to see whether it is free
_STOP_FILE_INTERVAL = 0.1  # seconds between looks at the disk


@dataclass(frozen=True, kw_only=True)
class Record:
    """The content of run.json."""

    format: int = FORMAT
    gridward: str
    id: str
    name: str
    contingencies: int
    plan: Plan
    rules: Rules = COMPETITION
    digests: dict[str, str]
    """The SHA-256 of each input file, by path."""
    created: float
    """Seconds since the epoch."""
    status: Status = "running"
    error: str = ""
    base_done: bool = False
    origin: float
    """When the run would have started had it never paused, in seconds since the epoch."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """The defaults that reading the case used."""


class RunFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = root = Path(path).absolute()
        self.record = root / "run.json"
        self.events = root / "events.jsonl"
        self.workers = root / "workers.json"
        self.case = root / "case.npz"
        self.base = root / "base.npz"
        self.outcomes = root / "contingencies.jsonl"
        self.summary = root / "summary.json"
        self.solution1 = root / "solution1.txt"
        self.solution2 = root / "solution2.txt"
        self.dataset = root / "dataset.json"
        self.logs = root / "logs"
        self.stop = root / ".stop"
        self.spare = root / ".spare"
        self.gate = root / ".gate"
        self._lock = root / ".lock"
        self._next_look, self._stop_seen = 0.0, False

    def read_record(self) -> Record:
        entry = read_versioned(self.record)
        if entry is None:
            if dataset := read_versioned(self.dataset):
                example = self.path / next(iter(dataset["scenarios"]))
                raise GridwardError(
                    f"{self.path} holds one run per scenario: name one of them, such as {example}"
                )
            raise GridwardError(f"{self.path} is not a run folder: it has no {self.record.name}")
        try:
            known = {each.name: entry[each.name] for each in fields(Record) if each.name in entry}
            known["plan"] = Plan.from_json(entry["plan"])
            known["rules"] = pick(Rules, entry.get("rules", {}))
            return Record(**known)
        except (AttributeError, KeyError, TypeError) as error:
            raise GridwardError(f"{self.record}: damaged: {error!r}") from error

    def write_record(self, record: Record) -> None:
        write_json(self.record, record)

    def request_stop(self) -> None:
        """Ask the run to write complete files from its best so far, and end."""
        try:
            self.stop.touch()
        except OSError as error:
            raise GridwardError(f"cannot stop the run in {self.path}: {error.strerror}") from error

    def stop_is_requested(self) -> bool:
        """Cheap enough to ask at every step."""
        if not self._stop_seen and (now := time.monotonic()) >= self._next_look:
            self._next_look, self._stop_seen = now + _STOP_FILE_INTERVAL, self.stop.exists()
        return self._stop_seen

    def is_locked(self) -> bool:
        try:
            with FileLock(self._lock, timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # not ours to write in: go by the lock file alone
            return self._lock.exists()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder for one run. The system frees the lock if the process is killed."""
        lock = FileLock(self._lock, timeout=_LOCK_TIMEOUT)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise GridwardError(f"{self.path} is in use by a run that is still going") from None
        except OSError as error:
            raise GridwardError(f"cannot write in {self.path}: {error.strerror}") from error
        try:
            self.stop.unlink(missing_ok=True)
            yield
        finally:
            lock.release()

    @contextmanager
    def claimed(self, *, overwrite: bool) -> Iterator[None]:
        """Hold the folder for a new run, with nothing of an earlier one in it."""
        if not self._lock.exists():
            self.refuse_to_replace(overwrite=overwrite)  # before even a lock file is written
        with self.locked():
            self.refuse_to_replace(overwrite=overwrite)
            for path in self._results():
                discard(path)
            yield

    def refuse_to_replace(self, *, overwrite: bool) -> None:
        found = [path.name for path in self._results() if path.exists()]
        if found and not overwrite:
            raise GridwardError(
                f"{self.path} already holds a run ({found[0]}): "
                "choose another folder, or replace it with --overwrite"
            )

    def _results(self) -> list[Path]:
        solutions = [self.solution1, self.solution2, self.summary]
        stores = [self.case, self.base, self.events, self.outcomes, self.workers]
        return [self.record, self.dataset, *solutions, *stores]


def stamp(file: Path) -> tuple[int, int, int] | None:
    """Differs whenever the file does."""
    try:
        stat = file.stat()
    except OSError:
        return None
    return stat.st_ino, stat.st_mtime_ns, stat.st_size


def discard(path: Path) -> None:
    for name in (path, partial_name(path)):
        name.unlink(missing_ok=True)


def read_versioned(path: Path) -> dict[str, Any] | None:
    """A JSON object of a format that this release knows, or None if there is no such file."""
    entry = read_json(path)
    if entry is None:
        return None
    if not isinstance(entry, dict) or not isinstance(entry.get("format"), int):
        raise GridwardError(f"{path}: not written by Gridward: it states no format")
    if entry["format"] > FORMAT:
        raise GridwardError(
            f"{path}: written by a newer Gridward in format {entry['format']}; "
            f"this one reads up to format {FORMAT}. Upgrade Gridward to open it"
        )
    return entry
