"""Following a run from outside: live, detached and finished runs all look the same."""

import time
from contextlib import suppress
from dataclasses import dataclass

from gridward.errors import GridwardError
from gridward.events import Event
from gridward.runs.settings import PathLike
from gridward.runs.store.assessment import Assessment
from gridward.runs.store.folder import Record, RunFolder, Status
from gridward.runs.store.json_files import Tail, read_json
from gridward.runs.store.summary import Summary
from gridward.runs.store.timeline import Stamped, Timeline, decode

_MOST_WARNINGS = 100


@dataclass(frozen=True)
class Worker:
    name: str
    host: str
    activity: str
    cpu_percent: float
    memory_bytes: int


def read_status(folder: RunFolder) -> tuple[Record, Status]:
    record = folder.read_record()
    if record.status != "running" or folder.is_locked():
        return record, record.status
    latest = folder.read_record()  # it may have ended, or been resumed, in between
    return latest, "died" if latest == record else latest.status


def warnings_of(record: Record, timeline: Timeline) -> list[str]:
    """Those of the inputs and of every attempt, each once."""
    told = (each.event.text for each in timeline.messages if each.event.level == "warning")
    found = list(dict.fromkeys([*record.warnings, *told]))
    if (more := len(found) - _MOST_WARNINGS) > 1:
        found[_MOST_WARNINGS:] = [f"and {more:,} more, in run.json and events.jsonl"]
    return found


def read_summary(folder: RunFolder, record: Record) -> Summary | Assessment | None:
    """None unless the run has finished or stopped."""
    if record.status not in ("finished", "stopped"):
        return None
    with suppress(GridwardError, KeyError, TypeError):
        if not folder.has_changed(folder.summary, record):
            kind = Assessment if record.plan.is_operators else Summary
            return kind.from_json(read_json(folder.summary))
    if folder.read_record() != record:  # it has been resumed in the meantime
        return None
    raise GridwardError(
        f"{folder.summary} is missing or damaged: `gridward resume` makes it again from the rest"
    )


class Follower:
    """Where a run stands. It reads only what is new, and loads neither NumPy nor the case."""

    def __init__(self, path: PathLike) -> None:
        self.folder = RunFolder(path)
        self.record = self.folder.read_record()
        self.status: Status = self.record.status
        self.timeline = Timeline()
        self.workers: list[Worker] = []
        self.result: Summary | Assessment | None = None
        """Set once the run has finished or stopped."""
        self._events = Tail(self.folder.events)
        self._unreported = self._read()

    def poll(self) -> list[Stamped[Event]]:
        """Catch up. Returns the events that no earlier call returned."""
        events, self._unreported = self._unreported + self._read(), []
        return events

    def _read(self) -> list[Stamped[Event]]:
        # The status comes first, so that a run seen to be over has no events still to come.
        record, self.status = read_status(self.folder)
        if record.id != self.record.id:
            self.timeline, self._events = Timeline(), Tail(self.folder.events)
        self.record = record
        events = [event for entry in self._events.read() if (event := decode(entry))]
        for event in events:
            self.timeline.add(event)
        self.workers = []
        if self.status == "running":
            with suppress(GridwardError, TypeError):  # the run replaces it every second
                self.workers = [Worker(**each) for each in read_json(self.folder.workers) or ()]
        self.result = read_summary(self.folder, record)
        return events

    @property
    def summary(self) -> Summary | None:
        """The result of a run under the competition's rules."""
        return self.result if isinstance(self.result, Summary) else None

    @property
    def assessment(self) -> Assessment | None:
        """The result of `assess` or `secure`."""
        return self.result if isinstance(self.result, Assessment) else None

    @property
    def elapsed(self) -> float:
        """Seconds that the run has been going, over all its attempts."""
        now = time.time() - self.record.origin if self.status == "running" else 0.0
        return max(now, self.timeline.elapsed)

    @property
    def time_used(self) -> tuple[int, float, float] | None:
        """The current phase, its seconds used and its limit."""
        if self.timeline.clock is None:
            return None
        clock = self.timeline.clock.event
        return clock.phase, self.timeline.used(clock.phase, self.elapsed), clock.limit

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self.record, self.timeline)

    @property
    def stopping(self) -> bool:
        return self.status == "running" and self.folder.stop.exists()

    @property
    def problem(self) -> str:
        """Why the run failed or died; "" otherwise."""
        if self.status == "died":
            return "the engine ended without a word: it was killed, or ran out of memory"
        return self.record.error

    def stop(self) -> None:
        """Ask a live run to end with complete files from its best so far."""
        if self.status == "running":
            self.folder.request_stop()
