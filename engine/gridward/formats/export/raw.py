"""This module writes a solved case as RAW version 35, with its own bus and circuit numbers."""

from collections import defaultdict
from itertools import groupby
from typing import Any

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, complex_sum_at
from gridward.formats.names import printable
from gridward.formats.psse.layouts import layouts, sections
from gridward.formats.psse.sections import CONVERSION_TITLE, CONVERSION_WARNING
from gridward.grammar import counted
from gridward.network import Case, State
from gridward.network.controls import ON_ACTIVE_POWER, ON_VOLTAGE
from gridward.network.equipment.limits import ACTIVE, APPARENT, CURRENT
from gridward.network.steps import settings_at

_VERSION = 35
_MOST_BLOCKS = 8
_NAME_LENGTH = {"bus": 12, "branch": 40, "transformer": 40}
_STATUS_WITHOUT_WINDING = 4, 2, 3
_LOAD_BUS, _GENERATOR_BUS, _SWING_BUS, _ISOLATED_BUS = range(1, 5)
_USUAL: dict[str, Any] = {
    **dict.fromkeys(("AREA", "ZONE", "OWNER", "O1", "F1", "F2", "F3", "F4", "SCALE", "GTAP"), 1),
    **dict.fromkeys(("WPF", "ZX", "MET", "CW", "CZ", "CM", "STAT", "STATUS", "VMSTAR"), 1),
    **dict.fromkeys(("NAME", "LOADTYPE", "VECGRP", "RMIDNT"), ""),
    **{f"S{block}": 1 for block in range(1, _MOST_BLOCKS + 1)},
    "NMETR": 2,
    "RMA": 1.1,
    "RMI": 0.9,
    "VMA": 1.1,
    "VMI": 0.9,
    "NTP": 33,
    "RMPCT": 100,
}
"""A field holds this value unless another is given. A field that is not listed holds 0."""


def raw_text(case: Case, state: State, dead: Bools, title: str) -> str:
    """Return the text of a RAW file for a solved case.

    `case` is read under the operator's rules, `state` is its base case, and `dead` marks the dead
    buses.
    """
    return _Writer(case, state, dead).text(title)


def cell(value: Any) -> str:
    """Format a value as a field of a PSS/E file: a number to 12 digits, or a safely quoted text."""
    if isinstance(value, str):
        return "'" + printable(value).replace("'", "`").replace('"', "`").replace("/", "-") + "'"
    return f"{value + 0:.12g}"


