"""This module reads the loads, shunts, units and DC lines of a pypowsybl network."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gridward.formats.converted.assembly import (
    UNLIMITED,
    Assembly,
    DcTerminal,
    Injection,
    SwitchedShunt,
    Unit,
    finite_or,
)
from gridward.formats.converted.iidm.substations import Connection, Substations
from gridward.formats.converted.iidm.tables import BASE_MVA, Row, Tables, own_name
from gridward.network.controls import STEPPED
from gridward.network.equipment import switchgear
from gridward.network.equipment.injections import DcDroops, converter_outputs

# These are the thresholds of PowSyBl's load flow.
_ZERO_MW = 0.01
_LEAST_Q_RANGE = 1.0  # Mvar
_PLAUSIBLE_SET_POINTS = 0.8, 1.2
_SET_POINTS_CHECKED_ABOVE_KV = 20.0
_PLAUSIBLE_CAPACITY = 10_000.0  # MW
_USUAL_DROOP = 4.0


def add_injections(tables: Tables, substations: Substations, assembly: Assembly) -> DcDroops | None:
    """Add the loads, shunts, units and DC lines to the assembly.

    Return the droops of the DC lines whose power follows the angle difference, if there are any.
    """
    return _Reader(tables, substations, assembly).read()


def shunt_sections(tables: Tables) -> dict[str, list[float]]:
    """Return each shunt's susceptance in siemens with 0, 1, 2 and more sections in."""
    sections: dict[str, list[float]] = defaultdict(lambda: [0.0])
    for row in tables.rows("linear_shunt_compensator_sections"):
        sections[row["id"]] = [
            n * row["b_per_section"] for n in range(row["max_section_count"] + 1)
        ]
    for row in tables.rows("non_linear_shunt_compensator_sections"):
        sections[row["id"]].append(row["b"])
    return sections


