"""Follow a run from outside. Live, detached and finished runs all look the same."""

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
    """An entry of workers.json says what one worker is doing, and what resources it uses."""

    name: str
    host: str
    activity: str
    cpu_percent: float
    memory_bytes: int


def read_status(folder: RunFolder) -> tuple[Record, Status]:
    """Return a run's record and its status, which is "died" if it lost its lock while running."""
    record = folder.read_record()
    if record.status != "running" or folder.is_locked():
        return record, record.status
    latest = folder.read_record()  # the run may have ended, or been resumed, in between
    return latest, "died" if latest == record else latest.status


def warnings_of(record: Record, timeline: Timeline) -> list[str]:
    """Return the warnings about a run's inputs and from all its attempts, each once."""
    logged = (each.event.text for each in timeline.messages if each.event.level == "warning")
    found = list(dict.fromkeys([*record.warnings, *logged]))
    if (more := len(found) - _MOST_WARNINGS) > 1:
        found[_MOST_WARNINGS:] = [f"and {more:,} more, in run.json and events.jsonl"]
    return found


def read_summary(folder: RunFolder, record: Record) -> Summary | Assessment | None:
    """Read a run's summary.json. Return None unless the run has finished or stopped."""
    if record.status not in ("finished", "stopped"):
        return None
    with suppress(GridwardError, KeyError, TypeError):
        if not folder.has_changed(folder.summary, record):
            kind = Assessment if record.plan.is_operators else Summary
            return kind.from_json(read_json(folder.summary))
    if folder.read_record() != record:  # the run has been resumed in the meantime
        return None
    raise GridwardError(
        f"{folder.summary} is missing or damaged: `gridward resume` makes it again from the rest"
    )


class Follower:
    """A follower tracks a run's progress. It reads only what is new, and loads no NumPy or case."""

    def __init__(self, path: PathLike) -> None:
        self.folder = RunFolder(path)
        self.record = self.folder.read_record()
        self.status: Status = self.record.status
        self.timeline = Timeline()
        self.workers: list[Worker] = []
        self.result: Summary | Assessment | None = None
        """The result is set once the run has finished or stopped."""
        self._events = Tail(self.folder.events)
        self._unreported = self._refresh()

    def poll(self) -> list[Stamped[Event]]:
        """Catch up with the run's files, and return the events that no earlier call returned."""
        events, self._unreported = self._unreported + self._refresh(), []
        return events

    def _refresh(self) -> list[Stamped[Event]]:
        """Update the status, timeline, workers and result from disk. Return the new events."""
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
        """Return the result of a run under the competition's rules, or else None."""
        return self.result if isinstance(self.result, Summary) else None

    @property
    def assessment(self) -> Assessment | None:
        """Return the result of a run under the operator's rules, or else None."""
        return self.result if isinstance(self.result, Assessment) else None

    @property
    def elapsed(self) -> float:
        """Return the seconds that the run has been going, over all its attempts."""
        now = time.time() - self.record.origin if self.status == "running" else 0.0
        return max(now, self.timeline.elapsed)

    @property
    def time_used(self) -> tuple[int, float, float] | None:
        """Return the current phase, its seconds used and its limit, or None before any phase."""
        if self.timeline.clock is None:
            return None
        clock = self.timeline.clock.event
        return clock.phase, self.timeline.used(clock.phase, self.elapsed), clock.limit

    @property
    def warnings(self) -> list[str]:
        return warnings_of(self.record, self.timeline)

    @property
    def stopping(self) -> bool:
        """Say whether the run is still going but has been asked to stop."""
        return self.status == "running" and self.folder.stop.exists()

    @property
    def problem(self) -> str:
        """Return the reason why the run failed or died, or "" if it did neither."""
        if self.status == "died":
            return "the engine ended without a word: it was killed, or ran out of memory"
        return self.record.error

    def stop(self) -> None:
        """Ask a live run to end with complete files from its best so far."""
        if self.status == "running":
            self.folder.request_stop()
