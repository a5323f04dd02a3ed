"""This module reads a RAW file's substations: each bus's nodes, switches and terminals."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Ints
from gridward.formats.equipment import BusIndex
from gridward.formats.names import bare
from gridward.formats.psse.sections import RawFile
from gridward.formats.table import Table, number
from gridward.network import Network
from gridward.network.effect import terminal_buses
from gridward.network.equipment import switchgear
from gridward.network.equipment.switchgear import END, ORIGIN, Switchgear

_BREAKER = 2  # TYPE
_LEAST_SWITCHES_OF_A_BUSBAR = 3
_LETTERS = {
    switchgear.UNIT: "M",
    switchgear.LOAD: "L",
    switchgear.SHUNT: "F",
    switchgear.SWITCHED_SHUNT: "S",
}
_Key = tuple[str, int, tuple[int, ...], str]
"""A terminal's key is its letter, its bus, the other buses of its branch, and its identifier."""


def read_switchgear(raw: RawFile, index: BusIndex, network: Network) -> Switchgear | None:
    """Read the nodes, switches and terminals of a RAW file's substations.

    Equipment that has no terminal record is wired to the first node of its bus. Return None if the
    file has no nodes, or is read for the competition's rules.
    """
    source = raw.source
    nodes = Table(source, "substation node", "IS NI NAME I STATUS", raw.records["substation node"])
    if not (len(nodes) and source.operator):
        return None
    bus = index.find(nodes, "I")
    keys = list(zip(nodes.integers("IS").tolist(), nodes.integers("NI").tolist(), strict=True))
    nodes.reject_repeats(keys, lambda row: f"node {keys[row][1]} of substation {keys[row][0]}")
    place = {key: node for node, key in enumerate(keys)}

    layout = "IS NI NJ CKT NAME TYPE STATUS NSTAT X RATE1"
    switches = Table(source, "substation switch", layout, raw.records["substation switch"])
    ends = np.array([_nodes(switches, field, place) for field in ("NI", "NJ")])
    in_service = nodes.settings("STATUS", 1) != 0
    closed = (switches.settings("STATUS", 1) != 0) & in_service[ends].all(axis=0)
    rated = np.array([bare(cell).strip("0.") != "" for cell in switches.cells("RATE1")], bool)
    switches.warn(rated, switches.kind, "{} with a rating: flows inside a bus are not monitored")
    joins = closed & (bus[ends[0]] != bus[ends[1]])
    switches.warn(joins, switches.kind, "{} closed between two buses: taken as open")

    kind, element, node = _terminals(raw, index, network, place, bus)
    degree = Counter(ends.ravel().tolist())
    busbars = [
        each
        for each in np.flatnonzero(in_service).tolist()
        if degree[each] >= _LEAST_SWITCHES_OF_A_BUSBAR or each not in node
    ]
    names = switches.identifiers("CKT")
    gear = Switchgear(
        node_bus=bus,
        switch_id=tuple(
            f"SW_{index.number[bus[i]]}_{keys[i][1]}_{keys[j][1]}_{name}"
            for (i, j), name in zip(ends.T.tolist(), names, strict=True)
        ),
        switch_nodes=ends,
        closed=closed & ~joins,
        is_breaker=switches.settings("TYPE", 1) == _BREAKER,
        busbar_id=tuple(f"B_{index.number[bus[each]]}_{keys[each][1]}" for each in busbars),
        busbar_node=np.array(busbars, np.int64),
        terminal_kind=kind,
        terminal_element=element,
        terminal_node=node,
    )
    return _with_whole_buses(gear, nodes)


def _nodes(table: Table, field: str, place: dict[tuple[int, int], int]) -> Ints:
    """Return the position of the node that each row names in a field, and report unknown nodes."""
    keys = zip(table.integers("IS").tolist(), table.integers(field).tolist(), strict=True)
    found = np.array([place.get(key, -1) for key in keys], np.int64)
    table.require(field, found >= 0, "a node of its substation")
    return found.clip(0)


