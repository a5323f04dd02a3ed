"""Compare two assessed dispatches, A and B. Everything is matched by id."""

from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple, get_args

import numpy as np

from gridward.network import Contingency, Element
from gridward.network.actions import ElementKind
from gridward.network.ids import describe, id_of, outage_id, owners_name
from gridward.runs.store import Assessed
from gridward.runs.tables.operator import names
from gridward.runs.tables.operator.elements import owners_words
from gridward.runs.tables.operator.outages import Measure, OutagePlace
from gridward.runs.tables.operator.remedies import instructions
from gridward.runs.tables.table import Shown, Table
from gridward.security.finding import BASE, Finding, Violation

Change = Literal["new", "worse", "better", "gone"]
CHANGES: tuple[Change, ...] = get_args(Change)
_NO_SOLUTION = "no solution", ""


class DifferenceRow(NamedTuple):
    """A row compares one limit in one state between the two runs.

    The values `a` and `b` are loadings or voltages, and are None where the limit is kept.
    """

    change: Change
    kind: str
    element: str
    where: str
    outage: str
    lost: str
    lost_where: OutagePlace
    a: Annotated[float | None, Shown(title="A", digits=4, numeric=True)]
    b: Annotated[float | None, Shown(title="B", digits=4, numeric=True)]
    unit: str
    limits: Measure
    note: str
    severity: Annotated[float, Shown(hidden=True)]
    id: str


class OnlyRow(NamedTuple):
    """A row names an element or an outage that only one of the two runs has."""

    only_in: str
    kind: str
    name: str
    id: str


class RemedyDifferenceRow(NamedTuple):
    outage: str
    a: Annotated[str, Shown(title="A")]
    b: Annotated[str, Shown(title="B")]


class Differences(NamedTuple):
    violations: Table[DifferenceRow]
    unchanged: int
    """This many violations are the same in both runs, within 1% or 0.005 p.u."""
    outages: int
    """This many outages are solved in both runs."""
    only: Table[OnlyRow]
    remedies: Table[RemedyDifferenceRow]


class _ComparedRun:
    """One side of a comparison indexes a run's states by what they lose, to match the other's."""

    def __init__(self, assessed: Assessed) -> None:
        self.assessed, self.network = assessed, assessed.case.network
        findings = dict(assessed.findings)
        if not assessed.base.found:
            findings = {BASE: Finding(position=BASE, result="no solution")}
        self.listed = {self._outage_key(each): each for each in assessed.case.contingencies}
        self.states = {
            self._outage_key(assessed.outage(k)): each
            for k, each in sorted(findings.items())
            if each.result != "not solved"
        }
        self.in_base = self.violations_in(frozenset())

    def _outage_key(self, lost: Contingency) -> frozenset[object]:
        """Identify an outage by its actions and their elements' ids, whatever its label."""
        return frozenset(
            (verb, id_of(self.network, element), complex(np.round(value, 6)))
            for verb, element, value in lost.actions
        )

    def violations_in(self, state: frozenset[object]) -> dict[tuple[str, str], Violation | None]:
        """Return a state's violations by kind and id. None stands for the lack of a solution."""
        if (found := self.states.get(state)) is None:
            return {}
        if found.result == "no solution":
            return {_NO_SOLUTION: None}
        return {(v.kind, names.limited_id(self.network, *v[:2])): v for v in found.violations}

    def row(self, change: Change, state: frozenset[object], own: Violation | None) -> DifferenceRow:
        """Return the row of a changed violation, or of a lack of solution, without its values."""
        network, found = self.network, self.states[state]
        lost = self.assessed.outage(found.position)
        what_is_lost = describe(network, lost, as_owner=True)
        outage = lost.label, what_is_lost, names.outage_place(network, lost)
        if own is None:
            note = names.lacking_words(network, found) or self.assessed.base.note * (not state)
            return DifferenceRow(
                change, "no solution", "", "", *outage, None, None, "", "", note, found.severity, ""
            )
        element, where = names.limited_element(network, *own[:2])
        note = "" if own.is_flow else f"limit {names.limit_words(network, own)}"
        return DifferenceRow(
            change, own.kind, owners_words(network, element), where, *outage, None, None,
            "%" if own.is_flow else "p.u.", names.limited_quantity(network, own), note,
            own.severity, names.limited_id(network, *own[:2]),
        )  # fmt: skip

    def elements(self) -> dict[tuple[str, str], Element]:
        """Return the buses, and the branches, units and loads in service, by kind and id."""
        network = self.network
        in_service: dict[ElementKind, np.ndarray] = {
            "bus": ~network.operation.is_star,
            "branch": network.branches.on,
            "unit": network.generators.on,
            "load": network.described.loads.on,
        }
        found = (
            Element(kind, k) for kind, on in in_service.items() for k in np.flatnonzero(on).tolist()
        )
        return {(each.kind, id_of(network, each)): each for each in found}


