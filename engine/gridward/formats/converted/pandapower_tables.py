"""The tables of a pandapower network, beside the per-unit tables that its power flow builds."""

import cmath
import math
from contextlib import suppress
from typing import Any

Row = dict[str, Any]

_BRANCH_COLUMNS = (
    "F_BUS T_BUS BR_R BR_X BR_G BR_B TAP SHIFT BR_STATUS BR_R_ASYM BR_X_ASYM BR_G_ASYM BR_B_ASYM"
)


class Tables:
    """pandapower's public converters lack what is out of service, and the way back to the names."""

    def __init__(self, net: Any) -> None:
        from pandapower import LoadflowNotConverged, runpp
        from pandapower.pypower import idx_brch, idx_bus

        with suppress(LoadflowNotConverged):
            runpp(net, calculate_voltage_angles=True, voltage_depend_loads=False, numba=False)
        self.net, self.lookups = net, net._pd2ppc_lookups
        self.buses = _named(net._ppc["bus"], idx_bus, "BUS_TYPE PD QD GS BS BASE_KV VM VA")
        self.branches = _named(net._ppc["branch"], idx_brch, _BRANCH_COLUMNS)
        self.position: dict[int, int] = {}
        """By row of `buses`: the position of that bus in the network that is being read."""
        self.node = {index: node for node, index in enumerate(net.bus.index.tolist())}
        """Each of pandapower's own buses is a node, and closed switches make several one bus."""
        self.terminals: list[tuple[int, int, int]] = []
        """The kind, the element and the node of each terminal so far."""

    def rows(self, table: str) -> list[Row]:
        frame = self.net.get(table)
        found = [] if frame is None else zip(frame.index, frame.to_dict("records"), strict=True)
        return [row | {"index": index, "table": table} for index, row in found]

    def option(self, name: str) -> Any:
        return self.net.get("user_pf_options", {}).get(name)

    def bus(self, index: int) -> int:
        """Return the position of one of pandapower's own buses, or -1 if it is not supplied."""
        return self.position.get(int(self.lookups["bus"][index]), -1)

    def voltage(self, place: int) -> complex:
        bus = self.buses[place]
        return cmath.rect(bus["VM"], math.radians(bus["VA"])) if self.net.converged else 1


def own_id(row: Row) -> str:
    return f"{row['table']}:{row['index']}"


def own_name(row: Row) -> str:
    """Return its table and index, which are unique, and its own name if it has one."""
    own = row.get("name")
    return f"{row['table']} {row['index']}" + (f" {own}" if isinstance(own, str) and own else "")


def _named(table: Any, columns: Any, names: str) -> list[Row]:
    places = {name: getattr(columns, name) for name in names.split()}
    return [{name: row[at] for name, at in places.items()} for row in table.real.tolist()]
