"""PV/PQ switching moves each bus along its Q-V characteristic while the power flow iterates."""

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.jit import kernel
from gridward.powerflow.block_lu import add_to_row
from gridward.powerflow.system import (
    AT_Q_MAX,
    AT_Q_MIN,
    AT_SET_POINT,
    AT_V_MAX,
    AT_V_MIN,
    Grid,
    Jacobian,
    Point,
    Specification,
    VoltageControl,
    gain,
    holds_voltage,
)

MOST_SWITCHES = 8
"""After so many switches, a bus keeps its voltage fixed and pays for any imbalance."""
_UPDATES_PER_FACTORISATION = 0.5
"""One factorisation costs about this many updates, times the root of the number of buses."""


@kernel
def _beyond_bounds(spec: Specification, point: Point, i: int) -> float:
    """Return how far the voltage of bus i is outside its bounds, which is negative inside them."""
    return float(max(spec.v_min[i] - point.v[i], point.v[i] - spec.v_max[i]))


@kernel
def due_shares(control: VoltageControl, point: Point) -> Floats:
    """Return the reactive power due from each bus that shares the control of a voltage.

    The output of the buses that still hold that voltage sets the level per unit of share. The
    result is NaN where no bus of the group still holds it.
    """
    due = np.full(len(control.sharing), np.nan)
    start = 0  # the sharing buses are sorted by the bus that they hold
    while start < len(due):
        stop, q, share = start, 0.0, 0.0
        target = control.regulated[control.sharing[start]]
        while stop < len(due) and control.regulated[control.sharing[stop]] == target:
            i, stop = control.sharing[stop], stop + 1
            if holds_voltage(point.mode[i]):
                q, share = q + point.drawn[i].imag, share + control.share[i]
        for member in range(start, stop if share else start):
            due[member] = control.share[control.sharing[member]] * q / share
        start = stop
    return due


@kernel
def switch_modes(
    grid: Grid, spec: Specification, point: Point, switches: Ints, q_slack: float, v_slack: float
) -> int:
    """Switch the mode of each bus that has left its part of the Q-V characteristic.

    Return the number of buses that were switched.
    """
    moved, control = 0, spec.control
    due = np.full(len(point.v) if len(control.sharing) else 0, np.nan)
    for i, share in zip(control.sharing, due_shares(control, point)):  # noqa: B905
        due[i] = share
    for i in range(len(point.v)):
        mode = new = point.mode[i]
        q, v = point.drawn[i].imag, point.v[i]
        if holds_voltage(mode):
            if switches[i] >= MOST_SWITCHES or spec.v_min[i] == spec.v_max[i]:
                continue
            if mode == AT_SET_POINT:
                if q > spec.q_max[i] + control.b_up[i] * v * v + q_slack:
                    new = AT_Q_MAX
                elif q < spec.q_min[i] + control.b_down[i] * v * v - q_slack:
                    new = AT_Q_MIN
            elif mode == AT_V_MIN and q < spec.q_max[i] - q_slack:
                new = AT_Q_MAX
            elif mode == AT_V_MAX and q > spec.q_min[i] + q_slack:
                new = AT_Q_MIN
        elif spec.regulates[i] and control.share[i] and not np.isnan(due[i]):
            if (due[i] - q) * mode > 2 * q_slack:  # the others hold the bus with room to spare
                new = AT_SET_POINT
        elif spec.regulates[i] and (
            (spec.v_set[i] - point.v[control.regulated[i]]) * mode > min(q_slack / 100, v_slack)
        ):
            new = AT_SET_POINT
        elif max(spec.v_min[i] - v, v - spec.v_max[i]) > v_slack:
            # Holding the worst bus of a sagging pocket usually lifts the rest.
            worst = 0.0
            for a in range(grid.first[i], grid.first[i + 1]):
                worst = max(worst, _beyond_bounds(spec, point, grid.column[a]))
            if _beyond_bounds(spec, point, i) >= worst:
                new = AT_V_MIN if v < spec.v_min[i] else AT_V_MAX
        if new != mode:
            point.mode[i] = new
            switches[i] += 1
            moved += 1
    return moved


@kernel
def pin_in_factors(control: VoltageControl, point: Point, jacobian: Jacobian) -> bool:
    """Update the Jacobian's factors for the buses that have switched between PV and PQ.

    Return False, and change nothing, if it is quicker to factorise anew.
    """
    changes = 0
    for i in range(len(point.v)):
        changes += holds_voltage(point.mode[i]) != jacobian.pinned[i]
    if changes > _UPDATES_PER_FACTORISATION * np.sqrt(len(point.v)):
        return False
    for i in range(len(point.v) if changes else 0):
        pinned = holds_voltage(point.mode[i])
        if pinned != jacobian.pinned[i]:
            change = (0.0, 0.0, 0.0, gain(control.share[i]) * (1 if pinned else -1))
            own = change if control.regulated[i] == i else (0.0, 0.0, 0.0, 0.0)
            add_to_row(jacobian.lu, jacobian.work, i, own, control.regulated[i], change)
            jacobian.pinned[i] = pinned
    return True


@kernel
def voltage_error(spec: Specification, point: Point, i: int) -> float:
    """Return how far the voltage that bus i holds is from its set point or bound.

    The voltage moves with the next step, along with its neighbours. Moving it alone would drive
    huge flows through the short lines around it.
    """
    mode = point.mode[i]
    v = spec.v_set[i] if mode == AT_SET_POINT else spec.v_min[i] if mode < 0 else spec.v_max[i]
    return float(v - point.v[spec.control.regulated[i]])
