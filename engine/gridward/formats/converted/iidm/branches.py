"""This module reads a pypowsybl network's lines and transformers, with limits and taps."""

import cmath
import math
from collections import defaultdict

import numpy as np

from gridward.formats.converted.assembly import (
    UNLIMITED,
    Assembly,
    Band,
    Branch,
    Bus,
    Injection,
    Limit,
    TapChanger,
    Unit,
    finite_or,
)  # fmt: skip
from gridward.formats.converted.iidm.substations import Connection, Substations
from gridward.formats.converted.iidm.tables import BASE_MVA, SIDES, Row, Tables, own_name
from gridward.network.controls import ON_ACTIVE_POWER, ON_CURRENT, ON_REACTIVE_POWER, ON_VOLTAGE
from gridward.network.equipment.limits import ACTIVE, APPARENT, CURRENT, NO_RATING

_QUANTITIES = {"CURRENT": CURRENT, "APPARENT_POWER": APPARENT, "ACTIVE_POWER": ACTIVE}
_KEPT = {
    "VOLTAGE": ON_VOLTAGE, "REACTIVE_POWER": ON_REACTIVE_POWER,
    "ACTIVE_POWER_CONTROL": ON_ACTIVE_POWER, "CURRENT_LIMITER": ON_CURRENT,
}  # fmt: skip
_PERMANENT = -1  # PowSyBl gives a permanent limit this acceptable duration
_NO_LIMIT = 1e7  # p.u.: files state the largest number for a limit that they do not have
_A, _B, _C = range(3)


def add_branches(tables: Tables, substations: Substations, assembly: Assembly) -> None:
    _Reader(tables, substations, assembly).read()


