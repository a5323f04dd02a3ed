"""Apply the active response, the Q limits and PV/PQ switching to the plants of a batch.

The rules are those of `powerflow/switching.py`. A mode is -1 at the upper Q limit, 0 at the set
point, and 1 at the lower Q limit.
"""

from gridward.arrays import Floats
from gridward.jit import inner_kernel
from gridward.powerflow.batch.compensation import (
    Compensation,
    Terms,
    add_term,
    define_terms,
    mark_as_lasting,
    remove_term,
)
from gridward.powerflow.batch.lanes import (
    WIDTH,
    Lanes,
    clip,
    in_all_lanes,
    in_any_lane,
    lane,
    load,
    store,
    where,
)
from gridward.powerflow.batch.model import Batch, Curves, Plants, Units
from gridward.powerflow.block_lu import Factors
from gridward.powerflow.switching import MOST_SWITCHES
from gridward.powerflow.system import gain


@inner_kernel
def delta_for(units: Units, needed: float) -> float:
    """Return the response signal that delivers the `needed` power, or else the nearest to it."""
    deltas, delivered = units.deltas, units.delivered
    k, beyond = 0, len(delivered)
    while k < beyond:
        middle = (k + beyond) // 2
        k, beyond = (middle + 1, beyond) if delivered[middle] < needed else (k, middle)
    if k == 0 or k == len(deltas):
        return float(deltas[max(k - 1, 0)])
    slope = (deltas[k] - deltas[k - 1]) / (delivered[k] - delivered[k - 1])
    near = k if needed < 0 else k - 1
    return float(deltas[near] + slope * (needed - delivered[near]))


@inner_kernel
def add_outputs(units: Units, running: Floats, delta: Lanes, p: Floats, surplus: Floats) -> None:
    """Move the outputs `p` to those at `delta`, and add each change to its bus's surplus."""
    bus, p0, alpha, down, up = units.bus, units.p0, units.alpha, units.room_down, units.room_up
    for g in range(len(bus)):
        output = load(running, g) * (p0[g] + clip(alpha[g] * delta, -down[g], up[g]))
        store(surplus, 2 * bus[g], load(surplus, 2 * bus[g]) + output - load(p, g))
        store(p, g, output)


@inner_kernel
def update_q_limits(units: Units, curves: Curves, batch: Batch) -> None:
    """Add up each plant's Q limits, reading capability curves at each unit's present output."""
    limits, running, plant, stated = batch.q_limits, batch.running, units.plant, units.q_limits
    limits.fill(0.0)
    for g in range(len(plant)):
        for side in range(2 * (plant[g] >= 0)):
            row = 2 * plant[g] + side
            store(limits, row, load(limits, row) + load(running, g) * stated[side, g])
    first, points, q, outputs, v = curves.first, curves.p, curves.q_limits, batch.p, batch.v
    for c, g in enumerate(curves.unit):
        for side in range(2 * (plant[g] >= 0)):
            limit, row = in_all_lanes(q[side, first[c]]), 2 * plant[g] + side
            for k in range(first[c], first[c + 1] - 1):
                slope = (q[side, k + 1] - q[side, k]) / (points[k + 1] - points[k])
                limit += slope * (clip(load(outputs, g), points[k], points[k + 1]) - points[k])
            if curves.is_susceptance[c]:
                limit *= load(v, units.bus[g]) * load(v, units.bus[g])
            store(limits, row, load(limits, row) + load(running, g) * (limit - stated[side, g]))


@inner_kernel
def _shared_q_level(
    share: Floats, mode: Floats, q: Floats, start: int, stop: int
) -> tuple[Lanes, Lanes]:
    """Return the Q per unit of share of the plants that still hold one bus, and their share."""
    total_q = total_share = in_all_lanes(0.0)
    for k in range(start, stop):
        holds = load(mode, k) == 0
        total_q += holds * load(q, k)
        total_share += holds * share[k]
    return total_q / max(total_share, 1e-300), total_share


