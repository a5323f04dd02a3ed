"""A run's events as the lines of a log."""

from typing import NamedTuple

from gridward import events
from gridward.grammar import counted
from gridward.runs.store.folder import Record
from gridward.runs.store.timeline import Stamped
from gridward.runs.tables.table import Seconds
from gridward_tui.report import wording


class LogRow(NamedTuple):
    time: Seconds
    level: str
    message: str


def input_lines(record: Record) -> list[LogRow]:
    """What reading the case found."""
    return [
        *(LogRow(0.0, "note", note) for note in record.notes),
        *(LogRow(0.0, "warning", warning) for warning in record.warnings),
    ]


def log_line(stamped: Stamped[events.Event]) -> LogRow | None:
    """None for what happens too often to be worth a line."""
    level = "info"
    match event := stamped.event:
        case events.Message():
            level, text = event.level, event.text
        case events.StageStarted(stage="cluster" | "admm" | "sweep" | "writing"):
            text = wording.stage_name(event)
        case events.BaseImproved():
            total = event.cost + event.base_penalty + event.contingency_penalty
            text = f"best base case: {wording.money(total)}, {event.checked:,} checked"
        case events.RoundFinished():
            verdict = "accepted" if event.accepted else "rejected"
            on = counted(event.working_set, "contingency")
            text = f"round {event.round} {verdict}: {wording.money(event.objective)} on {on}"
        case _:
            return None
    return LogRow(stamped.elapsed, level, text)