class _Reader:
    def __init__(self, tables: Tables, substations: Substations, assembly: Assembly) -> None:
        self._tables, self._substations, self._assembly = tables, substations, assembly
        self._curves: dict[str, list[list[float]]] = defaultdict(list)
        for row in tables.rows("reactive_capability_curve_points"):
            self._curves[row["id"]].append([row["p"], row["min_q"], row["max_q"]])
        self._shares = tables.extension("coordinatedReactiveControl")
        self._discarded: dict[str, int] = defaultdict(int)
        """This counts, by reason, the units that were to hold a voltage and do not."""

    def read(self) -> DcDroops | None:
        """Add all the injections to the assembly, choose the swing buses, and return the DC droops.

        The order in which a bus's units are added gives the numbers in their names.
        """
        self._add_loads()
        self._add_shunts()
        units = [
            each
            for table in ("generators", "batteries")
            for each in self._rows_with_connections(table)
        ]
        controls = self._tables.extension("activePowerControl")
        for row, at in (each for each in units if each[1].is_connected):
            self._add_generator(row, at, controls.get(row["id"], {}))
        self._add_compensators()
        droops = self._add_dc_lines()
        for row, at in (each for each in units if not each[1].is_connected):
            unit = Unit(row["id"], own_name(row), max(at.bus, 0), 0, (0, 0), (0, 0), on=False)
            self._assembly.units.append(unit)
        for reason, count in self._discarded.items():
            self._assembly.warn(count, "unit", f"{reason}, so the reactive output stays as stated")
        self._choose_reference_buses()
        return droops

    def _rows_with_connections(self, table: str) -> Iterator[tuple[Row, Connection]]:
        """Yield each row of a table of injections, with the place where it is connected."""
        return ((row, self._substations.connection(row)) for row in self._tables.rows(table))

    def _add_loads(self) -> None:
        """Add the loads that have a bus, starting with those that draw power."""
        assembly, loads = (
            self._assembly,
            [each for each in self._rows_with_connections("loads") if each[1].bus >= 0],
        )
        powers = [complex(finite_or(row["p0"], 0), finite_or(row["q0"], 0)) for row, _ in loads]
        drawing_first = sorted(
            zip(loads, powers, strict=True), key=lambda e: not (e[0][1].is_connected and e[1])
        )
        for (row, at), power in drawing_first:
            self._substations.wire(switchgear.LOAD, len(assembly.loads), at)
            name = assembly.next_identifier("load", at.bus)
            assembly.loads.append(
                Injection(row["id"], at.bus, (power, 0, 0), at.is_connected, name)
            )
        unstated = sum(at.is_connected and not math.isfinite(row["p0"]) for row, at in loads)
        assembly.warn(unstated, "load", "no power is stated, so 0 MW is taken")

    def _add_shunts(self) -> None:
        """Add each connected shunt as a switched shunt, and each disconnected one as a fixed shunt.

        A connected shunt's conductance stays as stated, in a fixed shunt of its own.
        """
        assembly, sections = self._assembly, shunt_sections(self._tables)
        for row, at in (
            each for each in self._rows_with_connections("shunt_compensators") if each[1].bus >= 0
        ):
            stated = complex(finite_or(row["g"], 0), finite_or(row["b"], 0)) * at.kv**2
            if fixed := stated.real if at.is_connected else stated:
                self._substations.wire(switchgear.SHUNT, len(assembly.shunts), at)
                own_id = f"{row['id']} losses" if at.is_connected else row["id"]
                name = f"G{assembly.next_identifier('shunt', at.bus)}"
                assembly.shunts.append(
                    Injection(own_id, at.bus, (0, 0, fixed), at.is_connected, name)
                )
            if not at.is_connected:
                continue
            shunt = SwitchedShunt(
                row["id"], at.bus, stated.imag, [b * at.kv**2 for b in sections[row["id"]]]
            )
            regulated = self._substations.position.get(row["regulating_bus_id"], at.bus)
            target, kv = finite_or(row["target_v"], 0), assembly.buses[regulated].kv
            if row["voltage_regulation_on"] and target > 0:
                half = finite_or(row["target_deadband"], 0) / 2
                band = (target - half) / kv, (target + half) / kv
                shunt = shunt._replace(mode=STEPPED, regulated=regulated, band=band)
            self._substations.wire(switchgear.SWITCHED_SHUNT, len(assembly.switched_shunts), at)
            assembly.switched_shunts.append(shunt)

    def _add_generator(self, row: Row, at: Connection, control: Row) -> None:
        """Add a connected generator or battery, with its MW range and participation factor."""
        p = finite_or(row["target_p"], 0)
        low, high = (
            finite_or(control.get(f"{end}_target_p"), row[f"{end}_p"]) for end in ("min", "max")
        )
        droop = finite_or(control.get("droop"), _USUAL_DROOP)
        responds = control.get("participate", True) and droop > 0 and high - low > _ZERO_MW
        responds &= row["max_p"] <= _PLAUSIBLE_CAPACITY
        unit = self._read_unit(row, at, p)._replace(
            p_range=(low, high),
            participation=responds and row["max_p"] * _USUAL_DROOP / droop,
            is_generator=True,
            is_dispatchable=True,
            has_free_set_point="target_v" in row,
            fuel=row.get("energy_source", "").lower().removeprefix("other"),
        )
        if abs(p) < _ZERO_MW < row["min_p"]:
            unit = unit._replace(p_range=(p, p), is_dispatchable=False)
            if unit.regulated >= 0 and not (row.get("condenser") or row["fictitious"]):
                unit = self._without_control(
                    unit, row, "not started (at 0 MW, below a minimum above 0)"
                )
        self._add_unit(unit, at)

    def _read_unit(self, row: Row, at: Connection, p: float) -> Unit:
        """Return a unit of fixed output `p`, with its reactive limits and voltage control."""
        q = finite_or(row["target_q"], 0)
        fixed = Unit(row["id"], own_name(row), at.bus, complex(p, q), (p, p), (q, q))
        mode = row.get("regulation_mode") if row.get("regulating") else None
        if not row.get("voltage_regulator_on", mode == "VOLTAGE"):
            self._discarded["control of a remote reactive flow is left out"] += (
                mode == "REACTIVE_POWER" and "b_min" not in row
            )
            return fixed
        regulated = self._substations.position.get(row.get("regulated_bus_id", ""), at.bus)
        target = row.get(
            "target_v", finite_or(row.get("regulation_value"), row.get("local_target_v", 0))
        )
        kv = self._assembly.buses[regulated].kv
        if "b_min" in row:
            curve = np.array([[p, row["b_min"] * at.kv**2, row["b_max"] * at.kv**2]])
        else:
            curve = np.array(self._curves.get(row["id"]) or [[p, row["min_q"], row["max_q"]]])
        curve = curve[np.argsort(curve[:, 0])].clip(-UNLIMITED, UNLIMITED)
        low, high = (float(np.interp(p, curve[:, 0], curve[:, side])) for side in (1, 2))
        is_level = not np.ptp(curve[:, 1:], axis=0).any() and "b_min" not in row
        unit = fixed._replace(
            power=complex(p, min(max(finite_or(-row["q"], 0), low), high)),
            q_range=(low, high),
            regulated=regulated,
            v_set=target / kv,
            curve=None if is_level else curve,
            is_susceptance="b_min" in row,
            share=self._shares.get(row["id"], {}).get("q_percent", math.nan),
        )
        is_plausible = _PLAUSIBLE_SET_POINTS[0] <= unit.v_set <= _PLAUSIBLE_SET_POINTS[1]
        if not unit.v_set > 0 or (kv > _SET_POINTS_CHECKED_ABOVE_KV and not is_plausible):
            return self._without_control(
                unit, row, "the voltage set point is outside 0.8 to 1.2 p.u."
            )
        if (curve[:, 2] - curve[:, 1]).max() < _LEAST_Q_RANGE:
            return self._without_control(unit, row, "the reactive range is under 1 Mvar")
        return unit

    def _without_control(self, unit: Unit, row: Row, reason: str) -> Unit:
        """Return the unit fixed at its reactive target, without voltage control, and count why."""
        self._discarded[reason] += 1
        power = complex(unit.power.real, q := finite_or(row["target_q"], 0))
        return unit._replace(power=power, q_range=(q, q), regulated=-1, v_set=1.0, curve=None)

    def _add_unit(self, unit: Unit, at: Connection) -> int:
        """Add a unit at a connection, and return the unit's position."""
        self._substations.wire(switchgear.UNIT, len(self._assembly.units), at)
        self._assembly.units.append(unit)
        return len(self._assembly.units) - 1

    def _add_compensators(self) -> None:
        """Add each connected static var compensator (SVC) as a unit without active power.

        An SVC's target counts the reactive power that it draws, so the sign is reversed.
        """
        compensators = [
            each
            for each in self._rows_with_connections("static_var_compensators")
            if each[1].is_connected
        ]
        for row, at in compensators:
            by_q = row["regulating"] and row["regulation_mode"] == "REACTIVE_POWER"
            self._add_unit(
                self._read_unit(row | {"target_q": -row["target_q"] if by_q else 0}, at, 0), at
            )
        sloped = sum(finite_or(row.get("slope"), 0) != 0 for row, _ in compensators)
        self._assembly.warn(sloped, "SVC", "the slope is left out, so each holds its set point")
        automata = len(self._tables.extension("standbyAutomaton"))
        self._assembly.warn(
            automata, "SVC standby automaton", "left out, with its fixed susceptance"
        )

    def _add_dc_lines(self) -> DcDroops | None:
        """Add the DC lines with their converters, and return the droops of any that emulate AC."""
        assembly, droops, lines = self._assembly, [], self._tables.rows("hvdc_lines")
        stations = {
            row["id"]: (row, at)
            for kind in ("vsc", "lcc")
            for row, at in self._rows_with_connections(f"{kind}_converter_stations")
        }
        carrying, outputs = [], dict[str, float]()
        for line in lines:
            ends = [stations[line[f"converter_station{side}_id"]] for side in "12"]
            if all(at.is_connected for _, at in ends):
                sent = line["target_p"] * (
                    1 if line["converters_mode"].startswith("SIDE_1_RECT") else -1
                )
                losses = np.array([row["loss_factor"] / 100 for row, _ in ends])
                resistance = line["r"] * BASE_MVA / line["nominal_v"] ** 2
                mw = BASE_MVA * converter_outputs(np.array(sent / BASE_MVA), losses, resistance)
                outputs |= {row["id"]: float(p) for (row, _), p in zip(ends, mw, strict=True)}
                carrying.append((line, ends, losses, resistance))
        units = {
            key: self._add_unit(self._read_unit(row, at, outputs.get(key, 0.0)), at)
            for key, (row, at) in stations.items()
            if at.is_connected and "power_factor" not in row
        }
        emulation = self._tables.extension("hvdcAngleDroopActivePowerControl")
        ranges = self._tables.extension("hvdcOperatorActivePowerRange")
        for line, ends, losses, resistance in carrying:
            for row, at in ends:
                p, drawn = outputs[row["id"]], 0j
                if row["id"] not in units:
                    drawn = complex(
                        -p, abs(p * math.tan(math.acos(min(abs(row["power_factor"]), 1))))
                    )
                self._substations.wire(switchgear.DC_TERMINAL, len(assembly.dc_terminals), at)
                terminal = DcTerminal(
                    len(assembly.dc_lines), at.bus, drawn, units.get(row["id"], -1)
                )
                assembly.dc_terminals.append(terminal)
            assembly.dc_lines.append((line["id"], own_name(line)))
            converters = [units.get(row["id"], -1) for row, _ in ends]
            if (droop := emulation.get(line["id"], {})).get("enabled") and min(converters) >= 0:
                limits = ranges.get(line["id"], {})
                most = [
                    finite_or(limits.get(f"opr_from_cs{way}"), line["max_p"])
                    for way in ("2_to_cs1", "1_to_cs2")
                ]
                powers = (
                    np.array([droop["p0"], math.degrees(droop["droop"]), -most[0], most[1]])
                    / BASE_MVA
                )
                droops.append([*converters, *powers, *losses, resistance])
                for unit in converters:
                    assembly.units[unit] = assembly.units[unit]._replace(
                        p_range=(-max(most), max(most))
                    )
        assembly.warn(len(carrying) - len(droops), "DC line", "held at the scheduled power")
        if not droops:
            return None
        rows = np.transpose(droops).copy()
        return DcDroops(
            rows[:2].astype(np.int64), rows[2], rows[3], rows[4], rows[5], rows[6:8], rows[8]
        )

    def _choose_reference_buses(self) -> None:
        """Choose a swing bus in each synchronous area.

        The first choice is the largest generator that holds its own bus's voltage.
        """

        def rank_as_swing(unit: Unit) -> tuple[bool | float, ...]:
            return (
                unit.is_generator,
                unit.regulated == unit.bus,
                unit.participation,
                unit.p_range[1],
            )

        holders = sorted(
            (each for each in self._assembly.units if each.regulated >= 0), key=rank_as_swing
        )
        self._assembly.swing = {
            *{self._substations.component[each.bus]: each.bus for each in holders}.values()
        }