def differences(first: Assessed, second: Assessed) -> Differences:
    """Compare the violations, equipment, outages and remedies of two assessed dispatches."""
    a, b = _ComparedRun(first), _ComparedRun(second)
    rows = list(_violation_differences(a, b))
    changed = [row for row in rows if row]
    changed.sort(key=lambda row: (row.change not in ("new", "worse"), -row.severity, row[1:6]))
    return Differences(
        Table("Violations that differ", DifferenceRow, changed), len(rows) - len(changed),
        len(a.states.keys() & b.states.keys() - {frozenset()}),
        Table("In one run only", OnlyRow, [*_only_in("A", a, b), *_only_in("B", b, a)]),
        Table("Remedies that differ", RemedyDifferenceRow, _remedy_differences(a, b)),
    )  # fmt: skip


def _violation_differences(a: _ComparedRun, b: _ComparedRun) -> Iterator[DifferenceRow | None]:
    """Yield a row for each violation that differs between two runs, and None for each other.

    An outage lists a limit that its base case breaks only if it worsens it, so the base case's
    value then stands in. An outage that only A has solved says nothing of what is gone.
    """
    for state in b.states:
        if state not in a.states and state in a.listed and a.assessed.base.found:
            continue
        in_a, in_b = a.violations_in(state), b.violations_in(state)
        for key in in_a | in_b:
            was, now = in_a.get(key) or a.in_base.get(key), in_b.get(key) or b.in_base.get(key)
            if key == _NO_SOLUTION:
                if (key in in_a) == (key in in_b):
                    yield None
                else:
                    yield b.row("new", state, None) if key in in_b else a.row("gone", state, None)
            elif _NO_SOLUTION not in in_b:
                had_none = _NO_SOLUTION in in_a or not a.assessed.base.found
                yield _compare_violation(a, b, state, was, now, had_no_solution=had_none)


def _compare_violation(
    a: _ComparedRun, b: _ComparedRun, state: frozenset[object], was: Violation | None,
    now: Violation | None, *, had_no_solution: bool,
) -> DifferenceRow | None:  # fmt: skip
    """Classify a violation as new, gone, worse or better in B. Return None if it is unchanged."""
    values = {"a": _loading_or_voltage(was), "b": _loading_or_voltage(now)}
    if now is None:
        return a.row("gone", state, was)._replace(a=values["a"])
    if had_no_solution:
        return b.row("better", state, now)._replace(b=values["b"], note="A has no solution")
    if was is None:
        row = b.row("new", state, now)._replace(b=values["b"])
        return row if state in a.states else row._replace(note="A does not have this outage")
    rules, more = b.network.rules, now.severity - was.severity
    least = 100 * rules.flow_worsening if now.is_flow else 1000 * rules.voltage_worsening
    if abs(more) < least:
        return None
    return b.row("worse" if more > 0 else "better", state, now)._replace(
        a=values["a"], b=values["b"]
    )


def _loading_or_voltage(violation: Violation | None) -> float | None:
    """Return a violation's loading in percent or its voltage in p.u., or None for no violation."""
    if violation is None:
        return None
    return violation.loading if violation.is_flow else violation.after


def _only_in(letter: str, own: _ComparedRun, other: _ComparedRun) -> Iterator[OnlyRow]:
    """Yield a row for each element and outage that the run `own` has and `other` lacks."""
    theirs = other.elements()
    for (kind, own_id), element in own.elements().items():
        if (kind, own_id) not in theirs:
            yield OnlyRow(letter, kind, owners_name(own.network, element), own_id)
    for key, lost in own.listed.items():
        if key not in other.listed:
            yield OnlyRow(letter, "outage", lost.label, outage_id(own.network, lost))


def _remedy_differences(a: _ComparedRun, b: _ComparedRun) -> Iterator[RemedyDifferenceRow]:
    """Yield a row for each outage of both runs whose remedy differs, the most severe first."""

    def describe_remedy(run: _ComparedRun, found: Finding) -> str:
        if found.remedy:
            return f"{found.remedy.outcome}: {instructions(run.network, found.remedy)}"
        if not found.needs_remedy:
            return "none needed"
        return "not searched" if found.remedies is None else "none found"

    shared = (state for state in b.states if state in a.states)
    for state in sorted(shared, key=lambda state: -b.states[state].severity):
        was, now = a.states[state], b.states[state]
        if (was.remedies or now.remedies) and describe_remedy(a, was) != describe_remedy(b, now):
            label = b.assessed.outage(now.position).label
            yield RemedyDifferenceRow(label, describe_remedy(a, was), describe_remedy(b, now))
