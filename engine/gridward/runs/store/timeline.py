"""Write events to events.jsonl, read them back, and add them up to the state of a run."""

import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Generic, TypeVar

from gridward import events
from gridward.events import Event
from gridward.runs.store.json_files import Tail, json_line, open_lines, plain

E = TypeVar("E", bound=Event, covariant=True)

_PROGRESS_INTERVAL = 0.1  # seconds between the progress events that are kept
_RATE_SAMPLES = 100
_KINDS = {
    name: kind
    for name, kind in vars(events).items()
    if isinstance(kind, type) and issubclass(kind, Event)
}


@dataclass(frozen=True)
class Stamped(Generic[E]):
    """A stamped event carries the time at which it happened."""

    elapsed: float
    """The run had been going for this many seconds, over all its attempts."""
    event: E


class EventLog:
    """The log appends events from any thread. A failed write is kept in `failure`, not raised."""

    def __init__(self, path: Path, started: float) -> None:
        self._file, self._started = open_lines(path), started
        self._lock = threading.Lock()
        self._next_progress = 0.0
        self.failure: OSError | None = None

    @property
    def elapsed(self) -> float:
        """Return the seconds that the run has been going, over all its attempts."""
        return time.monotonic() - self._started

    def emit(self, event: Event) -> None:
        """Append an event with its time. Progress events that come too often are dropped."""
        elapsed = self.elapsed
        if isinstance(event, events.Progress):
            if 0 < event.done < event.total and elapsed < self._next_progress:
                return
            self._next_progress = elapsed + _PROGRESS_INTERVAL
        line = json_line(
            {"elapsed": round(elapsed, 3), "event": type(event).__name__} | plain(event)
        )
        with self._lock:
            try:
                if not self._file.closed:
                    self._file.write(line)
                    self._file.flush()
            except OSError as error:
                self.failure = error

    def close(self) -> None:
        """Close the file of events, and remember any error instead of raising it."""
        with self._lock:
            try:
                self._file.close()
            except OSError as error:
                self.failure = error


def decode(entry: Mapping[str, Any]) -> Stamped[Event] | None:
    """Convert a line's entry to a stamped event. Return None if it is unknown or damaged."""
    if (kind := _KINDS.get(entry.get("event", ""))) is None:
        return None
    values = {
        each.name: _field_from_json(entry[each.name]) for each in fields(kind) if each.name in entry
    }
    try:
        return Stamped(float(entry["elapsed"]), kind(**values))
    except (KeyError, TypeError, ValueError):
        return None


def _field_from_json(value: Any) -> Any:
    """Convert a JSON value to an event's field: lists become tuples, and None becomes NaN."""
    if isinstance(value, list):
        return tuple(map(_field_from_json, value))
    return math.nan if value is None else value


@dataclass
class Timeline:
    """A timeline adds up a run's events so far: its stage, progress, clocks and history."""

    elapsed: float = 0.0
    stage: events.StageStarted | None = None
    progress: events.Progress | None = None
    """The progress belongs to the current stage."""
    clock: Stamped[events.ClockStarted] | None = None
    improvements: list[Stamped[events.BaseImproved]] = field(default_factory=list)
    rounds: list[Stamped[events.RoundFinished]] = field(default_factory=list)
    admm: list[Stamped[events.AdmmIteration]] = field(default_factory=list)
    messages: list[Stamped[events.Message]] = field(default_factory=list)
    _used: dict[int, float] = field(default_factory=dict)
    _ticking: bool = False
    _recent: deque[tuple[float, int]] = field(default_factory=lambda: deque(maxlen=_RATE_SAMPLES))

    def add(self, stamped: Stamped[Any]) -> None:
        """Update the timeline with the next event."""
        self.elapsed, event = stamped.elapsed, stamped.event
        match event:
            case events.StageStarted():
                self.stage, self.progress = event, None
                in_phase1 = self.clock is not None and self.clock.event.phase == 1
                if event.stage == "cluster" or (event.stage in ("sweep", "writing") and in_phase1):
                    self._ticking = False
                self._recent.clear()
            case events.Progress():
                if self._recent and event.done < self._recent[-1][1]:
                    self._recent.clear()
                self.progress = event
                self._recent.append((self.elapsed, event.done))
            case events.ClockStarted():
                self.clock, self._ticking = stamped, True
                if event.phase == 1:  # a new base case gets a new sweep
                    self._used.pop(2, None)
            case events.BaseImproved():
                self.improvements.append(stamped)
            case events.RoundFinished():
                self.rounds.append(stamped)
            case events.AdmmIteration():
                self.admm.append(stamped)
            case events.Message():
                self.messages.append(stamped)
        if self.clock and self._ticking:
            clock = self.clock.event
            self._used[clock.phase] = clock.used + self.elapsed - self.clock.elapsed

    def used(self, phase: int, now: float = 0.0) -> float:
        """Return the seconds that a phase had used at the last event, or at a later time `now`."""
        running = self._ticking and self.clock is not None and self.clock.event.phase == phase
        return self._used.get(phase, 0.0) + running * max(now - self.elapsed, 0.0)

    @property
    def rate(self) -> float | None:
        """Return the recent items per second in the current stage, or None if that is unknown."""
        if len(self._recent) < 2:
            return None
        (start, first), (end, last) = self._recent[0], self._recent[-1]
        return (last - first) / (end - start) if end > start and last > first else None

    @property
    def eta(self) -> float | None:
        """Return the seconds until the current stage ends at its recent rate, or else None."""
        if self.progress is None or (rate := self.rate) is None:
            return None
        return (self.progress.total - self.progress.done) / rate


def read_timeline(path: Path) -> Timeline:
    timeline = Timeline()
    for event in filter(None, map(decode, Tail(path).read())):
        timeline.add(event)
    return timeline
