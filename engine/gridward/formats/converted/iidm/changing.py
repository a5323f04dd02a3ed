"""This module applies a changed case's switching and loads to a pypowsybl network."""

from typing import Any

import numpy as np

from gridward.errors import GridwardError
from gridward.formats.converted.changes import Changes


def update_equipment(network: Any, changes: Changes, *, may_add: bool) -> None:
    """Apply the changed switches, statuses and loads to a pypowsybl network.

    Switches go first. An element is then connected or disconnected only if the switches have not
    done that already.
    """
    for switch, closed in changes.switches().items():
        network.update_switches(id=switch, open=not closed)
    terminals = network.get_terminals()
    for element, on in changes.switched().items():
        if element not in terminals.index:
            raise GridwardError(f"{element} cannot be switched in this format")
        if bool(np.all(terminals.connected[element])) != on:
            operate = network.connect if on else network.disconnect
            if not (
                operate(element)
                or operate(element, operate_disconnectors=True, operate_fictitious=True)
            ):
                raise GridwardError(f"the file has no switches that would switch {element}")
    loads = network.get_loads()
    for load, more in changes.loads().items():
        if load not in loads.index:
            raise GridwardError(f"{load} is no load of this format's own, and cannot be scaled")
        network.update_loads(id=load, p0=loads.p0[load] + more.real, q0=loads.q0[load] + more.imag)
    for load, (bus, power) in changes.new_loads().items():
        if not may_add:
            raise GridwardError("an SSH profile cannot add a load")
        _add_load(network, load, bus, power)


def _add_load(network: Any, load: str, bus: str, power: complex) -> None:
    """Create a load at a bus of a pypowsybl network, on a new node if the bus has nodes."""
    buses = network.get_buses()
    if bus not in buses.index:
        raise GridwardError(f"the changes leave no bus {bus} to add a load to")
    level = buses.voltage_level_id[bus]
    fields = {"id": load, "voltage_level_id": level, "p0": power.real, "q0": power.imag}
    if network.get_voltage_levels(all_attributes=True).topology_kind[level] == "BUS_BREAKER":
        parts = network.get_bus_breaker_topology(level).buses
        network.create_loads(bus_id=parts.index[parts.bus_id == bus][0], **fields)
        return
    busbars = network.get_busbar_sections(all_attributes=True)
    if (own := busbars.node[busbars.bus_id == bus]).empty:
        raise GridwardError(f"bus {bus} has no busbar to add a load to")
    node = int(network.get_node_breaker_topology(level).nodes.index.max()) + 1
    network.create_internal_connections(voltage_level_id=level, node1=int(own.iloc[0]), node2=node)
    network.create_loads(node=node, **fields)
