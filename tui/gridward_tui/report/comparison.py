"""This module compares two runs: their violations, figures, penalties and outputs."""

import shlex
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from gridward import GridwardError
from gridward.runs import execute, tables
from gridward.runs.store import Assessed, Assessment, Score, Security, Summary
from gridward.runs.tables import (
    CENT,
    KIND_NAMES,
    DifferenceRow,
    Differences,
    Measure,
    OutagePlace,
    Shown,
    Table,
    security_cost,
)
from gridward_tui.report import checked, security
from gridward_tui.report.contents import Report
from gridward_tui.report.wording import NOTHING_LOST


class OneSidedRow(NamedTuple):
    """A row gives a limit that an outage breaks in one run and keeps in the other."""

    element: str
    where: str
    lost: Annotated[str, Shown(title="After the loss of")]
    lost_where: OutagePlace
    kind: str
    value: Annotated[str, Shown(numeric=True)]
    limits: Measure
    loading: Annotated[float | None, Shown(hidden=True)]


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
    where: str
    a: Annotated[float, Shown("MW", "A")]
    b: Annotated[float, Shown("MW", "B")]
    difference: Annotated[float, Shown("MW", "B - A")]
    id: Annotated[str, Shown(hidden=True)]


@dataclass(frozen=True)
class Comparison:
    sentence: str
    removed: Table[OneSidedRow]
    added: Table[OneSidedRow]
    """The removed and added violations come from power flows of the outages that both runs have."""
    differences: Differences | None
    """The differences are None if either run has no power flow to compare."""
    figures: Table[FigureRow]
    penalties: Table[PenaltyRow]
    """These contingencies, matched by label, were solved in both runs with different penalties."""
    outputs: Table[OutputRow]
    """These units, matched by id, run in both runs, at different outputs."""
    names: str
    """This line says which folder is A and which is B."""
    command: str
    """This command prints the whole comparison."""

    @property
    def tables(self) -> dict[str, Table[Any]]:
        """Return the tables of the comparison, by the names that `compare --json` gives them."""
        if (found := self.differences) is None:
            raise GridwardError(self.sentence)
        return {
            "violations": found.violations, "figures": self.figures, "dispatch": self.outputs,
            "remedies": found.remedies, "penalties": self.penalties, "only": found.only,
        }  # fmt: skip


def compare(first: Path, second: Path) -> Comparison:
    """Compare the runs in two folders. The first is called A, and the second B."""
    a, b = Report(first), Report(second)
    are_scored = not any(run.follower.record.plan.is_operators for run in (a, b))
    in_a, rows_b = (run.table("contingencies").rows if are_scored else [] for run in (a, b))
    in_b: Any = {row.label: row.penalty for row in rows_b}
    penalties = (
        PenaltyRow(row.label, row.lost, row.penalty, other, other - row.penalty)
        for row in in_a
        if None not in (row.penalty, other := in_b.get(row.label))
        and abs(other - row.penalty) >= CENT
    )
    p_a, p_b = ({row.id: row for row in run.readable("dispatch")} for run in (a, b))
    outputs = (
        OutputRow(row.unit, row.where, row.p, p_b[unit].p, p_b[unit].p - row.p, unit)
        for unit, row in p_a.items()
        if unit in p_b and abs(p_b[unit].p - row.p) >= 0.01
    )
    return Comparison(
        *_changes(a, b),
        Table("Figures", FigureRow, _figures(a, b)),
        Table("Penalties that differ", PenaltyRow, sorted(penalties, key=_largest_first)),
        Table("Set points that differ", OutputRow, sorted(outputs, key=_largest_first)),
        f"A: {first}, B: {second}",
        shlex.join(["gridward", "compare", str(first), str(second), "--json"]),
    )


def _changes(
    a: Report, b: Report
) -> tuple[str, Table[OneSidedRow], Table[OneSidedRow], Differences | None]:
    """Return a sentence on how the violations differ, those removed, those added, and all."""
    removed, added = (
        Table(f"Violations {each}", OneSidedRow, ())
        for each in ("removed: in A alone", "added: in B alone")
    )
    try:
        found = tables.differences(_assessed(a, b), _assessed(b, a))
    except GridwardError as error:
        return f"Violations cannot be compared: {error}.", removed, added, None
    for table, change in ((removed, "gone"), (added, "new")):
        table.rows = [_change_row(row) for row in found.violations if row.change == change]
    count = Counter(row.change for row in found.violations)
    kept = f"{found.unchanged + count['worse'] + count['better']:,} kept"
    if count["worse"] or count["better"]:
        kept += f" ({count['worse']:,} worse, {count['better']:,} better)"
    words = f"{tables.counted(len(removed), 'violation')} removed, {len(added):,} added and {kept}"
    extent = f"the base case and {tables.counted(found.outages, 'outage')}"
    return f"From A to B, {words}, by power flow in {extent}.", removed, added, found


