"""Two runs side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from gridward.runs.store import Summary
from gridward.runs.tables import CENT, KIND_NAMES, Shown, Table, security_cost
from gridward_tui.report.contents import Report


class FigureRow(NamedTuple):
    figure: str
    a: Annotated[str, Shown(title="A")]
    b: Annotated[str, Shown(title="B")]
    difference: Annotated[str, Shown(title="B - A")]


class PenaltyRow(NamedTuple):
    label: str
    lost: str
    a: Annotated[float, Shown("$/h", "A")]
    b: Annotated[float, Shown("$/h", "B")]
    difference: Annotated[float, Shown("$/h", "B - A")]


class OutputRow(NamedTuple):
    unit: str
    a: Annotated[float, Shown("MW", "A")]
    b: Annotated[float, Shown("MW", "B")]
    difference: Annotated[float, Shown("MW", "B - A")]


@dataclass(frozen=True)
class Comparison:
    figures: Table[FigureRow]
    penalties: Table[PenaltyRow]
    """Of the contingencies, matched by label, that both solved and that differ."""
    outputs: Table[OutputRow]
    """Of the units, matched by name, that both run and that differ."""


def compare(first: Path, second: Path) -> Comparison:
    a, b = Report(first), Report(second)
    in_b: Any = {row.label: row.penalty for row in b.table("contingencies")}
    penalties = (
        PenaltyRow(row.label, row.lost, row.penalty, other, other - row.penalty)
        for row in a.table("contingencies")
        if None not in (row.penalty, other := in_b.get(row.label))
        and abs(other - row.penalty) >= CENT
    )
    p_a, p_b = ({row.unit: row.p for row in run.table("dispatch")} for run in (a, b))
    outputs = (
        OutputRow(unit, p, p_b[unit], p_b[unit] - p)
        for unit, p in p_a.items()
        if unit in p_b and abs(p_b[unit] - p) >= 0.01
    )
    return Comparison(
        Table("Figures", FigureRow, _figures(a, b)),
        Table("Penalties that differ", PenaltyRow, sorted(penalties, key=_largest_first)),
        Table("Set points that differ", OutputRow, sorted(outputs, key=_largest_first)),
    )


def _largest_first(row: PenaltyRow | OutputRow) -> float:
    return -abs(row.difference)


def _figures(a: Report, b: Report) -> Iterator[FigureRow]:
    in_b = _figures_of(b)
    for name, one in _figures_of(a).items():
        other, difference = in_b[name], "" if one == in_b[name] else "differs"
        if isinstance(one, int | float) and isinstance(other, int | float):
            change = other - one
            digits = 0 if isinstance(change, int) else 2
            difference = f"{change:+,.{digits}f}" if round(change, digits) else ""
        yield FigureRow(name, _text(one), _text(other), difference)


def _text(value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    return f"{value:,}" if isinstance(value, int) else f"{value:z,.2f}"


def _figures_of(run: Report) -> dict[str, str | float | None]:
    score, plan, security = run.score, run.follower.record.plan, security_cost(run.results)
    summary = score if isinstance(score, Summary) else None
    return {
        "Case": run.follower.record.name,
        "Status": run.follower.status,
        "Feasible": "yes" if score.feasible else "no",
        "Objective ($/h)": score.objective,
        "  generation cost ($/h)": score.cost,
        "  base penalty ($/h)": score.base_penalty,
        "  contingency penalty ($/h)": score.contingency_penalty,
        "Cost of security ($/h)": security.added if security else None,
        **{
            f"{name[0].upper()}{name[1:]} ($/h)": float(score.penalty_by_kind[kind])
            for kind, name in KIND_NAMES.items()
        },
        "Contingencies counted": score.contingencies,
        "  losing load": score.contingencies_losing_load,
        "  flagged": sum(summary.flagged.values()) if summary else None,
        "Phase I (s)": summary.phase1_seconds if summary else None,
        "Phase II (s)": summary.phase2_seconds if summary else None,
        "Study": plan.command,
        "Method": plan.settings.method,
        "Phase I limit (s)": float(plan.settings.time_limit),
        "Cluster": plan.settings.cluster,
        "Workers": plan.settings.workers or "all",
    }
