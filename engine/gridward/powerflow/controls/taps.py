"""Automatic tap changers and phase shifters act in an outer loop around Newton's method."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints
from gridward.network import Element, Network
from gridward.network.controls import ON_ACTIVE_POWER, ON_CURRENT, ON_VOLTAGE, AutomaticTaps
from gridward.network.steps import nearest_steps, tap_steps
from gridward.powerflow.block_lu import solve
from gridward.powerflow.controls import bands
from gridward.powerflow.controls.bands import Bands
from gridward.powerflow.system import Point

if TYPE_CHECKING:
    from gridward.powerflow.controls.flow import ControlledFlow

_WEAKEST_EFFECT = 0.05
"""A changer with less effect stays: a plant holds its bus, or no loop carries its flow."""
_MOST_STEPS = 3
"""One changer takes at most this many steps between two power flows, as in PowSyBl."""
_NUDGE = 1e-6


class Changers(NamedTuple):
    """The automatic tap changers are listed here, with their base ratios or phase shifts."""

    automatic: AutomaticTaps
    settings: Floats
    bands: Bands
    aims: Bands
    """A changer that has left its band aims for this range."""
    ratio_factors: Floats
    """At each level, a phase shifter's step changes the base case's ratio by this factor."""


def changers_of(network: Network) -> Changers | None:
    """Collect a network's automatic tap changers, or return None if there are none to move."""
    taps, automatic = network.operation.taps, network.operation.automatic_taps
    if network.rules.taps == "locked" or not automatic:
        return None
    number = {key: k for k, key in enumerate(zip(taps.branch, taps.shifts_phase, strict=True))}
    present, tap = nearest_steps(network, network.branches.tap), network.branches.tap
    settings = np.where(automatic.shifts_phase, np.angle(tap[automatic.branch]), 0)
    settings += abs(tap[automatic.branch]) * ~automatic.shifts_phase
    levels, factors, is_continuous = [], [], []
    for d, key in enumerate(zip(automatic.branch, automatic.shifts_phase, strict=True)):
        is_continuous.append((k := number[key]) not in present)
        steps, by = np.array([taps.low[k], taps.high[k]]), np.ones(2)
        if k in present:
            _, steps, by = tap_steps(network, k)
            if network.described.tap_steps and not taps.shifts_phase[k]:
                steps = steps * settings[d] / steps[present[k]]
            by = by / by[present[k]]
        levels.append(np.sort(steps))
        factors.append(by[np.argsort(steps)])
    kept = Bands(
        np.cumsum([0, *map(len, levels)]), np.concatenate(levels), np.array(is_continuous),
        automatic.low.copy(), automatic.high.copy(), bands.OUT_OF_BAND * np.array(is_continuous),
        np.zeros(len(levels)), _WEAKEST_EFFECT, True,
    )  # fmt: skip
    # As in PowSyBl, transformers that keep one voltage together stop at the edge of the band.
    on_voltage = automatic.quantity == ON_VOLTAGE
    shares_bus = on_voltage & (np.bincount(automatic.bus, on_voltage)[automatic.bus] > 1)
    to_middle = automatic.aims_at_middle & ~shares_bus
    low, high = np.where(to_middle, (kept.low + kept.high) / 2, [kept.low, kept.high])
    return Changers(
        automatic, settings, kept, kept._replace(low=low, high=high), np.concatenate(factors)
    )


