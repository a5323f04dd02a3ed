"""This module builds buses, generators and branches by the rules that all formats share."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints, complex_sum_at
from gridward.formats.controls import BranchControls, stacked
from gridward.formats.limits import MAX_BUSES
from gridward.formats.problems import Problem
from gridward.formats.source import Source
from gridward.formats.table import Rows, Setting, Stated, Table
from gridward.grammar import counted
from gridward.network import Branches, Generators, Network, State

JUMPER_REACTANCE = 1e-5  # p.u., in place of an impedance of zero
UNLIMITED_OUTPUT = 1e6  # MW or Mvar, in place of a larger or infinite bound
_ZERO_IMPEDANCE = 1e-9


@dataclass(frozen=True)
class Grid:
    """A grid holds everything that a network file says.

    After a reading error it holds placeholders, and serves only for further checks.
    """

    network: Network
    dispatch: State
    stated: dict[Setting, list[Stated]] = dataclasses.field(default_factory=dict)
    """This maps each setting to its place in the file, in the order of the network's elements."""
    blockless_shunts: int = 0
    """This many of the last fixed shunts are switched shunts that have no blocks to switch."""
    multi_section: dict[tuple[tuple[int, ...], str], tuple[int, ...]] = dataclasses.field(
        default_factory=dict
    )
    """This maps the ends and the ID of each multi-section line to all the buses along it."""
    switching_devices: range = range(0)
    """The branches in this range are breakers or switches between two buses."""
    branch_owners: Callable[[], Floats] | None = None
    """This function reads each branch's owners on demand, since few studies ask for them."""


class BranchGroup(NamedTuple):
    """A group holds some branches with their controls and their places in the file."""

    rows: Rows
    branches: Branches
    controls: BranchControls


class BusIndex:
    """The index maps each bus number to its position, and knows the type of each bus."""

    def __init__(self, buses: Table, number_field: str, type_field: str) -> None:
        if not len(buses):
            raise buses.source.refusal(None, "expected at least one bus, found none")
        check_bus_count(buses.source, len(buses))
        self.number = buses.integers(number_field)
        buses.require(number_field, self.number > 0, "a positive bus number")
        self.position = {number: row for row, number in enumerate(self.number.tolist())}
        if len(self.position) < len(buses):
            buses.reject_repeats(self.number.tolist(), lambda row: f"bus {self.number[row]}")
        kind = abs(buses.integers(type_field, 1))
        buses.require(type_field, (kind >= 1) & (kind <= 4), "a bus type from 1 to 4")
        self.controlled: Bools = (kind == 2) | (kind == 3)
        self.swing: Bools = kind == 3
        self.isolated: Bools = kind == 4

    def find(self, table: Table, field: str) -> Ints:
        """Return the position of the bus that each row names in a field, and report unknown buses.

        A minus sign is ignored, since it only marks the metered end.
        """
        numbers = abs(table.integers(field))
        found = np.array([self.position.get(number, -1) for number in numbers.tolist()], np.int64)
        table.reject(found < 0, lambda row: f"{table.kind} {field}: unknown bus {numbers[row]}")
        table.broken |= found < 0
        return found.clip(0)

    def look_up(self, table: Table, field: str) -> Ints:
        """Return the position of the bus that each row names in a field, or -1 if there is none."""
        numbers = abs(table.settings(field, 0)).tolist()
        return np.array([self.position.get(number, -1) for number in numbers], np.int64)

    def regulated(self, table: Table, field: str, own: Ints) -> Ints:
        """Return the position of the bus whose voltage each device regulates.

        As in PSS/E, a device holds its `own` bus unless the field names a bus of type 1 or 2.
        """
        named = self.look_up(table, field)
        usable = (named >= 0) & ~(self.isolated | self.swing)[named]
        ignored = ~usable & (named != own) & (table.settings(field, 0) != 0)
        message = f"{{}} whose {field} is no bus of type 1 or 2: each holds its own bus"
        table.warn(ignored & table.source.operator, table.kind, message)
        return np.where(usable, named, own)

    def total(self, bus: Ints, values: Complexes) -> Complexes:
        """Sum the elements' complex values at their buses, and return one total per bus."""
        return complex_sum_at(bus, values, len(self.number))


