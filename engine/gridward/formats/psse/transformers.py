"""This module converts transformers in any unit code to branches on the system's p.u. base.

PSS/E puts an ideal ratio at each winding's bus and the impedance between those ratios. The
magnetising admittance is at the first winding's bus.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.formats.controls import BranchControls, Correction, stacked, tap_changers
from gridward.formats.equipment import (
    BranchGroup,
    BusIndex,
    check_ratio,
    ratings_of,
    unique_identifiers,
)
from gridward.formats.psse.layouts import rating_fields
from gridward.formats.psse.sections import RawFile
from gridward.formats.table import Stated
from gridward.grammar import counted
from gridward.network import Branches
from gridward.network.controls import (
    ON_ACTIVE_POWER,
    ON_REACTIVE_POWER,
    ON_VOLTAGE,
    AutomaticTaps,
    TapChangers,
)

_STATUS_WITHOUT_WINDING = (4, 2, 3)


class Stars(NamedTuple):
    """Each three-winding transformer has a star point. These buses follow those of the file."""

    name: tuple[str, ...]
    first_bus: Ints
    v: Floats
    degrees: Floats


def two_winding(
    raw: RawFile, index: BusIndex, kv: Floats, tables: dict[int, Correction]
) -> BranchGroup:
    """Read the two-winding transformers as branches, with their tap changers and corrections."""
    units = _Transformers(raw, index, kv, "two-winding", "IJ")
    on, second = units.head.in_service("STAT"), units.ratio(1)
    if count := int((on & (second != 1)).sum()):
        raw.source.note(
            f"{counted(count, 'transformer')} with winding 2 off nominal: the impedance is "
            "referred through that ratio, as in PSS/E. The competition's evaluator does not."
        )
    impedance = units.impedance("1-2") * second**2
    return units.group(0, units.bus[1], on, impedance, second, units.corrections(0, tables, second))


def three_winding(
    raw: RawFile, index: BusIndex, kv: Floats, tables: dict[int, Correction]
) -> tuple[list[BranchGroup], Stars]:
    """Read the three-winding transformers as branches from each winding to a star point.

    Return one group of branches for each of the three windings, and the star points.
    """
    units = _Transformers(raw, index, kv, "three-winding", "IJK")
    head = units.head
    status = head.codes("STAT", 1, range(5))
    numbers = index.number[np.array(units.bus)].T.tolist()
    ends = ["-".join(map(str, each)) for each in numbers]
    units.circuit = unique_identifiers(
        head,
        [tuple(sorted(each)) for each in numbers],
        units.circuit,
        (status > 0).tolist(),
        lambda row: f"transformer {ends[row]} circuit {units.circuit[row]}",
    )
    pairs, one = np.array([*map(units.impedance, ("1-2", "2-3", "3-1"))]), np.ones(len(head))
    legs, corrections = (
        _star_impedances(pairs),
        [units.corrections(w, tables, one) for w in range(3)],
    )
    _correct_pairs(units, pairs, corrections)
    star = len(index.number) + np.arange(len(head))
    parts: list[BranchGroup] = []
    for winding, (impedance, out) in enumerate(zip(legs, _STATUS_WITHOUT_WINDING, strict=True)):
        on = (status != 0) & (status != out)
        parts.append(units.group(winding, star, on, impedance, one, corrections[winding]))
    # With winding 1 out the others still magnetise the core, through that winding's impedance.
    first, second = parts[0].branches, parts[1].branches
    core = first.shunt_origin * abs(first.tap) ** 2 * (second.on & ~first.on)
    second = replace(second, shunt_end=core / (1 + core * first.impedance))
    parts[1] = parts[1]._replace(branches=second)
    if len(head):
        raw.source.note(
            f"{counted(len(head), 'three-winding transformer')}: each is three branches and a "
            f"star bus, numbered from {index.number.max() + 1}."
        )
    v, degrees = units.series.numbers("VMSTAR", 1), units.series.numbers("ANSTAR", 0)
    return parts, Stars(tuple(f"STAR {each}" for each in ends), units.bus[0], v, degrees)


def _star_impedances(pairs: Complexes) -> Complexes:
    """Convert the impedances between windings 1-2, 2-3 and 3-1 to those of a star's three legs."""
    z12, z23, z31 = pairs
    return np.array([(z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2])


def _correct_pairs(
    units: "_Transformers", pairs: Complexes, corrections: list[dict[int, Correction]]
) -> None:
    """Replace the corrections of transformers with ZCOD 1 by a fixed factor for each leg.

    With ZCOD 1 the tables scale the impedances between buses, and so change all three legs.
    """
    by_pair = np.flatnonzero(units.head.settings("ZCOD", 0) == 1).tolist()
    if not (rows := [row for row in by_pair if any(row in each for each in corrections)]):
        return
    factors = np.ones_like(pairs)
    for winding, tables in enumerate(corrections):
        ratio, angle = units.ratio(winding), units.angle(winding)
        for row, (by_angle, points, values) in tables.items():
            factors[winding, row] = np.interp((angle if by_angle else ratio)[row], points, values)
    scale = _star_impedances(pairs * factors) / _star_impedances(pairs)
    scale = np.where((abs(scale) > 1e-9) & (abs(scale) < 1e9), scale, 1)
    for winding, tables in enumerate(corrections):
        tables.update({row: Correction(False, np.ones(1), scale[winding, [row]]) for row in rows})


class _Transformers:
    """This class reads the records of all transformers that have the same number of windings."""

    def __init__(self, raw: RawFile, index: BusIndex, kv: Floats, kind: str, ends: str) -> None:
        records, lines = raw.records[kind], 2 + len(ends)
        self.raw, self._index = raw, index
        self.head = raw.table("transformer", records[0::lines])
        self.series = raw.table("transformer impedance", records[1::lines])
        self.windings = [
            raw.table("transformer winding", records[n::lines]) for n in range(2, lines)
        ]
        self.bus = [index.find(self.head, field) for field in ends]
        for table in (self.series, *self.windings):
            table.broken = self.head.broken
        self.kv = [kv[bus] for bus in self.bus]
        self.circuit = self.head.identifiers("CKT")
        self.cw = self.head.codes("CW", 1, (1, 2, 3))
        self.cz = self.head.codes("CZ", 1, (1, 2, 3))
        self.cm = self.head.codes("CM", 1, (1, 2))
        controlled = np.any([table.numbers("COD", 0) > 0 for table in self.windings], axis=0)
        message = "{} with automatic tap or phase control: held at the stated setting"
        self.head.warn(controlled & (not raw.source.operator), f"{kind} transformer", message)

    def ratio(self, winding: int) -> Floats:
        """Return a winding's turns ratio in p.u. of its bus's base voltage.

        The file states the ratio in that unit (CW 1), in kV (CW 2) or in p.u. of NOMV (CW 3).
        """
        table, kv, in_kv = self.windings[winding], self.kv[winding], self.cw == 2
        self._require_base_voltage(winding, in_kv)
        nominal = np.where(in_kv, kv, 1)
        stated = table.numbers("WINDV", nominal)
        # MATPOWER's savecase leaves its 0 for a nominal ratio in a phase shifter's record.
        unset = (stated == 0) & (self.angle(winding) != 0)
        table.warn(unset, "phase shifter", "{} with a WINDV of 0: the ratio is taken as nominal")
        ratio = self._per_unit(winding, np.where(unset, nominal, stated))
        check_ratio(table, "WINDV", ratio)
        return ratio

    def angle(self, winding: int) -> Floats:
        """Return a winding's phase shift in radians."""
        return np.radians(self.windings[winding].numbers("ANG", 0))

    def corrections(
        self, winding: int, tables: dict[int, Correction], other: Floats
    ) -> dict[int, Correction]:
        """Return a winding's impedance correction for each row that names a table.

        A table over ratios is rescaled to the branch's tap, which is this winding's ratio divided
        by `other`.
        """
        table, found = self.windings[winding], {}
        number = table.settings("TAB", 0).astype(np.int64)
        missing = (number != 0) & ~np.isin(number, [*tables])
        message = "{} with an impedance correction table (TAB) that is absent: not corrected"
        table.warn(missing & table.source.operator, "winding", message)
        for row in np.flatnonzero((number != 0) & ~missing).tolist():
            each = tables[int(number[row])]
            found[row] = each if each.by_angle else each._replace(points=each.points / other[row])
        return found

    def impedance(self, pair: str) -> Complexes:
        """Return the impedance between a pair of windings, in p.u. on the system base.

        The file states it on the system base (CZ 1), on the transformer's own base (CZ 2), or as a
        loss in watts and a magnitude (CZ 3).
        """
        table, from_loss = self.series, self.cz == 3
        r, x = table.numbers(f"R{pair}", 0), table.numbers(f"X{pair}")
        mva = self._own_base(pair, self.cz > 1)
        r = np.where(from_loss, r / 1e6 / mva, r)
        expected = "an impedance no less than the resistance that the load loss gives (CZ 3)"
        table.require(f"X{pair}", ~(from_loss & (abs(x) < abs(r))), expected)
        x = np.where(from_loss, np.sign(x) * np.sqrt(x**2 - r**2), x)
        return np.asarray((r + 1j * x) * (self.raw.base_mva / mva), complex)

    @cached_property
    def magnetising(self) -> Complexes:
        """Return the magnetising admittance in p.u. on the system base.

        The file states it in that unit (CM 1), or as a loss in watts and the exciting current at
        NOMV (CM 2).
        """
        stated, from_loss, base = self.head.pairs("MAG1", "MAG2"), self.cm == 2, self.raw.base_mva
        from_loss &= stated != 0
        g = stated.real / 1e6 / base
        y = abs(stated.imag) * self._own_base("1-2", from_loss) / base
        message = (
            "{} whose exciting current is too small for the no-load loss: only the loss is kept"
        )
        self.head.warn(from_loss & (y < g), "transformer", message)
        derived = (g - 1j * np.sqrt((y**2 - g**2).clip(0))) / self._nominal_voltage(
            0, from_loss
        ) ** 2
        self.head.reject(
            from_loss & (abs(derived) > 1e15), lambda _: "the magnetising admittance overflows"
        )
        return np.where(from_loss, derived, stated)

    def group(
        self,
        winding: int,
        end: Ints,
        on: Bools,
        impedance: Complexes,
        other: Floats,
        corrections: dict[int, Correction],
    ) -> BranchGroup:
        """Build the branches from one winding's bus to `end`, with their ratings and tap changers.

        `other` is the turns ratio at `end`.
        """
        table, nothing = self.windings[winding], np.zeros(len(on), complex)
        ratings = ratings_of(
            table, rating_fields(self.raw.version, winding=True), self.raw.base_mva
        )
        ratio, angle = self.ratio(winding) / other, self.angle(winding)
        branches = Branches(
            origin=self.bus[winding],
            end=end,
            circuit=self.circuit,
            on=on,
            is_line=np.zeros(len(on), bool),
            impedance=impedance,
            tap=np.asarray(ratio * np.exp(1j * angle), complex),
            shunt_origin=nothing if winding else self.magnetising,
            shunt_end=nothing,
            rating=ratings[0],
            rating_emergency=ratings[2],
        )
        taps = self._tap_changers(winding, branches, other)
        ratios = [Stated(table, "WINDV", other / self._per_unit(winding, np.ones(len(on))))]
        shifts = [Stated(table, "ANG", 180 / np.pi)]
        automatic = self._automatic_taps(winding, taps)
        controls = BranchControls(ratings, ratios, shifts, taps, corrections, automatic)
        return BranchGroup(self.head, branches, controls)

    def _tap_changers(self, winding: int, branches: Branches, other: Floats) -> TapChangers:
        """Read the range and the steps of a winding's tap changers.

        COD 1 and 2 move the ratio, and COD 3 and 5 the phase. A minus sign only stops the automatic
        control.
        """
        table, tap = self.windings[winding], branches.tap
        code = abs(table.settings("COD", 0)) * branches.on
        unit = np.where((self.cw == 2) & (code < 3), self.kv[winding], 1)
        ends = np.sort(
            [table.settings("RMI", 0.9 * unit), table.settings("RMA", 1.1 * unit)], axis=0
        )
        low, high = self._per_unit(winding, ends) / other
        k = np.flatnonzero(np.isin(code, (1, 2)) & (low > 0) & (low < high))
        positions = table.settings("NTP", 33).astype(np.int64)
        ratios = tap_changers(k, False, np.abs(tap[k]), low[k], high[k], positions[k])
        low, high = np.radians(ends.clip(-180, 180))
        k = np.flatnonzero(np.isin(code, (3, 5)) & (low < high))
        # PSS/E moves a phase shift continuously, whatever NTP says.
        shifts = tap_changers(k, True, np.angle(tap[k]), low[k], high[k], 0 * k)
        return stacked([ratios, shifts])

    def _automatic_taps(self, winding: int, taps: TapChangers) -> AutomaticTaps:
        """Read the bands that a winding's automatic tap changers keep.

        COD 1 keeps the voltage of bus CONT between VMI and VMA. COD 2 keeps the Mvar that enter at
        the winding's bus in that band, and COD 3 and 5 the MW.
        """
        table, rows = self.windings[winding], taps.branch
        code, regulated = table.settings("COD", 0), self._index.look_up(table, "CONT")
        on_voltage = code == 1
        low, high = table.settings("VMI", 0.9), table.settings("VMA", 1.1)
        has_band = (low <= high) & (~on_voltage | ((regulated >= 0) & (low > 0)))
        moves = np.isin(np.arange(len(code)), rows) & has_band & (code > 0)
        warns = (code > 0) & self.raw.source.operator
        message = "{} with automatic control but no usable bus, band or range: held as stated"
        table.warn(warns & ~moves & (self.head.settings("STAT", 1) != 0), "winding", message)
        is_compensated = (table.settings("CR", 0) != 0) | (table.settings("CX", 0) != 0)
        message = "{} with load drop compensation (CR, CX): the band applies to the bus's voltage"
        table.warn(warns & moves & is_compensated, "winding", message)
        rows, scale = rows[moves[rows]], np.where(on_voltage, 1, self.raw.base_mva)
        quantity = np.select(
            [on_voltage, code == 2], [ON_VOLTAGE, ON_REACTIVE_POWER], ON_ACTIVE_POWER
        )
        bus = np.where(on_voltage, regulated, self.bus[winding])
        return AutomaticTaps(
            rows,
            code[rows] > 2,
            quantity[rows],
            bus[rows],
            (low / scale)[rows],
            (high / scale)[rows],
            np.ones(len(rows), bool),
        )

    def _per_unit(self, winding: int, stated: Floats) -> Floats:
        """Convert a winding's ratios from the unit of CW to p.u. of the bus's base voltage."""
        scale = np.where(self.cw == 3, self._nominal_voltage(winding, self.cw == 3), 1)
        return stated * scale / np.where(self.cw == 2, self.kv[winding], 1)

    def _own_base(self, pair: str, needed: Bools) -> Floats:
        """Return a winding pair's own MVA base where `needed`, and the system's elsewhere."""
        mva = self.series.numbers(f"SBASE{pair}", self.raw.base_mva)
        self.series.require(f"SBASE{pair}", ~(needed & (mva < 1e-6)), "a positive base power")
        return np.where(needed, mva, self.raw.base_mva)

    def _nominal_voltage(self, winding: int, needed: Bools) -> Floats:
        """Return a winding's nominal voltage NOMV in p.u. of its bus's base voltage.

        A NOMV of 0 stands for that base voltage.
        """
        nominal = self.windings[winding].numbers("NOMV", 0)
        self._require_base_voltage(winding, needed & (nominal != 0))
        return np.where(nominal == 0, 1, nominal / self.kv[winding])

    def _require_base_voltage(self, winding: int, needed: Bools) -> None:
        """Report an error for each winding that needs a base voltage which its bus lacks."""
        missing = needed & (self.kv[winding] <= 0)
        self.windings[winding].reject(
            missing,
            lambda _: "this winding is stated in kV, but its bus has no base voltage (BASKV)",
        )
        self.head.broken |= missing
