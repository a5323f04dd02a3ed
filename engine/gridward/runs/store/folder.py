"""A run folder holds a run's files, its record and its lock."""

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
"""A record never says `died`. A run has died if it is recorded as running but holds no lock."""

_SECURED = (".raw", ".rawx", ".m", ".rop", ".inl", ".con", ".sub", ".mon")
_NATIVE = (".xiidm", ".jiidm", ".biidm", ".json", ".zip", "_SSH.xml", *_SECURED[3:])
_LOCK_TIMEOUT = 1.0  # seconds; a reader takes the lock for an instant to see whether it is free
_STOP_FILE_INTERVAL = 0.1  # seconds between looks at the disk


@dataclass(frozen=True, kw_only=True)
class Record:
    """The record is the content of run.json: what was asked for, and how far the run has got."""

    format: int = FORMAT
    gridward: str
    id: str
    name: str
    contingencies: int
    plan: Plan
    rules: Rules = COMPETITION
    digests: dict[str, str]
    """The digests are the SHA-256 of each input file, by path."""
    created: float
    """The time of creation is in seconds since the epoch."""
    status: Status = "running"
    error: str = ""
    base_done: bool = False
    origin: float
    """The origin is when the run would have started had it never paused, in epoch seconds."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """The notes name the defaults that were used in reading the case."""
    checksums: dict[str, str] = field(default_factory=dict)
    """The checksums are the SHA-256 of each file that the run will not change again, by name."""
    network_file: str = ""
    """The network file is named here, and `secure` keeps its content in original.txt."""
    companions: dict[str, str] = field(default_factory=dict)
    """The companions are the case's other files, by role. `secure` copies them to its folder."""
    lists_change_table: bool = False
    """The contingencies came from a MATPOWER change table, and `secure` writes a CON file."""
    skipped: list[list[str]] = field(default_factory=list)
    """Each entry has the label of a contingency that names something absent, and what that is."""
    base_facts: dict[str, Any] = field(default_factory=dict)
    """These facts repeat what base.npz says of how phase I ended, in case that file is lost."""
    preventive: dict[str, float] = field(default_factory=dict)
    """A run of `secure` with remedies keeps here the figures of a dispatch that needs none."""
    changes: list[str] = field(default_factory=list)
    """Each text describes a change that was made to the case."""
    changes_unwritten: bool = False
    """The network file cannot state the changes, so `secure` writes a RAW file of its own."""

    @property
    def base_id(self) -> str:
        """Return the id that ties each outcome to the final base case, or "" until there is one."""
        return self.checksums.get("solution1.txt", "")[:16]


