"""Finding the buses, branches and units that a statement names."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import pairwise

from gridward.errors import GridwardError
from gridward.formats.equipment import Grid
from gridward.formats.names import compared
from gridward.formats.problems import Findings, shown
from gridward.formats.psse.units import unit_name, unit_positions
from gridward.formats.study.words import Absent, Words
from gridward.network.actions import Element, ElementKind
from gridward.network.equipment.injections import Injections
from gridward.network.ids import Directory

Parts = tuple[complex, complex, complex]
"""Constant power, constant current and admittance, as `Buses` has them."""
_Circuits = dict[str, tuple[int, ...]]

_BUS_NUMBER = re.compile(r"-?\d{1,15}", re.ASCII)
_NAME_WIDTHS = 12, 8  # where the voltage starts in an extended name, now and in old versions


class Elements:
    """Buses are positions here, and identifiers are in upper case."""

    def __init__(self, grid: Grid, findings: Findings) -> None:
        self.grid, self.network, self._findings = grid, grid.network, findings
        branches, generators = grid.network.branches, grid.network.generators
        self.number: list[int] = grid.network.buses.number.tolist()
        self.origin: list[int] = branches.origin.tolist()
        self.end: list[int] = branches.end.tolist()
        self.branch_on: list[bool] = branches.on.tolist()
        self.unit_on: list[bool] = generators.on.tolist()
        self.whole = grid.network.windings
        """For each winding of a three-winding transformer, all three."""
        self.three_winding = list(dict.fromkeys(self.whole.values()))
        self.real_buses = len(self.number) - len(self.three_winding)
        """Those of the file, which come before the star buses."""

    def bus(self, words: Words) -> int:
        """`[BUS] number`, or a name that may end in the bus's base voltage."""
        words.accept("BUS")
        if _BUS_NUMBER.fullmatch(words.peek()):
            name = words.word("a bus").lstrip("-")
            found = self._numbered.get(int(name), [])
        elif words.sees_number() or words.sees("TO", "FROM"):
            raise words.expected("a bus")
        else:
            stated = words.id()
            name, found = shown(compared(stated)), self._named(compared(stated))
            if len(found) != 1 and self.network.described.ids:
                found = [each.position for each in self.find(stated, "bus")] or found
        if len(found) > 1:
            raise Absent(f"{len(found)} buses are named {name}: give the number")
        if not found:
            raise Absent(f"unknown bus {name}")
        return found[0]

    def find(self, text: str, *kinds: ElementKind) -> list[Element]:
        try:
            return self._directory.find(text, *kinds)
        except GridwardError as error:
            raise Absent(str(error)) from error

    def by_id(self, words: Words, *kinds: ElementKind) -> list[Element]:
        """Take the next word as the id or the name of an element of one of these kinds."""
        if not (found := self.find(text := words.id(), *kinds)):
            raise Absent(f"unknown {kinds[0] if kinds else 'element'} {shown(text)}")
        return found

    def unit(self, bus: int, identifier: str) -> int:
        key = self.number[bus], identifier
        self._require_unique(key)
        if (unit := self._units.get(key)) is None:
            raise Absent(f"unknown generator: {unit_name(key)}")
        return unit

    def circuit(self, words: Words) -> tuple[list[int], tuple[int, ...]]:
        """The buses and the branches of `[FROM] i [TO] j [TO k] [CIRCUIT] [c]`, or of an id."""
        if words.sees_id():
            branches = tuple(each.position for each in self.by_id(words, "branch"))
            return self.terminals(branches), branches
        listed = not words.accept("FROM", "AT")
        buses = [self.bus(words)]
        if not words.accept("TO") and not listed:
            raise words.expected("TO")
        buses.append(self.bus(words))
        if words.accept("TO") or (listed and len(words) == 2 and words.sees_number()):
            buses.append(self.bus(words))
        named = words.accept("CIRCUIT", "CKT", "ID") or (listed and words)
        return buses, self._branches(tuple(buses), words.identifier() if named else None)

    def in_service(self, branches: Iterable[int]) -> bool:
        return any(map(self.branch_on.__getitem__, branches))

    @cached_property
    def branches_at(self) -> dict[int, list[int]]:
        """Those in service."""
        found = defaultdict(list)
        for branch, ends in enumerate(zip(self.origin, self.end, strict=True)):
            for bus in ends if self.branch_on[branch] else ():
                found[bus].append(branch)
        return found

    @cached_property
    def units_at(self) -> dict[int, list[int]]:
        """Those that run."""
        found = defaultdict(list)
        for unit, bus in enumerate(self.network.generators.bus.tolist()):
            if self.unit_on[unit]:
                found[bus].append(unit)
        return found

    @cached_property
    def attached(self) -> dict[str, dict[int, list[tuple[str, bool, Parts]]]]:
        """The loads and the fixed shunts at each bus: identifier, status and size."""
        loads, shunts = self.network.described.loads, self.network.described.shunts
        fixed = len(shunts.bus) - self.grid.blockless_shunts
        return {
            "load": _by_bus(loads, slice(None)),
            "shunt": _by_bus(shunts, slice(fixed)),
            "blockless shunt": _by_bus(shunts, slice(fixed, None)),
        }

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self.network)

    @cached_property
    def switched_at(self) -> dict[int, list[tuple[str, int]]]:
        found: dict[int, list[tuple[str, int]]] = defaultdict(list)
        if controls := self.network.controls:
            for shunt, bus in enumerate(controls.shunts.bus.tolist()):
                found[bus].append((controls.shunts.name[shunt].upper(), shunt))
        return found

    def terminals(self, branches: tuple[int, ...]) -> list[int]:
        """The buses of a branch, or of the windings in service of a three-winding transformer."""
        if len(branches) == 1:
            return [self.origin[branches[0]], self.end[branches[0]]]
        return [self.origin[branch] for branch in branches if self.branch_on[branch]]

    def _branches(self, buses: tuple[int, ...], circuit: str | None) -> tuple[int, ...]:
        circuits, numbers = self._circuits(buses), [self.number[bus] for bus in buses]
        circuit = circuit or (next(iter(circuits)) if len(circuits) == 1 else "1")
        self._require_unique((*sorted(numbers), circuit))
        if (found := circuits.get(circuit) or self._sections(buses, circuit)) is None:
            listed = ", ".join(sorted(circuits)[:10])
            known = f" (these buses have circuit {listed})" if circuits else ""
            raise Absent(f"unknown branch {'-'.join(map(str, numbers))} circuit {circuit}{known}")
        return found

    def _circuits(self, buses: tuple[int, ...]) -> _Circuits:
        if len(buses) == 3:
            return self._between.get(tuple(sorted(buses)), {})
        circuits = dict(self._between.get(buses, {}))
        for name, reverse in self._between.get(buses[::-1], {}).items():
            if self.in_service(reverse) > self.in_service(circuits.setdefault(name, reverse)):
                circuits[name] = reverse
        return circuits

    def _sections(self, buses: tuple[int, ...], circuit: str) -> tuple[int, ...] | None:
        """The branches of a multi-section line, from the first of these buses on."""
        lines = self.grid.multi_section
        path = lines.get((buses, circuit)) or lines.get((buses[::-1], circuit), ())[::-1]
        steps = [[*self._circuits(ends).values()] for ends in pairwise(path)]
        if not steps or any(len(step) != 1 for step in steps):
            return None
        return tuple(step[0][0] for step in steps)

    def _require_unique(self, key: Hashable) -> None:
        if problem := self._findings.duplicates.get(key):
            raise Absent(f"the network file has a {problem.message}, again on line {problem.line}")

    @cached_property
    def _units(self) -> dict[tuple[int, str], int]:
        return unit_positions(self.network)

    @cached_property
    def _between(self) -> dict[tuple[int, ...], _Circuits]:
        between: dict[tuple[int, ...], _Circuits] = defaultdict(dict)
        circuit = self.network.branches.circuit
        # Of two namesakes the one in service comes last, and so is the one that stays.
        for branch in sorted(range(len(circuit)), key=self.branch_on.__getitem__):
            between[self.origin[branch], self.end[branch]][circuit[branch].upper()] = (branch,)
        for group in sorted(self.three_winding, key=self.in_service):
            buses = tuple(sorted(self.origin[branch] for branch in group))
            between[buses][circuit[group[0]].upper()] = group
        return between

    @cached_property
    def _numbered(self) -> dict[int, list[int]]:
        return {number: [bus] for bus, number in enumerate(self.number)}

    @cached_property
    def _names(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for bus, name in enumerate(self.network.buses.name[: self.real_buses]):
            found[" ".join(compared(name).split())].append(bus)
        return found

    def _named(self, stated: str) -> list[int]:
        if found := self._names.get(" ".join(stated.split())):
            return found
        if _BUS_NUMBER.fullmatch(stated.strip()):
            return self._numbered.get(abs(int(stated)), [])
        for cut in (stated.rstrip().rfind(" ") + 1, *_NAME_WIDTHS):
            if re.fullmatch(r"\d+\.?\d*|\.\d+", kv := stated[cut:].strip(), re.ASCII):
                base, named = self.network.buses.base_kv, " ".join(stated[:cut].split())
                if found := [
                    b for b in self._names.get(named, ()) if abs(base[b] - float(kv)) < 0.051
                ]:
                    return found
        return []


def _by_bus(each: Injections, rows: slice) -> dict[int, list[tuple[str, bool, Parts]]]:
    found = defaultdict(list)
    columns = (
        each.bus[rows].tolist(),
        each.name[rows],
        each.on[rows].tolist(),
        each.parts.T[rows].tolist(),
    )
    for bus, name, on, parts in zip(*columns, strict=True):
        found[bus].append((name.upper(), on, tuple(parts)))
    return found
