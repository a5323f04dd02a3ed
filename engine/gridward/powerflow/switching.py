"""PV/PQ switching: moving each bus along its Q-V characteristic as the power flow goes."""

import numpy as np

from gridward.arrays import Ints
from gridward.jit import kernel
from gridward.powerflow.block_lu import add_to_row
from gridward.powerflow.system import (
    AT_Q_MAX,
    AT_Q_MIN,
    AT_SET_POINT,
    AT_V_MAX,
    AT_V_MIN,
    BIG_NUMBER,
    Grid,
    Jacobian,
    Point,
    Specification,
    holds_voltage,
)

_MOST_SWITCHES = 8  # of one bus; after that it stays pinned and pays for any imbalance
_UPDATES_PER_FACTORISATION = 0.5  # about equal in cost, times the root of the number of buses


@kernel
def _beyond_bounds(spec: Specification, point: Point, i: int) -> float:
    return float(max(spec.v_min[i] - point.v[i], point.v[i] - spec.v_max[i]))


@kernel
def switch_modes(
    grid: Grid, spec: Specification, point: Point, switches: Ints, q_slack: float, v_slack: float
) -> int:
    """Move each bus that has left its part of the Q-V characteristic. Returns their number."""
    moved = 0
    for i in range(len(point.v)):
        mode = new = point.mode[i]
        q, v = point.drawn[i].imag, point.v[i]
        if holds_voltage(mode):
            if switches[i] >= _MOST_SWITCHES or spec.v_min[i] == spec.v_max[i]:
                continue
            if mode == AT_SET_POINT:
                if q > spec.q_max[i] + q_slack:
                    new = AT_Q_MAX
                elif q < spec.q_min[i] - q_slack:
                    new = AT_Q_MIN
            elif mode == AT_V_MIN and q < spec.q_max[i] - q_slack:
                new = AT_Q_MAX
            elif mode == AT_V_MAX and q > spec.q_min[i] + q_slack:
                new = AT_Q_MIN
        elif spec.regulates[i] and (spec.v_set[i] - v) * mode > min(q_slack / 100, v_slack):
            new = AT_SET_POINT
        elif _beyond_bounds(spec, point, i) > v_slack:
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
def pin_in_factors(point: Point, jacobian: Jacobian) -> bool:
    """Bring the factors in line with the modes. False if it is quicker to factorise anew."""
    changes = 0
    for i in range(len(point.v)):
        changes += (holds_voltage(point.mode[i])) != jacobian.pinned[i]
    if changes > _UPDATES_PER_FACTORISATION * np.sqrt(len(point.v)):
        return False
    for i in range(len(point.v) if changes else 0):
        pinned = holds_voltage(point.mode[i])
        if pinned != jacobian.pinned[i]:
            change = (0.0, 0.0, 0.0, BIG_NUMBER if pinned else -BIG_NUMBER)
            add_to_row(jacobian.lu, jacobian.work, i, change, i, change)
            jacobian.pinned[i] = pinned
    return True


@kernel
def voltage_error(spec: Specification, point: Point, i: int) -> float:
    """How far a pinned voltage has yet to move.

    It moves with the next step, along with its neighbours. Moving it alone would drive huge
    flows through the short lines around it.
    """
    mode = point.mode[i]
    v = spec.v_set[i] if mode == AT_SET_POINT else spec.v_min[i] if mode < 0 else spec.v_max[i]
    return float(v - point.v[i])
