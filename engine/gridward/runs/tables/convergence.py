"""Tabulate the progress of phase I."""

from typing import Annotated, NamedTuple

from gridward.runs.store import Timeline
from gridward.runs.tables.table import Money, Seconds, Shown, Table


class ImprovementRow(NamedTuple):
    time: Seconds
    objective: Money
    cost: Money
    base_penalty: Money
    contingency_penalty: Money
    checked: int
    """The penalty counts this many contingencies."""


class RoundRow(NamedTuple):
    time: Seconds
    round: int
    objective: Money
    accepted: bool
    working_set: int
    rows: Annotated[int, Shown(title="Cuts")]


class AdmmRow(NamedTuple):
    time: Seconds
    outer: int
    inner: int
    residual: float
    consensus: float
    beta: float
    contingencies: int


def convergence(timeline: Timeline) -> Table[ImprovementRow]:
    """Tabulate each improvement of the best base case, with its time and objective."""
    rows = []
    for stamped in timeline.improvements:
        best = stamped.event
        parts = best.cost, best.base_penalty, best.contingency_penalty
        rows.append(ImprovementRow(stamped.elapsed, sum(parts), *parts, best.checked))
    return Table("Best base case over time", ImprovementRow, rows)


def rounds(timeline: Timeline) -> Table[RoundRow]:
    """Tabulate the rounds of phase I."""
    rows = (RoundRow(each.elapsed, **vars(each.event)) for each in timeline.rounds)
    return Table("Rounds of phase I", RoundRow, rows)


def admm(timeline: Timeline) -> Table[AdmmRow]:
    """Tabulate the ADMM iterations with their residuals."""
    rows = (AdmmRow(each.elapsed, **vars(each.event)) for each in timeline.admm)
    return Table("ADMM iterations", AdmmRow, rows)
