"""Run Newton's method on a batch of outages, with the base case's factors and Broyden's update.

The lanes iterate together. A lane that has converged stands still, and one that stalls is marked as
failed, so that its outage can be solved alone with fresh factors.
"""

import numpy as np

from gridward.arrays import Floats
from gridward.jit import inner_kernel
from gridward.powerflow.batch.compensation import solve
from gridward.powerflow.batch.lanes import (
    WIDTH,
    Lanes,
    in_all_lanes,
    in_any_lane,
    lane,
    load,
    store,
    where,
)
from gridward.powerflow.batch.model import (
    BROYDEN_MEMORY,
    Batch,
    Buses,
    Losses,
    Model,
    Units,
    members,
)
from gridward.powerflow.batch.plants import (
    add_outputs,
    add_voltage_errors,
    delta_for,
    set_q_surplus,
    switch_modes,
    update_q_limits,
)
from gridward.powerflow.newton import (
    LEAST_BROYDEN_DIVISOR,
    LONGEST_ANGLE_STEP,
    LONGEST_V_STEP,
    POWER_AS_ANGLE,
    VOLTAGE_AS_POWER,
)

_MOST_ITERATIONS, _MOST_INCREASES = 20, 3


@inner_kernel
def _intact_surplus(buses: Buses, voltage: Floats, v: Floats, surplus: Floats) -> None:
    """Fill `surplus` with the opposite of the P and Q that each bus draws in the intact grid."""
    first, column, admittance = buses.first, buses.column, buses.admittance
    constant, by_current = buses.load, buses.current_load
    for i in range(len(constant)):
        real = imaginary = in_all_lanes(0.0)
        for a in range(first[i], first[i + 1]):
            y, e, f = admittance[a], load(voltage, 2 * column[a]), load(voltage, 2 * column[a] + 1)
            real += y.real * e - y.imag * f
            imaginary += y.real * f + y.imag * e
        e, f = load(voltage, 2 * i), load(voltage, 2 * i + 1)
        p = -constant[i].real - e * real - f * imaginary
        q = -constant[i].imag - f * real + e * imaginary
        if by_current[i] != 0:
            p, q = p - by_current[i].real * load(v, i), q - by_current[i].imag * load(v, i)
        store(surplus, 2 * i, p)
        store(surplus, 2 * i + 1, q)


@inner_kernel
def _apply_losses(model: Model, batch: Batch, losses: Losses, offset: int, surplus: Floats) -> None:
    """Correct each lane's `surplus` for the branches and buses that its outage takes away.

    An opened branch draws nothing, and a dead bus has no equation.
    """
    origin, end, admittance = model.branches.origin, model.branches.end, model.branches.admittance
    opened, dead, voltage = losses.branches, losses.dead, batch.voltage
    for each in range(min(WIDTH, len(opened.first) - 1 - offset)):
        k = offset + each
        for e in members(opened, k):
            at_o = complex(voltage[2 * origin[e], each], voltage[2 * origin[e] + 1, each])
            at_e = complex(voltage[2 * end[e], each], voltage[2 * end[e] + 1, each])
            for row, bus, at in ((0, origin[e], at_o), (2, end[e], at_e)):
                power = at * (admittance[row, e] * at_o + admittance[row + 1, e] * at_e).conjugate()
                surplus[2 * bus, each] += power.real
                surplus[2 * bus + 1, each] += power.imag
        for bus in members(dead, k):
            surplus[2 * bus, each] = surplus[2 * bus + 1, each] = 0


@inner_kernel
def _respond(units: Units, batch: Batch, needed: Lanes, surplus: Floats) -> None:
    """Move the units so that they deliver the `needed` power, and add the change to `surplus`."""
    delta = np.empty(WIDTH)
    for each in range(WIDTH):
        delta[each] = delta_for(units, lane(needed, each))
    add_outputs(units, batch.running, load(delta, 0), batch.p, surplus)


@inner_kernel
def _mismatch(model: Model, batch: Batch, losses: Losses, offset: int, surplus: Floats) -> Lanes:
    """Fill `surplus` with each bus's mismatch, and return the summed errors of held voltages."""
    banks, plant_bus, v, q = model.banks, model.plants.bus, batch.v, batch.q
    _intact_surplus(model.buses, batch.voltage, v, surplus)
    for s, bus in enumerate(banks.bus):
        added = (load(batch.shunt_b, s) - banks.b[s]) * load(v, bus) * load(v, bus)
        store(surplus, 2 * bus + 1, load(surplus, 2 * bus + 1) + added)
    _apply_losses(model, batch, losses, offset, surplus)
    batch.p.fill(0.0)
    _respond(model.units, batch, load(batch.needed, 0), surplus)
    if len(model.curves.unit):
        update_q_limits(model.units, model.curves, batch)
    for k, bus in enumerate(plant_bus):
        store(q, k, 0 - load(surplus, 2 * bus + 1))
    return set_q_surplus(model.plants, batch, surplus)


@inner_kernel
def _totals(balance: Floats, surplus: Floats) -> tuple[Lanes, Lanes]:
    """Return the sum of the mismatches' sizes, and the power that they leave at the reference."""
    size = at_reference = in_all_lanes(0.0)
    for i in range(len(balance)):
        p, q = load(surplus, 2 * i), load(surplus, 2 * i + 1)
        size += abs(p) + abs(q)
        at_reference += balance[i, 0] * p + balance[i, 1] * q
    return size, at_reference