def unique_identifiers(
    rows: Rows,
    places: Sequence[tuple[int, ...]],
    names: tuple[str, ...],
    counts: Sequence[bool],
    describe: Callable[[int], str],
) -> tuple[str, ...]:
    """Return the identifiers, with a new one for each row that repeats an earlier row's.

    Two rows clash only if they are at the same buses and `counts` marks both. A warning reports the
    renaming.
    """
    keys = [(*place, name.upper()) for place, name in zip(places, names, strict=True)]
    earlier = rows.earlier(key if live else None for key, live in zip(keys, counts, strict=True))
    if not earlier.any():
        return names
    taken = {(*sorted(place), name.upper()) for place, name in zip(places, names, strict=True)}
    found = list(names)
    last: Counter[tuple[int, ...]] = Counter()
    for row in np.flatnonzero(earlier).tolist():
        place = tuple(sorted(places[row]))
        message = f"duplicate {describe(row)}, first on line {earlier[row]}"
        problem = Problem(rows.source.name, rows.lines[row], message)
        rows.source.findings.duplicates.setdefault((*place, names[row].upper()), problem)
        while (*place, found[row].upper()) in taken:
            last[place] += 1
            found[row] = str(last[place])
        taken.add((*place, found[row]))
    first = int(np.flatnonzero(earlier)[0])
    example = f"the first, {describe(first)}, is now {found[first]}"
    count = counted(int((earlier > 0).sum()), "duplicate ID")
    rows.source.warn(rows.lines[first], f"{count}: renamed ({example})")
    return tuple(found)


def check_bus_count(source: Source, count: int) -> None:
    if count > MAX_BUSES:
        raise source.refusal(None, f"has more than the limit of {MAX_BUSES:,} buses")


def voltage_bounds(buses: Table, low_field: str, high_field: str) -> tuple[Floats, Floats]:
    """Read and check the lower and the upper voltage limit of each bus, in per unit."""
    low, high = buses.numbers(low_field, 0.9), buses.numbers(high_field, 1.1)
    buses.require(low_field, ~(low < 0), "a voltage that is not negative")
    buses.require(high_field, ~(high <= 0), "a positive voltage")
    _reject_crossed_bounds(buses, low_field, low, high_field, high)
    return low, high


def generators_of(
    table: Table,
    index: BusIndex,
    bus: Ints,
    unit: tuple[str, ...],
    on: Bools,
    base: float,
    bounds: str,
) -> Generators:
    """Build the generators of a table, with checked limits in per unit.

    `bounds` names the fields of p_min, p_max, q_min and q_max. Each unit's participation factor is
    its capacity.
    """
    stranded = on & index.isolated[bus]
    table.warn(stranded, "generator", "{} in service at an isolated bus (type 4): switched off")
    on = on & ~stranded
    names = bounds.split()
    stated = [
        np.where(on, table.numbers(name, default, unbounded=True), 0.0)
        for name, default in zip(names, (-9999, 9999, -9999, 9999), strict=True)
    ]
    for low in (0, 2):
        _reject_crossed_bounds(table, names[low], stated[low], names[low + 1], stated[low + 1])
    if huge := int((np.abs(stated) > UNLIMITED_OUTPUT).sum()):
        limit = f"{UNLIMITED_OUTPUT:,.0f} MW or Mvar"
        table.source.note(f"{counted(huge, 'generator bound')} beyond {limit}: set to that.")
    p_min, p_max, q_min, q_max = np.clip(stated, -UNLIMITED_OUTPUT, UNLIMITED_OUTPUT) / base
    return Generators(bus, unit, on, p_min, p_max, q_min, q_max, alpha=p_max.clip(0))


def held_voltage(
    v: Floats, generators: Generators, q: Floats, setpoint: Floats, holds: Bools
) -> Floats:
    """Return the bus voltages, with the set point at each bus that its own unit regulates.

    A unit at a reactive limit does not hold its set point, so its bus keeps the stated voltage.
    """
    holding = holds & (q > generators.q_min) & (q < generators.q_max) & (setpoint > 0)
    v = v.copy()
    v[generators.bus[holding]] = setpoint[holding]
    return v


