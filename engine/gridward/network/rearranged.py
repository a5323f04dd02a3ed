"""This module builds the network for an outage that splits or joins buses or changes a setting."""

from dataclasses import fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridward.arrays import Ints, sum_at
from gridward.errors import GridwardError
from gridward.network.actions import Action
from gridward.network.columns import Columns
from gridward.network.controls import LOCKED
from gridward.network.effect import Effect, terminal_buses
from gridward.network.equipment.limits import LimitWeights
from gridward.network.grid import Network
from gridward.network.ids import name_of
from gridward.network.state import State
from gridward.network.steps import settings_at, shunt_at_step, tap_at_step

_Columns = TypeVar("_Columns", bound=Columns)
_COUPLER_IMPEDANCE = 1e-3j  # p.u.


class Rearranged(NamedTuple):
    """A rearranged network comes with the start and the remaining effect needed to solve it."""

    network: Network
    start: State
    """The start is the base case carried over, and is not a solution of this network."""
    effect: Effect
    """This part of the effect still has to be applied to the rearranged network."""
    parent: Ints
    """Each bus is, or was part of, this bus of the original network."""


def rearranged(network: Network, base: State, effect: Effect) -> Rearranged:
    """Apply the moves and the settings of an effect to a network under the operator's rules.

    Each new bus is tied to its parent by a coupler, which the remaining effect opens. A split is
    then the loss of a branch, and islands and lost load are found as for any other outage.
    """
    controls, count = network.operation, len(network.buses)
    present = replace(controls.shunts, b=settings_at(network, base.b))
    network = replace(network, controls=replace(controls, shunts=present))
    for action in effect.settings:
        network = with_setting(network, action)
    parent = np.r_[np.arange(count), effect.new_buses].astype(np.int64)
    couplers = list(range(len(network.branches), len(network.branches) + len(effect.new_buses)))
    network = _with_couplers(with_moves(network, effect, parent), parent, count)
    shunts = network.operation.shunts
    b = sum_at(shunts.bus, shunts.b, len(parent))
    network = replace(network, buses=replace(network.buses, b_min=b, b_max=b))
    start = replace(base, v=base.v[parent], theta=base.theta[parent], b=b, tap=None)
    if base.unsolved is not None:
        start = replace(start, unsolved=base.unsolved[parent])
    return Rearranged(network, start, replace(effect, opened=effect.opened + couplers), parent)


def with_setting(network: Network, action: Action) -> Network:
    """Return the network with the voltage set point, shunt step or tap step that an action sets."""
    (verb, (kind, k), value), controls = action, network.operation
    if verb == "voltage" and kind == "switched shunt":  # The shunt's band keeps its width.
        shunts = controls.shunts
        low, high = shunts.v_low.copy(), shunts.v_high.copy()
        low[k], high[k] = value.real + np.array([-0.5, 0.5]) * (high[k] - low[k])
        shunts = replace(shunts, v_low=low, v_high=high)
        return replace(network, controls=replace(controls, shunts=shunts))
    if verb == "voltage":  # the units that hold one bus have one set point
        regulators = controls.regulators
        if regulators.regulated[k] < 0:
            raise GridwardError(f"{name_of(network, action.element)} holds no voltage")
        v_set = np.where(
            regulators.regulated == regulators.regulated[k], value.real, regulators.v_set
        )
        return replace(
            network, controls=replace(controls, regulators=replace(regulators, v_set=v_set))
        )
    if verb == "shunt":  # a shunt that has been set by hand stays where it was put
        b, mode = controls.shunts.b.copy(), controls.shunts.mode.copy()
        b[k], mode[k] = shunt_at_step(network, k, round(value.real)), LOCKED
        shunts = replace(controls.shunts, b=b, mode=mode)
        return replace(network, controls=replace(controls, shunts=shunts))
    tap = network.branches.tap.copy()
    tap[k] = tap_at_step(network, k, round(value.real))
    return network.with_taps(tap)


