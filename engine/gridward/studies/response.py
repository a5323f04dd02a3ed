"""Share a planned change in power among the responding units, before any power flow."""

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network import Network
from gridward.powerflow.topology import topology_of


def in_main_island(network: Network) -> Bools:
    """Find the buses of the largest island."""
    is_main: Bools = topology_of(network).island == 0
    return is_main


def room_to_respond(network: Network, p: Floats, sign: float) -> Floats:
    """Return how far each unit can respond from the outputs `p`: up if `sign` > 0, else down."""
    units = network.generators
    responds = units.on & in_main_island(network)[units.bus] & (units.alpha > 0)
    room: Floats = (units.p_max - p if sign > 0 else p - units.p_min).clip(0) * responds
    return room * (network.rules.response != "swing")


def shares_of(amount: float, alpha: Floats, room: Floats) -> Floats:
    """Share a change in power among the units by participation factor, each within its room."""
    able = np.flatnonzero(room > 0)
    if abs(amount) >= room.sum():
        return np.copysign(room, amount)
    # Sort the units by the response signal at which each runs out of room.
    able = able[np.argsort(room[able] / alpha[able])]
    full, still = np.r_[0, room[able].cumsum()[:-1]], alpha[able][::-1].cumsum()[::-1]
    signal = ((abs(amount) - full) / still).max()
    shares: Floats = np.copysign(np.minimum(alpha * signal, room), amount)
    return shares
