"""What the power flows of one network share, whatever the base case and the outage."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from gridward.arrays import Bools, Ints, complex_sum_at
from gridward.network import Network
from gridward.network.islands import bridges, islands, reference_buses
from gridward.powerflow.block_lu import analyse, block_positions
from gridward.powerflow.system import Grid


class Topology:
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
        distinct, entry = np.unique(rows * size + columns, return_inverse=True)
        rows, columns = np.divmod(distinct, size)

        self.branch_entries = entry[: 4 * len(branches)].reshape(4, -1)
        self.bus_entries = entry[4 * len(branches) :][:size]
        self.pattern = analyse(csr_array((np.ones(len(rows)), (rows, columns))))
        self.grid = Grid(
            first=np.searchsorted(rows, np.arange(size + 1)).astype(np.uint32),
            column=columns.astype(np.uint32),
            admittance=complex_sum_at(entry, values, len(distinct)),
            block=block_positions(self.pattern, rows, columns),
            load=buses.load.copy(),
            current_load=buses.current_load.copy(),
        )
        # Copies, since numba compiles a kernel again for arrays that are read-only.
        self.branch_data = (
            origin.copy(),
            end.copy(),
            branches.admittance.copy(),
            network.limits_current.copy(),
        )
        self.rating = np.where(branches.on, branches.rating_emergency, np.inf)
        self.island: Ints = islands(network, branches.on)
        self.reference: Ints = reference_buses(network, self.island)
        self.switched: Ints = np.flatnonzero(buses.b_max > buses.b_min)
        self.is_bridge: Bools = bridges(network)


def _remote_controls(network: Network) -> tuple[Ints, Ints]:
    controls = network.operation
    source = np.r_[network.generators.bus, controls.shunts.bus]
    target = np.r_[controls.regulators.regulated, controls.shunts.regulated]
    return source[target >= 0], target[target >= 0]


_known: WeakKeyDictionary[Network, Topology] = WeakKeyDictionary()


def topology_of(network: Network) -> Topology:
    if network not in _known:
        _known[network] = Topology(network)
    return _known[network]
