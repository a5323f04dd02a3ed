"""Tabulate the findings by outage, by violation and by element."""

from collections import defaultdict
from typing import Annotated, NamedTuple

from gridward.network import Element
from gridward.network.ids import describe, id_of, outage_id
from gridward.runs.store import Assessed
from gridward.runs.tables.operator.names import (
    bus_place,
    finding_words,
    limit_words,
    limited_element,
    limited_id,
    limited_quantity,
    outage_place,
    unit_id,
)
from gridward.runs.tables.operator.reasons import Reasons
from gridward.runs.tables.table import Position, Shown, Table
from gridward.security.finding import BASE, Finding, Violation

MaybePercent = Annotated[float | None, Shown("%")]
MaybeVoltage = Annotated[float | None, Shown("p.u.")]
Measure = Annotated[str, Shown(title="Limit type")]
"""The limit type says what a rating limits: current, MVA or MW."""
RatedFlow = Annotated[float | None, Shown("MVA", "Limited flow")]
Rating = Annotated[float | None, Shown("MVA", "Equivalent rating")]
"""A limited flow and its rating measure the quantity that the limit type names.

A current is given as its MVA at nominal voltage.
"""
TrueFlow = Annotated[float | None, Shown("MVA", "Flow")]
Current = Annotated[float | None, Shown("A", "Current")]
CurrentLimit = Annotated[float | None, Shown("A", "Current limit")]
Kilovolts = Annotated[float | None, Shown("kV", "Voltage")]
KilovoltLimit = Annotated[float | None, Shown("kV", "Voltage limit")]
OutagePlace = Annotated[str, Shown(title="Lost at")]
MaybeMegawatts = Annotated[float | None, Shown("MW")]


class OutageRow(NamedTuple):
    """A row describes one outage, or the base case. Its figures are None without a solution.

    The result "not solved" says nothing of the grid.
    """

    label: str
    result: str
    worst_loading: MaybePercent
    lowest_voltage: MaybeVoltage
    highest_voltage: MaybeVoltage
    lost_load: MaybeMegawatts
    lost_generation: MaybeMegawatts
    violations: int
    worst: str
    lost: str
    where: str
    islands: int
    borne: MaybePercent
    """If the outage has no solution, this percentage of it can be applied and still solve."""
    corrective: Annotated[float, Shown("MW", "Corrective moves")]
    reason: str
    """In a run of `secure`, the reason says why the outage still has no solution."""
    position: Position
    severity: Annotated[float, Shown(hidden=True)]
    lacking_mw: Annotated[float | None, Shown("MW", "Lacking")]
    lacking_mvar: Annotated[float | None, Shown("Mvar", "Lacking")]
    lacking_at: str
    """If the outage has no solution, adding the lacking power at the bus of this id gives one."""
    hunting: str
    """The tap changers and shunts with these ids were stopped because they kept reversing."""
    worsened: bool
    """An outage is worsened if `secure` has cost it its solution, or has made a limit worse.

    The comparison is with the file's dispatch.
    """
    remedy: str
    """The outcome of the search for a remedy is given only in a run with remedies.

    It is "cleared", "overloads cleared", "relieved", "none found" or "not searched".
    """
    remedy_kind: str
    loading_after_remedy: MaybePercent
    shed: MaybeMegawatts
    beyond_short_term: bool | None
    """A flow passes its short-term limit, or there is no solution, before any remedy can act."""
    id: str
    """The id names the element that is lost, or each of several."""


