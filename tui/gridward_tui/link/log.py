"""A run's events as the lines of a log."""

from typing import NamedTuple

from gridward import events
from gridward.runs.store import Record, Stamped
from gridward.runs.tables import Seconds, counted
from gridward_tui.report import wording


class LogRow(NamedTuple):
    time: Seconds
    level: str
    message: str


def input_lines(record: Record) -> list[LogRow]:
    """Return the notes and warnings from reading the case, as the first lines of the log."""
    return [
        *(LogRow(0.0, "note", note) for note in record.notes),
        *(LogRow(0.0, "warning", warning) for warning in record.warnings),
    ]


def log_line(stamped: Stamped[events.Event]) -> LogRow | None:
    """Return the log's line for an event, or None for one that happens too often to list."""
    level = "info"
    match event := stamped.event:
        case events.Message():
            level, text = event.level, event.text
        case events.StageStarted(stage="cluster" | "admm" | "sweep" | "writing"):
            text = wording.stage_name(event)
        case events.BaseImproved():
            text = f"best base case: {wording.money(event.objective)}, {event.checked:,} checked"
        case events.RoundFinished():
            verdict = "step taken" if event.accepted else "step refused"
            on = counted(event.working_set, "contingency")
            text = f"round {event.round}, {verdict}: {wording.money(event.objective)} on {on}"
        case _:
            return None
    return LogRow(stamped.elapsed, level, text)
