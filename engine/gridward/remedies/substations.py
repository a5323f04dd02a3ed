"""List the ways in which a substation's switches can rearrange it without disconnecting anything.

A coupler is a breaker with busbars on both sides. A feeder moves to another busbar by closing its
disconnector there, and then opening the one that it used.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridward.network import Contingency, Network
from gridward.network.actions import Action, Element
from gridward.network.effect import Effect, effect_of, terminal_buses
from gridward.network.equipment.switchgear import END, ORIGIN
from gridward.network.selectors import allowed
from gridward.security.remedy import Step

Actions = tuple[Action, ...]
NEW_BUS = -1


class Arrangement(NamedTuple):
    """An arrangement is a step that moves some terminals from one bus to another.

    Each terminal is given by its kind and its element.
    """

    step: Step
    terminals: tuple[tuple[int, int], ...]
    source: int
    target: int
    joins: bool
    """If this is true, the source bus moves as a whole, since a coupler has closed."""


class Substations:
    """A substation here is all the nodes that switches can join: one voltage level of a site."""

    def __init__(self, network: Network) -> None:
        from scipy.sparse import coo_array, csgraph  # SciPy is slow to import

        gear = network.described.switchgear
        assert gear
        self._network, self._gear = network, gear
        size, ones = len(gear.node_bus), np.ones(len(gear.closed))
        graph = coo_array((ones, tuple(gear.switch_nodes)), shape=(size, size))
        self._of_node = csgraph.connected_components(graph, directed=False)[1]
        self.of_bus = np.full(len(network.buses), -1)
        self.of_bus[gear.node_bus[gear.node_bus >= 0]] = self._of_node[gear.node_bus >= 0]
        self._of_switch = self._of_node[gear.switch_nodes[0]]
        self._is_free = allowed(network).switches & np.array([*map(bool, gear.switch_id)], bool)
        self._busbars = set(gear.busbar_node.tolist())
        self._known: dict[int, list[Arrangement]] = {}

    def touched_by(self, actions: list[Action]) -> set[int]:
        """Return the substations in which these actions operate a switch or lose a busbar."""
        switches = [k for _, (kind, k), _ in actions if kind == "switch"]
        busbars = self._gear.busbar_node[[k for _, (kind, k), _ in actions if kind == "busbar"]]
        return {*self._of_switch[switches].tolist(), *self._of_node[busbars].tolist()}

    def arrangements(self, substation: int) -> list[Arrangement]:
        """Return each distinct rearrangement of a substation within the rules' most switchings.

        Each is reached by its fewest switchings.
        """
        if substation not in self._known:
            found: dict[object, Arrangement] = {}
            for actions, effect in self._operations(substation):
                if len(actions) <= self._network.rules.max_switchings and (
                    each := self._arrangement(actions, effect)
                ):
                    found.setdefault((frozenset(each.terminals), each.target), each)
            self._known[substation] = [*found.values()]
        return self._known[substation]

    def _operations(self, substation: int) -> Iterator[tuple[Actions, Effect]]:
        """Yield a substation's candidate switching sequences, each with its effect.

        They are single breakers, pairs of couplers in a ring, transfers of a feeder to another
        busbar, and one or two transfers followed by opening a coupler.
        """
        gear, most = self._gear, self._network.rules.max_switchings
        switches = np.flatnonzero((self._of_switch == substation) & self._is_free).tolist()
        operated: list[Actions] = [
            (self._toggle_action(k),) for k in switches if gear.is_breaker[k]
        ]
        singles = [each for each in map(self._with_effect, operated) if _keeps_all(each[1])]
        yield from singles

        # In a ring of couplers, it takes two to split the bus.
        opening = [each for each in singles if each[0][0].verb == "open"]
        in_rings = [actions for actions, effect in opening if not effect.moves]
        pairs = [self._with_effect(a + b) for a, b in combinations(in_rings, 2)]
        yield from pairs
        transfers = [*self._feeder_transfers(switches)]
        yield from map(self._with_effect, transfers)
        couplers = [actions for actions, _ in opening] + [a for a, effect in pairs if effect.moves]
        for count in (1, 2):
            for coupler in (each for each in couplers if len(each) + 2 * count <= most):
                for chosen in combinations(transfers, count):
                    if len({each[1] for each in chosen}) == count:
                        yield self._with_effect(sum(chosen, ()) + coupler)

    def _toggle_action(self, switch: int) -> Action:
        """Return the action that opens a closed switch, or closes an open one."""
        return Action("open" if self._gear.closed[switch] else "close", Element("switch", switch))

    def _with_effect(self, actions: Actions) -> tuple[Actions, Effect]:
        """Pair some switching actions with their effect on the network."""
        return actions, effect_of(self._network, Contingency.of("", actions))

    def _feeder_transfers(self, switches: list[int]) -> Iterator[Actions]:
        """Yield each pair of disconnector actions that moves a feeder to another busbar."""
        gear, by_feeder = self._gear, dict[int, list[int]]()
        for k in switches:
            nodes = [node for node in gear.switch_nodes[:, k].tolist() if node not in self._busbars]
            if len(nodes) == 1 and not gear.is_breaker[k]:
                by_feeder.setdefault(nodes[0], []).append(k)
        for disconnectors in by_feeder.values():
            if len(used := [k for k in disconnectors if gear.closed[k]]) == 1:
                spare = (k for k in disconnectors if k != used[0])
                yield from ((self._toggle_action(k), self._toggle_action(used[0])) for k in spare)

    def _arrangement(self, actions: Actions, effect: Effect) -> Arrangement | None:
        """Describe some switching actions as an arrangement, if they make a usable one.

        Return None unless exactly one group of terminals moves, and no branch is left hanging.
        """
        buses, terminals = terminal_buses(self._network), tuple(effect.moves)
        ways = {(int(buses[kind][k]), to) for (kind, k), to in effect.moves.items()}
        if not _keeps_all(effect) or len(ways) != 1:
            return None
        [(source, target)], step = ways, Step("splits", actions)
        if not effect.new_buses:
            return Arrangement(step, terminals, source, target, joins=len(actions) == 1)
        has_branch = any(kind in (ORIGIN, END) for kind, _ in terminals)
        if len(terminals) < 2 or not has_branch:
            return None
        return Arrangement(step, terminals, source, NEW_BUS, joins=False)


def _keeps_all(effect: Effect) -> bool:
    """Say whether a switching leaves all equipment in or out of service, just as it was."""
    return not (effect.opened or effect.closed or effect.lost_units or effect.changes_injections)
