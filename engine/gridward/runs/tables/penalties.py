"""Tabulate the objective, and its penalty by state, kind, area and element. Money is weighted."""

from collections import defaultdict
from typing import Annotated, NamedTuple

from gridward.phase2.outcome import CENT, NEGLIGIBLE
from gridward.runs.store import Ledger
from gridward.runs.tables.table import Money, Percent, Position, Shown, Table
from gridward.runs.tables.violations import (
    KIND_NAMES,
    UNITS,
    element_area,
    element_id,
    element_name,
    element_place,
    worst,
)
from gridward.scoring import KINDS, Kind

UNITEMISED = "smaller violations"


class PartRow(NamedTuple):
    part: str
    value: Money
    share: Percent


class KindRow(NamedTuple):
    kind: str
    base_case: Money
    contingencies: Money
    penalty: Money
    share: Percent


class StateRow(NamedTuple):
    state: Annotated[str, Shown(title="Case")]
    penalty: Money
    p: Annotated[float, Shown("$/h", "P")]
    q: Annotated[float, Shown("$/h", "Q")]
    line: Money
    transformer: Money
    worst_violation: str


class AreaRow(NamedTuple):
    area: str
    penalty: Money
    share: Percent


class ElementRow(NamedTuple):
    element: str
    kind: str
    area: int
    penalty: Money
    share: Percent
    states: Annotated[int, Shown(title="Cases")]
    """The count of states includes the base case as well as the contingencies."""
    worst_state: Annotated[str, Shown(title="Worst case")]
    worst_amount: Annotated[float, Shown("MW, Mvar or MVA")]
    key: Annotated[tuple[Kind, int], Shown(hidden=True)]
    """`violation_table` takes this key to list the states behind the row."""
    where: str
    id: str


class ViolationRow(NamedTuple):
    state: Annotated[str, Shown(title="Case")]
    element: str
    kind: str
    amount: Annotated[float, Shown("MW, Mvar or MVA")]
    """An imbalance is positive for a surplus."""
    measure: Annotated[str, Shown(title="Unit")]
    penalty: Money
    position: Position
    """The position is that of the contingency, or -1 for the base case."""
    where: str
    id: str


def objective(ledger: Ledger) -> Table[PartRow]:
    """Tabulate the parts of the objective: generation cost, base penalty, contingency penalty."""
    score = ledger.score()
    parts = {
        "generation cost": score.cost,
        "base penalty": score.base_penalty,
        "contingency penalty": score.contingency_penalty,
    }
    rows = (
        PartRow(part, value, _percent_of(value, score.objective)) for part, value in parts.items()
    )
    return Table("Parts of the objective", PartRow, rows)


def by_kind(ledger: Ledger) -> Table[KindRow]:
    """Tabulate the penalty by kind of violation, in the base case and in the contingencies."""
    rows, total, weight = [], _total_penalty(ledger), ledger.case.contingency_weight
    for kind in KINDS:
        base = ledger.case.network.rules.base_weight * ledger.base.by_kind[kind]
        after = weight * sum(each.by_kind[kind] for each in ledger.contingencies.values())
        share = _percent_of(base + after, total)
        rows.append(KindRow(KIND_NAMES[kind], base, after, base + after, share))
    return Table("Penalty by kind", KindRow, rows)


def by_state(ledger: Ledger) -> Table[StateRow]:
    """Tabulate the states that carry a penalty, costliest first."""
    rows = []
    for position, weight, charges in ledger.states():
        if charges.penalty >= NEGLIGIBLE:
            p, q, line, transformer = (weight * charges.by_kind[kind] for kind in KINDS)
            name, violation = ledger.state_name(position), worst(ledger.case.network, charges)
            penalty = weight * charges.penalty
            rows.append(StateRow(name, penalty, p, q, line, transformer, violation))
    return Table("Penalty by case", StateRow, sorted(rows, key=lambda row: -row.penalty))


def by_element(ledger: Ledger) -> Table[ElementRow]:
    """Tabulate each violated element's penalty over all states, costliest first."""
    network, total = ledger.case.network, _total_penalty(ledger)
    rows = (
        ElementRow(
            element=element_name(network, *key),
            kind=KIND_NAMES[key[0]],
            area=element_area(network, *key),
            penalty=charged.penalty,
            share=_percent_of(charged.penalty, total),
            states=charged.states,
            worst_state=ledger.state_name(charged.worst_state),
            worst_amount=charged.worst_amount,
            key=key,
            where=element_place(network, *key),
            id=element_id(network, *key),
        )
        for key, charged in ledger.elements().items()
    )
    return Table("Penalty by element", ElementRow, sorted(rows, key=lambda row: -row.penalty))


def by_area(ledger: Ledger) -> Table[AreaRow]:
    """Tabulate the penalty by area, costliest first.

    A last row holds what is not itemised, so that the rows add up to the whole penalty.
    """
    areas: dict[str, float] = defaultdict(float)
    for row in by_element(ledger):
        areas[f"area {row.area}"] += row.penalty
    parts, total = sorted(areas.items(), key=lambda area: -area[1]), _total_penalty(ledger)
    if (rest := total - sum(areas.values())) >= CENT:
        parts.append((UNITEMISED, rest))
    rows = (AreaRow(area, penalty, _percent_of(penalty, total)) for area, penalty in parts)
    return Table("Penalty by area", AreaRow, rows)


def violation_table(ledger: Ledger, key: tuple[Kind, int] | None = None) -> Table[ViolationRow]:
    """Tabulate every itemised violation, or those of the element `key`, costliest first."""
    rows = [
        ViolationRow(
            state=ledger.state_name(position),
            element=element_name(ledger.case.network, kind, element),
            kind=KIND_NAMES[kind],
            amount=amount,
            measure=UNITS[kind],
            penalty=weight * penalty,
            position=-1 if position is None else position,
            where=element_place(ledger.case.network, kind, element),
            id=element_id(ledger.case.network, kind, element),
        )
        for position, weight, charges in ledger.states()
        for kind, element, amount, penalty in charges.violations
        if key in (None, (kind, element))
    ]
    return Table("Violations", ViolationRow, sorted(rows, key=lambda row: -row.penalty))


def _total_penalty(ledger: Ledger) -> float:
    """Return the weighted penalty summed over all states."""
    return sum(weight * charges.penalty for _, weight, charges in ledger.states())


def _percent_of(part: float, whole: float) -> float:
    """Return a part in percent of a whole, or 0 if the whole is less than a cent."""
    return 100 * part / whole if abs(whole) >= CENT else 0.0
