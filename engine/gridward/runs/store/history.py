"""Keep a list of the user's earlier run folders, in the user's state folder."""

import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from platformdirs import user_state_path

from gridward.errors import GridwardError
from gridward.runs.settings import PathLike
from gridward.runs.store.assessment import Assessment
from gridward.runs.store.folder import Record, RunFolder, Status
from gridward.runs.store.follower import read_status, read_summary
from gridward.runs.store.json_files import Tail, json_line, open_lines
from gridward.runs.store.summary import Summary


@dataclass(frozen=True)
class EarlierRun:
    path: Path
    record: Record
    status: Status
    summary: Summary | None
    assessment: Assessment | None = None


def _history_file() -> Path:
    return user_state_path("gridward") / "runs.jsonl"


def remember(path: Path) -> None:
    """Add a run folder to the user's list of earlier runs."""
    with suppress(OSError):  # a run does not depend on being listed
        _history_file().parent.mkdir(parents=True, exist_ok=True)
        with open_lines(_history_file()) as file:
            file.write(json_line({"path": str(path)}))


def earlier_runs(limit: int = 200) -> list[EarlierRun]:
    """Return the listed runs that still open, beginning with the last one started or resumed."""
    runs: list[EarlierRun] = []
    for path in dict.fromkeys(
        e["path"] for e in reversed(Tail(_history_file()).read()) if "path" in e
    ):
        folder = RunFolder(path)
        with suppress(GridwardError):
            record, status = read_status(folder)
            summary = None
            with suppress(GridwardError):  # opening the run names the damage
                summary = read_summary(folder, record)
            results = (None, summary) if isinstance(summary, Assessment) else (summary, None)
            runs.append(EarlierRun(folder.path, record, status, *results))
        if len(runs) == limit:
            break
    return runs


def fresh_folder(case: PathLike) -> Path:
    """Return an unused folder name under ./runs, made from the case's name and the time."""
    stem = f"{Path(case).resolve().stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = (Path("runs", stem if n == 1 else f"{stem}-{n}") for n in count(1))
    return next(name for name in names if not name.exists())
