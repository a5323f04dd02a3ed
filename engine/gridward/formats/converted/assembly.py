"""This module builds a network one element at a time, for formats that have their own ids."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridward.arrays import Complexes, Floats, complex_sum_at, sum_at
from gridward.formats.controls import NO_COMPENSATORS, BranchControls, Correction
from gridward.formats.costs import FREE, Curve, cost_curves
from gridward.formats.equipment import Grid, check_bus_count, held_voltage, solvable_branches
from gridward.formats.names import printable
from gridward.formats.source import Source
from gridward.formats.table import Rows
from gridward.grammar import counted
from gridward.network import Branches, Buses, Generators, Network, State
from gridward.network.controls import (
    LOCKED,
    AutomaticTaps,
    Controls,
    Regulators,
    SwitchedShunts,
    TapChangers,
)
from gridward.network.equipment import Equipment, OwnIds, TapSteps, UnitRoles
from gridward.network.equipment.capability import CapabilityCurves
from gridward.network.equipment.injections import DcLines, Injections
from gridward.network.equipment.limits import CURRENT, Limits
from gridward.network.operated import NO_VOLTAGE_LIMITS

UNLIMITED = 99999.0  # MW or Mvar, in place of a larger bound
_COMPETITIONS_VOLTAGES = 0.9, 1.1  # its model needs limits at every bus


class Bus(NamedTuple):
    id: str
    name: str
    kv: float
    voltage: complex = 1
    limits: tuple[float, float] = NO_VOLTAGE_LIMITS
    """The voltage limits are in per unit. A limit that the file does not give is NaN."""
    area: int = 1
    zone: float = 1
    is_star: bool = False


class Branch(NamedTuple):
    """A branch has the fields of one row of `Branches`, in per unit."""

    id: str
    name: str
    origin: int
    end: int
    impedance: complex
    tap: complex = 1
    shunt_origin: complex = 0
    shunt_end: complex = 0
    connected: tuple[bool, bool] = (True, True)
    is_line: bool = True
    circuit: str = "1"


class Limit(NamedTuple):
    """A limit has the fields of one row of `Limits`."""

    branch: int
    end: int
    quantity: int
    rating: int
    seconds: float
    value: float


class Band(NamedTuple):
    """An automatic tap changer keeps a quantity in this band, in per unit as in `AutomaticTaps`."""

    quantity: int
    bus: int
    low: float
    high: float
    aims_at_middle: bool = True


class TapChanger(NamedTuple):
    branch: int
    shifts_phase: bool
    numbers: Sequence[int]
    settings: Floats
    ratio_factors: Floats
    impedance_factors: Complexes
    """Each factor is the impedance at one step, relative to the stated impedance."""
    band: Band | None = None


class Unit(NamedTuple):
    """A unit is a generator or another controlled injection. Its powers are in MW and Mvar."""

    id: str
    name: str
    bus: int
    power: complex
    p_range: tuple[float, float]
    q_range: tuple[float, float]
    regulated: int = -1
    v_set: float = 1.0
    on: bool = True
    participation: float = 0.0
    is_generator: bool = False
    is_dispatchable: bool = False
    has_free_set_point: bool = True
    curve: Floats | None = None
    """The capability curve has a row of p, q_min and q_max for each of its points."""
    is_susceptance: bool = False
    share: float = math.nan
    """The share is the unit's weight among those that hold one bus. It defaults to the Q range."""
    cost: Curve | None = None
    fuel: str = ""


class Injection(NamedTuple):
    """An injection is a load or a fixed shunt.

    Its parts are constant power, constant current and admittance, in MVA at 1 p.u.
    """

    id: str
    bus: int
    parts: tuple[complex, complex, complex]
    on: bool = True
    name: str = "1"


class SwitchedShunt(NamedTuple):
    """A switched shunt gives its susceptances in Mvar at 1 p.u."""

    id: str
    bus: int
    b: float
    levels: Sequence[float]
    mode: int = LOCKED
    regulated: int = -1
    band: tuple[float, float] = (1.0, 1.0)


class DcTerminal(NamedTuple):
    line: int
    bus: int
    drawn: complex
    """The power that the terminal draws is in MVA."""
    unit: int