class _Reader:
    def __init__(self, tables: Tables, substations: Substations, assembly: Assembly) -> None:
        self._tables, self._substations, self._assembly = tables, substations, assembly
        self._limits = tables.selected_limits()
        self._changers: dict[tuple[str, str], list[tuple[bool, Row, list[Row]]]] = defaultdict(list)
        """This maps a transformer and a side to its tap changers.

        Each entry says whether the changer shifts phase, and holds its row and its steps.
        """

    def read(self) -> None:
        """Add all the lines, transformers and boundary lines to the assembly.

        The order in which buses and circuits are added gives the numbers in their names.
        """
        self._read_tap_changers()
        for row in self._tables.rows("lines"):
            shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
            self._add_line(row, [(row, "1"), (row, "2")], complex(row["r"], row["x"]), shunts)
        for row in self._tables.rows("2_windings_transformers"):
            near, far = (self._substations.connection(row, side) for side in "12")
            self._add_tap_changers(
                self._add_branch(self._winding_branch(row, "", near, far.kv), near, far), row, ""
            )
            self._add_limits([(row, "1", near), (row, "2", far)])
        three_winding = [
            (row, self._leg_connections(row))
            for row in self._tables.rows("3_windings_transformers")
        ]
        self._add_boundary_lines()
        for row, legs in three_winding:
            self._add_three_winding(row, legs)

    def _add_branch(self, branch: Branch, near: Connection, far: Connection) -> int:
        """Add a branch between two connections, and return its position.

        An end in a voltage level that has no bus is open, and is listed at the other end's bus.
        """
        assembly, position = self._assembly, len(self._assembly.branches)
        origin, end = (
            max(each.bus if each.bus >= 0 else other.bus, 0)
            for each, other in ((near, far), (far, near))
        )
        circuit = assembly.next_identifier(*sorted((near.first_bus, far.first_bus)))
        connected = near.is_connected, far.is_connected
        assembly.branches.append(
            branch._replace(origin=origin, end=end, connected=connected, circuit=circuit)
        )
        for kind, connection in enumerate((near, far)):
            self._substations.wire(kind, position, connection)
        return position

    def _add_limits(self, ends: list[tuple[Row, str, Connection]]) -> None:
        """Add the limits at the given ends of the last branch.

        Rating A is the permanent limit, and B and C are the temporary limit that lasts longest.
        """
        branch = len(self._assembly.branches) - 1
        for end, (row, side, connection) in enumerate(ends):
            groups: dict[tuple[str, int], dict[int, float]] = defaultdict(dict)
            for limit in self._limits.get((row["id"], SIDES[side]), ()):
                quantity, value = _QUANTITIES[limit["type"]], limit["value"] / BASE_MVA
                value *= math.sqrt(3) * connection.kv / 1000 if quantity == CURRENT else 1
                if 0 < value < _NO_LIMIT:
                    groups[limit["group_name"], quantity][limit["acceptable_duration"]] = value
            for (_, quantity), limits in groups.items():
                for duration, value in limits.items():
                    ratings = [_A] * (duration == _PERMANENT) + [_B, _C] * (duration == max(limits))
                    seconds = math.inf if duration == _PERMANENT else duration
                    for rating in ratings or [NO_RATING]:
                        self._assembly.limits.append(
                            Limit(branch, end, quantity, rating, seconds, value)
                        )

    def _add_line(
        self, row: Row, ends: list[tuple[Row, str]], ohms: complex, shunts: tuple[complex, complex]
    ) -> None:
        """Convert a line from ohms and siemens to per unit, and add it with its limits."""
        near, far = (self._substations.connection(*each) for each in ends)
        # Between unequal base voltages, part of the series admittance becomes shunts.
        y = 1 / ohms if ohms else 0
        at_origin = (shunts[0] * near.kv + y * (near.kv - far.kv)) * near.kv / BASE_MVA
        at_end = (shunts[1] * far.kv + y * (far.kv - near.kv)) * far.kv / BASE_MVA
        impedance = ohms * BASE_MVA / (near.kv * far.kv)
        self._add_branch(
            Branch(row["id"], own_name(row), 0, 0, impedance, 1, at_origin, at_end), near, far
        )
        self._add_limits([(*ends[0], near), (*ends[1], far)])

    def _winding_branch(self, row: Row, leg: str, near: Connection, inner_kv: float) -> Branch:
        """Convert a transformer, or one of its legs, to a per-unit branch at its present tap."""
        r, x, g, b = (row[f"{part}{leg}_at_current_tap"] for part in "rxgb")
        ratio, base = inner_kv / (near.kv * row[f"rho{leg}"]), inner_kv**2 / BASE_MVA
        tap = cmath.rect(ratio, -math.radians(row[f"alpha{leg}"]))
        magnetising = complex(g, b) * base / ratio**2
        return Branch(
            row["id"], own_name(row), 0, 0, complex(r, x) / base, tap, magnetising, is_line=False
        )

    def _leg_connections(self, row: Row) -> list[Connection]:
        """Return the connections of a three-winding transformer's windings.

        Windings whose voltage level has no bus share a spare bus, if the others are in use.
        """
        legs, buses = (
            [self._substations.connection(row, leg) for leg in "123"],
            self._assembly.buses,
        )
        if sum(leg.is_connected for leg in legs) > 1 and min(leg.bus for leg in legs) < 0:
            buses.append(Bus(f"{row['id']} open", f"{own_name(row)} open", 0))
            spare = len(buses) - 1
            return [
                leg if leg.bus >= 0 else leg._replace(bus=spare, first_bus=spare, node=-1)
                for leg in legs
            ]
        return legs

    def _add_three_winding(self, row: Row, legs: list[Connection]) -> None:
        """Add a three-winding transformer as a star bus and three branches.

        With fewer than two windings connected, it becomes one branch that is out of service.
        """
        assembly = self._assembly
        windings = [
            self._winding_branch(row, k, leg, row["rated_u0"])
            for k, leg in zip("123", legs, strict=True)
        ]
        if sum(leg.is_connected for leg in legs) < 2:  # only its id is needed, so it has no star
            idle = legs[0]._replace(is_connected=False, node=-1, first_bus=-1)
            self._add_branch(windings[0], idle, idle)
            return
        live = [
            (w, leg)
            for w, leg in zip(windings, legs, strict=True)
            if leg.is_connected and w.impedance
        ]
        fed = sum(assembly.buses[leg.bus].voltage / w.tap / w.impedance for w, leg in live)
        voltage = fed / total if (total := sum(1 / w.impedance for w, _ in live)) else 1
        first, star = assembly.buses[legs[0].bus], len(assembly.buses)
        name = "STAR " + "-".join(str(leg.bus + 1) for leg in legs)
        assembly.buses.append(
            Bus(f"{row['id']} star", name, first.kv, voltage, area=first.area, is_star=True)
        )
        circuit = assembly.next_identifier(*sorted(leg.first_bus for leg in legs))
        for number, winding, leg in zip("123", windings, legs, strict=True):
            branch = self._add_branch(
                winding, leg, Connection(star, True, row["rated_u0"], -1, star)
            )
            assembly.branches[branch] = assembly.branches[branch]._replace(circuit=circuit)
            self._add_limits([(row, number, leg)])
            self._add_tap_changers(branch, row, SIDES[number])

    def _add_boundary_lines(self) -> None:
        """Add the boundary lines, with each pair of halves as one tie line.

        A half that has no partner ends in a new bus that draws its exchange.
        """
        halves = self._tables.by_id("boundary_lines")
        for tie in self._tables.rows("tie_lines"):
            a, b = (halves.pop(tie[f"boundary_line{side}_id"]) for side in "12")
            shunts = complex(a["g"], a["b"]), complex(b["g"], b["b"])
            self._add_line(
                tie, [(a, ""), (b, "")], complex(a["r"] + b["r"], a["x"] + b["x"]), shunts
            )
        generation = self._tables.by_id("boundary_lines_generation")
        for row in halves.values():
            near = self._substations.connection(row)
            far = near._replace(is_connected=False, node=-1, first_bus=-1)
            if near.is_connected:
                bus = self._add_boundary_bus(row, near, generation.get(row["id"]))
                far = Connection(bus, True, near.kv, -1, bus)
            base = near.kv**2 / BASE_MVA
            impedance, shunt = (
                complex(row["r"], row["x"]) / base,
                complex(row["g"], row["b"]) * base,
            )
            self._add_branch(Branch(row["id"], own_name(row), 0, 0, impedance, 1, shunt), near, far)
            self._add_limits([(row, "", near)])

    def _add_boundary_bus(self, row: Row, near: Connection, generation: Row | None) -> int:
        """Add the far bus of an unpaired boundary line, with its load and its generation.

        Return the position of the new bus.
        """
        assembly, bus = self._assembly, len(self._assembly.buses)
        angle = math.radians(finite_or(row["boundary_v_angle"], 0))
        voltage = cmath.rect(row["boundary_v_mag"] / near.kv, angle)
        voltage = voltage if abs(voltage) > 0 else assembly.buses[near.bus].voltage
        assembly.buses.append(
            Bus(f"{row['id']} boundary", row["pairing_key"] or own_name(row), near.kv, voltage)
        )
        self._substations.component[bus] = self._substations.component[near.bus]
        if power := complex(finite_or(row["p0"], 0), finite_or(row["q0"], 0)):
            assembly.loads.append(Injection(f"{row['id']} load", bus, (power, 0, 0)))
        if generation:
            p, q = (finite_or(generation[f"target_{part}"], 0) for part in "pq")
            holds = generation["voltage_regulator_on"]
            assembly.units.append(
                Unit(
                    f"{row['id']} generation", own_name(row), bus, complex(p, q), (p, p),
                    (-UNLIMITED, UNLIMITED) if holds else (q, q), bus if holds else -1,
                    finite_or(generation["target_v"] / near.kv, 1), has_free_set_point=False,
                )
            )  # fmt: skip
        return bus

    def _read_tap_changers(self) -> None:
        """Index the tap changers that have several steps by their transformer and side."""
        for kind in ("ratio", "phase"):
            steps, changers = defaultdict(list), self._tables.rows(f"{kind}_tap_changers")
            for row in self._tables.rows(f"{kind}_tap_changer_steps"):
                steps[row["id"], row["side"]].append(row)
            for row in changers:
                if len(own := steps[row["id"], row["side"]]) > 1:
                    self._changers[row["id"], row["side"]].append((kind == "phase", row, own))
            regulating = sum(row["regulating"] for row in changers) * (
                not self._assembly.source.operator
            )
            self._assembly.warn(
                regulating, f"regulating {kind} tap changer", "held at the stated step"
            )

    def _add_tap_changers(self, branch: int, row: Row, side: str) -> None:
        """Add a branch's ratio and phase tap changers, with the tap and impedance at each step."""
        stated = self._assembly.branches[branch]
        for shifts_phase, control, steps in self._changers.get((row["id"], side), ()):
            numbers = [step["position"] for step in steps]
            rho, alpha, r, x = np.array(
                [[s.get(c, 0) for s in steps] for c in ("rho", "alpha", "r", "x")]
            )
            now, z = numbers.index(control["tap"]), stated.impedance
            impedance = z.real * (100 + r) / (100 + r[now]) + 1j * z.imag * (100 + x) / (
                100 + x[now]
            )
            factors = rho[now] / rho
            if shifts_phase:
                settings = cmath.phase(stated.tap) - np.radians(alpha - alpha[now])
            else:
                settings, factors = abs(stated.tap) * factors, np.ones(len(steps))
            if np.ptp(settings) > 0 and np.isfinite(settings + impedance).all():
                by_step = impedance / z if z else np.ones(len(steps), complex)
                band = self._regulation_band(stated, control) if control["regulating"] else None
                changer = TapChanger(
                    branch, shifts_phase, numbers, settings, factors, by_step, band
                )
                self._assembly.tap_changers.append(changer)

    def _regulation_band(self, branch: Branch, control: Row) -> Band | None:
        """Return the band that a regulating tap changer keeps, or None if it cannot regulate.

        A voltage may be kept at any bus, but a flow only at an end of the transformer itself.
        """
        assembly, mode = self._assembly, control.get("regulation_mode", "VOLTAGE")
        bus = self._substations.position.get(control["regulating_bus_id"], -1)
        target = finite_or(control.get("regulation_value"), control.get("target_v", math.nan))
        is_own = bus in (branch.origin, branch.end) and control.get("regulated_side") != ""
        if not (control.get("oltc", True) and all(branch.connected)):
            return None
        if bus < 0 or mode not in _KEPT or math.isnan(target) or not (mode == "VOLTAGE" or is_own):
            why = "held at the stated step, as what it regulates is dead, unset or another branch"
            assembly.warn(assembly.source.operator, f"regulating tap changer of {branch.id}", why)
            return None
        kv, half = assembly.buses[bus].kv, finite_or(control["target_deadband"], 0) / 2
        if mode == "CURRENT_LIMITER":
            return Band(ON_CURRENT, bus, 0, target * math.sqrt(3) * kv / 1000 / BASE_MVA, False)
        unit = kv if mode == "VOLTAGE" else BASE_MVA
        return Band(_KEPT[mode], bus, (target - half) / unit, (target + half) / unit)
