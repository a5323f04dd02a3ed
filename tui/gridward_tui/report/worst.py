"""The worst violations of a dispatch, each limit once, as the verdict and the report list them."""

from collections.abc import Iterable
from heapq import nlargest
from itertools import chain
from typing import Annotated, NamedTuple

from gridward.runs import execute, tables
from gridward.runs.store import BASE, Assessed
from gridward.runs.tables import Measure, OutagePlace, Position, Shown, Table, placed
from gridward_tui.report.wording import NOTHING_LOST

_LISTED = 12
_OF_EACH_KIND = 3  # no solution and voltages: so many are listed, however many overloads there are

Figure = Annotated[str, Shown(numeric=True)]


class WorstRow(NamedTuple):
    """A row gives one limit at its worst, or one outage that has no solution."""

    element: str
    where: str
    before: Figure
    after: Figure
    secured: Figure
    """For a violation of the file's own dispatch, this is the same figure after securing."""
    limit: Figure
    limits: Measure
    lost: Annotated[str, Shown(title="After the loss of")]
    lost_where: OutagePlace
    outages: Figure
    reason: str
    loading: Annotated[float | None, Shown(hidden=True)]
    is_broken: Annotated[bool, Shown(hidden=True)]
    kind: Annotated[str, Shown(hidden=True)]
    position: Position
    element_position: Position


def worst_table(title: str, assessed: Assessed, listed: int = _LISTED) -> Table[WorstRow]:
    """List the worst overloads, outages with no solution and voltages, `listed` in all."""
    elements, known = tables.violated_elements(assessed).rows, tables.Reasons(assessed)
    flows = [row for row in elements if row.loading is not None]
    voltages = [row for row in elements if row.loading is None]
    unsolvable = (each for each in assessed.findings.values() if each.result == "no solution")
    kinds = [
        [*map(_row, flows[:listed])],
        [
            _unsolvable(assessed, each.position, known.of(each.position, None))
            for each in nlargest(listed, unsolvable, key=lambda each: each.severity)
        ],
        [*map(_row, voltages[:listed])],
    ]
    for rows in reversed(kinds):
        del rows[max(len(rows) - max(sum(map(len, kinds)) - listed, 0), _OF_EACH_KIND) :]
    return tables.in_owners_names(assessed.case.network, Table(title, WorstRow, chain(*kinds)))


def closest_table(assessed: Assessed, listed: int = _LISTED) -> Table[WorstRow]:
    """List the limits that come closest to being broken."""
    rows = map(_row, tables.closest_to_limits(assessed, listed))
    table = Table("Closest to their limits", WorstRow, rows)
    return tables.in_owners_names(assessed.case.network, table)


def with_secured(table: Table[WorstRow], secured: Assessed) -> Table[WorstRow]:
    """Add to each row the figure that its outage gives from the secured dispatch."""

    def again(row: WorstRow) -> WorstRow:
        """Solve one row's outage from the secured dispatch, and record the figure."""
        solution = execute.state_of(secured, secured.outage(row.position)).solution
        if (state := solution.after) is None:
            return row._replace(secured="no solution", loading=None)
        figure, loading, k = "solves" * (row.kind == "no solution"), None, row.element_position
        if row.kind == "overload":
            figure = f"{(loading := float(solution.loading(state)[k])):,.1f}%"
        elif "voltage" in row.kind:
            figure = tables.voltage_words(solution.network, k, state.v[k]).split()[0]
        still_broken = (*solution.finding.violations, *(in_base.violations if in_base else ()))
        is_broken = any(each[:2] == (row.kind, k) for each in still_broken)
        return row._replace(secured=figure, loading=loading, is_broken=is_broken)

    in_base = secured.findings.get(BASE)
    return table.with_rows(map(again, table))


def sentence(rows: Iterable[WorstRow]) -> str:
    """Put the first of the worst violations into words, or return "" if there is none."""
    for row in rows:
        loss = f"after the loss of {placed(row.lost, row.lost_where)}"
        loss = "in the base case" if row.position == BASE else loss
        element = placed(row.element, row.where)
        if row.kind == "no solution":
            return f"no solution {loss}"
        if row.loading is None:
            return f"{row.kind} at {element}, {row.after} {row.limits}, {loss}"
        return f"{element} at {row.after} of its {row.limits} limit {loss}"
    return ""


def _row(row: "tables.ViolatedRow | tables.ViolationRow") -> WorstRow:
    """Format the figures of one violation for the table of the worst."""
    unit = row.limits or "p.u."
    if row.loading is None:
        voltages = row.voltage_before, row.voltage, row.voltage_limit
        before, after, limit = (f"{each:.4f}" for each in voltages)
        if row.limit_words.endswith("kV") and row.kv and row.voltage:
            unit, kv = "kV", row.kv / row.voltage
            before, after, limit = (f"{(each or 0) * kv:,.4g}" for each in voltages)
    else:
        before, after = f"{row.loading_before:,.1f}%", f"{row.loading:,.1f}%"
        limit = row.limit_words
    outages = ""
    if isinstance(row, tables.ViolatedRow):
        outages = f"{'base + ' * row.in_base_case}{row.outages:,}".removesuffix(" + 0")
    return WorstRow(
        row.element,
        row.where,
        before * (row.position != BASE),
        after,
        "",
        limit,
        unit,
        row.lost or NOTHING_LOST,
        row.lost_where,
        outages,
        row.reason,
        row.loading,
        bool(outages),
        row.kind,
        row.position,
        row.element_position,
    )


def _unsolvable(assessed: Assessed, position: int, reason: str) -> WorstRow:
    """Return the row of an outage that has no solution, with what it lacks if that is known."""
    network, found, lost = (
        assessed.case.network,
        assessed.findings[position],
        assessed.outage(position),
    )
    where = found.note
    if lacking := found.lacking:
        where = f"needs {lacking.amount} near {tables.element_title(network, 'bus', lacking.bus)}"
    elif (bus := found.weakest_bus) is not None and "collapse" in where:
        where = f"weakest: {tables.element_title(network, 'bus', bus)}"
    return WorstRow(
        "no solution",
        where,
        "",
        "",
        "",
        "",
        "",
        tables.describe_outage(network, lost),
        tables.outage_place(network, lost),
        "",
        reason,
        None,
        True,
        "no solution",
        position,
        -1,
    )
