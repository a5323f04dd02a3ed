"""This module applies actions to a case permanently, as if the case's file had been edited."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints, sum_at
from gridward.errors import GridwardError
from gridward.network.actions import Action, Contingency
from gridward.network.case import Case
from gridward.network.controls import LOCKED
from gridward.network.effect import Effect, effect_of, terminal_buses
from gridward.network.equipment import Equipment, switchgear
from gridward.network.equipment.injections import Injections
from gridward.network.grid import Network
from gridward.network.operated import NO_VOLTAGE_LIMITS
from gridward.network.rearranged import with_moves, with_setting
from gridward.network.set_points import SetPoints
from gridward.network.state import State

_PARTS = {"load": 0, "current load": 1, "admittance": 2}


def with_settings(case: Case, actions: Sequence[Action]) -> Case:
    """Return a copy of a case with the outputs, voltages, taps and shunts that the actions set.

    The case must be as it was read from its files. A shunt that is set gets a voltage band that no
    voltage leaves, so that the shunt stays at its setting.
    """
    network, p = case.network, case.dispatch.p.copy()
    effect = effect_of(network, Contingency.of("", actions))
    for unit, change in effect.redispatched.items():
        p[unit] += change
    for action in effect.settings:
        network = with_setting(network, action)
    stated = SetPoints.of(replace(case, network=network))
    is_set = np.isin(
        np.arange(len(stated.b)), [k for verb, (_, k), _ in effect.settings if verb == "shunt"]
    )
    low, high = np.where(is_set, np.c_[[*NO_VOLTAGE_LIMITS]], [stated.v_low, stated.v_high])
    return replace(stated, p=p, v_low=low, v_high=high).applied_to(case)


def with_equipment(case: Case, actions: Sequence[Action]) -> Case:
    """Return a copy of a case with the actions' switching and their changes of load carried out.

    The case must be as it was read from its files.
    """
    network, kept = (
        case.network,
        [each for each in actions if each.verb not in ("tap", "shunt", "voltage")],
    )
    effect = effect_of(network, Contingency.of("", kept))
    parent = np.r_[np.arange(len(network.buses)), effect.new_buses].astype(np.int64)
    network = _with_new_buses(with_moves(network, effect, parent), parent, len(network.buses))
    stated = case.dispatch
    buses, drawn = network.buses, effect.added(len(parent))
    buses = replace(
        buses, load=buses.load + drawn[0], current_load=buses.current_load + drawn[1],
        shunt=buses.shunt + drawn[2],
    )  # fmt: skip
    on = network.branches.on.copy()
    on[effect.opened], on[effect.closed] = False, True
    network = replace(
        network, buses=buses, branches=replace(network.branches, on=on),
        equipment=_equipment_after(network, effect, kept),
    )  # fmt: skip
    network, stated = _without_lost_equipment(
        network, replace(stated, v=stated.v[parent], theta=stated.theta[parent]), effect
    )
    return replace(case, network=network, dispatch=stated)


def _with_new_buses(network: Network, parent: Ints, count: int) -> Network:
    """Return the network with a number and an id for each new bus that a split has made."""
    buses, equipment, controls = network.buses, network.described, network.operation
    number = np.r_[buses.number[:count], buses.number.max() + 1 + np.arange(len(parent) - count)]
    if ids := equipment.ids:
        own = tuple(f"{ids.bus[k]}#{k - count + 2}" for k in range(count, len(parent)))
        ids = replace(ids, bus=ids.bus[:count] + own)
    correction = np.pad(controls.load_correction, (0, len(parent) - count))
    zone, owner = equipment.zone[parent], equipment.owner[parent]
    return replace(
        network, buses=replace(buses, number=number),
        controls=replace(controls, load_correction=correction),
        equipment=replace(equipment, ids=ids, zone=zone, owner=owner),
    )  # fmt: skip


def _connected_after(effect: Effect, kind: int, before: Bools) -> Bools:
    """Return which terminals of one kind are connected after the effect, given those before."""
    after = before.copy()
    for (own, element), on in effect.connected.items():
        if own == kind:
            after[element] = on
    return after


def _equipment_after(network: Network, effect: Effect, actions: Sequence[Action]) -> Equipment:
    """Return the network's loads, shunts, DC lines and switches as the actions leave them."""
    equipment = network.described
    loads, shunts = (
        replace(table, on=_connected_after(effect, kind, table.on))
        for kind, table in (
            (switchgear.LOAD, equipment.loads),
            (switchgear.SHUNT, equipment.shunts),
        )
    )
    loads, connected, ids = _with_changed_loads(loads, actions), equipment.connected, equipment.ids
    if connected is not None:
        connected = np.array([_connected_after(effect, end, connected[end]) for end in (0, 1)])
    if ids:
        added = range(len(ids.load), len(loads.bus))
        ids = replace(
            ids, load=ids.load + tuple(f"{ids.bus[loads.bus[k]]} {loads.name[k]}" for k in added)
        )
    lines = equipment.dc_lines
    is_lost = ~_connected_after(effect, switchgear.DC_TERMINAL, np.ones(len(lines.bus), bool))
    if is_lost.any() and equipment.droops:
        raise GridwardError("a DC line cannot be taken out of a case where any follows an angle")
    lines = replace(lines, drawn=lines.drawn * ~np.isin(lines.line, lines.line[is_lost]))
    return replace(
        equipment, loads=loads, shunts=shunts, connected=connected, ids=ids, dc_lines=lines,
        switchgear=_switchgear_after(network, effect, actions),
    )  # fmt: skip