class ViolationRow(NamedTuple):
    """A row describes a violated flow or voltage. A limit on current is given as MVA at 1 p.u."""

    outage: str
    kind: str
    element: str
    where: str
    loading_before: MaybePercent
    loading: MaybePercent
    flow: RatedFlow
    rating: Rating
    limits: Measure
    voltage_before: MaybeVoltage
    voltage: MaybeVoltage
    voltage_limit: MaybeVoltage
    lost: str
    reason: str
    """In a run of `secure`, the reason says why the violation remains."""
    position: Position
    element_position: Position
    severity: Annotated[float, Shown(hidden=True)]
    lost_where: OutagePlace
    mva: TrueFlow
    amperes: Current
    limit_amperes: CurrentLimit
    kv: Kilovolts
    limit_kv: KilovoltLimit
    limit_words: Annotated[str, Shown(hidden=True)]
    worsened: bool
    forced_by: str
    """If `secure` left this limit worse than at the file's dispatch, an earlier aim forced that.

    The text names that aim.
    """
    id: str


class ViolatedRow(NamedTuple):
    """A row describes one limit of one element, in the state where its violation is worst."""

    kind: str
    element: str
    where: str
    outages: int
    in_base_case: bool
    worst_outage: str
    loading_before: MaybePercent
    loading: MaybePercent
    rating: Rating
    voltage_before: MaybeVoltage
    voltage: MaybeVoltage
    voltage_limit: MaybeVoltage
    reason: str
    position: Position
    element_position: Position
    lost: str
    """`lost` and `lost_where` say what the worst outage takes out."""
    lost_where: OutagePlace
    limits: Measure
    mva: TrueFlow
    amperes: Current
    limit_amperes: CurrentLimit
    kv: Kilovolts
    limit_kv: KilovoltLimit
    limit_words: Annotated[str, Shown(hidden=True)]
    id: str


class CorrectiveRow(NamedTuple):
    outage: str
    unit: str
    where: str
    move: Annotated[float, Shown("MW")]
    position: Position
    element_position: Position
    id: str


def outage_row(assessed: Assessed, position: int, known: Reasons) -> OutageRow:
    """Return the table row of the outage at a position, or of the base case."""
    network, lost = assessed.case.network, assessed.outage(position)
    found = assessed.findings.get(position) or Finding(position=position, result="not solved")
    result, words = found.result, finding_words(network, found)
    if position == BASE and not assessed.base.found:
        result, words = "no solution", assessed.base.note
    is_known, lacking = found.result != "not solved", found.lacking
    return OutageRow(
        lost.label, result, found.worst_loading, found.lowest_voltage, found.highest_voltage,
        found.lost_load if is_known else None, found.lost_generation if is_known else None,
        found.violation_count, words, describe(network, lost), outage_place(network, lost),
        found.islands, None if found.borne is None else 100 * found.borne,
        sum((move.mw for move in found.moves if move.mw > 0), 0.0),
        known.of(position, None) if result == "no solution" and position != BASE else "",
        position, found.severity, lacking and lacking.mw, lacking and lacking.mvar,
        id_of(network, Element("bus", lacking.bus)) if lacking else "",
        ", ".join(id_of(network, each) for each in found.hunting),
        known.count_worsened(found) > 0, *_remedy_cells(assessed, found), outage_id(network, lost),
    )  # fmt: skip


def _remedy_cells(
    assessed: Assessed, found: Finding
) -> tuple[str, str, float | None, float | None, bool | None]:
    """Return an outage row's values from `remedy` to `beyond_short_term`."""
    network, remedy = assessed.case.network, found.remedy
    if not (network.rules.remedies and found.needs_remedy):
        return "", "", None, None, None
    is_late = assessed.exceeds_short_term_limit(found)
    if remedy is None:
        return "not searched" if found.remedies is None else "none found", "", None, None, is_late
    shed = remedy.total("shed") * network.base_mva
    return remedy.outcome, ", ".join(remedy.kinds), remedy.worst_loading, shed, is_late


def outages(assessed: Assessed) -> Table[OutageRow]:
    """Tabulate the base case, the outages in the case's order, and then the solved pairs."""
    count, known = len(assessed.case.contingencies) * assessed.base.found, Reasons(assessed)
    positions = sorted({*range(BASE, count), *assessed.findings})
    return Table("Outages", OutageRow, (outage_row(assessed, k, known) for k in positions))