class TapLoop:
    """This outer loop steps the automatic tap changers that are out of their bands.

    The changers step in turn, so that transformers in parallel stay within a step.
    """

    may_stop = True

    def __init__(self, flow: "ControlledFlow", changers: Changers) -> None:
        self._flow, self._changers, self._settings = flow, changers, changers.settings.copy()
        automatic, island = changers.automatic, flow.spec.island
        origin = flow.network.branches.origin[automatic.branch]
        self._history = bands.new_history(len(origin))
        unable = ~flow.outage.in_service[automatic.branch] | flow.dead[origin]
        unable |= island[origin] != island[automatic.bus]
        unable |= np.isin(automatic.branch, flow.effect.set_taps)
        self._history[bands.REVERSALS, unable] = np.inf

    def adjust(self, point: Point) -> bool:
        """Step the tap changers that are out of band, and say whether any moved.

        Each changer sees the linearised effect of the others' steps.
        """
        changers, history, settings = self._changers, self._history, self._settings
        voltage, before = point.v * point.phasor, settings.copy()
        values = self._quantities(voltage, self._flow.admittance)
        outside = bands.out_of_band(changers.bands, values, settings, history).tolist()
        effects = {d: self._effects(d, point, voltage, values) for d in outside}
        for _ in range(_MOST_STEPS):
            for d in outside:
                bands.take_step(changers.aims, d, effects[d], values, settings, history)
        if len(moved := np.flatnonzero(abs(settings - before) > 1e-9)):
            self._flow.move_taps(self._taps(moved))
        return len(moved) > 0

    def hunting(self) -> list[Element]:
        """Return the transformers whose changers were stopped because they kept reversing."""
        branches = self._changers.automatic.branch[bands.hunting(self._history)]
        return [Element("branch", e) for e in branches.tolist()]

    def _taps(self, moved: Ints) -> Complexes:
        """Return every branch's complex tap, updated to the settings of the `moved` changers."""
        automatic, at_base, kept, _, factors = self._changers
        tap, base = self._flow.network.branches.tap.copy(), self._flow.base.network.branches.tap
        tap[automatic.branch[moved]] = base[automatic.branch[moved]]
        for d in np.flatnonzero(np.isin(automatic.branch, automatic.branch[moved])).tolist():
            own, setting = slice(kept.first[d], kept.first[d + 1]), self._settings[d]
            if automatic.shifts_phase[d]:
                factor = np.interp(setting, kept.levels[own], factors[own])
                tap[automatic.branch[d]] *= factor * np.exp(1j * (setting - at_base[d]))
            else:
                tap[automatic.branch[d]] *= setting / at_base[d]
        return tap

    def _quantities(self, voltage: Complexes, admittance: Complexes) -> Floats:
        """Return the voltage, power or current that each changer keeps within its band."""
        automatic, branches = self._changers.automatic, self._flow.network.branches
        values: Floats = np.abs(voltage[automatic.bus])
        on_flow: Bools = automatic.quantity != ON_VOLTAGE
        if on_flow.any():
            e, bus, quantity = (
                each[on_flow] for each in (automatic.branch, automatic.bus, automatic.quantity)
            )
            row = 2 * (bus != branches.origin[e])
            current = admittance[row, e] * voltage[branches.origin[e]]
            current += admittance[row + 1, e] * voltage[branches.end[e]]
            power = voltage[bus] * current.conj()
            kinds = [quantity == ON_CURRENT, quantity == ON_ACTIVE_POWER]
            values[on_flow] = np.select(kinds, [abs(current), power.real], power.imag)
        return values

    def _effects(self, d: int, point: Point, voltage: Complexes, values: Floats) -> Floats:
        """Return how every changer's quantity moves with a unit of one changer's setting."""
        flow, automatic = self._flow, self._changers.automatic
        branches, e = flow.network.branches, automatic.branch[d]
        tap, (_, oe, eo, _) = branches.tap[e], flow.admittance[:, e]
        if automatic.shifts_phase[d]:
            slopes = np.array([0, 1j * oe, -1j * eo, 0])
        else:
            slopes = np.array([2 * eo / tap.conjugate(), -oe, -eo, 0]) / abs(tap)
        ends = [branches.origin[e], branches.end[e]]
        drawn = voltage[ends] * (slopes.reshape(2, 2) @ voltage[ends]).conj()
        step = np.zeros((len(voltage), 2))
        step[ends, 0], step[ends, 1] = -drawn.real, -drawn.imag
        solve(flow.jacobian.lu, step)
        if (automatic.quantity == ON_VOLTAGE).all():
            return step[:, 1].take(automatic.bus)
        admittance = flow.admittance.copy()
        admittance[:, e] += _NUDGE * slopes
        nudged = voltage + _NUDGE * point.phasor * (step[:, 1] + 1j * point.v * step[:, 0])
        effects: Floats = (self._quantities(nudged, admittance) - values) / _NUDGE
        return effects
