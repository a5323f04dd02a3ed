"""This module works out how a list of actions changes the solvers' arrays.

Every kind of action is applied here.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from gridward.arrays import Complexes
from gridward.errors import GridwardError
from gridward.network.actions import Action, Contingency, Element
from gridward.network.equipment import switchgear
from gridward.network.equipment.injections import ADMITTANCE, CONSTANT_CURRENT, CONSTANT_POWER
from gridward.network.equipment.switchgear import END, ORIGIN, UNIT, NodeGroup
from gridward.network.grid import Network
from gridward.network.ids import name_of

_PARTS = {"load": CONSTANT_POWER, "current load": CONSTANT_CURRENT, "admittance": ADMITTANCE}


@dataclass
class Effect:
    """An effect lists the changes that some actions make to a network.

    Its bus positions are those after `moves`, and new buses are numbered after the network's own.
    """

    lost_units: list[int]
    opened: list[int]
    closed: list[int] = field(default_factory=list)
    lost_shunts: list[int] = field(default_factory=list)
    """These switched shunts are lost. The loss of a fixed shunt is part of `drawn`."""
    drawn: dict[int, Complexes] = field(default_factory=dict)
    """Each of these buses draws this much more constant power, constant current and admittance."""
    set_outputs: dict[int, float] = field(default_factory=dict)
    output_changes: dict[int, float] = field(default_factory=dict)
    redispatched: dict[int, float] = field(default_factory=dict)
    """These changes of output leave their units free to respond."""
    lost_loads: list[int] = field(default_factory=list)
    new_buses: list[int] = field(default_factory=list)
    """Each new bus that a split makes was part of the bus that is listed here for it."""
    moves: dict[tuple[int, int], int] = field(default_factory=dict)
    """This maps a terminal's kind and element to the other bus that switching has connected it to.
    """
    settings: list[Action] = field(default_factory=list)
    """These actions set a voltage, a tap or a shunt."""
    connected: dict[tuple[int, int], bool] = field(default_factory=dict)
    """This maps the kind and element of each terminal that was acted on to whether it is connected.
    """

    @property
    def rearranges(self) -> bool:
        """Say whether the effect moves terminals or changes settings, so needs a new network."""
        return bool(self.moves or self.settings)

    @property
    def fixed_units(self) -> list[int]:
        """Return the units whose output an action fixes, so that they do not respond."""
        return [*self.set_outputs, *self.output_changes]

    @property
    def set_taps(self) -> list[int]:
        """Return the branches whose tap an action sets, so that it no longer moves by itself."""
        return [action.element.position for action in self.settings if action.verb == "tap"]

    @property
    def changes_injections(self) -> bool:
        """Say whether the effect changes a load, a shunt, or the output of a running unit."""
        return bool(self.drawn or self.lost_shunts or self.fixed_units or self.redispatched)

    def added(self, bus_count: int) -> Complexes:
        """Return rows of the constant power, current and admittance added to each bus's load."""
        rows = np.zeros((3, bus_count), complex)
        for bus, parts in self.drawn.items():
            rows[:, bus] = parts
        return rows


def effect_of(network: Network, contingency: Contingency) -> Effect:
    """Work out the changes that a contingency's actions make to the network's arrays."""
    if not contingency.others:
        return Effect(list(contingency.generators), list(contingency.branches))
    return _Resolver(network).resolve(contingency.actions)


