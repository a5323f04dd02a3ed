"""A pypowsybl network in its bus view, as RAW records.

Its tables are in kV, ohms and siemens, and count power that leaves a bus as positive.
"""

import cmath
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pypowsybl

from gridward.formats.converted.writer import Converted, RawWriter, Unit, Winding
from gridward.grammar import counted

_BASE = 100.0
_UNLIMITED = 99999.0  # MW or Mvar, where PowSyBl has the largest number
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
_Row = dict[str, Any]


def convert_iidm(network: Any, title: str, known: list[str]) -> Converted:
    """Changes the network, by running its power flow. `known` are the warnings so far."""
    # Asking for every column also fetches those that are deprecated.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return _Conversion(network, RawWriter(title, _BASE, known)).run()


class _Conversion:
    def __init__(self, network: Any, writer: RawWriter) -> None:
        self.network, self.writer = network, writer
        self.levels = {row["id"]: row for row in self._rows("voltage_levels")}
        self.number: dict[str, int] = {}
        self.any_bus: dict[str, int] = {}
        """A bus of each voltage level, for equipment that is disconnected."""
        self.component: dict[int, tuple[int, int]] = {}
        self.limits: dict[tuple[str, str], list[_Row]] = defaultdict(list)
        self.steps: dict[tuple[str, str, str], list[float]] = defaultdict(list)

    def run(self) -> Converted:
        self._balance()
        for row in self._rows("loading_limits"):
            self.limits[row["element_id"], row["side"]].append(row)
        self._tap_steps()
        self._buses()
        self._lines()
        self._transformers()
        self._boundaries()
        self._injections()
        self._choose_swing_buses()
        for table in ("voltage_source_converters", "dc_lines", "grounds"):
            if count := len(getattr(self.network, f"get_{table}")()):
                self._warn(count, table[:-1].replace("_", " "), "left out")
        return self.writer.finish()

    def _rows(self, table: str) -> list[_Row]:
        frame = getattr(self.network, f"get_{table}")(all_attributes=True)
        return list(frame.reset_index().to_dict("records"))

    def _warn(self, count: int, thing: str, action: str) -> None:
        if count:
            self.writer.warnings.append(f"{counted(count, thing)}: {action}")

    def _balance(self) -> None:
        """These formats have no swing bus: PowSyBl spreads their imbalance over the units."""
        try:
            results = pypowsybl.loadflow.run_ac(self.network)
        except pypowsybl.PyPowsyblError:
            results = []
        solved = [each for each in results if each.status.name == "CONVERGED"]
        self.solved = {(e.connected_component_num, e.synchronous_component_num) for e in solved}
        if not solved:
            self.writer.warnings.append("PowSyBl's power flow fails: one unit takes the imbalance")
        elif abs(spread := sum(each.distributed_active_power for each in solved)) > 0.05:
            message = f"an imbalance of {spread:,.1f} MW is spread over the units, as PowSyBl does"
            self.writer.warnings.append(message)

    def _tap_steps(self) -> None:
        """Each changer's steps, relative to its present one."""
        for kind, column in (("ratio", "rho"), ("phase", "alpha")):
            changers = self._rows(f"{kind}_tap_changers")
            present = {(row["id"], row["side"]): row["tap"] for row in changers}
            stated, steps = {}, defaultdict(list)
            for row in self._rows(f"{kind}_tap_changer_steps"):
                steps[key := (row["id"], row["side"])].append(row[column])
                if row["position"] == present[key]:
                    stated[key] = row[column]
            for key, now in stated.items():
                self.steps[kind, *key] = [
                    now / x if kind == "ratio" else now - x for x in steps[key]
                ]
            regulating = sum(row["regulating"] for row in changers)
            self._warn(regulating, f"regulating {kind} tap changer", "held at the stated step")

    def _buses(self) -> None:
        substations = {row["id"]: row for row in self._rows("substations")}
        countries = {key: row["country"] for key, row in substations.items()}
        areas = {country: area for area, country in enumerate(sorted({*countries.values()}), 1)}
        for row in self._rows("buses"):
            level = self.levels[row["voltage_level_id"]]
            kv, area = level["nominal_v"], areas.get(countries.get(level["substation_id"]), 1)
            voltage = cmath.rect(row["v_mag"] / kv, math.radians(_or(row["v_angle"], 0)))
            limits = level["low_voltage_limit"] / kv, level["high_voltage_limit"] / kv
            # A CGMES voltage level is often named for its voltage alone.
            name, place = _name(row), substations.get(level["substation_id"], {}).get("name", "")
            name = name if place in name else f"{place} {name}"
            bus = self.number[row["id"]] = self.writer.bus(name, kv, voltage, limits, area)
            self.any_bus.setdefault(level["id"], bus)
            self.component[bus] = row["connected_component"], row["synchronous_component"]
            self.writer.load(
                bus, complex(_or(row["fictitious_p0"], 0), _or(row["fictitious_q0"], 0))
            )

    def _terminal(self, row: _Row, side: str = "") -> tuple[int, bool, float]:
        """Its bus, or 0 if its voltage level has none; whether it is connected; its kV."""
        level, bus = row[f"voltage_level{side}_id"], self.number.get(row[f"bus{side}_id"])
        return bus or self.any_bus.get(level, 0), bool(bus), self.levels[level]["nominal_v"]

    def _ratings(self, *terminals: tuple[_Row, str]) -> tuple[float, float]:
        """The permanent limit and the longest temporary one, at the tightest side."""
        normal, emergency = [], []
        for row, side in terminals:
            kv = self._terminal(row, side)[2]
            by_type: dict[str, dict[float, float]] = defaultdict(dict)
            for limit in self.limits.get((row["id"], _SIDES[side]), ()):
                mva = limit["value"] * (
                    math.sqrt(3) * kv / 1e3 if limit["type"] == "CURRENT" else 1
                )
                if 0 < mva < 1e9:
                    by_type[limit["type"]][limit["acceptable_duration"]] = mva
            for limits in by_type.values():
                normal += [limits[-1]] if -1 in limits else []
                emergency.append(limits[max(limits)])
        return min(normal, default=0), min(emergency, default=0)

    def _lines(self) -> None:
        for row in self._rows("lines"):
            shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
            self._line(_name(row), (row, "1"), (row, "2"), complex(row["r"], row["x"]), shunts)

    def _line(
        self,
        name: str,
        first: tuple[_Row, str],
        second: tuple[_Row, str],
        ohms: complex,
        shunts: tuple[complex, complex],
    ) -> None:
        (i, at_i, kv_i), (j, at_j, kv_j) = self._terminal(*first), self._terminal(*second)
        if at_i != at_j:  # open at one end, it still draws its charging
            near, far = shunts if at_i else shunts[::-1]
            bus, kv = (i, kv_i) if at_i else (j, kv_j)
            self.writer.shunt(bus, (near + far / (1 + far * ohms)) * kv**2 / _BASE)
        if i and j:
            # Between unequal base voltages, part of the series admittance becomes shunts.
            y = 1 / ohms if ohms else 0
            at_origin = (shunts[0] * kv_i + y * (kv_i - kv_j)) * kv_i / _BASE
            at_end = (shunts[1] * kv_j + y * (kv_j - kv_i)) * kv_j / _BASE
            z, ratings = ohms * _BASE / (kv_i * kv_j), self._ratings(first, second)
            self.writer.line(name, Winding(i, z, 1, ratings, at_i and at_j), j, (at_origin, at_end))

    def _winding(self, row: _Row, leg: str, inner_kv: float) -> tuple[Winding, complex]:
        """With its magnetising admittance, as seen from its bus."""
        bus, on, kv = self._terminal(row, leg or "1")
        r, x, g, b = (row[f"{part}{leg}_at_current_tap"] for part in "rxgb")
        ratio, degrees = inner_kv / (kv * row[f"rho{leg}"]), -row[f"alpha{leg}"]
        key, control = (row["id"], _SIDES[leg] if leg else ""), Winding(0, 0).control
        if len(shifts := self.steps.get(("phase", *key), ())) > 1:
            control = -3, degrees + min(shifts), degrees + max(shifts), len(shifts)
        elif len(scales := self.steps.get(("ratio", *key), ())) > 1:
            control = -1, ratio * min(scales), ratio * max(scales), len(scales)
        ratings = self._ratings(*((row, side) for side in leg or "12"))
        base, tap = inner_kv**2 / _BASE, cmath.rect(ratio, math.radians(degrees))
        winding = Winding(bus, complex(r, x) / base, tap, ratings, on, control)
        return winding, complex(g, b) * base / ratio**2

    def _transformers(self) -> None:
        for row in self._rows("2_windings_transformers"):
            end, at_end, kv = self._terminal(row, "2")
            side, magnetising = self._winding(row, "", kv)
            if side.on != at_end:
                inner = magnetising * abs(side.tap) ** 2
                seen = magnetising if side.on else inner / (1 + inner * side.impedance)
                self.writer.shunt(side.bus if side.on else end, seen)
            if side.bus and end:
                side = side._replace(on=side.on and at_end)
                self.writer.transformer(_name(row), side, end, magnetising)
        for row in self._rows("3_windings_transformers"):
            sides, shunts = zip(
                *(self._winding(row, k, row["rated_u0"]) for k in "123"), strict=True
            )
            if sum(side.on for side in sides) < 2:
                continue
            for side, admittance in zip(sides[1:], shunts[1:], strict=True):
                self.writer.shunt(side.bus, admittance * side.on)
            spare = (
                self.writer.bus(f"{_name(row)} open", 0, 1, (0, 0))
                if not all(s.bus for s in sides)
                else 0
            )
            placed = [side._replace(bus=side.bus or spare) for side in sides]
            self.writer.three_winding(_name(row), placed, shunts[0], self._star(placed))

    def _star(self, sides: list[Winding]) -> complex:
        live = [side for side in sides if side.on and side.impedance]
        total = sum(1 / side.impedance for side in live)
        fed = sum(self.writer.voltage(side.bus) / side.tap / side.impedance for side in live)
        return fed / total if total else 1

    def _boundaries(self) -> None:
        """Paired halves are one tie line. A half alone ends in a bus that draws its exchange."""
        halves = {row["id"]: row for row in self._rows("boundary_lines")}
        for tie in self._rows("tie_lines"):
            a, b = (halves.pop(tie[f"boundary_line{side}_id"]) for side in "12")
            ohms = complex(a["r"] + b["r"], a["x"] + b["x"])
            shunts = complex(a["g"], a["b"]), complex(b["g"], b["b"])
            self._line(_name(tie), (a, ""), (b, ""), ohms, shunts)
        generation = {row["id"]: row for row in self._rows("boundary_lines_generation")}
        for row in halves.values():
            bus, on, kv = self._terminal(row)
            if not on:
                continue
            voltage = cmath.rect(
                row["boundary_v_mag"] / kv, math.radians(_or(row["boundary_v_angle"], 0))
            )
            far = self.writer.bus(row["pairing_key"] or _name(row), kv, voltage, (0.5, 1.5))
            base, self.component[far] = kv**2 / _BASE, self.component[bus]
            side = Winding(bus, complex(row["r"], row["x"]) / base, 1, self._ratings((row, "")))
            self.writer.line(_name(row), side, far, (complex(row["g"], row["b"]) * base, 0))
            self.writer.load(far, complex(_or(row["p0"], 0), _or(row["q0"], 0)))
            if unit := generation.get(row["id"]):
                p, holds = _or(unit["target_p"], 0), unit["voltage_regulator_on"]
                q = row["q0"] + row["boundary_q"] if holds else unit["target_q"]
                q_range, v_set = (-_UNLIMITED, _UNLIMITED), _or(unit["target_v"] / kv, 1)
                power = complex(p, _or(q, 0))
                self.writer.units.append(
                    Unit(far, _name(row), power, (p, p), q_range, far * holds, v_set, True, False)
                )

    def _connected(self, table: str) -> Iterator[tuple[_Row, int, float]]:
        for row in self._rows(table):
            bus, on, kv = self._terminal(row)
            if on:
                yield row, bus, kv

    def _supplied(self, row: _Row, bus: int, stated: complex) -> complex:
        if self.component[bus] not in self.solved:
            return stated
        return complex(_or(-row["p"], stated.real), _or(-row["q"], stated.imag))

    def _injections(self) -> None:
        writer = self.writer
        loads = list(self._connected("loads"))
        for row, bus, _ in loads:
            writer.load(bus, complex(_or(row["p0"], 0), _or(row["q0"], 0)))
        unstated = sum(not math.isfinite(row["p0"]) for row, _, _ in loads)
        self._warn(unstated, "load", "no power is stated, so 0 MW is taken")
        shunts = list(self._connected("shunt_compensators"))
        for row, bus, kv in shunts:
            writer.shunt(bus, complex(_or(row["g"], 0), row["b"]) * kv**2 / _BASE)
        regulating = sum(row["voltage_regulation_on"] for row, _, _ in shunts)
        self._warn(regulating, "regulating shunt", "held at the stated section")
        for table in ("generators", "batteries"):
            for row, bus, _ in self._connected(table):
                power = self._supplied(
                    row, bus, complex(_or(row["target_p"], 0), _or(row["target_q"], 0))
                )
                self._unit(row, bus, power, _bounded(row["min_p"], row["max_p"]))
        compensators = list(self._connected("static_var_compensators"))
        for row, bus, kv in compensators:
            squared = (kv * abs(writer.voltage(bus))) ** 2
            row["min_q_at_p"], row["max_q_at_p"] = row["b_min"] * squared, row["b_max"] * squared
            row["voltage_regulator_on"] = row["regulating"] and row["regulation_mode"] == "VOLTAGE"
            stated = -1j * _or(row["target_q"], 0) * row["regulating"]
            self._unit(row, bus, self._supplied(row, bus, stated))
        self._warn(
            len(compensators), "SVC", "each is a unit with the Mvar range of its present voltage"
        )
        self._dc_lines()

    def _dc_lines(self) -> None:
        lines = self._rows("hvdc_lines")
        scheduled: dict[str, float] = {}
        for line in lines:
            mw = line["target_p"] * (line["connected1"] and line["connected2"])
            mw *= -1 if line["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER" else 1
            scheduled |= {line["converter_station1_id"]: mw, line["converter_station2_id"]: -mw}
        self._warn(len(lines), "DC line", "held at the present power")
        for row, bus, _ in self._connected("vsc_converter_stations"):
            stated = complex(scheduled.get(row["id"], 0), _or(row["target_q"], 0))
            self._unit(row, bus, self._supplied(row, bus, stated))
        for row, bus, _ in self._connected("lcc_converter_stations"):
            mw = scheduled.get(row["id"], 0)
            mvar = abs(mw * math.tan(math.acos(min(max(row["power_factor"], -1), 1))))
            self.writer.load(bus, -self._supplied(row, bus, complex(mw, -mvar)))

    def _unit(
        self, row: _Row, bus: int, power: complex, p_range: tuple[float, float] | None = None
    ) -> None:
        """Without a range of active power it is no generator, and keeps this one."""
        ends = (
            _or(row[f"{end}_q_at_p"], row.get(f"{end}_q_at_target_p", 0)) for end in ("min", "max")
        )
        regulated, v_set = 0, 1.0
        if row.get("voltage_regulator_on"):
            regulated = self.number.get(row["regulated_bus_id"], bus)
            v_set = row["target_v"] / self.writer.base_kv(regulated)
        self.writer.units.append(
            Unit(
                *(bus, _name(row), power, p_range or (power.real, power.real)),
                *(_bounded(*ends), regulated, v_set),
                is_generator=p_range is not None,
            )
        )

    def _choose_swing_buses(self) -> None:
        """In each synchronous area, the largest unit that holds its own bus within its limits."""
        units = self.writer.units
        remote = {unit.regulated for unit in units if unit.regulated != unit.bus}

        def fitness(unit: Unit) -> tuple[bool | float, ...]:
            free = unit.q_range[0] + 0.01 < unit.power.imag < unit.q_range[1] - 0.01
            holds = unit.bus not in remote, bool(unit.regulated), free, unit.regulated == unit.bus
            return *holds, unit.p_range[1]

        best = {self.component[unit.bus]: unit.bus for unit in sorted(units, key=fitness)}
        self.writer.swing = set(best.values())


def _name(row: _Row) -> str:
    return str(row["name"] or row["id"])


def _or(value: float, default: float) -> float:
    return value if math.isfinite(value) else default


def _bounded(low: float, high: float) -> tuple[float, float]:
    return max(-_UNLIMITED, low), min(_UNLIMITED, high)