def violation_row(
    assessed: Assessed, position: int, violation: Violation, known: Reasons | None = None
) -> ViolationRow:
    """Return the table row of one violation in the state at a position."""
    network, lost = assessed.case.network, assessed.outage(position)
    kind, element, before, after, limit = violation[:5]
    name, place = limited_element(network, kind, element)
    quantity, nothing = limited_quantity(network, violation), (None,) * 4
    flows: tuple[float | None, ...] = nothing
    voltages: tuple[float | None, ...] = before, after, limit
    in_own_units: tuple[float | None, ...] = violation.mva, violation.amperes, None, None, None
    if violation.is_flow:
        flows, voltages = (100 * before / limit, violation.loading, after, limit), nothing[:3]
        if quantity == "current" and violation.amperes:
            in_own_units = *in_own_units[:2], violation.amperes * limit / after, None, None
    elif kv := float(network.buses.base_kv[element]):
        in_own_units = *nothing[:3], after * kv, limit * kv
    reason = known.of(position, violation) if known else ""
    forced_by = known.forced_by() if known and known.is_worsened(position, violation) else ""
    described = describe(network, lost), reason, position, element, violation.severity
    return ViolationRow._make((
        lost.label, kind, name, place, *flows, quantity, *voltages, *described,
        outage_place(network, lost), *in_own_units, limit_words(network, violation),
        bool(forced_by), forced_by,
        limited_id(network, kind, element),
    ))  # fmt: skip


def every_violation(assessed: Assessed) -> Table[ViolationRow]:
    """Tabulate the violations of all states, the worst first."""
    known = Reasons(assessed)
    rows = [
        violation_row(assessed, k, each, known)
        for k, found in sorted(assessed.findings.items())
        for each in found.violations
    ]
    title = "Violations"
    if (count := sum(found.violation_count for found in assessed.findings.values())) > len(rows):
        title += f" (the worst {len(rows):,} of {count:,}: this run kept no more)"
    return Table(title, ViolationRow, sorted(rows, key=lambda row: -row.severity))


def by_limit(assessed: Assessed) -> list[list[tuple[int, Violation]]]:
    """Group the violations by limit, as lists of a state's position and its violation.

    The limits, and the states of each, are in order of severity.
    """
    found: dict[tuple[str, int], list[tuple[int, Violation]]] = defaultdict(list)
    for position, finding in sorted(assessed.findings.items()):
        for violation in finding.violations:
            found[violation[:2]].append((position, violation))
    for states in found.values():
        states.sort(key=lambda state: -state[1].severity)
    return sorted(found.values(), key=lambda states: -states[0][1].severity)


def violated_elements(assessed: Assessed) -> Table[ViolatedRow]:
    """Tabulate each violated limit once, at its worst, with a count of the outages breaking it."""
    rows, known = [], Reasons(assessed)
    for states in by_limit(assessed):
        worst = violation_row(assessed, *states[0], known)
        in_base = any(position == BASE for position, _ in states)
        own = {
            "outages": len(states) - in_base,
            "in_base_case": in_base,
            "worst_outage": worst.outage,
        }
        values = worst._asdict() | own
        rows.append(ViolatedRow._make(values[name] for name in ViolatedRow._fields))
    return Table("Violations by element", ViolatedRow, rows)


def corrective_moves(assessed: Assessed) -> Table[CorrectiveRow]:
    """Tabulate each unit's corrective move after each outage."""
    network = assessed.case.network
    rows = (
        CorrectiveRow(
            assessed.outage(k).label, network.generator_name(g),
            bus_place(network, network.generators.bus[g]), mw, k, g, unit_id(network, g),
        )
        for k, found in sorted(assessed.findings.items())
        for g, mw in found.moves
    )  # fmt: skip
    return Table("Corrective moves", CorrectiveRow, rows)
