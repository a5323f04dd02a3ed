"""The run folder: its files, its record and its lock."""

import fcntl
import json
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout

from gridward.errors import GridwardError
from gridward.files import digest, partial_name
from gridward.rules import COMPETITION, Rules
from gridward.runs.settings import PathLike, Plan, pick
from gridward.runs.store.json_files import plain, read_json, write_json

FORMAT = 1

Status = Literal["running", "finished", "stopped", "failed", "died"]
"""A record never says `died`: that is a run recorded as running whose lock nobody holds."""

_SECURED = (".raw", ".rawx", ".m", ".rop", ".inl", ".con", ".sub", ".mon")
_NATIVE = (".xiidm", ".jiidm", ".biidm", ".json", ".zip", "_SSH.xml", *_SECURED[3:])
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
    checksums: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each file of the folder that the run will not change again, by name."""
    network_file: str = ""
    """The name of the file that `secure` keeps in original.txt."""
    companions: dict[str, str] = field(default_factory=dict)
    """By role: the other files, which `secure` copies beside the secured one."""
    lists_change_table: bool = False
    """The contingencies came from a MATPOWER change table, and `secure` writes a CON file."""
    skipped: list[list[str]] = field(default_factory=list)
    """The label of each contingency that names something absent, and what that is."""
    base_facts: dict[str, Any] = field(default_factory=dict)
    """What base.npz says of how phase I ended, in case it is lost."""
    preventive: dict[str, float] = field(default_factory=dict)
    """For `secure` with remedies: the figures of the dispatch that does without them."""
    changes: list[str] = field(default_factory=list)
    """The changes that were made to the case, in words."""
    changes_unwritten: bool = False
    """The network file cannot state the changes, so `secure` writes a RAW file of its own."""

    @property
    def base_id(self) -> str:
        """Names the final base case in each outcome that answers it; "" until there is one."""
        return self.checksums.get("solution1.txt", "")[:16]


class RunFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = root = Path(path).absolute()
        self.record = root / "run.json"
        self.events = root / "events.jsonl"
        self.workers = root / "workers.json"
        self.case = root / "case.npz"
        self.base = root / "base.npz"
        self.outcomes = root / "contingencies.jsonl"
        self.before = root / "before.npz"
        self.findings_before = root / "before.jsonl"
        self.original = root / "original.txt"
        self.remedied = root / "remedies" / "remedied.con"
        self.headrooms = root / "headroom.jsonl"
        self.summary = root / "summary.json"
        self.solution1 = root / "solution1.txt"
        self.solution2 = root / "solution2.txt"
        self.dataset = root / "dataset.json"
        self.report = root / "report.html"
        self.logs = root / "logs"
        self.failure = self.logs / "failure.txt"
        self.stop = root / ".stop"
        self.spare = root / ".spare"
        self.gate = root / ".gate"
        self._lock = root / ".lock"
        self._next_look, self._stop_seen = 0.0, False

    def secured(self, suffix: str) -> Path:
        """The secured network file, or the copy of one of its companions."""
        return self.path / f"secured{suffix}"

    def native(self, suffix: str) -> Path:
        """The secured file of a converted case in its own format, or one of its companions."""
        return self.path / f"secured_network{suffix}"

    def read_record(self) -> Record:
        entry = read_versioned(self.record)
        if entry is None:
            if dataset := read_dataset(self):
                example = self.path / next(iter(dataset[1]), "")
                raise GridwardError(
                    f"{self.path} holds one run per scenario: name one of them, such as {example}"
                )
            raise GridwardError(f"{self.path} is not a run folder: it has no {self.record.name}")
        if "check" in entry and entry.pop("check") != _check(entry):
            raise GridwardError(
                f'{self.record}: damaged: it does not match its "check". If you edited it on '
                "purpose, remove that key; otherwise start a new run"
            )
        try:
            known = {each.name: entry[each.name] for each in fields(Record) if each.name in entry}
            known["plan"] = Plan.from_json(entry["plan"])
            known["rules"] = pick(Rules, entry.get("rules", {}))
            return Record(**known)
        except (AttributeError, KeyError, TypeError) as error:
            raise GridwardError(f"{self.record}: damaged: {error!r}") from error

    def write_record(self, record: Record) -> None:
        write_json(self.record, (entry := plain(record)) | {"check": _check(entry)})

    def has_changed(self, file: Path, record: Record) -> bool:
        """Whether the record has a checksum for this file, which the file does not match."""
        try:
            return file.name in record.checksums and digest(file) != record.checksums[file.name]
        except OSError:
            return True

    def changed_files(self, record: Record) -> list[str]:
        return [name for name in record.checksums if self.has_changed(self.path / name, record)]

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
        """It opens the lock only to read, so that a read-only mount gives the true answer."""
        try:
            with self._lock.open("rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (FileNotFoundError, NotADirectoryError):
            return False
        except OSError:  # held; or the file system has no locks, and the file itself is the lock
            return True
        return False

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
            for scenario in self._scenarios():
                scenario._remove(within=self.path)
            for path in (
                *self._results(),
                *self._of_secure(),
                *self._of_remedies(),
                self.failure,
                *[self.report] * is_report(self.report),
            ):
                discard(path)
            yield

    def refuse_to_secure_over(self, inputs: Iterable[Path]) -> None:
        """`secure` writes files with ordinary names, which may be the user's own."""
        ours, given = self._of_secure(), {file.resolve() for file in inputs}
        for path in self._secure_files():
            if path.exists() and (path not in ours or path.resolve() in given):
                raise GridwardError(
                    f"this run would replace {path}: choose another folder, or move the file"
                )

    def refuse_foreign_remedies(self) -> None:
        in_the_way = self.remedied.parent if self.remedied.parent.is_file() else self.remedied
        if in_the_way.exists() and in_the_way not in self._of_remedies():
            raise GridwardError(
                f"this run would replace {in_the_way}: choose another folder, or move the file"
            )

    def refuse_to_delete(self, inputs: Iterable[Path]) -> None:
        ours = map(Path.resolve, [*self._of_secure(), *self._of_remedies()])
        for path in {file.resolve() for file in inputs} & {*ours}:
            raise GridwardError(f"this run would delete its input {path}: choose another folder")

    def _secure_files(self) -> list[Path]:
        secured = *map(self.secured, _SECURED), *map(self.native, _NATIVE)
        return [self.before, self.findings_before, self.original, *secured]

    def _of_secure(self) -> list[Path]:
        """Those files, if a run of `secure` made this folder."""
        return self._secure_files() if self._holds_run() and self.original.exists() else []

    def _of_remedies(self) -> list[Path]:
        return [self.remedied] if self._holds_run() and self.remedied.is_file() else []

    def refuse_to_replace(self, *, overwrite: bool) -> None:
        """`overwrite` replaces a run, or anyone's solution files, and nothing else."""
        found = [path for path in self._results() if path.exists()]
        if self._holds_run():
            is_foreign = (
                self.dataset.exists() and self.record.exists() and not _is_ours(self.dataset)
            )
            foreign = [self.dataset] * is_foreign
        else:
            foreign = [path for path in found if path not in (self.solution1, self.solution2)]
        if foreign:
            raise GridwardError(
                f"{foreign[0]} is not part of a Gridward run, and a run would replace it: "
                "choose another folder, or move the file"
            )
        if found and not overwrite:
            raise GridwardError(
                f"{self.path} already holds a run ({found[0].name}): "
                "choose another folder, or replace it with --overwrite"
            )

    def _holds_run(self) -> bool:
        """Even one whose record is damaged, or that was killed before it had one."""
        has_begun = self.case.exists() and (self.events.exists() or self._lock.exists())
        return has_begun or _is_ours(self.record) or _is_ours(self.dataset)

    def _scenarios(self) -> list["RunFolder"]:
        """The runs of the dataset that this folder holds."""
        names = read_json(self.dataset).get("scenarios", ()) if _is_ours(self.dataset) else ()
        inside, listed = self.path.resolve(), (RunFolder(self.path / name) for name in names)
        return [run for run in listed if inside in run.path.resolve().parents and run._holds_run()]

    def _remove(self, within: Path) -> None:
        """Delete this run, and the folders that it leaves empty."""
        with self.claimed(overwrite=True):
            self._lock.unlink()
        with suppress(OSError):
            self.logs.rmdir()
        with suppress(OSError):
            for folder in (self.path, *self.path.parents):
                if within in folder.parents:
                    folder.rmdir()

    def _results(self) -> list[Path]:
        solutions = [self.solution1, self.solution2, self.summary]
        stores = [self.case, self.base, self.events, self.outcomes, self.workers, self.headrooms]
        return [self.record, self.dataset, *solutions, *stores]


def _check(entry: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(entry).encode())


def _is_ours(file: Path) -> bool:
    with suppress(GridwardError):
        entry = read_json(file)
        return isinstance(entry, dict) and {"format", "plan"} <= entry.keys()
    return False


def is_report(page: Path) -> bool:
    if not page.is_file():
        return False
    with page.open("rb") as file:
        return b'<meta name="generator" content="Gridward">' in file.read(1000)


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


def read_dataset(folder: RunFolder) -> tuple[Plan, dict[str, str]] | None:
    """The plan of the dataset in this folder, and each scenario's path by name."""
    if (entry := read_versioned(folder.dataset)) is None:
        return None
    try:
        return Plan.from_json(entry["plan"]), dict(entry["scenarios"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise GridwardError(f"{folder.dataset}: damaged: {error!r}") from error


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
