"""This module lists how a case differs from its file, by the file's own ids and units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.errors import GridwardError
from gridward.network import Case, Element
from gridward.network.ids import id_of
from gridward.network.steps import nearest_steps, tap_steps

_UNCHANGED = 1e-9  # p.u.
_DECIMALS = 7


class Voltage(NamedTuple):
    per_unit: float
    kv: float


class TapMove(NamedTuple):
    id: str
    winding: int | None
    """The winding, counted from 0, is where a three-winding transformer has the tap changer."""
    shifts_phase: bool
    step: int


class Changes:
    """This class compares a changed case with the case that was read from the file."""

    def __init__(self, before: Case, after: Case) -> None:
        self._before, self._after, self._network = before, after, before.network
        assert before.network.described.ids
        self._ids = before.network.described.ids

    def outputs(self) -> dict[str, float]:
        """Return the new MW of each unit whose output has changed."""
        return self._changed_powers(self._before.dispatch.p, self._after.dispatch.p)

    def reactive_outputs(self) -> dict[str, float]:
        """Return the new Mvar of each unit that holds no voltage and whose output has changed."""
        fixed = self._network.operation.regulators.regulated < 0
        return self._changed_powers(self._before.dispatch.q * fixed, self._after.dispatch.q * fixed)

    def set_points(self) -> dict[str, Voltage]:
        """Return the new voltage set point of each unit whose set point has changed."""
        old, new = (each.network.operation.regulators for each in (self._before, self._after))
        changed = _changed_positions(old.v_set, new.v_set)
        return {
            self._ids.unit[g]: self._rounded_voltage(new.v_set[g], new.regulated[g])
            for g in changed
        }

    def swing_angles(self) -> dict[str, float]:
        """Return the new angle, in degrees, of each unit at a swing bus whose angle has changed."""
        units, theta = self._network.generators, self._after.dispatch.theta
        changed = _changed_positions(self._before.dispatch.theta[units.bus], theta[units.bus])
        at_swing = changed[np.isin(units.bus[changed], self._network.operation.swing)]
        return {
            self._ids.unit[g]: round(np.degrees(theta[units.bus[g]]), _DECIMALS) for g in at_swing
        }

    def shunts(self) -> dict[str, float]:
        """Return the new susceptance of each shunt that has been switched, in siemens."""
        old, new = (each.network.operation.shunts for each in (self._before, self._after))
        siemens = new.b * self._network.base_mva / self._network.buses.base_kv[new.bus] ** 2
        return {
            self._ids.switched_shunt[s]: float(siemens[s]) for s in _changed_positions(old.b, new.b)
        }

    def shunt_targets(self) -> dict[str, Voltage]:
        """Return the middle of each shunt's voltage band that has moved."""
        old, new = (each.network.operation.shunts for each in (self._before, self._after))
        return {
            self._ids.switched_shunt[s]: self._rounded_voltage(
                (new.v_low[s] + new.v_high[s]) / 2, new.regulated[s]
            )
            for s in _changed_positions(old.v_low, new.v_low)
        }

    def taps(self) -> Iterator[TapMove]:
        """Yield the new step of each tap changer that has moved."""
        network, taps = self._network, self._network.operation.taps
        old, new = (
            nearest_steps(network, e.network.branches.tap) for e in (self._before, self._after)
        )
        for changer in (k for k in new if new[k] != old[k]):
            branch, number = int(taps.branch[changer]), tap_steps(network, changer)[0][new[changer]]
            winding = network.windings[branch].index(branch) if branch in network.windings else None
            yield TapMove(
                self._ids.branch[branch], winding, bool(taps.shifts_phase[changer]), int(number)
            )

    def switches(self) -> dict[str, bool]:
        """Return whether each switch that has been operated is now closed."""
        old, new = (each.network.described.switchgear for each in (self._before, self._after))
        if old is None or new is None:
            return {}
        operated = np.flatnonzero(old.closed != new.closed).tolist()
        return {id_of(self._network, Element("switch", k)): bool(new.closed[k]) for k in operated}

    def switched(self) -> dict[str, bool]:
        """Return whether each element that has been put in or out of service is now in."""
        old, new = self._network, self._after.network
        had, has, ids = old.described, new.described, self._ids
        shunts = [
            np.array([each.any() for each in np.split(s.levels, s.first[1:-1])])
            for s in (old.operation.shunts, new.operation.shunts)
        ]
        statuses: tuple[tuple[tuple[str, ...], np.ndarray, np.ndarray], ...] = (
            (ids.branch, old.branches.on, new.branches.on),
            (ids.unit, old.generators.on, new.generators.on),
            (ids.load, had.loads.on, has.loads.on[: len(ids.load)]),
            (ids.shunt, had.shunts.on, has.shunts.on),
            (ids.switched_shunt, shunts[0], shunts[1]),
        )
        if (had.dc_lines.drawn != has.dc_lines.drawn).any():
            raise GridwardError("the loss of a DC line cannot be written in this format")
        return {
            names[k]: bool(now[k])
            for names, was, now in statuses
            for k in np.flatnonzero(was != now)
        }

    def loads(self) -> dict[str, complex]:
        """Return how many more MW and Mvar each changed load draws."""
        old, new = (each.network.described.loads.nominal for each in (self._before, self._after))
        more = (new[: len(old)] - old) * self._network.base_mva
        return {self._ids.load[k]: complex(more[k]) for k in np.flatnonzero(more)}

    def new_loads(self) -> dict[str, tuple[str, complex]]:
        """Return the bus of each load that has been added, and its MW and Mvar."""
        equipment, mva = self._after.network.described, self._network.base_mva
        loads, ids = equipment.loads, equipment.ids or self._ids
        return {
            ids.load[k]: (ids.bus[loads.bus[k]], complex(loads.nominal[k] * mva))
            for k in range(len(self._ids.load), len(loads.bus))
        }

    def _changed_powers(self, old: Floats, new: Floats) -> dict[str, float]:
        """Return the new MW or Mvar of each unit whose power has changed, by the unit's id."""
        mva = self._network.base_mva
        return {
            self._ids.unit[g]: round(float(new[g]) * mva, _DECIMALS)
            for g in _changed_positions(old, new)
        }

    def _rounded_voltage(self, per_unit: float, bus: int) -> Voltage:
        """Return a bus's voltage both in per unit and in kV, rounded for writing."""
        kv = per_unit * self._network.buses.base_kv[bus]
        return Voltage(round(float(per_unit), _DECIMALS), round(float(kv), _DECIMALS))


def _changed_positions(old: Floats, new: Floats) -> Ints:
    """Return the positions at which two arrays differ by more than rounding."""
    return np.flatnonzero(abs(new - old) > _UNCHANGED)