def _terminals(
    raw: RawFile, index: BusIndex, network: Network, place: dict[tuple[int, int], int], bus: Ints
) -> tuple[Ints, Ints, Ints]:
    """Return the kind, the element and the node of each live terminal at a bus that has nodes."""
    table = Table(
        raw.source, "substation terminal", "IS I NI TYPE", raw.records["substation terminal"]
    )
    stated: dict[_Key, int] = {}
    own, nodes = index.find(table, "I").tolist(), _nodes(table, "NI", place).tolist()
    for row, letter, at, node in zip(table.rows, table.texts("TYPE"), own, nodes, strict=True):
        *others, name = [cell for cell in row[4:] if cell.strip()] or [""]
        buses = tuple(sorted(index.position.get(abs(number(each)), -1) for each in others))
        letter = "B" if letter in ("2", "3") else letter.upper()
        stated[letter, at, buses, bare(name).upper() or "1"] = node

    first_node = dict(zip(bus.tolist()[::-1], reversed(range(len(bus))), strict=True))
    found = []
    for kind, buses_of_kind in enumerate(terminal_buses(network)):
        for element in np.flatnonzero(
            np.isin(buses_of_kind, bus) & _in_service(network, kind)
        ).tolist():
            at = int(buses_of_kind[element])
            found.append(
                (
                    kind,
                    element,
                    stated.get(_terminal_key(network, kind, element, at), first_node[at]),
                )
            )
    kinds, elements, placed = np.array(found, np.int64).reshape(-1, 3).T
    return kinds, elements, placed


def _in_service(network: Network, kind: int) -> Bools | bool:
    """Say which elements of one kind of terminal are in service, or True if they all count."""
    equipment, branches = network.described, network.branches
    status = (
        branches.on,
        branches.on,
        network.generators.on,
        equipment.loads.on,
        equipment.shunts.on,
    )
    return status[kind] if kind < len(status) else True


def _terminal_key(network: Network, kind: int, element: int, bus: int) -> _Key:
    """Return the key by which a RAW terminal record names an element's terminal at a bus."""
    branches, equipment = network.branches, network.described
    if kind in (ORIGIN, END):
        buses = [int(branches.origin[each]) for each in network.windings.get(element, ())]
        buses = buses or [int(branches.origin[element]), int(branches.end[element])]
        buses.remove(bus)
        return "B", bus, tuple(sorted(buses)), branches.circuit[element].upper()
    if kind == switchgear.DC_TERMINAL:
        name = equipment.dc_lines.name[equipment.dc_lines.line[element]]
        return "D" if equipment.dc_lines.unit[element] < 0 else "V", bus, (), bare(name).upper()
    names = (
        network.generators.unit, equipment.loads.name, equipment.shunts.name,
        network.operation.shunts.name,
    )  # fmt: skip
    return _LETTERS[kind], bus, (), names[kind - switchgear.UNIT][element].upper()


def _with_whole_buses(gear: Switchgear, nodes: Table) -> Switchgear:
    """Return the switchgear with closed ties between the parts of a bus that open switches split.

    The bus data gives the topology, so each bus must stay whole.
    """
    group = gear.stated_groups()
    parts: dict[int, dict[int, int]] = defaultdict(dict)
    for node in gear.terminal_node.tolist():
        parts[int(gear.node_bus[node])].setdefault(int(group[node]), node)
    ties = [
        (next(iter(each.values())), node)
        for each in parts.values()
        for node in [*each.values()][1:]
    ]
    message = "{} cut off from the rest of its bus by open switches: the bus is kept whole"
    nodes.warn(np.isin(np.arange(len(nodes)), [node for _, node in ties]), nodes.kind, message)
    return replace(
        gear,
        node_bus=np.where(np.isin(group, group[gear.terminal_node]), gear.node_bus, -1),
        switch_id=gear.switch_id + ("",) * len(ties),
        switch_nodes=np.c_[gear.switch_nodes, np.array(ties, np.int64).reshape(-1, 2).T],
        closed=np.pad(gear.closed, (0, len(ties)), constant_values=True),
        is_breaker=np.pad(gear.is_breaker, (0, len(ties))),
    )
