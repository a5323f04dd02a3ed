"""This module gives a pandapower network's tables, and the per-unit ones of its power flow."""

import cmath
import math
from contextlib import suppress
from typing import Any

Row = dict[str, Any]

_BRANCH_COLUMNS = (
    "F_BUS T_BUS BR_R BR_X BR_G BR_B TAP SHIFT BR_STATUS BR_R_ASYM BR_X_ASYM BR_G_ASYM BR_B_ASYM"
)


class Tables:
    """This class runs pandapower's power flow, and keeps the internal tables that it builds.

    pandapower's public converters lack what is out of service, and the way back to the names.
    """

    def __init__(self, net: Any) -> None:
        from pandapower import LoadflowNotConverged, runpp
        from pandapower.pypower import idx_brch, idx_bus

        with suppress(LoadflowNotConverged):
            runpp(net, calculate_voltage_angles=True, voltage_depend_loads=False, numba=False)
        self.net, self.lookups = net, net._pd2ppc_lookups
        self.buses = _named_columns(net._ppc["bus"], idx_bus, "BUS_TYPE PD QD GS BS BASE_KV VM VA")
        self.branches = _named_columns(net._ppc["branch"], idx_brch, _BRANCH_COLUMNS)
        self.position: dict[int, int] = {}
        """This maps a row of `buses` to that bus's position in the network that is being read."""
        self.node = {index: node for node, index in enumerate(net.bus.index.tolist())}
        """Each of pandapower's own buses is a node, and closed switches make several one bus."""
        self.terminals: list[tuple[int, int, int]] = []
        """Each terminal that has been read so far is listed with its kind, element and node."""

    def rows(self, table: str) -> list[Row]:
        """Return the rows of a pandapower table as dicts, each with its "index" and "table"."""
        frame = self.net.get(table)
        found = [] if frame is None else zip(frame.index, frame.to_dict("records"), strict=True)
        return [row | {"index": index, "table": table} for index, row in found]

    def option(self, name: str) -> Any:
        """Return a power flow option that the user has stored in the network, or None."""
        return self.net.get("user_pf_options", {}).get(name)

    def bus(self, index: int) -> int:
        """Return the position of one of pandapower's own buses, or -1 if it is not supplied."""
        return self.position.get(int(self.lookups["bus"][index]), -1)

    def voltage(self, place: int) -> complex:
        """Return the complex voltage of a row of `buses`, or 1 if the power flow failed."""
        bus = self.buses[place]
        return cmath.rect(bus["VM"], math.radians(bus["VA"])) if self.net.converged else 1


def own_id(row: Row) -> str:
    """Return a pandapower element's id, which is its table and its index, such as "line:3"."""
    return f"{row['table']}:{row['index']}"


def own_name(row: Row) -> str:
    """Return a pandapower element's table and index, which are unique, and then any name it has."""
    own = row.get("name")
    return f"{row['table']} {row['index']}" + (f" {own}" if isinstance(own, str) and own else "")


def _named_columns(table: Any, columns: Any, names: str) -> list[Row]:
    """Convert the rows of a per-unit matrix to dicts that hold the named columns."""
    places = {name: getattr(columns, name) for name in names.split()}
    return [{name: row[at] for name, at in places.items()} for row in table.real.tolist()]