class _Resolver:
    """A resolver turns a list of actions into an `Effect`."""

    def __init__(self, network: Network) -> None:
        self._network, self._equipment, self._effect = network, network.described, Effect([], [])
        self._connected = self._effect.connected

    def resolve(self, actions: list[Action]) -> Effect:
        """Work out the combined effect of some actions on the network.

        Switches act first, since they decide which bus the other actions apply to.
        """
        self._operate_switches(actions)
        for action in actions:
            if action.verb in ("open", "close"):
                self._set_connected(action.element, on=action.verb == "close")
        for branch in dict.fromkeys(k for kind, k in self._connected if kind in (ORIGIN, END)):
            self._record_branch_status(branch)
        for (kind, element), on in self._connected.items():
            if kind not in (ORIGIN, END):
                self._record_injection_status(kind, element, on=on)
        for action in actions:
            if action.verb not in ("open", "close"):
                self._record_value_change(action)
        return self._effect

    def _operate_switches(self, actions: list[Action]) -> None:
        """Apply the actions on switches and busbars, and record where each terminal ends up."""
        if (gear := self._equipment.switchgear) is None:
            return
        operated = {k: verb == "close" for verb, (kind, k), _ in actions if kind == "switch"}
        lost = {
            int(gear.busbar_node[k])
            for verb, (kind, k), _ in actions
            if kind == "busbar" and verb == "open"
        }
        self._connected |= {each[:2]: False for node in lost for each in gear.terminals_at(node)}
        taken: set[int] = set()
        for group in sorted(gear.groups_after(operated, lost), key=lambda g: -len(g.terminals)):
            is_bus = _is_bus(group)
            self._connected |= {each[:2]: is_bus for each in group.terminals}
            if is_bus:
                taken.add(bus := self._bus_for(group, taken))
                moved = (each[:2] for each in group.terminals if self._bus_before(*each[:2]) != bus)
                self._effect.moves |= dict.fromkeys(moved, bus)

    def _bus_for(self, group: NodeGroup, taken: set[int]) -> int:
        """Return the bus that a group of connected nodes becomes, adding a new bus if need be.

        A group keeps the bus that most of its nodes were part of, unless a larger group has taken
        it.
        """
        stated = [bus for bus, _ in Counter(group.stated_buses).most_common()]
        if free := [bus for bus in stated if bus not in taken]:
            return free[0]
        self._effect.new_buses.append(
            stated[0] if stated else self._bus_before(*group.terminals[0][:2])
        )
        return len(self._network.buses) + len(self._effect.new_buses) - 1

    def _set_connected(self, element: Element, *, on: bool) -> None:
        """Record an element's terminals as connected or disconnected, according to `on`."""
        kind, k = element
        if (
            on
            and kind in ("unit", "bus", "busbar", "dc line")
            and not self._can_be_in_service(element)
        ):
            raise GridwardError(f"{name_of(self._network, element)} cannot be put in service")
        if kind == "branch":
            self._connected[ORIGIN, k] = self._connected[END, k] = on
        elif kind in switchgear.KIND_OF_TERMINAL:
            self._connected[switchgear.KIND_OF_TERMINAL[kind], k] = on
        elif kind == "dc line" and not on:
            terminals = self._equipment.dc_lines.terminals(k)
            self._connected |= {(switchgear.DC_TERMINAL, each): False for each in terminals}
        elif kind == "bus" and not on:  # The bus goes dead, so all else at it is lost too.
            branches = self._network.branches
            for branch in np.flatnonzero((branches.origin == k) | (branches.end == k)).tolist():
                self._set_connected(Element("branch", branch), on=False)
            for unit in np.flatnonzero(self._network.generators.bus == k).tolist():
                self._connected[UNIT, unit] = False

    def _can_be_in_service(self, element: Element) -> bool:
        """Say whether an element may be put in service. Only a unit that is off may not."""
        return element.kind != "unit" or bool(self._network.generators.on[element.position])

    def _record_branch_status(self, branch: int) -> None:
        """Record whether a switched branch ends open or closed, and any change in its charging.

        A branch that is open at one end carries nothing, but still draws its charging at the other.
        """
        branches, stated = self._network.branches, self._equipment.connected
        before = [branches.on[branch]] * 2 if stated is None else stated[:, branch].tolist()
        after = [self._connected.get((end, branch), before[end]) for end in (ORIGIN, END)]
        if self._bus_after(ORIGIN, branch) == self._bus_after(END, branch) and all(after):
            after = [False, False]
        if all(after) != branches.on[branch]:
            (self._effect.closed if all(after) else self._effect.opened).append(branch)
        for ends, bus_of, sign in ((before, self._bus_before, -1), (after, self._bus_after, 1)):
            if sum(ends) == 1:
                end = ends.index(True)
                admittance = branches.open_ended_admittance([branch])[end, 0]
                self._add_to_load(bus_of(end, branch), ADMITTANCE, sign * admittance)

    def _record_injection_status(self, kind: int, element: int, *, on: bool) -> None:
        """Record the effect of connecting or disconnecting a load, shunt, unit or DC terminal."""
        effect, equipment = self._effect, self._equipment
        if kind in (switchgear.LOAD, switchgear.SHUNT):
            table = equipment.loads if kind == switchgear.LOAD else equipment.shunts
            if sign := int(on) - int(table.on[element]):
                self._add_to_load(
                    self._bus_after(kind, element), slice(3), sign * table.parts[:, element]
                )
            effect.lost_loads += [element] * (kind == switchgear.LOAD and not on)
        elif on:
            return
        elif kind == UNIT:
            effect.lost_units += [element] * (element not in effect.lost_units)
        elif kind == switchgear.SWITCHED_SHUNT:
            effect.lost_shunts.append(element)
        else:
            self._block_dc_line(int(equipment.dc_lines.line[element]), element)

    def _block_dc_line(self, line: int, terminal: int) -> None:
        """Stop the power at every terminal of a DC line that has lost one of its terminals."""
        lines, effect = self._equipment.dc_lines, self._effect
        terminals = lines.terminals(line)
        lost = [k for k in terminals if not self._connected.get((switchgear.DC_TERMINAL, k), True)]
        for each in terminals if terminal == lost[0] else ():
            bus, unit = self._bus_after(switchgear.DC_TERMINAL, each), int(lines.unit[each])
            self._add_to_load(bus, CONSTANT_POWER, -lines.drawn[each])
            if unit >= 0 and each in lost:
                self._record_injection_status(UNIT, unit, on=False)
            elif unit >= 0:
                effect.set_outputs[unit] = 0.0

    def _record_value_change(self, action: Action) -> None:
        """Record an action that changes a load, an output or a setting, and switches nothing."""
        (verb, (kind, k), value), effect = action, self._effect
        if verb in _PARTS:
            bus = k if kind == "bus" else self._bus_after(switchgear.LOAD, k)
            self._add_to_load(bus, _PARTS[verb], value)
        elif verb == "shed":
            share = value.real / self._equipment.loads.nominal[k].real
            parts = self._equipment.loads.parts[:, k] * (k not in effect.lost_loads)
            self._add_to_load(self._bus_after(switchgear.LOAD, k), slice(3), -share * parts)
        elif verb == "redispatch":
            effect.redispatched[k] = effect.redispatched.get(k, 0.0) + value.real
        elif verb == "output":
            effect.set_outputs[k] = value.real
            effect.output_changes.pop(k, None)
        elif verb == "generation":
            effect.output_changes[k] = effect.output_changes.get(k, 0.0) + value.real
        else:
            effect.settings.append(action)

    def _add_to_load(self, bus: int, part: int | slice, amount: complex | Complexes) -> None:
        """Add an amount to the constant power, constant current or admittance that a bus draws."""
        if np.any(amount):
            self._effect.drawn.setdefault(bus, np.zeros(3, complex))[part] += amount

    def _bus_before(self, kind: int, element: int) -> int:
        """Return the bus that a terminal is connected to before any switching."""
        return int(terminal_buses(self._network)[kind][element])

    def _bus_after(self, kind: int, element: int) -> int:
        """Return the bus that a terminal is connected to after the switching."""
        return self._effect.moves.get((kind, element), self._bus_before(kind, element))


def terminal_buses(network: Network) -> tuple[np.ndarray, ...]:
    """Return, for each kind of terminal, the bus of each element."""
    equipment, branches = network.described, network.branches
    return (
        branches.origin, branches.end, network.generators.bus, equipment.loads.bus,
        equipment.shunts.bus, network.operation.shunts.bus, equipment.dc_lines.bus,
    )  # fmt: skip


def _is_bus(group: NodeGroup) -> bool:
    """Say whether a group of connected nodes forms a bus of the network.

    A group forms a bus if a branch or a unit has something there to feed, or a busbar to charge.
    """
    kinds = {terminal.kind for terminal in group.terminals}
    if kinds.isdisjoint((ORIGIN, END)):
        return kinds >= {UNIT, switchgear.LOAD}
    return len(group.terminals) > 1 or (group.has_busbar and bool(group.stated_buses))
