"""This module finds the buses, branches and units that a statement names."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import pairwise

from gridward.errors import GridwardError
from gridward.formats.equipment import Grid
from gridward.formats.names import comparable_name
from gridward.formats.problems import Findings, shown
from gridward.formats.psse.units import unit_name, unit_positions
from gridward.formats.study.words import Absent, Words
from gridward.network.actions import Element, ElementKind
from gridward.network.equipment.injections import Injections
from gridward.network.ids import Directory

Parts = tuple[complex, complex, complex]
"""The parts are constant power, constant current and admittance, as `Buses` has them."""
_Circuits = dict[str, tuple[int, ...]]

_BUS_NUMBER = re.compile(r"-?\d{1,15}", re.ASCII)
_NAME_WIDTHS = 12, 8  # an extended name's voltage starts here, now and in old versions


class Elements:
    """This class looks up a grid's elements for the statements of CON, SUB and MON files.

    Buses are positions here, and identifiers are in upper case.
    """

    def __init__(self, grid: Grid, findings: Findings) -> None:
        self.grid, self.network, self._findings = grid, grid.network, findings
        branches, generators = grid.network.branches, grid.network.generators
        self.number: list[int] = grid.network.buses.number.tolist()
        self.origin: list[int] = branches.origin.tolist()
        self.end: list[int] = branches.end.tolist()
        self.branch_on: list[bool] = branches.on.tolist()
        self.unit_on: list[bool] = generators.on.tolist()
        self.whole = grid.network.windings
        """This maps each winding of a three-winding transformer to all three windings."""
        self.three_winding = list(dict.fromkeys(self.whole.values()))
        self.real_buses = len(self.number) - len(self.three_winding)
        """This many buses are the file's own, and they come before the star buses."""

    def bus(self, words: Words) -> int:
        """Consume the words that name a bus, and return its position.

        The form is `[BUS] number`, or a name that may end in the bus's base voltage.
        """
        words.accept("BUS")
        if _BUS_NUMBER.fullmatch(words.peek()):
            name = words.word("a bus").lstrip("-")
            found = self._buses_by_number.get(int(name), [])
        elif words.sees_number() or words.sees("TO", "FROM"):
            raise words.expected("a bus")
        else:
            stated = words.id()
            name, found = (
                shown(comparable_name(stated)),
                self._find_buses_by_name(comparable_name(stated)),
            )
            if len(found) != 1 and self.network.described.ids:
                found = [each.position for each in self.find(stated, "bus")] or found
        if len(found) > 1:
            raise Absent(f"{len(found)} buses are named {name}: give the number")
        if not found:
            raise Absent(f"unknown bus {name}")
        return found[0]

    def find(self, text: str, *kinds: ElementKind) -> list[Element]:
        """Return the elements of the given kinds that have this id or name."""
        try:
            return self._directory.find(text, *kinds)
        except GridwardError as error:
            raise Absent(str(error)) from error

    def by_id(self, words: Words, *kinds: ElementKind) -> list[Element]:
        """Consume an id or a name, and return the elements of these kinds that have it."""
        if not (found := self.find(text := words.id(), *kinds)):
            raise Absent(f"unknown {kinds[0] if kinds else 'element'} {shown(text)}")
        return found

    def unit(self, bus: int, identifier: str) -> int:
        """Return the position of the generator with this identifier at a bus, or raise Absent."""
        key = self.number[bus], identifier
        self._require_unique(key)
        if (unit := self._unit_positions.get(key)) is None:
            raise Absent(f"unknown generator: {unit_name(key)}")
        return unit

    def circuit(self, words: Words) -> tuple[list[int], tuple[int, ...]]:
        """Consume the words that name a line or a transformer, and return its buses and branches.

        The form is `[FROM] i [TO] j [TO k] [CIRCUIT] [c]`, or an id.
        """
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
        return buses, self._circuit_branches(tuple(buses), words.identifier() if named else None)

    def in_service(self, branches: Iterable[int]) -> bool:
        """Say whether any of these branches is in service."""
        return any(map(self.branch_on.__getitem__, branches))

    @cached_property
    def branches_at(self) -> dict[int, list[int]]:
        """Map each bus to the branches in service that end at it."""
        found = defaultdict(list)
        for branch, ends in enumerate(zip(self.origin, self.end, strict=True)):
            for bus in ends if self.branch_on[branch] else ():
                found[bus].append(branch)
        return found

    @cached_property
    def units_at(self) -> dict[int, list[int]]:
        """Map each bus to the units that run at it."""
        found = defaultdict(list)
        for unit, bus in enumerate(self.network.generators.bus.tolist()):
            if self.unit_on[unit]:
                found[bus].append(unit)
        return found

    @cached_property
    def attached(self) -> dict[str, dict[int, list[tuple[str, bool, Parts]]]]:
        """Return the identifier, status and parts of each load and fixed shunt, by kind and bus."""
        loads, shunts = self.network.described.loads, self.network.described.shunts
        fixed = len(shunts.bus) - self.grid.blockless_shunts
        return {
            "load": _injections_by_bus(loads, slice(None)),
            "shunt": _injections_by_bus(shunts, slice(fixed)),
            "blockless shunt": _injections_by_bus(shunts, slice(fixed, None)),
        }

    @cached_property
    def _directory(self) -> Directory:
        """Return the index that finds elements by their ids and names."""
        return Directory(self.network)

    @cached_property
    def switched_at(self) -> dict[int, list[tuple[str, int]]]:
        """Map each bus to the identifier and the position of each of its switched shunts."""
        found: dict[int, list[tuple[str, int]]] = defaultdict(list)
        if controls := self.network.controls:
            for shunt, bus in enumerate(controls.shunts.bus.tolist()):
                found[bus].append((controls.shunts.name[shunt].upper(), shunt))
        return found

    def terminals(self, branches: tuple[int, ...]) -> list[int]:
        """Return the buses of a branch, or of a three-winding transformer's windings in service."""
        if len(branches) == 1:
            return [self.origin[branches[0]], self.end[branches[0]]]
        return [self.origin[branch] for branch in branches if self.branch_on[branch]]

    def _circuit_branches(self, buses: tuple[int, ...], circuit: str | None) -> tuple[int, ...]:
        """Return the branches of the named circuit between these buses, or raise Absent.

        Without a name, the circuit is the only one there, or else circuit 1.
        """
        circuits, numbers = self._circuits_between(buses), [self.number[bus] for bus in buses]
        circuit = circuit or (next(iter(circuits)) if len(circuits) == 1 else "1")
        self._require_unique((*sorted(numbers), circuit))
        if (found := circuits.get(circuit) or self._multi_section_branches(buses, circuit)) is None:
            listed = ", ".join(sorted(circuits)[:10])
            known = f" (these buses have circuit {listed})" if circuits else ""
            raise Absent(f"unknown branch {'-'.join(map(str, numbers))} circuit {circuit}{known}")
        return found

    def _circuits_between(self, buses: tuple[int, ...]) -> _Circuits:
        """Return the circuits between two or three buses, in any order, by their identifiers."""
        if len(buses) == 3:
            return self._circuits_by_buses.get(tuple(sorted(buses)), {})
        circuits = dict(self._circuits_by_buses.get(buses, {}))
        for name, reverse in self._circuits_by_buses.get(buses[::-1], {}).items():
            if self.in_service(reverse) > self.in_service(circuits.setdefault(name, reverse)):
                circuits[name] = reverse
        return circuits

    def _multi_section_branches(
        self, buses: tuple[int, ...], circuit: str
    ) -> tuple[int, ...] | None:
        """Return a multi-section line's branches, from the first of these buses on, or None."""
        lines = self.grid.multi_section
        path = lines.get((buses, circuit)) or lines.get((buses[::-1], circuit), ())[::-1]
        steps = [[*self._circuits_between(ends).values()] for ends in pairwise(path)]
        if not steps or any(len(step) != 1 for step in steps):
            return None
        return tuple(step[0][0] for step in steps)

    def _require_unique(self, key: Hashable) -> None:
        """Raise Absent if the network file has two elements with this key of buses and ID."""
        if problem := self._findings.duplicates.get(key):
            raise Absent(f"the network file has a {problem.message}, again on line {problem.line}")

    @cached_property
    def _unit_positions(self) -> dict[tuple[int, str], int]:
        """Map each generator's bus number and upper-case ID to its position."""
        return unit_positions(self.network)

    @cached_property
    def _circuits_by_buses(self) -> dict[tuple[int, ...], _Circuits]:
        """Map the buses of each line and transformer to their circuits, by identifier."""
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
    def _buses_by_number(self) -> dict[int, list[int]]:
        return {number: [bus] for bus, number in enumerate(self.number)}

    @cached_property
    def _buses_by_name(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for bus, name in enumerate(self.network.buses.name[: self.real_buses]):
            found[" ".join(comparable_name(name).split())].append(bus)
        return found

    def _find_buses_by_name(self, stated: str) -> list[int]:
        """Return the buses that a text names: by name, by number, or by name and base voltage."""
        if found := self._buses_by_name.get(" ".join(stated.split())):
            return found
        if _BUS_NUMBER.fullmatch(stated.strip()):
            return self._buses_by_number.get(abs(int(stated)), [])
        for cut in (stated.rstrip().rfind(" ") + 1, *_NAME_WIDTHS):
            if re.fullmatch(r"\d+\.?\d*|\.\d+", kv := stated[cut:].strip(), re.ASCII):
                base, named = self.network.buses.base_kv, " ".join(stated[:cut].split())
                if found := [
                    b
                    for b in self._buses_by_name.get(named, ())
                    if abs(base[b] - float(kv)) < 0.051
                ]:
                    return found
        return []


def _injections_by_bus(each: Injections, rows: slice) -> dict[int, list[tuple[str, bool, Parts]]]:
    """Group the identifier, status and parts of some loads or shunts by their bus."""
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