@dataclass
class Assembly:
    """An assembly collects a network's elements, and then builds the network from them.

    Buses are numbered from 1 in the order in which they are added, and star points come last.
    """

    source: Source
    base_mva: float
    buses: list[Bus] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    tap_changers: list[TapChanger] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    loads: list[Injection] = field(default_factory=list)
    shunts: list[Injection] = field(default_factory=list)
    switched_shunts: list[SwitchedShunt] = field(default_factory=list)
    dc_lines: list[tuple[str, str]] = field(default_factory=list)
    """Each DC line is listed with its id and its name."""
    dc_terminals: list[DcTerminal] = field(default_factory=list)
    swing: set[int] = field(default_factory=set)
    _counts: Counter[tuple[object, ...]] = field(default_factory=Counter)

    def warn(self, count: int, thing: str, action: str) -> None:
        """Warn of what was done with `count` things of one kind, unless there are none."""
        if count:
            self.source.warn(None, f"{counted(int(count), thing)}: {action}")

    def next_identifier(self, *key: object) -> str:
        """Return the next number among the elements that share a key, such as their buses.

        The numbers are "1", "2", "3" and so on.
        """
        self._counts[key] += 1
        return str(self._counts[key])

    def finish(self, **equipment: Any) -> Grid:
        """Build the grid, with the solvers' arrays, from the collected elements.

        The keywords are further fields of the `Equipment`.
        """
        if not self.buses:
            raise self.source.refusal(None, "expected at least one bus, found none")
        check_bus_count(self.source, len(self.buses))
        described, shunts = self._build_equipment(equipment), self._build_switched_shunts()
        branches, branch_shunts = self._build_branches(described)
        generators, regulators, p, q = self._build_generators(described.curves)
        taps, corrections = self._build_tap_changers()
        limits_current = np.ones(len(branches), bool)
        on_others = described.limits.branch[described.limits.quantity != CURRENT]
        limits_current[on_others] = False
        limits_current[described.limits.branch[described.limits.quantity == CURRENT]] = True
        tables = BranchControls(np.zeros((3, 0)), [], [], taps, corrections).impedance_tables()
        controls = Controls(
            swing=np.array(sorted(self.swing), np.int64),
            is_star=_column(self.buses, "is_star", bool),
            limits_current=limits_current,
            impedance_factor=np.ones(len(branches), complex),
            load_correction=np.zeros(len(self.buses), complex),
            regulators=regulators,
            compensators=NO_COMPENSATORS,
            shunts=shunts,
            taps=taps,
            impedance_tables=tables,
            automatic_taps=self._build_automatic_taps(),
        )
        costs = None
        if any(unit.cost for unit in self.units):
            costs = cost_curves([unit.cost or FREE for unit in self.units], self.base_mva)
        buses = self._build_buses(described, shunts, branch_shunts)
        network = Network(
            self.base_mva,
            buses,
            generators,
            branches,
            costs,
            controls=controls,
            equipment=described,
        )
        voltage = _column(self.buses, "voltage", complex)
        voltage[~(abs(voltage) > 0)] = 1
        holds = regulators.regulated == generators.bus
        v = held_voltage(abs(voltage), generators, q, regulators.v_set, holds)
        return Grid(
            network, State(v, np.angle(voltage), sum_at(shunts.bus, shunts.b, len(v)), p, q)
        )

    def _build_equipment(self, further: dict[str, Any]) -> Equipment:
        base, units, terminals = self.base_mva, self.units, self.dc_terminals
        *kinds, seconds, value = np.array(self.limits, float).reshape(-1, len(Limit._fields)).T
        branch, end, quantity, rating = np.array(kinds, np.int64)
        changers = self.tap_changers
        curves = {
            g: unit.curve / base
            for g, unit in enumerate(units)
            if unit.curve is not None and unit.on
        }
        return Equipment(
            limits=Limits(branch, end, quantity, rating, seconds.copy(), value.copy()),
            loads=self._build_injections(self.loads),
            shunts=self._build_injections(self.shunts),
            zone=_column(self.buses, "zone", float),
            owner=np.ones(len(self.buses)),
            dc_lines=DcLines(
                tuple(printable(name) for _, name in self.dc_lines),
                _column(terminals, "line", np.int64),
                _column(terminals, "bus", np.int64),
                _column(terminals, "drawn", complex) / base,
                _column(terminals, "unit", np.int64),
            ),
            curves=CapabilityCurves.of(
                curves, frozenset(g for g in curves if units[g].is_susceptance)
            ),
            connected=_column(self.branches, "connected", bool).reshape(-1, 2).T.copy(),
            tap_steps=TapSteps(
                np.cumsum([0, *(len(each.numbers) for each in changers)]),
                _concatenated_column(changers, "numbers").astype(np.int64),
                _concatenated_column(changers, "settings"),
                _concatenated_column(changers, "ratio_factors"),
            ),
            roles=UnitRoles(
                *(
                    _column(units, n, bool)
                    for n in ("is_generator", "is_dispatchable", "has_free_set_point")
                )
            ),
            fuel=_text_column(units, "fuel"),
            ids=OwnIds(
                bus=_text_column(self.buses, "id"),
                unit=_text_column(units, "id"),
                branch=_text_column(self.branches, "id"),
                load=_text_column(self.loads, "id"),
                shunt=_text_column(self.shunts, "id"),
                switched_shunt=_text_column(self.switched_shunts, "id"),
                dc_line=tuple(printable(own_id) for own_id, _ in self.dc_lines),
                unit_name=_text_column(units, "name"),
                branch_name=_text_column(self.branches, "name"),
            ),
            **further,
        )

    def _build_injections(self, rows: list[Injection]) -> Injections:
        """Convert a list of loads or fixed shunts to arrays in per unit."""
        parts = _column(rows, "parts", complex).reshape(-1, 3).T / self.base_mva
        bus, on = _column(rows, "bus", np.int64), _column(rows, "on", bool)
        return Injections(bus, _text_column(rows, "name"), on, parts)

    def _build_branches(self, equipment: Equipment) -> tuple[Branches, Complexes]:
        """Return the branches, and the bus shunts that stand for half-open branches and loops."""
        rows, size, connected = self.branches, len(self.buses), equipment.connected
        assert connected is not None
        ratings = equipment.limits.ratings(len(rows))
        parameters = (
            _column(rows, n, complex) for n in ("impedance", "tap", "shunt_origin", "shunt_end")
        )
        impedance, tap, shunt_origin, shunt_end = parameters
        branches = Branches(
            _column(rows, "origin", np.int64),
            _column(rows, "end", np.int64),
            _text_column(rows, "circuit"),
            connected[0] & connected[1],
            _column(rows, "is_line", bool),
            impedance,
            tap,
            shunt_origin,
            shunt_end,
            ratings[0],
            ratings[2],
        )
        if not (
            usable := np.isfinite(impedance + tap + shunt_origin + shunt_end) & (tap != 0)
        ).all():
            raise self.source.refusal(
                None, f"the branch {rows[usable.argmin()].id!r} has no usable parameters"
            )
        branches, shunts = solvable_branches(
            Rows(self.source, [None] * len(rows)), branches, np.zeros(size, bool)
        )
        half_open = np.flatnonzero(connected.sum(axis=0) == 1)
        live_end = connected[1, half_open].astype(np.int64)
        bus = np.array([branches.origin, branches.end])[live_end, half_open]
        charging = branches.open_ended_admittance(half_open)[live_end, np.arange(len(half_open))]
        return branches, shunts + complex_sum_at(bus, charging, size)

    def _build_generators(
        self, curves: CapabilityCurves | None
    ) -> tuple[Generators, Regulators, Floats, Floats]:
        """Return the generators, their voltage regulators, and their p and q in per unit."""
        units, base = self.units, self.base_mva
        bus, on = _column(units, "bus", np.int64), _column(units, "on", bool)
        power = _column(units, "power", complex) * on / base
        p_range, q_range = (
            _column(units, name, float).reshape(-1, 2).T.clip(-UNLIMITED, UNLIMITED) * on / base
            for name in ("p_range", "q_range")
        )
        if curves:
            q_range[:, curves.unit] = curves.at(power.real[curves.unit], np.ones(len(curves.unit)))
        names = tuple(self.next_identifier("unit", each) for each in bus.tolist())
        alpha = _column(units, "participation", float).clip(0, UNLIMITED) * on / base
        generators = Generators(
            bus, names, on, p_range[0], p_range[1], q_range[0], q_range[1], alpha
        )

        regulated, share = (
            np.where(on, _column(units, "regulated", np.int64), -1),
            _column(units, "share", float),
        )
        share = np.where(share > 0, share, ((q_range[1] - q_range[0]) * base).clip(1, 1e4))
        of_plant = sum_at(bus, share * (regulated >= 0), len(self.buses))[bus].clip(1e-3)
        regulators = Regulators(regulated, _column(units, "v_set", float), of_plant)
        return generators, regulators, power.real.copy(), power.imag.copy()

    def _build_switched_shunts(self) -> SwitchedShunts:
        rows, base = self.switched_shunts, self.base_mva
        bus, regulated = _column(rows, "bus", np.int64), _column(rows, "regulated", np.int64)
        levels = [np.unique([each.b, *each.levels]) / base for each in rows]
        v_low, v_high = _column(rows, "band", float).reshape(-1, 2).T.copy()
        return SwitchedShunts(
            bus,
            tuple(self.next_identifier("switched shunt", each) for each in bus.tolist()),
            _column(rows, "mode", np.int64),
            np.where(regulated < 0, bus, regulated),
            v_low,
            v_high,
            _column(rows, "b", float) / base,
            np.cumsum([0, *map(len, levels)]),
            np.concatenate([np.zeros(0), *levels]),
        )

    def _build_tap_changers(self) -> tuple[TapChangers, dict[int, Correction]]:
        """Return the tap changers' ranges, and the impedance correction of each branch.

        Where a branch has both kinds of changer, its impedance follows the phase shifter.
        """
        rows, corrections = self.tap_changers, {}
        for each in sorted(rows, key=lambda changer: changer.shifts_phase):
            if not np.allclose(each.impedance_factors, 1):
                order = np.argsort(each.settings)
                points, factors = each.settings[order], each.impedance_factors[order]
                corrections[each.branch] = Correction(each.shifts_phase, points, factors)
        taps = TapChangers(
            _column(rows, "branch", np.int64),
            _column(rows, "shifts_phase", bool),
            np.array([each.settings.min() for each in rows]),
            np.array([each.settings.max() for each in rows]),
            np.array([len(each.numbers) for each in rows], np.int64),
        )
        return taps, corrections

    def _build_automatic_taps(self) -> AutomaticTaps | None:
        if not (rows := [each for each in self.tap_changers if each.band]):
            return None
        bands = [each.band for each in rows if each.band]
        return AutomaticTaps(
            _column(rows, "branch", np.int64), _column(rows, "shifts_phase", bool),
            _column(bands, "quantity", np.int64), _column(bands, "bus", np.int64),
            _column(bands, "low", float), _column(bands, "high", float),
            _column(bands, "aims_at_middle", bool),
        )  # fmt: skip

    def _build_buses(
        self, equipment: Equipment, switched: SwitchedShunts, shunts: Complexes
    ) -> Buses:
        """Return the buses, each with its summed loads and shunts and its voltage limits."""
        rows, size, dc = self.buses, len(self.buses), equipment.dc_lines
        power, current, admittance = equipment.loads.totals(size) + equipment.shunts.totals(size)
        low, high = self._voltage_limits()
        moves = switched.mode != LOCKED
        b_min, b_max = (
            sum_at(switched.bus, np.where(moves, switched.levels[end], switched.b), size)
            for end in (switched.first[:-1], switched.first[1:] - 1)
        )
        return Buses(
            np.arange(1, size + 1),
            _text_column(rows, "name"),
            _column(rows, "kv", float),
            _column(rows, "area", np.int64),
            power + complex_sum_at(dc.bus, dc.drawn, size),
            current,
            admittance + shunts,
            b_min,
            b_max,
            low,
            high,
            low,
            high,
        )

    def _voltage_limits(self) -> tuple[Floats, Floats]:
        """Return each bus's lower and upper voltage limit, with defaults for missing ones."""
        low, high = _column(self.buses, "limits", float).reshape(-1, 2).T
        has_low, has_high = low > 0, (high > 0) & (high < 2)
        usual = NO_VOLTAGE_LIMITS if self.source.operator else _COMPETITIONS_VOLTAGES
        if self.source.operator and (count := int((~has_low & ~has_high).sum())):
            self.source.note(f"The file gives no voltage limits for {counted(count, 'bus')}.")
        high = np.where(has_high, high, np.fmax(usual[1], low))
        return np.minimum(np.where(has_low, low, usual[0]), high), high


def turned_round(branch: Branch) -> Branch:
    """Return the same transformer with its origin and its end exchanged."""
    return branch._replace(
        origin=branch.end,
        end=branch.origin,
        impedance=branch.impedance * abs(branch.tap) ** 2,
        tap=1 / branch.tap,
        shunt_origin=branch.shunt_end,
        shunt_end=branch.shunt_origin,
        connected=branch.connected[::-1],
    )


def finite_or(value: Any, default: float) -> float:
    """Return the value as a float if it is a finite number, and otherwise the default."""
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else default


def _column(rows: Sequence[Any], name: str, kind: type) -> Any:
    """Collect one attribute of all the rows in an array of the given type."""
    return np.array([getattr(row, name) for row in rows], kind)


def _concatenated_column(rows: Sequence[Any], name: str) -> Floats:
    """Concatenate the arrays that the rows hold in one attribute."""
    return np.concatenate([np.zeros(0), *(getattr(row, name) for row in rows)])


def _text_column(rows: Sequence[Any], name: str) -> tuple[str, ...]:
    """Collect one text attribute of all the rows, without control characters."""
    return tuple(printable(getattr(row, name)) for row in rows)
