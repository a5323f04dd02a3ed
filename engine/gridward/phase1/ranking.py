"""The paper's severity index: the price of the power that a contingency takes away."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from gridward.arrays import Complexes, Floats, Ints
from gridward.network import Contingency, Network, State
from gridward.scoring import price


def lost_elements(network: Network, contingencies: Sequence[Contingency]) -> csr_array:
    """A row for each contingency, with a 1 for each branch, and then generator, that it loses."""
    branches = len(network.branches)
    rows = [[*lost.branches, *(branches + g for g in lost.generators)] for lost in contingencies]
    columns = np.array([element for row in rows for element in row], np.int64)
    first, shape = np.cumsum([0, *map(len, rows)]), (len(rows), branches + len(network.generators))
    return csr_array((np.ones(len(columns)), columns, first), shape=shape)


def severity(network: Network, base: State, contingencies: Sequence[Contingency]) -> Floats:
    """The estimated penalty in $/h of each contingency if nothing responded to it."""

    def priced(power: Complexes) -> Floats:
        return price(abs(power.real), network) + price(abs(power.imag), network)

    at_origin, at_end = network.branches.flows(base.voltage)
    of_branch = (priced(at_origin) + priced(at_end)) * network.branches.on
    of_element = np.r_[of_branch, priced(base.p + 1j * base.q)]
    found: Floats = lost_elements(network, contingencies) @ of_element
    return found


def ranking(network: Network, base: State, contingencies: Sequence[Contingency]) -> Ints:
    """The positions of the contingencies, most severe first."""
    return np.argsort(-severity(network, base, contingencies), kind="stable")