def with_moves(network: Network, effect: Effect, parent: Ints) -> Network:
    """Add the new buses, and connect each terminal that has moved to its new bus."""
    equipment, controls, size = network.described, network.operation, len(parent)
    at = [each.copy() for each in terminal_buses(network)]
    for (kind, element), bus in effect.moves.items():
        at[kind][element] = bus
    origin, end, unit_bus, load_bus, shunt_bus, switched_bus, dc_bus = at
    loads, shunts = replace(equipment.loads, bus=load_bus), replace(equipment.shunts, bus=shunt_bus)
    dc_lines = replace(equipment.dc_lines, bus=dc_bus)

    buses, count = network.buses, len(network.buses)
    drawn = np.pad([buses.load, buses.current_load, buses.shunt], ((0, 0), (0, size - count)))
    for before, after in ((equipment.loads, loads), (equipment.shunts, shunts)):
        drawn += after.totals(size) - before.totals(size)
    np.add.at(drawn[0], dc_bus, dc_lines.drawn)
    np.subtract.at(drawn[0], equipment.dc_lines.bus, dc_lines.drawn)
    buses = replace(
        _select_rows(buses, parent), load=drawn[0], current_load=drawn[1], shunt=drawn[2]
    )

    def regulated_after_move(regulated: Ints, was: Ints, now: Ints) -> Ints:
        """Return each device's regulated bus. A device that held its own bus holds its new bus."""
        return np.where(regulated == was, now, regulated)

    regulators, switched = controls.regulators, controls.shunts
    held = regulated_after_move(regulators.regulated, network.generators.bus, unit_bus)
    controls = replace(
        controls,
        is_star=controls.is_star[parent],
        regulators=replace(regulators, regulated=held),
        shunts=replace(
            switched,
            bus=switched_bus,
            regulated=regulated_after_move(switched.regulated, switched.bus, switched_bus),
        ),
    )
    if automatic := controls.automatic_taps:
        watched, own, was = automatic.bus, automatic.branch, network.branches
        watched = np.select(
            [watched == was.origin[own], watched == was.end[own]], [origin[own], end[own]], watched
        )
        controls = replace(controls, automatic_taps=replace(automatic, bus=watched))
    ids, monitoring = equipment.ids, network.monitoring
    if ids:
        ids = replace(ids, bus=tuple(ids.bus[bus] for bus in parent.tolist()))
    if monitoring:
        per_bus = ("buses", "v_min", "v_max", "v_drop", "v_rise")
        monitoring = replace(monitoring, **{n: getattr(monitoring, n)[parent] for n in per_bus})
    return replace(
        network,
        buses=buses,
        generators=replace(network.generators, bus=unit_bus),
        branches=replace(network.branches, origin=origin, end=end),
        controls=controls,
        monitoring=monitoring,
        equipment=replace(equipment, loads=loads, shunts=shunts, dc_lines=dc_lines, ids=ids),
    )


def _with_couplers(network: Network, parent: Ints, first_new: int) -> Network:
    """Return the network with a low-impedance branch from each new bus to the bus it split from."""
    if not (count := len(parent) - first_new):
        return network
    branches, equipment = network.branches, network.described
    coupler: dict[str, Any] = {
        "origin": parent[first_new:], "end": np.arange(first_new, len(parent)), "on": True,
        "is_line": True, "impedance": _COUPLER_IMPEDANCE, "tap": 1, "shunt_origin": 0,
        "shunt_end": 0, "rating": np.inf, "rating_emergency": np.inf,
    }  # fmt: skip
    columns = {
        name: np.r_[getattr(branches, name), np.broadcast_to(value, count)]
        for name, value in coupler.items()
    }
    names, ids = ("coupler",) * count, equipment.ids
    if ids:
        ids = replace(ids, branch=ids.branch + names, branch_name=ids.branch_name + names)
    weights = (np.pad(each, ((0, count), (0, 0), (0, 0))) for each in network.limit_weights)
    limits_current = np.pad(network.operation.limits_current, (0, count))
    return replace(
        network,
        branches=replace(branches, circuit=branches.circuit + names, **columns),
        controls=replace(network.operation, limits_current=limits_current),
        equipment=replace(equipment, ids=ids),
        weights=LimitWeights(*weights),
    )


def _select_rows(table: _Columns, rows: Ints) -> _Columns:
    """Return a table that holds the given rows of every column, in that order."""
    columns: dict[str, Any] = {each.name: getattr(table, each.name) for each in fields(table)}
    for name, column in columns.items():
        is_text = isinstance(column, tuple)
        columns[name] = tuple(column[row] for row in rows.tolist()) if is_text else column[rows]
    return replace(table, **columns)
