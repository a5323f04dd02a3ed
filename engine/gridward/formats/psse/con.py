"""The contingencies of a CON file, matched to the network."""

from collections import defaultdict

from gridward.formats.equipment import Grid
from gridward.formats.problems import shown
from gridward.formats.psse.con_syntax import Block, Loss, parse_con
from gridward.formats.psse.units import unit_name, unit_positions
from gridward.formats.source import Source
from gridward.formats.table import Rows
from gridward.grammar import counted
from gridward.network import Contingency

_Circuits = dict[str, tuple[int, ...]]


def read_con(source: Source, grid: Grid | None) -> list[Contingency] | None:
    errors_before = len(source.findings.errors)
    blocks = parse_con(source)
    well_formed = len(source.findings.errors) == errors_before
    Rows(source, [block.line for block in blocks]).reject_repeats(
        (block.label or None for block in blocks), lambda row: f"label {shown(blocks[row].label)}"
    )
    if well_formed and not blocks:
        source.warn(None, "lists no contingency: only the base case is studied")
    if well_formed and (empty := [block.line for block in blocks if not block.losses]):
        source.warn(empty[0], f"{counted(len(empty), 'CONTINGENCY block')} with no outage: kept")
    if grid is None:
        return None
    elements = _Elements(source, grid)
    found = [elements.contingency(block) for block in blocks]
    if idle := elements.already_out:
        source.warn(idle[0], f"{counted(len(idle), 'outage')} of what is already out of service")
    if repeats := elements.repeats:
        message = "named again within one contingency (was another circuit meant?): lost once"
        source.warn(repeats[0], f"{counted(len(repeats), 'element')} {message}")
    return found


class _Elements:
    """Finds what the commands name."""

    def __init__(self, source: Source, grid: Grid) -> None:
        network, branches = grid.network, grid.network.branches
        self.source = source
        self.already_out: list[int] = []
        self.repeats: list[int] = []
        self.units = unit_positions(network)
        self.unit_on, self.branch_on = network.generators.on.tolist(), branches.on.tolist()
        self.origin = network.buses.number[branches.origin].tolist()
        end = network.buses.number[branches.end].tolist()
        self.between: dict[tuple[int, ...], _Circuits] = defaultdict(dict)
        # Of two namesakes the one in service comes last, and so is the one that stays.
        for branch in sorted(range(len(branches)), key=self.branch_on.__getitem__):
            ends = self.origin[branch], end[branch]
            self.between[ends][branches.circuit[branch].upper()] = (branch,)
        for group in sorted(grid.three_winding, key=self._in_service):
            buses = tuple(sorted(self.origin[branch] for branch in group))
            self.between[buses][branches.circuit[group[0]].upper()] = group

    def contingency(self, block: Block) -> Contingency:
        units: dict[int, None] = {}  # ordered sets
        branches: dict[int, None] = {}
        for loss in block.losses:
            lost, find = (units, self._unit) if loss.kind == "unit" else (branches, self._branches)
            found = find(loss, block.label)
            if not lost.keys().isdisjoint(found):
                self.repeats.append(loss.line)
            lost.update(dict.fromkeys(found))
        return Contingency(block.label, tuple(units), tuple(branches))

    def _unit(self, loss: Loss, label: str) -> tuple[int, ...]:
        key = loss.buses[0], loss.identifier or "1"
        if (unit := self.units.get(key)) is None:
            self.source.error(loss.line, f"{shown(label)}: unknown generator: {unit_name(key)}")
            return ()
        if not self.unit_on[unit]:
            self.already_out.append(loss.line)
        return (unit,)

    def _branches(self, loss: Loss, label: str) -> tuple[int, ...]:
        circuits = self._circuits(loss.buses)
        circuit = loss.identifier or (next(iter(circuits)) if len(circuits) == 1 else "1")
        if (found := circuits.get(circuit)) is None:
            ends = "-".join(map(str, loss.buses))
            known = f" (these buses have circuit {', '.join(sorted(circuits))})" if circuits else ""
            message = f"{shown(label)}: unknown branch {ends} circuit {circuit}{known}"
            self.source.error(loss.line, message)
            return ()
        if loss.kind == "winding":
            found = tuple(branch for branch in found if self.origin[branch] == loss.buses[0])
        if not self._in_service(found):
            self.already_out.append(loss.line)
        return found

    def _circuits(self, buses: tuple[int, ...]) -> _Circuits:
        if len(buses) == 3:
            return self.between.get(tuple(sorted(buses)), {})
        circuits = dict(self.between.get(buses, {}))
        for name, reverse in self.between.get(buses[::-1], {}).items():
            if self._in_service(reverse) > self._in_service(circuits.setdefault(name, reverse)):
                circuits[name] = reverse
        return circuits

    def _in_service(self, branches: tuple[int, ...]) -> bool:
        return any(map(self.branch_on.__getitem__, branches))