@inner_kernel
def _broyden(steps: Floats, lengths: Floats, count: int, since: Lanes) -> tuple[Lanes, Lanes]:
    """Correct step `count` by each lane's steps from `since` on, in Kelley's form of the update.

    Return the factor to apply to the step, and how far the step exceeds the longest safe one.
    """
    z, rows, scale = steps[count], steps.shape[1], in_all_lanes(1.0)
    for j in range(count):
        remembered, earlier, following = since < j + 1, steps[j], steps[j + 1]
        if not in_any_lane(remembered):
            continue
        product = in_all_lanes(0.0)
        for i in range(rows):
            product += load(earlier, i) * load(z, i)
        weight = where(remembered, product / load(lengths, j), 0.0)
        if j == count - 1:
            scale = 1 / max(1 - weight, LEAST_BROYDEN_DIVISOR)
        else:
            for i in range(rows):
                store(z, i, load(z, i) + weight * load(following, i))
    longest_angle = longest_v = in_all_lanes(0.0)
    length = load(z, rows - 1) * load(z, rows - 1)
    for i in range(rows // 2):
        angle, v = load(z, 2 * i), load(z, 2 * i + 1)
        longest_angle, longest_v = max(longest_angle, abs(angle)), max(longest_v, abs(v))
        length += angle * angle + v * v
    store(lengths, count, length * scale * scale)
    return scale, scale * max(longest_angle / LONGEST_ANGLE_STEP, longest_v / LONGEST_V_STEP)


@inner_kernel
def _advance(batch: Batch, step: Floats, scale: Lanes) -> None:
    """Scale a Newton step, and apply it to the batch's voltages and needed power.

    Each voltage is turned by a rational function of the angle, which keeps the modulus exact.
    """
    voltage, magnitudes, size = batch.voltage, batch.v, len(batch.v)
    for i in range(size):
        angle, rise = scale * load(step, 2 * i), scale * load(step, 2 * i + 1)
        store(step, 2 * i, angle)
        store(step, 2 * i + 1, rise)
        tangent, v = angle * (0.5 + angle * angle * (1 / 24)), load(magnitudes, i)
        factor = (v + rise) / (v * (1 + tangent * tangent))
        cosine, sine = factor * (1 - tangent * tangent), factor * 2 * tangent
        e, f = load(voltage, 2 * i), load(voltage, 2 * i + 1)
        store(voltage, 2 * i, e * cosine - f * sine)
        store(voltage, 2 * i + 1, e * sine + f * cosine)
        store(magnitudes, i, v + rise)
    store(step, 2 * size, scale * load(step, 2 * size))
    store(batch.needed, 0, load(batch.needed, 0) + load(step, 2 * size) / POWER_AS_ANGLE)


@inner_kernel
def newton(
    model: Model, batch: Batch, losses: Losses, offset: int, active: Lanes, tolerance: float
) -> None:
    """Solve the power flows of the active lanes, until their mismatches sum to `tolerance`.

    The lanes hold the outages from `offset` on. A lane that does not converge is marked as failed.
    """
    lengths, wanted = np.empty((BROYDEN_MEMORY, WIDTH)), np.empty(WIDTH)
    since, increases, last_error = in_all_lanes(0.0), in_all_lanes(0.0), in_all_lanes(np.inf)
    for iteration in range(_MOST_ITERATIONS):
        count = iteration % BROYDEN_MEMORY
        step = batch.steps[count]
        voltage_errors = _mismatch(model, batch, losses, offset, step)
        error, at_reference = _totals(model.buses.balance, step)
        error += VOLTAGE_AS_POWER * voltage_errors
        increases += error > last_error
        solved, last_error = error < tolerance, error
        diverges = max(1 - (error < 1e6), increases > _MOST_INCREASES)
        store(batch.failed, 0, max(load(batch.failed, 0), active * diverges))

        # A plant switches only on evidence that stands out from the error still in the iterate.
        q_slack = where(solved, tolerance / 10, min(error / 100, 0.05))
        may_switch = active * (1 - diverges) * max(solved, iteration > 0)
        switched = switch_modes(model.plants, model.lu, batch, may_switch, q_slack)
        active *= (1 - load(batch.failed, 0)) * max(1 - solved, switched)
        if not in_any_lane(active):
            return
        if in_any_lane(switched):
            set_q_surplus(model.plants, batch, step)
            last_error = where(switched, np.inf, last_error)
        since = where(active, where(switched, count, since if count else 0 * since), np.inf)

        _respond(model.units, batch, load(batch.needed, 0) - at_reference, step)
        add_voltage_errors(model.plants, batch, step)
        store(wanted, 0, active)
        solve(model.lu, batch.terms, batch.compensation, wanted, step)
        store(step, len(step) - 1, -POWER_AS_ANGLE * at_reference)
        scale, too_long = _broyden(batch.steps, lengths, count, since)
        _advance(batch, step, where(active, scale / max(too_long, 1.0), 0.0))
        since = where(too_long > 1, count + 1, since)
    store(batch.failed, 0, max(load(batch.failed, 0), active))