def _with_changed_loads(loads: Injections, actions: Sequence[Action]) -> Injections:
    """Return the loads after the actions have shed them or added to them.

    Power that is added at a bus becomes a new load there, named +1, +2 and so on.
    """
    parts: Complexes = loads.parts.copy()
    bus, name = loads.bus.tolist(), list(loads.name)
    for verb, (kind, k), value in actions:
        if verb == "shed":
            parts[:, k] -= value.real / loads.nominal[k].real * loads.parts[:, k]
        elif verb in _PARTS and kind == "load":
            parts[_PARTS[verb], k] += value
        elif verb in _PARTS:
            taken = {own for at, own in zip(bus, name, strict=True) if at == k}
            name.append(next(f"+{n}" for n in range(1, len(taken) + 2) if f"+{n}" not in taken))
            bus.append(k)
            parts = np.c_[parts, value * np.eye(3)[_PARTS[verb]]]
    on = np.pad(loads.on, (0, len(bus) - len(loads.on)), constant_values=True)
    return Injections(np.array(bus, np.int64), tuple(name), on, parts)


def _switchgear_after(
    network: Network, effect: Effect, actions: Sequence[Action]
) -> switchgear.Switchgear | None:
    """Return the switchgear after the actions, with the bus of each affected node found anew."""
    if (gear := network.described.switchgear) is None:
        return None
    closed, touched = gear.closed.copy(), []
    for verb, (kind, k), _ in actions:
        switches = [k] if kind == "switch" else []
        if kind == "busbar":
            switches = [switch for switch, _ in gear.switches_at(int(gear.busbar_node[k]))]
        closed[switches] = verb == "close"
        touched += switches
    gear = replace(gear, closed=closed)
    group, buses = gear.stated_groups(), terminal_buses(network)
    changed = np.isin(group, group[gear.switch_nodes[:, touched]])
    bus_of_group = np.full(len(group), -1)
    for node in np.flatnonzero(changed).tolist():
        for terminal, element, _ in gear.terminals_at(node):
            if effect.connected.get((terminal, element)):
                bus_of_group[group[node]] = buses[terminal][element]
    return replace(gear, node_bus=np.where(changed, bus_of_group[group], gear.node_bus))


def _without_lost_equipment(
    network: Network, stated: State, effect: Effect
) -> tuple[Network, State]:
    """Return the network and its state with the lost units, converters and switched shunts off."""
    units, controls = network.generators, network.operation
    every = np.arange(len(units) + len(controls.compensators.bus))
    runs, runs_extra = np.split(~np.isin(every, effect.lost_units), [len(units)])
    moves = runs & ~np.isin(every[: len(units)], [*effect.set_outputs])
    units = replace(
        units, on=units.on & runs, p_min=units.p_min * moves, p_max=units.p_max * moves,
        q_min=units.q_min * runs, q_max=units.q_max * runs, alpha=units.alpha * moves,
    )  # fmt: skip
    extra, shunts = controls.compensators, controls.shunts
    extra = replace(
        extra,
        q_min=extra.q_min * runs_extra,
        q_max=extra.q_max * runs_extra,
        q=extra.q * runs_extra,
    )
    stays = ~np.isin(np.arange(len(shunts.bus)), effect.lost_shunts)
    levels: Floats = shunts.levels * np.repeat(stays, np.diff(shunts.first))
    shunts = replace(
        shunts, b=shunts.b * stays, mode=np.where(stays, shunts.mode, LOCKED), levels=levels
    )
    b = sum_at(shunts.bus, shunts.b, len(network.buses))
    controls = replace(controls, compensators=extra, shunts=shunts)
    stated = replace(stated, p=stated.p * moves, q=stated.q * runs, b=b)
    return replace(network, generators=units, controls=controls), stated
