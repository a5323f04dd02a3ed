"""A pandapower network as RAW records, from the per-unit tables that pandapower builds."""

import cmath
import copy
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from gridward.formats.converted.writer import Converted, RawWriter, Unit, Winding
from gridward.grammar import counted

_UNLIMITED = 99999.0  # MW or Mvar
_LEFT_OUT = (
    *("svc", "ssc", "tcsc", "vsc", "line_dc", "asymmetric_load", "asymmetric_sgen", "controller"),
)
_Row = dict[str, Any]


def convert_pandapower(net: Any, title: str) -> Converted:
    with warnings.catch_warnings(action="ignore"):  # they concern pandapower's own interface
        return _Conversion(copy.deepcopy(net), title).run()


class _Conversion:
    def __init__(self, net: Any, title: str) -> None:
        from pandapower import LoadflowNotConverged, runpp
        from pandapower.pypower import idx_brch, idx_bus

        self.writer = RawWriter(title, float(net.sn_mva))
        try:
            runpp(net, calculate_voltage_angles=True, voltage_depend_loads=False, numba=False)
        except LoadflowNotConverged:
            self.writer.warnings.append("pandapower's own power flow fails")
        # Its public converters lack what is out of service, and the way back to the names.
        self.net, self.lookups = net, net._pd2ppc_lookups
        self.buses = _named(net._ppc["bus"], idx_bus, "BUS_TYPE PD QD GS BS BASE_KV VM VA")
        columns = "F_BUS T_BUS BR_R BR_X BR_G BR_B TAP SHIFT BR_STATUS"
        asymmetry = "BR_R_ASYM BR_X_ASYM BR_G_ASYM BR_B_ASYM"
        self.branches = _named(net._ppc["branch"], idx_brch, f"{columns} {asymmetry}")
        self.number: dict[int, int] = {}
        self.costs = {
            (row["et"], row["element"]): row
            for table in ("poly_cost", "pwl_cost")
            for row in self._rows(table)
        }

    def run(self) -> Converted:
        self._buses()
        self._branches()
        self._units()
        for table in _LEFT_OUT:
            self._warn(sum(row["in_service"] for row in self._rows(table)), table, "left out")
        dependent = sum(
            any(value > 0 for key, value in row.items() if key.startswith("const_"))
            for row in self._rows("load")
        )
        self._warn(dependent, "voltage-dependent load", "taken as constant power")
        static = sum(row["in_service"] for row in self._rows("sgen"))
        self._warn(static, "static generator", "taken as fixed, negative load")
        unequal = sum(bool(row["BR_R_ASYM"] or row["BR_X_ASYM"]) for row in self.branches)
        self._warn(unequal, "asymmetric impedance", "its forward value holds both ways")
        cut_off = sum(
            row["in_service"] and not self._bus(row["index"]) for row in self._rows("bus")
        )
        self._warn(cut_off, "unsupplied bus", "left out with all that is there, as by pandapower")
        beyond = sum(
            not unit.q_range[0] - 0.01 <= unit.power.imag <= unit.q_range[1] + 0.01
            for unit in self.writer.units
            if self.net.converged and unit.on and unit.bus not in self.writer.swing
        )
        self._warn(beyond, "generator", "held to a Q limit, as with pandapower's enforce_q_lims")
        return self.writer.finish()

    def _rows(self, table: str) -> list[_Row]:
        frame = self.net.get(table)
        found = [] if frame is None else zip(frame.index, frame.to_dict("records"), strict=True)
        return [row | {"index": index, "table": table} for index, row in found]

    def _warn(self, count: int, thing: str, action: str) -> None:
        if count:
            self.writer.warnings.append(f"{counted(int(count), thing)}: {action}")

    def _bus(self, index: int) -> int:
        """The number of one of the network's own buses, or 0 if it is not supplied."""
        return self.number.get(int(self.lookups["bus"][index]), 0)

    def _voltage(self, place: int) -> complex:
        bus = self.buses[place]
        return cmath.rect(bus["VM"], math.radians(bus["VA"])) if self.net.converged else 1

    def _buses(self) -> None:
        """Buses that closed switches join are one, and open switches add some."""
        stated = {int(self.lookups["bus"][row["index"]]): row for row in self._rows("bus")[::-1]}
        first, last = self.lookups["branch"].get("trafo3w", (0, 0))
        stars = {int(row["T_BUS"]) for row in self.branches[first : first + (last - first) // 3]}
        ends = {int(row[end]) for row in self.branches for end in ("F_BUS", "T_BUS")}
        for place, bus in enumerate(self.buses):
            if (
                bus["BUS_TYPE"] == 4
                or place in stars
                or (place not in stated and place not in ends)
            ):
                continue
            row = stated.get(place, {"min_vm_pu": 0.5, "max_vm_pu": 1.5})
            limits = _value(row, "min_vm_pu", 0.9), _value(row, "max_vm_pu", 1.1)
            name = _name(row) if place in stated else "auxiliary"
            voltage = self._voltage(place)
            number = self.number[place] = self.writer.bus(name, bus["BASE_KV"], voltage, limits)
            self.writer.load(number, complex(bus["PD"], bus["QD"]))
            self.writer.shunt(number, complex(bus["GS"], bus["BS"]) / self.writer.base_mva)

    def _elements(self) -> Iterator[tuple[_Row, list[_Row]]]:
        for table, (first, last) in self.lookups["branch"].items():
            rows = self._rows(table)
            if table == "switch":  # only closed ones with an impedance are branches
                rows = [{"table": table, "index": k} for k in range(last - first)]
            for place, row in enumerate(rows):
                yield row, self.branches[first + place : last : len(rows)]

    def _branches(self) -> None:
        for row, parts in self._elements():
            if row["table"] == "trafo3w":
                self._three_winding(row, parts)
                continue
            side, end, shunts = self._model(parts[0])
            if not (side.bus and end):
                continue
            if row["table"] == "trafo":
                side = _rated(side, row, row["sn_mva"] * row["parallel"] * row["df"])
                self.writer.transformer(_name(row), side, end, shunts[0])
                self.writer.shunt(end, shunts[1] * side.on)
                continue
            if row["table"] == "line":
                mva = math.sqrt(3) * self.writer.base_kv(side.bus) * row["max_i_ka"]
                side = _rated(side, row, mva * row["parallel"] * row["df"])
            self.writer.line(_name(row), side, end, shunts)

    def _model(self, branch: _Row) -> tuple[Winding, int, tuple[complex, complex]]:
        origin, end = (self.number.get(int(branch[key]), 0) for key in ("F_BUS", "T_BUS"))
        tap = cmath.rect(branch["TAP"] or 1, math.radians(branch["SHIFT"]))
        near = complex(branch["BR_G"], branch["BR_B"]) / 2
        far = near + complex(branch["BR_G_ASYM"], branch["BR_B_ASYM"]) / 2
        z, on = complex(branch["BR_R"], branch["BR_X"]), bool(branch["BR_STATUS"])
        return Winding(origin, z, tap, on=on), end, (near / abs(tap) ** 2, far)

    def _three_winding(self, row: _Row, parts: list[_Row]) -> None:
        sides, magnetising = [], 0j
        for part, level in zip(parts, ("hv", "mv", "lv"), strict=True):
            side, end, shunts = self._model(part)
            magnetising += sum(shunts)
            if level != "hv":  # it runs from the star point, so its tap is turned round
                z = side.impedance * abs(side.tap) ** 2
                side = side._replace(bus=end, impedance=z, tap=1 / side.tap)
            if not side.bus:
                side = side._replace(bus=self.writer.bus("auxiliary", 0, 1, (0, 0)), on=False)
            sides.append(_rated(side, row, row[f"sn_{level}_mva"]))
        star = self._voltage(int(parts[0]["T_BUS"]))
        self.writer.three_winding(_name(row), sides, magnetising, star)

    def _units(self) -> None:
        for row in self._rows("ext_grid"):
            self._unit(row, row["bus"], 0, row["vm_pu"], (-_UNLIMITED, _UNLIMITED), swing=True)
        for row in self._rows("gen"):
            p = row["p_mw"] * row["scaling"]
            p_range = min(p, 0), _UNLIMITED if row["slack"] else max(p, _value(row, "sn_mva", 0))
            self._unit(row, row["bus"], p, row["vm_pu"], p_range, swing=row["slack"])
        first, last = self.lookups["branch"].get("xward", (0, 0))
        for row, branch in zip(self._rows("xward"), self.branches[first:last], strict=True):
            self._source(row, self.number.get(int(branch["T_BUS"]), 0), 0, "")
        for row in self._rows("dcline"):
            sent = abs(row["p_mw"])
            received = sent * (1 - row["loss_percent"] / 100) - row["loss_mw"]
            ends = ("from", "to") if row["p_mw"] > 0 else ("to", "from")
            for end, p in zip(ends, (-sent, received), strict=True):
                self._source(row, self._bus(row[f"{end}_bus"]), p, f"_{end}")

    def _source(self, row: _Row, bus: int, p: float, end: str) -> None:
        """A fixed active power that holds its bus's voltage."""
        if bus and row["in_service"]:
            q_range = _range(row, f"q{end}_mvar", (-_UNLIMITED, _UNLIMITED))
            unit = Unit(bus, _name(row), p, (p, p), q_range, bus, row[f"vm{end}_pu"])
            self.writer.units.append(replace(unit, is_generator=False))

    def _unit(
        self, row: _Row, index: int, p: float, v: float, usual: tuple[float, float], *, swing: bool
    ) -> None:
        if not (bus := self._bus(index)):
            return
        ranges = _range(row, "p_mw", usual), _range(row, "q_mvar", (-_UNLIMITED, _UNLIMITED))
        power = complex(p)
        if self.net.converged and row["in_service"]:
            result = self.net[f"res_{row['table']}"].loc[row["index"]]
            power = complex(result["p_mw"], result["q_mvar"])
        unit = Unit(bus, _name(row), power, *ranges, bus, v, bool(row["in_service"]))
        cost = self.costs.get((row["table"], row["index"]), {})
        if "cp0_eur" in cost:
            terms = cost["cp0_eur"], cost["cp1_eur_per_mw"], cost["cp2_eur_per_mw2"]
            unit = replace(unit, polynomial=terms)
        elif cost.get("power_type") == "p":
            start, _, price = cost["points"][0]
            points = [(start, start * price)]
            for low, high, price in cost["points"]:
                points.append((high, points[-1][1] + (high - low) * price))
            unit = replace(unit, points=tuple(points))
        self.writer.units.append(unit)
        self.writer.swing |= {bus} if swing and unit.on else set()


def _named(table: Any, columns: Any, names: str) -> list[_Row]:
    places = {name: getattr(columns, name) for name in names.split()}
    return [{name: row[at] for name, at in places.items()} for row in table.real.tolist()]


def _name(row: _Row) -> str:
    """Its table and index, which are unique, and its own name if it has one."""
    own = row.get("name")
    return f"{row['table']} {row['index']}" + (f" {own}" if isinstance(own, str) and own else "")


def _value(row: _Row, column: str, default: float) -> float:
    value = row.get(column)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else default


def _range(row: _Row, quantity: str, usual: tuple[float, float]) -> tuple[float, float]:
    low, high = _value(row, f"min_{quantity}", usual[0]), _value(row, f"max_{quantity}", usual[1])
    return max(low, -_UNLIMITED), min(high, _UNLIMITED)


def _rated(side: Winding, row: _Row, mva: float) -> Winding:
    mva *= _value(row, "max_loading_percent", 100) / 100
    return side._replace(ratings=(mva if 0 < mva < 1e9 else 0, 0))
