"""The rules for buses, generators and branches that hold whatever the format."""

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
    """What a network file says. After an error it holds placeholders, and serves only checks."""

    network: Network
    dispatch: State
    stated: dict[Setting, list[Stated]] = dataclasses.field(default_factory=dict)
    """Where the file states each setting, in the order of the network's elements."""
    blockless_shunts: int = 0
    """How many of the last fixed shunts are switched ones that have no blocks to switch."""
    multi_section: dict[tuple[tuple[int, ...], str], tuple[int, ...]] = dataclasses.field(
        default_factory=dict
    )
    """By its ends and ID, all the buses of each multi-section line."""
    switching_devices: range = range(0)
    """The branches that are breakers or switches between two buses."""
    branch_owners: Callable[[], Floats] | None = None
    """Reads rows of each branch's owners, which few studies ask for."""


class BranchGroup(NamedTuple):
    rows: Rows
    branches: Branches
    controls: BranchControls


class BusIndex:
    """The position of each bus number."""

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
        """The buses that a field names. A minus sign only marks the metered end."""
        numbers = abs(table.integers(field))
        found = np.array([self.position.get(number, -1) for number in numbers.tolist()], np.int64)
        table.reject(found < 0, lambda row: f"{table.kind} {field}: unknown bus {numbers[row]}")
        table.broken |= found < 0
        return found.clip(0)

    def look_up(self, table: Table, field: str) -> Ints:
        """The buses that a field names, and -1 where it names none."""
        numbers = abs(table.settings(field, 0)).tolist()
        return np.array([self.position.get(number, -1) for number in numbers], np.int64)

    def regulated(self, table: Table, field: str, own: Ints) -> Ints:
        """As in PSS/E, a device holds its own bus unless the field names one of type 1 or 2."""
        named = self.look_up(table, field)
        usable = (named >= 0) & ~(self.isolated | self.swing)[named]
        ignored = ~usable & (named != own) & (table.settings(field, 0) != 0)
        message = f"{{}} whose {field} is no bus of type 1 or 2: each holds its own bus"
        table.warn(ignored & table.source.operator, table.kind, message)
        return np.where(usable, named, own)

    def total(self, bus: Ints, values: Complexes) -> Complexes:
        return complex_sum_at(bus, values, len(self.number))


def renamed(
    rows: Rows,
    places: Sequence[tuple[int, ...]],
    names: tuple[str, ...],
    counts: Sequence[bool],
    describe: Callable[[int], str],
) -> tuple[str, ...]:
    """The identifiers, with a free one for each that an earlier row at its buses already has.

    Only the rows that `counts` marks can clash.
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
    low, high = buses.numbers(low_field, 0.9), buses.numbers(high_field, 1.1)
    buses.require(low_field, ~(low < 0), "a voltage that is not negative")
    buses.require(high_field, ~(high <= 0), "a positive voltage")
    _reject_crossed(buses, low_field, low, high_field, high)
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
    """`bounds` names the fields of p_min, p_max, q_min and q_max. Participation is by capacity."""
    stranded = on & index.isolated[bus]
    table.warn(stranded, "generator", "{} in service at an isolated bus (type 4): switched off")
    on = on & ~stranded
    names = bounds.split()
    stated = [
        np.where(on, table.numbers(name, default, unbounded=True), 0.0)
        for name, default in zip(names, (-9999, 9999, -9999, 9999), strict=True)
    ]
    for low in (0, 2):
        _reject_crossed(table, names[low], stated[low], names[low + 1], stated[low + 1])
    if huge := int((np.abs(stated) > UNLIMITED_OUTPUT).sum()):
        limit = f"{UNLIMITED_OUTPUT:,.0f} MW or Mvar"
        table.source.note(f"{counted(huge, 'generator bound')} beyond {limit}: set to that.")
    p_min, p_max, q_min, q_max = np.clip(stated, -UNLIMITED_OUTPUT, UNLIMITED_OUTPUT) / base
    return Generators(bus, unit, on, p_min, p_max, q_min, q_max, alpha=p_max.clip(0))


def held_voltage(
    v: Floats, generators: Generators, q: Floats, setpoint: Floats, holds: Bools
) -> Floats:
    """Bus voltages, at the setpoint where a unit holds its own bus and is not at a limit."""
    holding = holds & (q > generators.q_min) & (q < generators.q_max) & (setpoint > 0)
    v = v.copy()
    v[generators.bus[holding]] = setpoint[holding]
    return v


def ratings_of(table: Table, fields: str, base: float) -> Floats:
    """Rows A, B and C, from these three fields. The competition's rules do not use B."""
    a, b, c = fields.split()
    normal, emergency = (table.numbers(field, 0, unbounded=True) for field in (a, c))
    mva = np.array([normal, table.settings(b, 0, unbounded=True), emergency])
    for field, row in zip((a, b, c), mva, strict=True):
        if field != b or table.source.operator:
            table.require(field, ~(row < 0), "a rating that is not negative")
    return np.where((mva <= 0) | (mva >= 1e15), np.inf, mva / base)


def joined(parts: list[BranchGroup]) -> BranchGroup:
    """Several groups of branches as one."""
    rows = Rows(parts[0].rows.source, [line for part in parts for line in part.rows.lines])
    rows.broken = np.concatenate([part.rows.broken for part in parts])
    controls = BranchControls.joined([part.controls for part in parts])
    return BranchGroup(rows, stacked(part.branches for part in parts), controls)


def solvable(rows: Rows, branches: Branches, isolated: Bools) -> tuple[Branches, Complexes]:
    """The branches in a form that has a power flow, and the bus shunts that this leaves."""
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
    expected = "a turns ratio between 0.001 and 1000 p.u."
    table.require(field, ~((ratio < 1e-3) | (ratio > 1e3)), expected)


def base_power(table: Table, field: str, default: float | None = None) -> float:
    """The system's base power; a placeholder after an error, so that reading can go on."""
    base = float(table.numbers(field, default)[0])
    if base < 1e-3 or base > 1e6:
        table.source.error(table.lines[0], table.expected(field, "0.001 to 1,000,000 MVA", 0))
    return base if 1e-3 <= base <= 1e6 else 100.0


def _reject_crossed(
    table: Table, low_field: str, low: Floats, high_field: str, high: Floats
) -> None:
    table.reject(
        low > high,
        lambda row: (
            f"{table.kind} bounds are crossed: "
            f"{low_field} {low[row]:.12g} is above {high_field} {high[row]:.12g}"
        ),
    )
