"""Find the parts into which an outage splits a grid, and which of them stay alive."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints, sum_at
from gridward.jit import kernel
from gridward.network import Network
from gridward.powerflow.topology import Topology


class Parts(NamedTuple):
    """The parts of a grid are its islands, each of which is either alive or dead."""

    island: Ints
    """This array gives the island of each bus. The other fields have an entry for each island."""
    reference: Ints
    dead: Bools
    cut_off: Bools
    """A cut-off island is a lesser part, which dies if it cannot balance. The rest must balance."""


@kernel
def _roots(origin: Ints, end: Ints, in_service: Bools, size: int) -> Ints:
    """Return the lowest-numbered bus of each bus's island, by union-find."""
    root = np.arange(size)
    for e in range(len(origin)):
        if in_service[e]:
            i, j = origin[e], end[e]
            while root[i] != i:
                root[i] = root[root[i]]
                i = root[i]
            while root[j] != j:
                root[j] = root[root[j]]
                j = root[j]
            root[max(i, j)] = min(i, j)
    for i in range(size):
        root[i] = root[root[i]]
    return root


def split(topology: Topology, in_service: Bools) -> tuple[Ints, Ints]:
    """Return the island of each bus, and each island's reference bus, with these branches in.

    The old reference buses keep their place in the order.
    """
    size = len(topology.island)
    root = _roots(*topology.branch_data[:2], in_service, size)
    kept = topology.reference[np.sort(np.unique(root[topology.reference], return_index=True)[1])]
    is_new = root == np.arange(size)
    is_new[root[kept]] = False
    reference = np.concatenate([kept, np.flatnonzero(is_new)])
    number = np.empty(size, np.int64)
    number[root[reference]] = np.arange(len(reference))
    return number[root], reference


def parts_of(
    network: Network, topology: Topology, island: Ints, reference: Ints, running: Bools,
    load: Floats, unsolved: Bools | None,
) -> Parts:  # fmt: skip
    """Decide which islands are cut off from the grid, and which are dead.

    A part that is cut off lives if it has load, and units that can carry it.
    """
    units, count = network.generators, len(reference)
    where, was = island[units.bus], topology.island[reference]
    size, before = np.bincount(island), np.bincount(topology.island)[was]
    least, most = (sum_at(where, p * running, count) for p in (units.p_min, units.p_max))
    demand = sum_at(island, load, count)
    has_units = np.bincount(where[: network.unit_count], running[: network.unit_count], count) > 0

    principal = np.argmax(size * has_units * (was == 0))
    is_split = size < before
    cut_off = (2 * size <= before) | (~has_units & (is_split | (was > 0)))
    idle = is_split & (demand == 0) & (np.arange(count) != principal)
    cannot_carry = (demand > most) | (demand < least)
    dead = cut_off & (~has_units | idle | cannot_carry)

    # An island that was apart from the start needs a unit that can hold its voltage.
    holds = running & (units.q_max > units.q_min)
    is_apart = ~is_split & (was > 0)
    dead |= is_apart & (np.bincount(where, holds, count) == 0)
    if network.described.spreads_imbalance:  # such an island has no swing unit to balance it
        dead |= is_apart & cannot_carry
    if unsolved is not None:
        dead |= unsolved[reference]
    return Parts(island, reference, dead, cut_off | dead)