def _change_row(row: DifferenceRow) -> OneSidedRow:
    """Return the short row of a violation that only one of the runs has."""
    value, lost = (
        row.a if row.change == "gone" else row.b,
        (row.lost or NOTHING_LOST, row.lost_where),
    )
    if value is None:
        return OneSidedRow("no solution", row.note, *lost, "", "", "", None)
    if row.unit == "%":
        return OneSidedRow(
            row.element, row.where, *lost, row.kind, f"{value:,.1f}%", row.limits, value
        )
    return OneSidedRow(row.element, row.where, *lost, row.kind, f"{value:.4f}", "p.u.", None)


def _assessed(run: Report, other: Report) -> Assessed:
    """Return a run's assessment. A competition run first solves what hurts either run."""
    results = run.results
    if results.record.plan.is_operators:
        return execute.add_findings(results.require_assessed(), ())
    theirs = other.results
    if theirs.record.plan.is_operators:
        found = theirs.require_assessed()
        notable = {
            found.outage(k).label for k, each in found.findings.items() if each.result != "secure"
        }
    else:
        notable = {theirs.case.contingencies[k].label for k in checked.penalties(theirs)}
    named = [k for k, lost in enumerate(results.case.contingencies) if lost.label in notable]
    return checked.checked(
        results, [*checked.penalties(results), *named], 4 * checked.affordable(results)
    )


def _largest_first(row: PenaltyRow | OutputRow) -> float:
    """Return a sort key that puts the largest difference first."""
    return -abs(row.difference)


def _figures(a: Report, b: Report) -> Iterator[FigureRow]:
    """Yield each key figure of two runs, with the difference between them."""
    in_a, in_b = _figures_of(a), _figures_of(b)
    for name in in_a | in_b:
        one, other = in_a.get(name), in_b.get(name)
        if one is None and other is None:
            continue
        difference = "" if one == other or None in (one, other) else "differs"
        if isinstance(one, int | float) and isinstance(other, int | float):
            change = other - one
            digits = 0 if isinstance(change, int) else 4 if "p.u." in name else 2
            difference = f"{change:+,.{digits}f}" if round(change, digits) else ""
        yield FigureRow(name, _text(one, name), _text(other, name), difference)


def _text(value: str | float | None, name: str) -> str:
    """Format one key figure, with four decimals if its name says that it is in p.u."""
    if value is None or isinstance(value, str):
        return value or "-"
    return f"{value:,}" if isinstance(value, int) else f"{value:z,.{4 if 'p.u.' in name else 2}f}"


def _figures_of(run: Report) -> dict[str, str | float | None]:
    """Return a run's key figures by name."""
    record, ended, result = run.follower.record, run.follower.result, run.result
    plan, verdict = record.plan, security.short_verdict(ended, record.contingencies)
    return {
        "Case": record.name,
        "Study": plan.command,
        "Changes to the case": "; ".join(record.changes[:1] + ["…"] * bool(record.changes[1:]))
        or None,
        "Status": run.follower.status,
        "Verdict": verdict[1] if verdict else None,
        "Generation cost ($/h)": result.cost,
        **(_of_security(result) if isinstance(result, Security) else _of_score(run, result)),
        "Phase I (s)": ended.phase1_seconds if ended else None,
        "Phase II (s)": ended.phase2_seconds if ended else None,
        "Cluster": plan.settings.cluster,
        "Workers": plan.settings.workers or "all",
    }


def _of_security(found: Security) -> dict[str, str | float | None]:
    """Return the key figures of an operator's study by name."""
    return {
        "Outages": found.contingencies,
        "  insecure": found.insecure_contingencies,
        "  with no solution": found.no_solution,
        "  not solved": found.not_solved,
        "  dropping load": found.contingencies_losing_load,
        "Violations in the base case": found.base_violations,
        "Worst loading (%)": found.worst_loading,
        "Lowest voltage (p.u.)": found.lowest_voltage,
        "Highest voltage (p.u.)": found.highest_voltage,
        "Moved (MW)": found.moved_mw if isinstance(found, Assessment) else None,
    }


def _of_score(run: Report, score: Score) -> dict[str, str | float | None]:
    """Return the key figures of a competition run by name."""
    settings, added = run.follower.record.plan.settings, security_cost(run.results)
    return {
        "Feasible": "yes" if score.feasible else "no",
        "Objective ($/h)": score.objective,
        "  base penalty ($/h)": score.base_penalty,
        "  contingency penalty ($/h)": score.contingency_penalty,
        "Cost of security ($/h)": added.added if added else None,
        **{
            f"{name[0].upper()}{name[1:]} ($/h)": float(score.penalty_by_kind[kind])
            for kind, name in KIND_NAMES.items()
        },
        "Contingencies counted": score.contingencies,
        "  with a penalty": score.contingencies_with_penalty,
        "  losing load": score.contingencies_losing_load,
        "  flagged": sum(score.flagged.values()) if isinstance(score, Summary) else None,
        "Method": settings.method,
        "Phase I limit (s)": float(settings.time_limit),
    }