def ratings_of(table: Table, fields: str, base: float) -> Floats:
    """Read the branch ratings A, B and C from three fields, as three rows in per unit.

    A rating of 0 becomes infinite. The competition's rules do not use rating B.
    """
    a, b, c = fields.split()
    normal, emergency = (table.numbers(field, 0, unbounded=True) for field in (a, c))
    mva = np.array([normal, table.settings(b, 0, unbounded=True), emergency])
    for field, row in zip((a, b, c), mva, strict=True):
        if field != b or table.source.operator:
            table.require(field, ~(row < 0), "a rating that is not negative")
    return np.where((mva <= 0) | (mva >= 1e15), np.inf, mva / base)


def joined_branch_groups(parts: list[BranchGroup]) -> BranchGroup:
    """Concatenate several groups of branches into one group."""
    rows = Rows(parts[0].rows.source, [line for part in parts for line in part.rows.lines])
    rows.broken = np.concatenate([part.rows.broken for part in parts])
    controls = BranchControls.joined([part.controls for part in parts])
    return BranchGroup(rows, stacked(part.branches for part in parts), controls)


def solvable_branches(
    rows: Rows, branches: Branches, isolated: Bools
) -> tuple[Branches, Complexes]:
    """Repair the branches that a power flow cannot take, and return them with new bus shunts.

    A branch at an isolated bus is switched off, a zero impedance becomes a small reactance, and a
    branch with both ends at one bus becomes a shunt.
    """
    stranded = branches.on & (isolated[branches.origin] | isolated[branches.end])
    rows.warn(stranded, "branch", "{} in service at an isolated bus (type 4): switched off")
    on = branches.on & ~stranded

    jumper = abs(branches.impedance) < _ZERO_IMPEDANCE
    rows.warn(jumper & on, "branch", f"{{}} of zero impedance: given X = {JUMPER_REACTANCE} p.u.")
    branches = replace(
        branches, impedance=np.where(jumper, 1j * JUMPER_REACTANCE, branches.impedance)
    )

    loop = on & (branches.origin == branches.end)
    rows.warn(loop, "branch", "{} with both ends at one bus: replaced by the equivalent shunt")
    loops = branches.admittance[:, loop].sum(axis=0)

    scored = on & np.isfinite(branches.rating) & (not rows.source.operator)
    unlimited = scored & np.isinf(branches.rating_emergency)
    message = "{} with a normal rating but an emergency rating of 0: unlimited after an outage"
    rows.warn(unlimited, "branch", message)
    lower = scored & (branches.rating_emergency < branches.rating)
    rows.warn(lower, "branch", "{} with an emergency rating below the normal one: used as stated")
    shunts = complex_sum_at(branches.origin[loop], loops, len(isolated))
    return replace(branches, on=on & ~loop), shunts


def check_ratio(table: Table, field: str, ratio: Floats) -> None:
    """Report an error for each turns ratio that is outside 0.001 to 1000 p.u."""
    expected = "a turns ratio between 0.001 and 1000 p.u."
    table.require(field, ~((ratio < 1e-3) | (ratio > 1e3)), expected)


def base_power(table: Table, field: str, default: float | None = None) -> float:
    """Read the system's base power in MVA.

    After an error the result is a placeholder, so that reading can go on.
    """
    base = float(table.numbers(field, default)[0])
    if base < 1e-3 or base > 1e6:
        table.source.error(table.lines[0], table.expected(field, "0.001 to 1,000,000 MVA", 0))
    return base if 1e-3 <= base <= 1e6 else 100.0


def _reject_crossed_bounds(
    table: Table, low_field: str, low: Floats, high_field: str, high: Floats
) -> None:
    """Report an error for each row whose lower bound is above its upper bound."""
    table.reject(
        low > high,
        lambda row: (
            f"{table.kind} bounds are crossed: "
            f"{low_field} {low[row]:.12g} is above {high_field} {high[row]:.12g}"
        ),
    )
