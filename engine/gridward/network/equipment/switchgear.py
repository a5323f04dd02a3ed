"""Switchgear models the inside of substations: nodes, switches, and what is wired to each node."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Ints
from gridward.network.columns import Columns

ORIGIN, END, UNIT, LOAD, SHUNT, SWITCHED_SHUNT, DC_TERMINAL = range(7)
"""These constants number the kinds of terminal. The first two are the ends of a branch."""
KIND_OF_TERMINAL = {"unit": UNIT, "load": LOAD, "shunt": SHUNT, "switched shunt": SWITCHED_SHUNT}


class Terminal(NamedTuple):
    """A terminal is the point at which an element, or one end of a branch, is wired to a node."""

    kind: int
    element: int
    bus: int
    """The switches as stated connect the terminal to this bus, which is -1 if there is none."""


class NodeGroup(NamedTuple):
    """A group is a set of nodes that closed switches join into one electrical point."""

    terminals: list[Terminal]
    stated_buses: list[int]
    """This list has the stated bus of each node of the group that is part of a bus."""
    has_busbar: bool


@dataclass(frozen=True, eq=False)
class Switchgear(Columns):
    """The switchgear lists the nodes, switches, busbars and terminals of all substations."""

    node_bus: Ints
    """Each node is part of this bus with the switches as stated, or of none if the entry is -1."""
    switch_id: tuple[str, ...]
    """A plain connection between two nodes has an empty id, and is always closed."""
    switch_nodes: Ints
    """The two rows are the nodes at either side of each switch."""
    closed: Bools
    is_breaker: Bools
    busbar_id: tuple[str, ...]
    busbar_node: Ints
    terminal_kind: Ints
    terminal_element: Ints
    terminal_node: Ints

    @cached_property
    def _sides_by_node(self) -> tuple[Ints, Ints]:
        """Return the switches' sides sorted by node, and the index at which each node's sides
        start.
        """
        nodes = self.switch_nodes.ravel()
        order = np.argsort(nodes, kind="stable")
        return order, np.searchsorted(nodes[order], np.arange(len(self.node_bus) + 1))

    def switches_at(self, node: int) -> list[tuple[int, int]]:
        """Return a node's switches, each with the node at its other side."""
        order, first = self._sides_by_node
        sides = (
            divmod(each, len(self.closed)) for each in order[first[node] : first[node + 1]].tolist()
        )
        return [(switch, self.switch_nodes.item(1 - side, switch)) for side, switch in sides]

    @cached_property
    def _terminals_by_node(self) -> dict[int, list[Terminal]]:
        """Return a mapping from each node to the terminals that are wired to it."""
        found = defaultdict(list)
        columns = self.terminal_kind, self.terminal_element, self.node_bus[self.terminal_node]
        terminals = map(Terminal._make, np.transpose(columns).tolist())
        for node, terminal in zip(self.terminal_node.tolist(), terminals, strict=True):
            found[node].append(terminal)
        return dict(found)

    @cached_property
    def _busbar_nodes(self) -> set[int]:
        return set(self.busbar_node.tolist())

    def stated_groups(self) -> Ints:
        """Return a group number for each node, shared by nodes that the stated switches join."""
        from scipy.sparse import coo_array, csgraph  # SciPy is slow to import

        ends, size = self.switch_nodes[:, self.closed], len(self.node_bus)
        graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
        return np.asarray(csgraph.connected_components(graph, directed=False)[1], np.int64)

    def terminals_at(self, node: int) -> list[Terminal]:
        """Return the terminals that are wired to one node."""
        return self._terminals_by_node.get(node, [])

    def groups_after(self, operated: Mapping[int, bool], lost: set[int]) -> Iterator[NodeGroup]:
        """Yield the groups of nodes that change when switches are set and some nodes are lost.

        `operated` says for some switches whether they end closed.
        """
        starts = [node for switch in operated for node in self.switch_nodes[:, switch].tolist()]
        starts += (other for node in lost for _, other in self.switches_at(node))
        seen = set(lost)
        for start in starts:
            if start in seen:
                continue
            seen.add(start)
            nodes = [start]
            for node in nodes:
                for switch, other in self.switches_at(node):
                    if other not in seen and operated.get(switch, self.closed[switch]):
                        seen.add(other)
                        nodes.append(other)
            yield NodeGroup(
                [terminal for node in nodes for terminal in self.terminals_at(node)],
                [bus for bus in self.node_bus[nodes].tolist() if bus >= 0],
                not self._busbar_nodes.isdisjoint(nodes),
            )
