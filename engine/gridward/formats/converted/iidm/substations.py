"""This module reads a pypowsybl network's buses, and the nodes and switches within them."""

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridward.formats.converted.assembly import Assembly, Bus, Injection, finite_or
from gridward.formats.converted.iidm.tables import Row, Tables, own_name
from gridward.formats.names import printable
from gridward.network.equipment.switchgear import Switchgear


class Connection(NamedTuple):
    """A connection says where one terminal of an element is."""

    bus: int
    """The bus is the terminal's own, or the one that closing its switches would reach, or -1."""
    is_connected: bool
    kv: float
    node: int
    """The node is -1 if no switch can change the connection."""
    first_bus: int
    """Circuits are numbered by this bus: the terminal's own, or its voltage level's first."""


class Substations:
    """This class adds the buses of the bus view to the assembly, and locates terminals on them."""

    def __init__(self, tables: Tables, assembly: Assembly) -> None:
        self._tables, self._assembly, self._levels = (
            tables,
            assembly,
            tables.by_id("voltage_levels"),
        )
        self.position: dict[str, int] = {}
        """This maps each bus's id in the bus view to its position."""
        self.component: dict[int, tuple[int, int]] = {}
        """This maps each bus to its connected component and its synchronous component."""
        self._first_bus: dict[str, int] = {}
        self._nodes: dict[tuple[str, int | str], int] = {}
        self._terminals: list[tuple[int, int, int]] = []
        self._add_buses()
        self._gear = self._read_switches()

    def connection(self, row: Row, side: str = "") -> Connection:
        """Return the bus and the node of an element's terminal on the given side."""
        level, bus = row[f"voltage_level{side}_id"], self.position.get(row[f"bus{side}_id"], -1)
        first, kv = self._first_bus.get(level, -1), self._levels[level]["nominal_v"]
        has_nodes = self._levels[level]["topology_kind"] == "NODE_BREAKER"
        key = level, row[f"node{side}"] if has_nodes else row[f"bus_breaker_bus{side}_id"]
        node = self._nodes.get(key, -1)
        if bus >= 0:
            return Connection(bus, True, kv, node, bus)
        reached = self._reachable_bus(node) if node >= 0 else -1
        return Connection(
            first if reached < 0 else reached, False, kv, node if has_nodes else -1, first
        )

    def wire(self, kind: int, element: int, connection: Connection) -> None:
        """Record which node a terminal of one of the assembly's elements is at."""
        if connection.node >= 0 and connection.bus >= 0:
            self._terminals.append((kind, element, connection.node))

    def switchgear(self) -> Switchgear:
        """Return the nodes and switches, with all the terminals that `wire` has recorded."""
        kind, element, node = np.array(self._terminals, np.int64).reshape(-1, 3).T.copy()
        return replace(self._gear, terminal_kind=kind, terminal_element=element, terminal_node=node)

    def _add_buses(self) -> None:
        assembly, substations = self._assembly, self._tables.by_id("substations")
        countries = {key: row["country"] for key, row in substations.items()}
        areas = {country: area for area, country in enumerate(sorted({*countries.values()}), 1)}
        for bus, row in enumerate(self._tables.rows("buses")):
            level = self._levels[row["voltage_level_id"]]
            kv, area = level["nominal_v"], areas.get(countries.get(level["substation_id"]), 1)
            angle = math.radians(finite_or(row["v_angle"], 0))
            voltage = cmath.rect(finite_or(row["v_mag"], kv) / kv, angle)
            limits = level["low_voltage_limit"] / kv, level["high_voltage_limit"] / kv
            # A CGMES voltage level is often named for its voltage alone.
            name, place = own_name(row), substations.get(level["substation_id"], {}).get("name", "")
            name = name if place in name else f"{place} {name}"
            assembly.buses.append(Bus(row["id"], name, kv, voltage, limits, area))
            self.position[row["id"]] = bus
            self._first_bus.setdefault(level["id"], bus)
            self.component[bus] = row["connected_component"], row["synchronous_component"]
            if power := complex(
                finite_or(row["fictitious_p0"], 0), finite_or(row["fictitious_q0"], 0)
            ):
                name = assembly.next_identifier("load", bus)
                assembly.loads.append(Injection(f"{row['id']} load", bus, (power, 0, 0), name=name))

    def _read_switches(self) -> Switchgear:
        """Read the nodes, switches and busbars, and find the bus of each node.

        In a bus-breaker voltage level, each configured bus is one node and one busbar.
        """
        network, nodes = self._tables.network, self._nodes
        busbars = [(row, row["node"]) for row in self._tables.rows("busbar_sections")]
        node_breaker = {
            k for k, row in self._levels.items() if row["topology_kind"] == "NODE_BREAKER"
        }
        if len(node_breaker) < len(self._levels):
            configured = self._tables.rows("bus_breaker_view_buses")
            busbars += (
                (row, row["id"])
                for row in configured
                if row["voltage_level_id"] not in node_breaker
            )
        busbar_nodes = [
            nodes.setdefault((row["voltage_level_id"], at), len(nodes)) for row, at in busbars
        ]

        columns = ["kind", "open", "voltage_level_id", "node1", "node2"]
        columns += ["bus_breaker_bus1_id", "bus_breaker_bus2_id"] * (
            len(node_breaker) < len(self._levels)
        )
        switches = network.get_switches(attributes=columns)
        levels, sides = switches["voltage_level_id"].tolist(), []
        for side in "12":
            places = switches[f"node{side}"].tolist()
            if (column := f"bus_breaker_bus{side}_id") in columns:
                named = zip(levels, places, switches[column].tolist(), strict=True)
                places = [node if level in node_breaker else bus for level, node, bus in named]
            sides.append(
                [nodes.setdefault(key, len(nodes)) for key in zip(levels, places, strict=True)]
            )
        wires = self._internal_connections(node_breaker)
        none = np.zeros(0, np.int64)
        gear = Switchgear(
            node_bus=np.full(len(nodes), -1),
            switch_id=(*map(printable, switches.index.tolist()), *[""] * len(wires)),
            switch_nodes=np.c_[
                np.array(sides, np.int64), np.array(wires, np.int64).reshape(-1, 2).T
            ],
            closed=np.r_[~switches["open"].to_numpy(bool), np.ones(len(wires), bool)],
            is_breaker=np.r_[
                (switches["kind"] != "DISCONNECTOR").to_numpy(bool), np.zeros(len(wires), bool)
            ],
            busbar_id=tuple(printable(row["id"]) for row, _ in busbars),
            busbar_node=np.array(busbar_nodes, np.int64),
            terminal_kind=none,
            terminal_element=none,
            terminal_node=none,
        )
        group, bus_of_group = gear.stated_groups(), np.full(len(nodes), -1)
        for node, bus in self._nodes_with_known_bus(busbars, busbar_nodes):
            bus_of_group[group[node]] = bus
        return replace(gear, node_bus=bus_of_group[group])

    def _nodes_with_known_bus(
        self, busbars: list[tuple[Row, object]], nodes: list[int]
    ) -> list[tuple[int, int]]:
        """Return pairs of a node and its bus, enough of them to reach every bus.

        Some buses have no busbar, and are reached through the ends of their branches.
        """
        found = [(node, row["bus_id"]) for (row, _), node in zip(busbars, nodes, strict=True)]
        if {bus for _, bus in found} >= self.position.keys():
            return [(node, self.position[bus]) for node, bus in found if bus in self.position]
        tables = {"lines": "12", "2_windings_transformers": "12", "3_windings_transformers": "123"}
        for table, sides in (tables | {"boundary_lines": ("",)}).items():
            for row in self._tables.rows(table):
                keys = (
                    ((row[f"voltage_level{s}_id"], row[f"node{s}"]), row[f"bus{s}_id"])
                    for s in sides
                )
                found += ((self._nodes[key], bus) for key, bus in keys if key in self._nodes)
        return [(node, self.position[bus]) for node, bus in found if bus in self.position]

    def _internal_connections(self, levels: set[str]) -> list[tuple[int, int]]:
        """Return the pairs of nodes that are joined without a switch in the given voltage levels.

        pypowsybl gives them one level at a time, which is slow, so they are not asked for if the
        XML has none.
        """
        tables, nodes, wires = self._tables, self._nodes, []
        for level in (
            sorted(levels) if tables.xml is None or b"internalConnection" in tables.xml else ()
        ):
            pairs = tables.network.get_node_breaker_topology(level).internal_connections
            for pair in zip(pairs["node1"].tolist(), pairs["node2"].tolist(), strict=True):
                one, other = (nodes.setdefault((level, each), len(nodes)) for each in pair)
                wires.append((one, other))
        return wires

    def _reachable_bus(self, start: int) -> int:
        """Return the nearest bus that closing breakers, or else any switches, joins to a node.

        Return -1 if there is no such bus.
        """
        gear = self._gear
        for any_switch in (False, True):
            reached = [start]
            for node in reached:
                if gear.node_bus[node] >= 0:
                    return int(gear.node_bus[node])
                for switch, other in gear.switches_at(node):
                    if other not in reached and (
                        any_switch or gear.closed[switch] or gear.is_breaker[switch]
                    ):
                        reached.append(other)
        return -1
