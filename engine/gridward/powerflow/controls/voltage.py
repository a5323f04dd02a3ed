"""Work out which bus each plant, compensator or continuous shunt holds, and at what voltage."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints, sum_at
from gridward.network import Network, State
from gridward.network.controls import CONTINUOUS
from gridward.powerflow.system import AT_Q_MAX, AT_Q_MIN, AT_SET_POINT, VoltageControl

_SET_POINT_BAND = 0.002
"""A continuous shunt whose band is narrower than this, in p.u., holds a set point."""
_AT_Q_LIMIT, _OFF_SET_POINT = 1e-4, 1e-6


class Regulation(NamedTuple):
    """A regulation describes all the voltage control that acts within Newton's method."""

    v_set: Floats
    """Each bus holds its regulated bus at this set point."""
    control: VoltageControl
    shunt_holds: Bools
    """A marked switched shunt holds a set point within Newton's method, as a plant does."""


def regulation(network: Network, state: State, shunt_b: Floats, island: Ints) -> Regulation:
    """Find the bus, set point and share of each plant or shunt that holds a voltage.

    A plant takes its settings from its first unit. Where several plants hold one bus, the first
    plant's set point applies to all.
    """
    units, size = network.generators, len(network.buses)
    regulators, shunts = network.operation.regulators, network.operation.shunts
    able = np.flatnonzero(units.on & (units.q_max > units.q_min) & (regulators.regulated >= 0))
    plants, first = np.unique(units.bus[able], return_index=True)
    first = able[first]

    down = shunts.levels[shunts.first[:-1]] - shunt_b
    up = shunts.levels[shunts.first[1:] - 1] - shunt_b
    taken = np.r_[plants, regulators.regulated[first]]
    holds = (shunts.mode == CONTINUOUS) & (shunts.v_high - shunts.v_low < _SET_POINT_BAND)
    holds &= (up > down) & ~np.isin(shunts.bus, taken) & ~np.isin(shunts.regulated, taken)
    holds &= island[shunts.bus] == island[shunts.regulated]
    banks, bank = np.unique(shunts.bus[holds], return_index=True)
    bank = np.flatnonzero(holds)[bank]

    source = np.r_[plants, banks]
    target = np.r_[regulators.regulated[first], shunts.regulated[bank]]
    in_band = state.v[shunts.regulated].clip(shunts.v_low, shunts.v_high)
    wanted = np.r_[regulators.v_set[first], in_band[bank]]
    weight = np.r_[regulators.rmpct[first], (up - down)[bank]]
    target = np.where(island[source] == island[target], target, source)
    _, leader, group = np.unique(target, return_index=True, return_inverse=True)

    regulated, share, v_set = np.arange(size), np.zeros(size), state.v.copy()
    regulated[source], v_set[source] = target, wanted[leader[group]]
    alone = (source == target) & (np.bincount(group)[group] == 1)
    share[source] = weight / np.bincount(group, weight)[group] * ~alone
    b_down, b_up = (sum_at(shunts.bus, room * holds, size) for room in (down, up))
    control = VoltageControl(regulated, share, _sharing(regulated, share), b_down, b_up)
    return Regulation(v_set, control, holds)


def held_locally(control: VoltageControl, buses: Bools) -> VoltageControl:
    """Return a copy of a voltage control in which each marked bus holds its own voltage alone."""
    regulated = np.where(buses, np.arange(len(buses)), control.regulated)
    share = control.share * ~buses
    return control._replace(regulated=regulated, share=share, sharing=_sharing(regulated, share))


def _sharing(regulated: Ints, share: Floats) -> Ints:
    """Return the buses that have a share of a voltage control, sorted by the bus that they hold."""
    sharing = np.flatnonzero(share)
    return sharing[np.argsort(regulated[sharing], kind="stable")]


def modes_at(network: Network, state: State, found: Regulation, q_limits: Floats) -> Ints:
    """Return the mode of each bus in a state: at its set point, or at one of its Q limits.

    A bus is at a Q limit if its output is, and its voltage is off on that limit's side.
    """
    units, control, size = network.generators, found.control, len(state.v)
    below_max = sum_at(units.bus, q_limits[1] - state.q, size) + control.b_up
    above_min = sum_at(units.bus, state.q - q_limits[0], size) - control.b_down
    error = state.v[control.regulated] - found.v_set
    # One of several plants can be at its limit while the others hold the set point.
    margin = np.where(control.share > 0, -_OFF_SET_POINT, _OFF_SET_POINT)
    at_max = (below_max < _AT_Q_LIMIT) & (error < -margin)
    at_min = (above_min < _AT_Q_LIMIT) & (error > margin)
    no_range = below_max + above_min < 1e-12
    return np.select([no_range | at_max, at_min], [AT_Q_MAX, AT_Q_MIN], AT_SET_POINT)
