"""A topology holds what all power flows of a network share, whatever the base case and outage."""

from weakref import WeakKeyDictionary, ref

import numpy as np
from scipy.sparse import csr_array

from gridward.arrays import Bools, Ints, complex_sum_at
from gridward.network import Network
from gridward.network.islands import bridges, islands, reference_buses
from gridward.powerflow.block_lu import analyse, block_positions
from gridward.powerflow.system import Grid


class _Structure:
    """A structure holds the sparsity patterns and islands of a network.

    It depends only on which buses are coupled, and so outlasts any change of set points.
    """

    def __init__(self, network: Network, rows: Ints, columns: Ints) -> None:
        size = len(network.buses)
        distinct, self.entry = np.unique(rows * size + columns, return_inverse=True)
        rows, columns = np.divmod(distinct, size)
        self.pattern = analyse(csr_array((np.ones(len(rows)), (rows, columns))))
        self.first = np.searchsorted(rows, np.arange(size + 1)).astype(np.uint32)
        self.column = columns.astype(np.uint32)
        self.block = block_positions(self.pattern, rows, columns)
        self.island = islands(network, network.branches.on)
        self.is_bridge: Bools | None = None


_structures: dict[bytes, _Structure] = {}
_MOST_STRUCTURES = 8


def _structure_of(network: Network, rows: Ints, columns: Ints) -> _Structure:
    """Return the structure of a network's admittance matrix, from a small cache of recent ones."""
    key = b"".join(each.tobytes() for each in (rows, columns, network.branches.on))
    found = _structures.pop(key, None) or _Structure(network, rows, columns)
    for oldest in [*_structures][: -_MOST_STRUCTURES + 1]:
        _structures.pop(oldest, None)
    _structures[key] = found
    return found


class Topology:
    """A topology holds a network's admittance matrix, LU pattern, islands and ratings."""

    def __init__(self, network: Network) -> None:
        buses, branches, size = network.buses, network.branches, len(network.buses)
        origin, end, every = branches.origin, branches.end, np.arange(size)
        rows = np.r_[origin, origin, end, end, every]
        columns = np.r_[origin, end, origin, end, every]
        values = np.r_[(branches.admittance * branches.on).ravel(), buses.shunt]
        if network.rules.physical:  # a remote control couples two buses, as a branch does
            source, target = _remote_controls(network)
            rows, columns = np.r_[rows, source, target], np.r_[columns, target, source]
            values = np.pad(values, (0, 2 * len(source)))
        structure = _structure_of(network, rows, columns)

        self.branch_entries = structure.entry[: 4 * len(branches)].reshape(4, -1)
        self.bus_entries = structure.entry[4 * len(branches) :][:size]
        self.pattern = structure.pattern
        self.grid = Grid(
            first=structure.first,
            column=structure.column,
            admittance=complex_sum_at(structure.entry, values, len(structure.column)),
            block=structure.block,
            load=buses.load.copy(),
            current_load=buses.current_load.copy(),
        )
        # The arrays are copied, since numba compiles a kernel again for arrays that are read-only.
        self.branch_data = (
            origin.copy(),
            end.copy(),
            branches.admittance.copy(),
            network.limits_current.copy(),
        )
        self.rating = np.where(branches.on, branches.rating_emergency, np.inf)
        self.island: Ints = structure.island
        self.reference: Ints = reference_buses(network, self.island)
        self.switched: Ints = np.flatnonzero(buses.b_max > buses.b_min)
        self._structure, self._network = structure, ref(network)

    @property
    def is_bridge(self) -> Bools:
        """Mark the bridges, which are the branches whose loss alone splits an island.

        They are found when first asked for, which never happens for most rearranged networks.
        """
        if self._structure.is_bridge is None:
            network = self._network()
            assert network, "a topology is kept only as long as its network"
            self._structure.is_bridge = bridges(network)
        return self._structure.is_bridge


def _remote_controls(network: Network) -> tuple[Ints, Ints]:
    """Return the bus of each unit or shunt that regulates a voltage, and the regulated bus."""
    controls = network.operation
    source = np.r_[network.generators.bus, controls.shunts.bus]
    target = np.r_[controls.regulators.regulated, controls.shunts.regulated]
    return source[target >= 0], target[target >= 0]


_known: WeakKeyDictionary[Network, Topology] = WeakKeyDictionary()


def topology_of(network: Network) -> Topology:
    """Return a network's topology, which is built once and kept as long as the network."""
    if network not in _known:
        _known[network] = Topology(network)
    return _known[network]
