"""Find which outages a batch can solve, and the branches, units and buses that each takes away."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.jit import inner_kernel, kernel
from gridward.network import Contingency
from gridward.powerflow.batch.model import MOST_OPENED, Losses, Ragged
from gridward.powerflow.controls.flow import ControlledBase


def suits_batches(base: ControlledBase) -> bool:
    """Say whether the outages of a base case can be solved in batches.

    Batches cannot model response by area, DC lines that follow an angle, or automatic taps.
    """
    network = base.network
    return not (network.rules.response == "area" or network.described.droops or base.changers)


class LossFinder:
    """A loss finder picks the outages that a batch can solve, and lists what each loses.

    A batch solves outages in the main island that lose only units, branches and dead parts.
    """

    def __init__(self, base: ControlledBase) -> None:
        self._base, network, spec = base, base.network, base.spec
        branches, units, size = network.branches, network.generators, len(network.buses)
        in_main = spec.island == spec.lead
        self._is_on, self._is_running = branches.on.tolist(), base.running.tolist()
        self._branch_in_main = (in_main[branches.origin] | ~branches.on).tolist()
        self._unit_in_main = in_main[units.bus].tolist()
        self._is_bridge = base.topology.is_bridge.tolist()
        self._ends = np.array([branches.origin, branches.end])
        on = np.flatnonzero(branches.on)
        self._branches_at = _by_bus(self._ends[:, on].ravel(), np.tile(on, 2), size)
        running = np.flatnonzero(base.running)
        self._units_at = _by_bus(units.bus[running], running, size)
        self._ranges = np.array([units.p_min, units.p_max])
        self._main_size = int(in_main.sum())

    def losses(self, outages: Sequence[Contingency]) -> tuple[list[int], Losses]:
        """Return the places of the outages that a batch can solve, and what each of those loses."""
        places, rows = [], []
        for place, outage in enumerate(outages):
            if found := self._lost_elements(outage):
                places.append(place)
                rows.append(found)
        branches, units, dead = (_ragged([row[k] for row in rows]) for k in range(3))
        place_of_bus = self._base.topology.pattern.place
        return places, Losses(
            branches, units, dead._replace(values=place_of_bus[dead.values].astype(np.int64))
        )

    def _lost_elements(self, outage: Contingency) -> tuple[list[int], list[int], list[int]] | None:
        """Return an outage's lost branches, units and buses, or None if no batch can solve it."""
        opened = [e for e in dict.fromkeys(outage.branches) if self._is_on[e]]
        units = [g for g in dict.fromkeys(outage.generators) if self._is_running[g]]
        if outage.others or len(opened) > MOST_OPENED:
            return None
        if not all(self._branch_in_main[e] for e in opened):
            return None
        if not all(self._unit_in_main[g] for g in units):
            return None
        if not opened or (len(opened) == 1 and not self._is_bridge[opened[0]]):
            return opened, units, []
        base = self._base
        are_dead, buses, dead_units = _find_cut_off_parts(
            self._ends, *self._branches_at, *self._units_at, np.array(opened),
            np.array(units, np.int64), base.load, self._ranges, base.network.unit_count,
        )  # fmt: skip
        dead = buses.tolist()
        if (
            not are_dead
            or 2 * len(dead) >= self._main_size
            or int(base.spec.reference[base.spec.lead]) in dead
        ):
            return None
        return opened, units + dead_units.tolist(), dead


def _ragged(rows: list[list[int]]) -> Ragged:
    """Pack lists of integers into one ragged array."""
    return Ragged(np.cumsum([0, *map(len, rows)]), np.fromiter(chain(*rows), np.int64))


def _by_bus(bus: Ints, element: Ints, size: int) -> Ragged:
    """Group elements by their bus, in a ragged array with a list for each bus."""
    order = np.argsort(bus, kind="stable")
    return Ragged(np.searchsorted(bus[order], np.arange(size + 1)), element[order])


@kernel
def _find_cut_off_parts(
    ends: Ints, first_branch: Ints, branches: Ints, first_unit: Ints, units: Ints, opened: Ints,
    lost: Ints, load: Floats, ranges: Floats, unit_count: int,
) -> tuple[bool, Ints, Ints]:  # fmt: skip
    """Return whether every part that is cut off is dead, and the buses and units of those parts.

    As in `parts_of`, a part lives if it has load, and units that can carry it.
    """
    is_cut_off, anchor = np.zeros(len(load), np.bool_), ends[0, opened[0]]
    buses, dead_units = np.empty(len(load), np.int64), np.empty(len(units), np.int64)
    bus_count = dead_count = 0
    for k in range(1, 2 * len(opened)):
        other = ends[k % 2, opened[k // 2]]
        if is_cut_off[other] or other == anchor:
            continue
        part = _smaller_side(ends, first_branch, branches, opened, anchor, other, is_cut_off)
        demand, least, most, has_units = 0.0, 0.0, 0.0, False
        for bus in part:
            buses[bus_count], bus_count, demand = bus, bus_count + 1, demand + load[bus]
            for g in units[first_unit[bus] : first_unit[bus + 1]]:
                if g not in lost:
                    dead_units[dead_count], dead_count = g, dead_count + 1
                    least, most = least + ranges[0, g], most + ranges[1, g]
                    has_units |= g < unit_count
        if has_units and demand != 0 and least <= demand <= most:
            return False, buses[:0], dead_units[:0]
        if is_cut_off[anchor]:
            anchor = other
    return True, buses[:bus_count], dead_units[:dead_count]


@inner_kernel
def _smaller_side(
    ends: Ints, first: Ints, branches: Ints, opened: Ints, one: int, other: int, is_cut_off: Bools
) -> Ints:
    """Mark and return the buses on the smaller side of a split between two buses.

    The search spreads from both buses in turn. If the two searches meet, there is no split, and no
    buses are returned.
    """
    side_of = np.zeros(len(is_cut_off), np.int8)
    queues, done, count = np.empty((2, len(side_of)), np.int64), 0, np.ones(2, np.int64)
    queues[0, 0], queues[1, 0], side_of[one], side_of[other] = one, other, 1, 2
    while True:
        for side in range(2):
            if done == count[side]:
                for bus in queues[side, :done]:
                    is_cut_off[bus] = True
                return queues[side, :done]
            bus = queues[side, done]
            for e in branches[first[bus] : first[bus + 1]]:
                neighbour = ends[0, e] + ends[1, e] - bus
                if e in opened or side_of[neighbour] == side + 1:
                    continue
                if side_of[neighbour]:
                    return queues[0, :0]
                side_of[neighbour], queues[side, count[side]] = side + 1, neighbour
                count[side] += 1
        done += 1
