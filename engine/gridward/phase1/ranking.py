"""The paper's severity index: the price of the power that a contingency takes away."""

from collections.abc import Sequence

import numpy as np

from gridward.arrays import Complexes, Floats, Ints
from gridward.network import Contingency, Network, State
from gridward.scoring import price


def severity(network: Network, base: State, contingencies: Sequence[Contingency]) -> Floats:
    """The estimated penalty in $/h of each contingency if nothing responded to it."""

    def priced(power: Complexes) -> Floats:
        return price(abs(power.real), network) + price(abs(power.imag), network)

    at_origin, at_end = network.branches.flows(base.voltage)
    of_generator = priced(base.p + 1j * base.q).tolist()
    of_branch = ((priced(at_origin) + priced(at_end)) * network.branches.on).tolist()
    return np.array(
        [
            sum(of_generator[g] for g in lost.generators) + sum(of_branch[e] for e in lost.branches)
            for lost in contingencies
        ],
        dtype=float,
    )


def ranking(network: Network, base: State, contingencies: Sequence[Contingency]) -> Ints:
    """The positions of the contingencies, most severe first."""
    return np.argsort(-severity(network, base, contingencies), kind="stable")