class _Writer:
    def __init__(self, case: Case, state: State, dead: Bools) -> None:
        self._network, self._state, self._dead = case.network, state, dead
        self._mva, self._number = case.network.base_mva, case.network.buses.number.tolist()
        self._layouts = layouts(_VERSION)
        self._records: dict[str, list[str]] = defaultdict(list)
        self._warnings: list[str] = []
        self._shunts = case.network.buses.shunt.copy()
        """Each bus has this much admittance that no record has stated yet."""

    def text(self, title: str) -> str:
        """Build all the records, and return the whole RAW file under the given title."""
        branches, ratings = self._network.branches, self._ratings()
        self._add_bus_records()
        self._add_load_records()
        self._add_generator_records()
        for e in np.flatnonzero(branches.origin != branches.end).tolist():
            if branches.is_line[e]:
                self._add_line_record(e, ratings)
            elif (windings := self._network.windings.get(e, (e,)))[0] == e:
                self._add_transformer_records(windings, ratings)
        self._add_switched_shunt_records()
        for bus in np.flatnonzero(abs(self._shunts) > 1e-12).tolist():
            mva = self._shunts[bus] * self._mva
            self._add_record("fixed shunt", I=self._number[bus], ID="1", GL=mva.real, BL=mva.imag)
        by_current = int(self._transformers_limit_current())
        lines = [
            f"0, {self._mva:.12g}, {_VERSION}, {by_current}, 1, 50",
            printable(CONVERSION_TITLE + title),
            "",
        ]
        lines += [f"{CONVERSION_WARNING}{each}" for each in self._warnings]
        lines.append("0 / END OF SYSTEM-WIDE DATA")
        for section in [*sections(_VERSION), "substation"]:
            lines += [*self._records[section], f"0 / END OF {section.upper()} DATA"]
        return "\n".join([*lines, "Q\n"])

    def _transformers_limit_current(self) -> bool:
        """Say whether most of the rated transformers limit current, and not apparent power."""
        branches = self._network.branches
        rated = ~branches.is_line & np.isfinite(branches.rating)
        return bool(2 * self._network.limits_current[rated].sum() > rated.sum())

    def _ratings(self) -> Floats:
        """Return each branch's ratings A, B and C in MVA.

        RAW limits one quantity, alike at both ends. A limit on another quantity becomes the rating
        that gives the same loading in the base case.
        """
        network, branches = self._network, self._network.branches
        limits = network.described.limits.table(len(branches))
        stated = np.where(branches.is_line | self._transformers_limit_current(), CURRENT, APPARENT)
        flows = network.limited_quantities(self._state.voltage)
        measured = flows[np.arange(len(branches)), :, stated].max(axis=1)
        carries = (measured > 1e-3) & branches.on
        in_own_terms = np.where(
            carries[:, None, None], measured[:, None, None] / flows.clip(1e-9), 1
        )
        ratings: Floats = (limits * in_own_terms.clip(max=10)).min(axis=(2, 3)) * self._mva
        is_other = np.isfinite(limits).any(axis=(0, 2)) & (np.arange(ACTIVE + 1) != stated[:, None])
        if count := int(is_other.any(axis=1).sum()):
            message = (
                "with a limit that RAW cannot state: rated for the same loading in the base case"
            )
            self._warnings.append(f"{counted(count, 'branch')} {message}")
        return np.where(np.isfinite(ratings), ratings, 0)

    def _add_bus_records(self) -> None:
        network, state, buses = self._network, self._state, self._network.buses
        kind = np.full(len(buses), _LOAD_BUS)
        kind[network.generators.bus[network.generators.on]] = _GENERATOR_BUS
        kind[network.operation.swing], kind[self._dead] = _SWING_BUS, _ISOLATED_BUS
        for i in np.flatnonzero(~network.operation.is_star).tolist():
            self._add_record(
                "bus",
                I=self._number[i],
                NAME=buses.name[i],
                BASKV=buses.base_kv[i],
                IDE=kind[i],
                AREA=buses.area[i],
                ZONE=int(network.described.zone[i]),
                VM=state.v[i],
                VA=np.degrees(state.theta[i]),
                NVHI=buses.v_max[i],
                NVLO=buses.v_min[i],
                EVHI=buses.v_max_emergency[i],
                EVLO=buses.v_min_emergency[i],
            )

    def _add_load_records(self) -> None:
        """Add the load records, which include the converters of line-commutated DC lines."""
        equipment, summed = self._network.described, dict[tuple[int, str, bool], Complexes]()
        loads, dc = equipment.loads, equipment.dc_lines
        for key, parts in zip(
            zip(loads.bus.tolist(), loads.name, loads.on.tolist(), strict=True),
            loads.parts.T,
            strict=True,
        ):
            summed[key] = summed.get(key, 0) + parts
        converters = complex_sum_at(dc.bus, dc.drawn, len(self._number))
        summed |= {
            (bus, "DC", True): np.r_[converters[bus], 0, 0]
            for bus in np.flatnonzero(converters).tolist()
        }
        self._shunts -= loads.totals(len(self._number))[2]
        for (bus, name, on), parts in summed.items():
            if on or (bus, name, True) not in summed:
                power, current, admittance = parts * self._mva
                self._add_record(
                    "load",
                    I=self._number[bus],
                    ID=name,
                    STATUS=int(on),
                    PL=power.real,
                    QL=power.imag,
                    IP=current.real,
                    IQ=current.imag,
                    YP=admittance.real,
                    YQ=admittance.imag,
                )
        if dc.name:
            self._warnings.append(
                f"{counted(len(dc.name), 'DC line')}: each end is a unit or a load of fixed power"
            )

    def _add_generator_records(self) -> None:
        """Add a generator record for each unit.

        A unit that holds no voltage has no Q range, and a converter has no P range.
        """
        network, state, mva = self._network, self._state, self._mva
        units, regulators, roles = (
            network.generators,
            network.operation.regulators,
            network.described.roles,
        )
        q_min, q_max = network.reactive_limits(state.p, state.v) * mva
        for g, bus in enumerate(units.bus.tolist()):
            held, p = regulators.regulated[g], state.p[g] * mva
            has_range = roles is None or roles.is_generator[g] or roles.is_dispatchable[g]
            self._add_record(
                "generator",
                I=self._number[bus],
                ID=units.unit[g],
                PG=p,
                QG=np.clip(state.q[g] * mva, q_min[g], q_max[g]),
                QT=q_max[g],
                QB=q_min[g],
                VS=regulators.v_set[g] if held >= 0 else state.v[bus],
                IREG=self._number[held] if held not in (-1, bus) else 0,
                MBASE=mva,
                STAT=int(units.on[g] and not self._dead[bus]),
                RMPCT=regulators.rmpct[g],
                PT=units.p_max[g] * mva if has_range else p,
                PB=units.p_min[g] * mva if has_range else p,
            )
        if curves := network.described.curves:
            self._warnings.append(
                f"{counted(len(curves.unit), 'capability curve')}: taken at the stated output"
            )

    def _is_branch_live(self, e: int) -> bool:
        """Say whether branch `e` is in service and its origin is not a dead bus."""
        branches = self._network.branches
        return bool(branches.on[e] and not self._dead[branches.origin[e]])

    def _branch_name(self, e: int) -> str:
        """Return the name that the original file gives branch `e`, or ""."""
        ids = self._network.described.ids
        return ids.branch_name[e] if ids else ""

    def _add_line_record(self, e: int, ratings: Floats) -> None:
        branches = self._network.branches
        z, near, far = branches.impedance[e], branches.shunt_origin[e], branches.shunt_end[e]
        self._add_record(
            "branch",
            I=self._number[branches.origin[e]],
            J=self._number[branches.end[e]],
            CKT=branches.circuit[e],
            R=z.real,
            X=z.imag,
            NAME=self._branch_name(e),
            GI=near.real,
            BI=near.imag,
            GJ=far.real,
            BJ=far.imag,
            ST=int(self._is_branch_live(e)),
            **_rating_fields(ratings[:, e]),
        )

    def _add_transformer_records(self, windings: tuple[int, ...], ratings: Floats) -> None:
        """Add the records of a transformer with two or three windings.

        RAW has the magnetising admittance at the first winding's bus, and nowhere else.
        """
        branches, first, own = self._network.branches, windings[0], list(windings)
        z, on = branches.impedance[own], [self._is_branch_live(e) for e in windings]
        magnetising, star = branches.shunt_origin[first], branches.end[first]
        series: dict[str, Any] = {}
        if len(windings) == 1:
            buses, status, pairs = [branches.origin[first], star], int(on[0]), {"1-2": z[0]}
            self._shunts[star] += branches.shunt_end[first] * on[0]
        else:
            out = [code for code, live in zip(_STATUS_WITHOUT_WINDING, on, strict=True) if not live]
            buses, status = [*branches.origin[own]], 1 if not out else out[0] * (len(out) == 1)
            pairs = dict(zip(("1-2", "2-3", "3-1"), z + np.roll(z, -1), strict=True))
            at_star = (
                branches.shunt_origin[own] * abs(branches.tap[own]) ** 2 + branches.shunt_end[own]
            )
            magnetising = (at_star.sum() + self._shunts[star]) / abs(branches.tap[first]) ** 2
            self._shunts[star] = 0
            series = {"VMSTAR": self._state.v[star], "ANSTAR": np.degrees(self._state.theta[star])}
        self._add_record(
            "transformer",
            **{field: self._number[bus] for field, bus in zip("IJK", buses, strict=False)},
            CKT=branches.circuit[first],
            MAG1=magnetising.real,
            MAG2=magnetising.imag,
            NAME=self._branch_name(first),
            STAT=status,
        )
        for pair, each in pairs.items():
            series |= {f"R{pair}": each.real, f"X{pair}": each.imag, f"SBASE{pair}": self._mva}
        self._add_record("transformer impedance", width=3 if len(windings) == 1 else None, **series)
        for e in windings:
            tap = branches.tap[e]
            self._add_record(
                "transformer winding",
                WINDV=abs(tap),
                ANG=np.angle(tap, deg=True),
                **_rating_fields(ratings[:, e]),
                **self._tap_changer_fields(e),
            )
        if len(windings) == 1:
            self._add_record("transformer winding", width=2, WINDV=1)

    def _tap_changer_fields(self, e: int) -> dict[str, Any]:
        """Return the winding record's fields for the tap changer of branch `e`, if it has one.

        RAW has one changer per winding, with even steps. A negative COD keeps the changer from
        moving by itself.
        """
        taps = self._network.operation.taps
        if not len(own := np.flatnonzero(taps.branch == e)):
            return {}
        k = own[taps.shifts_phase[own].argmax()]
        low, high = np.array([taps.low[k], taps.high[k]]) * (
            180 / np.pi if taps.shifts_phase[k] else 1
        )
        return {
            "COD": -3 if taps.shifts_phase[k] else -1,
            "RMI": low,
            "RMA": high,
            "NTP": taps.positions[k],
        } | self._tap_control_fields(e, shifts_phase=bool(taps.shifts_phase[k]))

    def _tap_control_fields(self, e: int, *, shifts_phase: bool) -> dict[str, Any]:
        """Return the winding record's fields for the automatic tap control of branch `e`, if any.

        RAW can state a ratio that keeps a voltage, and a phase shift that keeps its own MW.
        """
        if not (automatic := self._network.operation.automatic_taps):
            return {}
        for k in np.flatnonzero((automatic.branch == e) & (automatic.shifts_phase == shifts_phase)):
            bus, band = automatic.bus[k], np.array([automatic.low[k], automatic.high[k]])
            if automatic.quantity[k] == ON_VOLTAGE and not shifts_phase:
                return {"COD": 1, "CONT": self._number[bus], "VMI": band[0], "VMA": band[1]}
            if automatic.quantity[k] == ON_ACTIVE_POWER and shifts_phase:
                inward = band if bus == self._network.branches.origin[e] else -band[::-1]
                return {"COD": 3, "VMI": inward[0] * self._mva, "VMA": inward[1] * self._mva}
        return {}

    def _add_switched_shunt_records(self) -> None:
        """Add a record for each switched shunt, with each run of equal steps as one block."""
        shunts, settings = self._network.operation.shunts, settings_at(self._network, self._state.b)
        for s, bus in enumerate(shunts.bus.tolist()):
            levels, blocks = shunts.levels_of(s) * self._mva, dict[str, Any]()
            steps = [
                *np.diff(np.r_[0, levels[levels < 0][::-1]]),
                *np.diff(np.r_[0, levels[levels > 0]]),
            ]
            runs = [(size, len([*run])) for size, run in groupby(np.round(steps, 6))]
            for block, (size, count) in enumerate(runs[:_MOST_BLOCKS], 1):
                blocks |= {f"N{block}": count, f"B{block}": size}
            self._add_record(
                "switched shunt",
                I=self._number[bus],
                ID=shunts.name[s],
                MODSW=shunts.mode[s],
                VSWHI=shunts.v_high[s],
                VSWLO=shunts.v_low[s],
                SWREM=self._number[shunts.regulated[s]],
                BINIT=settings[s] * self._mva,
                **blocks,
            )

    def _add_record(self, kind: str, /, width: int | None = None, **values: object) -> None:
        """Append a record to its section, with defaults in the fields that are not given.

        `width` cuts the record to that many fields.
        """
        if kind in _NAME_LENGTH:
            values["NAME"] = str(values["NAME"])[: _NAME_LENGTH[kind]]
        fields = self._layouts[kind].split()[:width]
        section = "transformer" if kind.startswith("transformer") else kind
        self._records[section].append(
            ",".join(cell(values.get(f, _USUAL.get(f, 0))) for f in fields)
        )


def _rating_fields(ratings: Floats) -> dict[str, Any]:
    """Return a branch's ratings as the fields RATE1, RATE2 and so on."""
    return {f"RATE{number}": rating for number, rating in enumerate(ratings.tolist(), 1)}
