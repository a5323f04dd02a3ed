"""This module starts, finds and stops long-lived clusters, which outlast the starting command."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from gridward.cluster.errors import ClusterError
from gridward.cluster.keys import Keys
from gridward.cluster.profiles.kinds import AttachProfile, Profile, check_name
from gridward.cluster.profiles.store import short_form

FORMAT_VERSION = 1
STOP_SECONDS = 60
READ_RECORD_SCRIPT = (
    'cat "${XDG_STATE_HOME:-$HOME/.local/state}/gridward/clusters/$1.json" 2>/dev/null || '
    '{ echo "No cluster named $1 was started here." >&2; exit 1; }'
)


@dataclass(frozen=True)
class Record:
    """A record says how to reach and stop a started cluster.

    Its file has the keys, so is private.
    """

    name: str
    profile: str
    address: str
    keys: Keys | None
    host: str
    pid: int
    started_at: float
    """The daemon began this many seconds after boot, which tells it from a later one with its pid.
    """

    def to_json(self) -> str:
        return json.dumps({"version": FORMAT_VERSION} | asdict(self))

    @classmethod
    def from_json(cls, text: str, source: str) -> "Record":
        """Read a cluster's record, or raise `ClusterError` if it is damaged or too new."""
        try:
            values = json.loads(text)
            if values.pop("version") > FORMAT_VERSION:
                raise ClusterError(f"The cluster {source} was started by a newer Gridward.")
            return cls(**values | {"keys": values["keys"] and Keys(**values["keys"])})
        except (ValueError, LookupError, TypeError, AttributeError):
            raise ClusterError(f"The record of the cluster {source} is damaged.") from None

    def daemon(self) -> psutil.Process | None:
        """Return the process that holds the cluster, or None unless it is alive on this host."""
        with suppress(psutil.Error):
            process = psutil.Process(self.pid)
            here = self.host == socket.gethostname()
            same = here and abs(start_time(process) - self.started_at) < 2
            if same and process.status() != psutil.STATUS_ZOMBIE:
                return process
        return None

    @property
    def stale(self) -> bool:
        """Say whether the record belongs to this host, and its daemon is no longer alive.

        Login nodes share a home folder, so a record from another host must be believed.
        """
        return self.host == socket.gethostname() and self.daemon() is None


def start_time(process: psutil.Process) -> float:
    """Return when a process began, in seconds after the machine's boot."""
    return process.create_time() - psutil.boot_time()


def record_path(name: str) -> Path:
    """Return the path of a started cluster's record.

    The path is the same on every system, so that `READ_RECORD_SCRIPT` finds it.
    """
    check_name(name)
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return state / "gridward" / "clusters" / f"{name}.json"


def log_folder(name: str) -> Path:
    """Return the folder in which a started cluster keeps its logs."""
    return record_path(name).with_suffix(".logs")


def started_clusters() -> list[Record]:
    """Return the records of the long-lived clusters that are still running."""
    paths = sorted(record_path("any").parent.glob("*.json"))
    return [record for path in paths if (record := _live_record(path))]


def find_record(name: str) -> Record:
    """Return the record of the running cluster with this name, or raise `ClusterError`."""
    if record := _live_record(record_path(name)):
        return record
    raise ClusterError(
        f"No cluster named {name} is running here; `gridward cluster start` starts one."
    )


def start_cluster(
    name: str, profile: Profile, *, idle_hours: float, on_message: Callable[[str], None]
) -> Record:
    """Start a long-lived cluster in a daemon process, and return its record once it is up.

    The cluster ends after `idle_hours` without work, or never if that is 0.
    """
    if isinstance(profile, AttachProfile):
        raise ClusterError("An attach profile describes a cluster that is already running.")
    if record := _live_record(record_path(name)):
        raise ClusterError(f"The cluster {name} is already running on {record.host}.")
    try:
        log_folder(name).mkdir(mode=0o700, parents=True, exist_ok=True)
        log = (log_folder(name) / "keeper.log").open("ab")
    except OSError as error:
        raise ClusterError(f"Cannot write to {log_folder(name)}: {error.strerror}.") from None
    arguments = name, short_form(profile), str(idle_hours * 3600)
    with log:
        daemon = subprocess.Popen(
            [sys.executable, "-P", "-m", "gridward.cluster.daemon", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,
        )
    assert daemon.stdout
    problem = f"The cluster could not be started; see {log_folder(name)}."
    try:
        with daemon.stdout:
            for message in map(json.loads, daemon.stdout):
                if "ready" in message:
                    return find_record(name)
                if "message" in message:
                    on_message(message["message"])
                problem = message.get("problem", problem)
        raise ClusterError(problem)
    except BaseException:
        daemon.terminate()
        daemon.wait()
        raise


def stop_cluster(name: str) -> None:
    """Stop a long-lived cluster, and return once its processes and jobs are gone."""
    record = find_record(name)
    if record.host != socket.gethostname():
        raise ClusterError(
            f"The cluster {name} runs on {record.host}; stop it there. "
            f"If that host is gone, delete {record_path(name)}."
        )
    with suppress(psutil.NoSuchProcess):
        if daemon := record.daemon():
            daemon.terminate()
    deadline = time.monotonic() + STOP_SECONDS
    while record.daemon():
        if time.monotonic() > deadline:
            raise ClusterError(f"The cluster {name} (process {record.pid}) has not ended yet.")
        time.sleep(0.05)


def _live_record(path: Path) -> Record | None:
    """Read a cluster's record, and return None if the file is missing or the daemon has ended."""
    try:
        record = Record.from_json(path.read_text(errors="replace"), f"in {path}")
    except FileNotFoundError:
        return None
    except OSError as error:
        raise ClusterError(f"Cannot read {path}: {error.strerror}.") from None
    return None if record.stale else record
