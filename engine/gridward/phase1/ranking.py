"""Outages are ranked by the paper's severity index: the price of the power that each takes away."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from gridward.arrays import Complexes, Floats, Ints
from gridward.network import Contingency, Network, State
from gridward.scoring import price


def lost_elements(network: Network, contingencies: Sequence[Contingency]) -> csr_array:
    """Return a matrix with a row for each contingency, and a 1 for each element that it loses.

    The branches' columns come first, and the generators' follow.
    """
    branches = len(network.branches)
    rows = [[*lost.branches, *(branches + g for g in lost.generators)] for lost in contingencies]
    columns = np.array([element for row in rows for element in row], np.int64)
    first, shape = np.cumsum([0, *map(len, rows)]), (len(rows), branches + len(network.generators))
    return csr_array((np.ones(len(columns)), columns, first), shape=shape)


def severity(network: Network, base: State, contingencies: Sequence[Contingency]) -> Floats:
    """Estimate each contingency's penalty in $/h if nothing responded to it."""

    def imbalance_price(power: Complexes) -> Floats:
        return price(abs(power.real), network) + price(abs(power.imag), network)

    at_origin, at_end = network.branches.flows(base.voltage)
    of_branch = (imbalance_price(at_origin) + imbalance_price(at_end)) * network.branches.on
    of_element = np.r_[of_branch, imbalance_price(base.p + 1j * base.q)]
    found: Floats = lost_elements(network, contingencies) @ of_element
    return found


def ranking(network: Network, base: State, contingencies: Sequence[Contingency]) -> Ints:
    """Return the positions of the contingencies, the most severe first."""
    return np.argsort(-severity(network, base, contingencies), kind="stable")