class RunFolder:
    """A run folder knows the paths of a run's files, and guards them against other runs."""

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
        """Return the path of the secured network file, or of a companion's copy, by its suffix."""
        return self.path / f"secured{suffix}"

    def native(self, suffix: str) -> Path:
        """Return the path of a converted case's secured file in its own format, or a companion."""
        return self.path / f"secured_network{suffix}"

    def read_record(self) -> Record:
        """Read run.json, or raise an error that says why the folder holds no usable run."""
        entry = read_versioned(self.record)
        if entry is None:
            if dataset := read_dataset(self):
                example = self.path / next(iter(dataset[1]), "")
                raise GridwardError(
                    f"{self.path} holds one run per scenario: name one of them, such as {example}"
                )
            raise GridwardError(f"{self.path} is not a run folder: it has no {self.record.name}")
        if "check" in entry and entry.pop("check") != _record_checksum(entry):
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
        write_json(self.record, (entry := plain(record)) | {"check": _record_checksum(entry)})

    def has_changed(self, file: Path, record: Record) -> bool:
        """Say whether a file fails to match its checksum in the record, if the record has one."""
        try:
            return file.name in record.checksums and digest(file) != record.checksums[file.name]
        except OSError:
            return True

    def changed_files(self, record: Record) -> list[str]:
        """Return the names of the files that no longer match their checksums in the record."""
        return [name for name in record.checksums if self.has_changed(self.path / name, record)]

    def request_stop(self) -> None:
        """Ask the run to write complete files from its best so far, and end."""
        try:
            self.stop.touch()
        except OSError as error:
            raise GridwardError(f"cannot stop the run in {self.path}: {error.strerror}") from error

    def stop_is_requested(self) -> bool:
        """Say whether the run has been asked to stop. This is cheap enough to ask at every step."""
        if not self._stop_seen and (now := time.monotonic()) >= self._next_look:
            self._next_look, self._stop_seen = now + _STOP_FILE_INTERVAL, self.stop.exists()
        return self._stop_seen

    def is_locked(self) -> bool:
        """Say whether a live run holds the folder's lock.

        The lock is opened only for reading, so that a read-only mount gives the true answer.
        """
        try:
            with self._lock.open("rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (FileNotFoundError, NotADirectoryError):
            return False
        except OSError:  # the lock is held, or the file system has no locks and the file is one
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
        """Lock the folder for a new run, and delete the files of any earlier run in it."""
        if not self._lock.exists():
            self.refuse_to_replace(overwrite=overwrite)  # before even a lock file is written
        with self.locked():
            self.refuse_to_replace(overwrite=overwrite)
            for scenario in self._scenarios():
                scenario._delete_run(within=self.path)
            for path in (
                *self._result_files(),
                *self._earlier_secure_files(),
                *self._earlier_remedy_files(),
                self.failure,
                *[self.report] * is_report(self.report),
            ):
                discard(path)
            yield

    def refuse_to_secure_over(self, inputs: Iterable[Path]) -> None:
        """Raise an error if `secure` would replace an input, or a file that no run wrote.

        `secure` writes files with ordinary names, which may be the user's own.
        """
        ours, given = self._earlier_secure_files(), {file.resolve() for file in inputs}
        for path in self._paths_secure_may_write():
            if path.exists() and (path not in ours or path.resolve() in given):
                raise GridwardError(
                    f"this run would replace {path}: choose another folder, or move the file"
                )

    def refuse_foreign_remedies(self) -> None:
        """Raise an error if writing remedied.con would replace a file that no run wrote."""
        in_the_way = self.remedied.parent if self.remedied.parent.is_file() else self.remedied
        if in_the_way.exists() and in_the_way not in self._earlier_remedy_files():
            raise GridwardError(
                f"this run would replace {in_the_way}: choose another folder, or move the file"
            )

    def refuse_to_delete(self, inputs: Iterable[Path]) -> None:
        """Raise an error if clearing the folder's earlier run would delete one of these inputs."""
        ours = map(Path.resolve, [*self._earlier_secure_files(), *self._earlier_remedy_files()])
        for path in {file.resolve() for file in inputs} & {*ours}:
            raise GridwardError(f"this run would delete its input {path}: choose another folder")

    def _paths_secure_may_write(self) -> list[Path]:
        secured = *map(self.secured, _SECURED), *map(self.native, _NATIVE)
        return [self.before, self.findings_before, self.original, *secured]

    def _earlier_secure_files(self) -> list[Path]:
        """Return the paths that `secure` may write, if a run of `secure` made this folder."""
        return (
            self._paths_secure_may_write() if self._holds_run() and self.original.exists() else []
        )

    def _earlier_remedy_files(self) -> list[Path]:
        """Return the path of remedied.con in a list, if the folder holds a run and that file."""
        return [self.remedied] if self._holds_run() and self.remedied.is_file() else []

    def refuse_to_replace(self, *, overwrite: bool) -> None:
        """Raise an error if a new run would replace files that it may not.

        `overwrite` allows it to replace a run, or anyone's solution files, and nothing else.
        """
        found = [path for path in self._result_files() if path.exists()]
        if self._holds_run():
            is_foreign = (
                self.dataset.exists()
                and self.record.exists()
                and not _is_gridward_record(self.dataset)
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
        """Say whether the folder holds a run, even if its record is damaged or missing."""
        has_begun = self.case.exists() and (self.events.exists() or self._lock.exists())
        return has_begun or _is_gridward_record(self.record) or _is_gridward_record(self.dataset)

    def _scenarios(self) -> list["RunFolder"]:
        """Return the run folders of the scenarios of the dataset that this folder holds."""
        names = (
            read_json(self.dataset).get("scenarios", ())
            if _is_gridward_record(self.dataset)
            else ()
        )
        inside, listed = self.path.resolve(), (RunFolder(self.path / name) for name in names)
        return [run for run in listed if inside in run.path.resolve().parents and run._holds_run()]

    def _delete_run(self, within: Path) -> None:
        """Delete this run, and the folders below `within` that it leaves empty."""
        with self.claimed(overwrite=True):
            self._lock.unlink()
        with suppress(OSError):
            self.logs.rmdir()
        with suppress(OSError):
            for folder in (self.path, *self.path.parents):
                if within in folder.parents:
                    folder.rmdir()

    def _result_files(self) -> list[Path]:
        """Return the paths of the records and results that a new run replaces."""
        solutions = [self.solution1, self.solution2, self.summary]
        stores = [self.case, self.base, self.events, self.outcomes, self.workers, self.headrooms]
        return [self.record, self.dataset, *solutions, *stores]


def _record_checksum(entry: dict[str, Any]) -> int:
    """Return the CRC-32 of a record's JSON text, which run.json keeps under "check"."""
    return zlib.crc32(json.dumps(entry).encode())


def _is_gridward_record(file: Path) -> bool:
    """Say whether a file is a run.json or dataset.json that Gridward wrote."""
    with suppress(GridwardError):
        entry = read_json(file)
        return isinstance(entry, dict) and {"format", "plan"} <= entry.keys()
    return False


def is_report(page: Path) -> bool:
    """Say whether a file is an HTML report that Gridward wrote."""
    if not page.is_file():
        return False
    with page.open("rb") as file:
        return b'<meta name="generator" content="Gridward">' in file.read(1000)


def stamp(file: Path) -> tuple[int, int, int] | None:
    """Return a file's inode, time and size, to detect changes by. A missing file gives None."""
    try:
        stat = file.stat()
    except OSError:
        return None
    return stat.st_ino, stat.st_mtime_ns, stat.st_size


def discard(path: Path) -> None:
    """Delete a file and its partly written version, if they exist."""
    for name in (path, partial_name(path)):
        name.unlink(missing_ok=True)


def read_dataset(folder: RunFolder) -> tuple[Plan, dict[str, str]] | None:
    """Return the plan of the dataset in a folder and its scenarios' paths by name, or else None."""
    if (entry := read_versioned(folder.dataset)) is None:
        return None
    try:
        return Plan.from_json(entry["plan"]), dict(entry["scenarios"])
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise GridwardError(f"{folder.dataset}: damaged: {error!r}") from error


def read_versioned(path: Path) -> dict[str, Any] | None:
    """Read a JSON object, and refuse a format that this release does not know.

    Return None if there is no such file.
    """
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
