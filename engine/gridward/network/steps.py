"""This module converts between the steps of tap changers or switched shunts and their settings."""

import numpy as np

from gridward.arrays import Bools, Complexes, Floats, Ints, sum_at
from gridward.errors import GridwardError
from gridward.network.controls import CONTINUOUS, LOCKED, STEPPED
from gridward.network.grid import Network


def settings_at(network: Network, b: Floats, free: Bools | None = None) -> Floats:
    """Share each bus's total susceptance `b` among its switched shunts, and return their settings.

    Only the shunts that `free` marks move, which by default are those that are not locked.
    """
    shunts, size = network.operation.shunts, len(b)
    change = (b - sum_at(shunts.bus, shunts.b, size))[shunts.bus]
    end = shunts.levels[np.where(change > 0, shunts.first[1:] - 1, shunts.first[:-1])]
    room = abs(end - shunts.b) * (shunts.mode != LOCKED if free is None else free)
    settings: Floats = shunts.b + change * room / sum_at(shunts.bus, room, size)[shunts.bus].clip(
        1e-12
    )
    return settings


def nearest_levels(network: Network, b: Floats) -> Floats:
    """Return the switched shunts' susceptances, with each stepped shunt on its nearest step."""
    shunts, rounded = network.operation.shunts, b.copy()
    for s in np.flatnonzero(shunts.mode == STEPPED).tolist():
        levels = shunts.levels_of(s)
        rounded[s] = levels[abs(levels - b[s]).argmin()]
    return rounded


def shunt_steps(network: Network, shunt: int) -> Ints:
    """Return the number of steps that are switched in at each level of one switched shunt.

    If the shunt has both capacitors and reactors, the reactors' steps count as negative.
    """
    levels = network.operation.shunts.levels_of(shunt)
    steps: Ints = np.arange(len(levels)) - abs(levels).argmin()
    return steps if steps[-1] else -steps


def shunt_at_step(network: Network, shunt: int, step: int) -> float:
    """Return a switched shunt's susceptance at one step, or raise if it has no such step."""
    shunts, steps = network.operation.shunts, shunt_steps(network, shunt)
    name = f"the switched shunt at {network.bus_name(shunts.bus[shunt])}"
    if shunts.mode[shunt] == CONTINUOUS:
        raise GridwardError(f"{name} has no steps")
    return float(shunts.levels_of(shunt)[_index_of_step(steps, step, name)])


def tap_steps(network: Network, changer: int) -> tuple[Ints, Floats, Floats]:
    """Return the number, the setting and the factor on the ratio of each step of a tap changer.

    Steps that the file does not number count from 0 at the lowest ratio or angle.
    """
    if steps := network.described.tap_steps:
        own = slice(steps.first[changer], steps.first[changer + 1])
        return steps.number[own], steps.setting[own], steps.ratio_factor[own]
    taps = network.operation.taps
    settings = np.linspace(taps.low[changer], taps.high[changer], taps.positions[changer])
    return np.arange(len(settings)), settings, np.ones(len(settings))


def nearest_steps(network: Network, tap: Complexes) -> dict[int, int]:
    """Return, for each stepped tap changer, the place among its steps that is nearest to `tap`."""
    taps, ratio, found = network.operation.taps, abs(tap), {}
    stepped = np.flatnonzero(taps.positions > 0)
    # A phase shifter's step can change the ratio too, so the phase shifters come first.
    for k in stepped[np.argsort(~taps.shifts_phase[stepped], kind="stable")].tolist():
        branch, (_, settings, factors) = taps.branch[k], tap_steps(network, k)
        value = np.angle(tap[branch]) if taps.shifts_phase[k] else ratio[branch]
        found[k] = int(abs(settings - value).argmin())
        ratio[branch] /= factors[found[k]]
    return found


def moved_to(network: Network, places: dict[int, int]) -> Complexes:
    """Return every branch's tap, with some tap changers moved to these places among their steps."""
    taps, tap = network.operation.taps, network.branches.tap.copy()
    for k, present in nearest_steps(network, tap).items():
        if places.get(k, present) != present:
            branch, (_, settings, factors) = taps.branch[k], tap_steps(network, k)
            if taps.shifts_phase[k]:
                ratio = abs(tap[branch]) * factors[places[k]] / factors[present]
                tap[branch] = ratio * np.exp(1j * settings[places[k]])
            elif network.described.tap_steps:
                tap[branch] *= settings[places[k]] / settings[present]
            else:  # the stated ratio may lie between two steps
                tap[branch] *= settings[places[k]] / abs(tap[branch])
    return tap


def nearest_positions(stated: Network, tap: Complexes) -> Complexes:
    """Return the taps with each stepped tap on its nearest step. A stated tap counts as a step."""
    taps, before = stated.operation.taps, stated.branches.tap
    places, rounded = nearest_steps(stated, tap), tap.copy()
    on_steps = moved_to(stated, places)
    for k in places:
        branch = taps.branch[k]
        moves = abs(on_steps[branch] - tap[branch]) < abs(before[branch] - tap[branch])
        rounded[branch] = on_steps[branch] if moves else before[branch]
    return rounded


def tap_at_step(network: Network, branch: int, step: int) -> complex:
    """Return a transformer's complex tap at one step, or raise an error if it has no such step.

    A transformer that has both kinds of tap changer moves its phase shifter, as in PowSyBl.
    """
    taps, name = network.operation.taps, network.branch_name(branch)
    changers = np.flatnonzero((taps.branch == branch) & (taps.positions > 0))
    if not len(changers):
        raise GridwardError(f"{name} has no tap changer with steps")
    changer = int(changers[taps.shifts_phase[changers].argmax()])
    place = _index_of_step(tap_steps(network, changer)[0], step, name)
    return complex(moved_to(network, {changer: place})[branch])


def _index_of_step(steps: Ints, step: int, name: str) -> int:
    """Return the index of a step number among a device's steps, or raise if it is absent."""
    if step not in steps:
        raise GridwardError(f"{name} has steps {steps.min()} to {steps.max()}, and no step {step}")
    return int((steps == step).argmax())
