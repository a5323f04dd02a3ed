"""A small node-breaker grid: a hub with two busbars, between a plant and a city."""

import pypowsybl

FEEDERS = {"N1": 1, "S1": 1, "town": 1, "N2": 2, "S2": 2, "hub unit": 2, "capacitor": 2}
"""The busbar that each feeder of the hub is connected to."""


def double_busbar(limit=2000):
    """`limit` is that of line N1, in amperes."""
    network = pypowsybl.network.create_empty()
    network.create_substations(id=["north", "hub", "south"])
    network.create_voltage_levels(
        id=["N", "H", "S"], substation_id=["north", "hub", "south"], nominal_v=[400] * 3,
        topology_kind=["BUS_BREAKER", "NODE_BREAKER", "BUS_BREAKER"],
        low_voltage_limit=[360] * 3, high_voltage_limit=[440] * 3,
    )  # fmt: skip
    network.create_buses(id=["n", "s"], voltage_level_id=["N", "S"])
    network.create_busbar_sections(id=["bar 1", "bar 2"], voltage_level_id=["H"] * 2, node=[1, 2])
    _switch(network, "coupler", "BREAKER", 1, 2)
    node = {}
    for place, (name, busbar) in enumerate(FEEDERS.items(), 1):
        node[name] = 10 * place
        _switch(network, f"{name} breaker", "BREAKER", node[name], node[name] + 1)
        for each in (1, 2):
            _switch(
                network, f"{name} to {each}", "DISCONNECTOR", node[name] + 1, each, each != busbar
            )
    for name in ("N1", "N2", "S1", "S2"):
        network.create_lines(
            id=name, voltage_level1_id=name[0], bus1_id=name[0].lower(), voltage_level2_id="H",
            node2=node[name], r=2, x=25, b1=1.5e-4, b2=1.5e-4, g1=0, g2=0,
        )  # fmt: skip
        network.create_loading_limits(
            element_id=name, side="ONE", name="permanent", type="CURRENT", acceptable_duration=-1,
            value=limit if name == "N1" else 2000,
        )  # fmt: skip
    unit = {"min_p": 0, "max_p": 900, "target_v": 404, "voltage_regulator_on": True}
    network.create_generators(id="plant", voltage_level_id="N", bus_id="n", target_p=400, **unit)
    network.create_generators(
        id="city unit", voltage_level_id="S", bus_id="s", target_p=100, **unit
    )
    network.create_generators(
        id="hub unit", voltage_level_id="H", node=node["hub unit"], target_p=200, **unit
    )
    network.create_loads(id="town", voltage_level_id="H", node=node["town"], p0=200, q0=40)
    network.create_loads(id="city", voltage_level_id="S", bus_id="s", p0=500, q0=100)
    _capacitor(network, node["capacitor"])
    return network


def _switch(network, name, kind, one, other, is_open=False):
    network.create_switches(
        id=name, voltage_level_id="H", kind=kind, node1=one, node2=other, open=is_open
    )


def _capacitor(network, node):
    import pandas as pd

    shunt = {"voltage_level_id": "H", "node": node, "model_type": "LINEAR", "section_count": 1}
    sections = {"g_per_section": 0.0, "b_per_section": 2e-4, "max_section_count": 3}
    frames = (
        pd.DataFrame([each], index=pd.Index(["capacitor"], name="id")) for each in (shunt, sections)
    )
    network.create_shunt_compensators(*frames)