@inner_kernel
def set_q_surplus(plants: Plants, batch: Batch, surplus: Floats) -> Lanes:
    """Set each plant's surplus of Q. Return the summed errors of the voltages that are held."""
    first, bus, share, regulated = plants.first, plants.bus, plants.share, plants.regulated
    modes, supplied, limits, v = batch.mode, batch.q, batch.q_limits, batch.v
    error = level = in_all_lanes(0.0)
    for group in range(len(first) - 1):
        if share[first[group]]:
            level, _ = _shared_q_level(share, modes, supplied, first[group], first[group + 1])
        for k in range(first[group], first[group + 1]):
            mode, q, square = load(modes, k), load(supplied, k), load(v, bus[k]) * load(v, bus[k])
            low = load(limits, 2 * k) + plants.b_down[k] * square
            high = load(limits, 2 * k + 1) + plants.b_up[k] * square
            due = share[k] * level if share[k] else q
            store(surplus, 2 * bus[k] + 1, where(mode == 0, due, where(mode < 0, high, low)) - q)
            error += (mode == 0) * abs(plants.v_set[k] - load(v, regulated[k]))
    return error


@inner_kernel
def add_voltage_errors(plants: Plants, batch: Batch, surplus: Floats) -> None:
    """Add each held voltage's error, times the Jacobian's gain, to its plant's surplus of Q.

    The next step then brings that voltage to its set point.
    """
    modes, v, bus, regulated = batch.mode, batch.v, plants.bus, plants.regulated
    for k in range(len(bus)):
        error = (load(modes, k) == 0) * (plants.v_set[k] - load(v, regulated[k]))
        row = 2 * bus[k] + 1
        store(surplus, row, load(surplus, row) + gain(plants.share[k]) * error)


@inner_kernel
def switch_modes(plants: Plants, lu: Factors, batch: Batch, active: Lanes, q_slack: Lanes) -> Lanes:
    """Switch the mode of each plant that has left its part of the Q-V characteristic.

    Return 1 in the lanes where a plant was switched.
    """
    first, bus, share, regulated = plants.first, plants.bus, plants.share, plants.regulated
    modes, supplied, limits, v = batch.mode, batch.q, batch.q_limits, batch.v
    regulates, switches, failed = batch.regulates, batch.switches, batch.failed
    switched = level = holding = in_all_lanes(0.0)
    for group in range(len(first) - 1):
        if share[first[group]]:
            level, holding = _shared_q_level(share, modes, supplied, first[group], first[group + 1])
        for k in range(first[group], first[group + 1]):
            mode, q, square = load(modes, k), load(supplied, k), load(v, bus[k]) * load(v, bus[k])
            low = load(limits, 2 * k) + plants.b_down[k] * square
            high = load(limits, 2 * k + 1) + plants.b_up[k] * square
            released = (plants.v_set[k] - load(v, regulated[k])) * mode > q_slack / 100
            if share[k]:
                has_room = (share[k] * level - q) * mode > 2 * q_slack
                released = where(holding > 0, has_room, released)
            limited = (q < low - q_slack) - (q > high + q_slack)
            new = where(mode == 0, limited, where(released, 0.0, mode))
            moves = active * load(regulates, k) * (1 - (new == mode))
            if in_any_lane(moves):
                store(switches, k, load(switches, k) + moves)
                store(modes, k, where(moves, new, mode))
                switched = max(switched, moves)
                for each in range(WIDTH):
                    if lane(moves, each) and not failed[each]:
                        failed[each] = switches[k, each] > MOST_SWITCHES or not follow_mode(
                            plants, lu, batch.terms, batch.compensation, k, each, modes[k, each]
                        )
    return switched


@inner_kernel
def follow_mode(
    plants: Plants, lu: Factors, terms: Terms, compensation: Compensation, k: int, which: int,
    mode: float,
) -> bool:  # fmt: skip
    """Update one lane's Jacobian for plant k's switch between PV and PQ.

    Return False if the lane has no room for another compensation term.
    """
    held_before = plants.mode[k] == 0
    if (mode == 0) == held_before:
        remove_term(compensation, which, k)
        return True
    if not terms.length[k]:
        bus, regulated = plants.bus[k], plants.regulated[k]
        change = (0.0, 0.0, 0.0, gain(plants.share[k]) * (-1 if held_before else 1))
        own = change if regulated == bus else (0.0, 0.0, 0.0, 0.0)
        define_terms(lu, terms, k, k, bus, own, regulated, change)
        mark_as_lasting(terms, k)
    return add_term(terms, compensation, which, k)
