"""Switched shunts and tap changers move in steps to keep a quantity within a band."""

from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.jit import kernel

OUT_OF_BAND = 1e-4  # p.u.
MOST_REVERSALS = 2
"""A device that has reversed this often would hunt for ever, so it stays where it is."""
_SETBACK = 0.5
"""A device is charged this part of a reversal if others have undone most of its last gain."""
_SAME_LEVEL = 1e-4
HISTORY_ROWS = 3
DIRECTION, REVERSALS, DUE_ERROR = range(HISTORY_ROWS)
"""A history of moves has these rows. A device with infinitely many reversals is out of use."""


class Bands(NamedTuple):
    """Each device has a band to keep, and a range of settings that it can take.

    Device d can take the rising settings `levels[first[d]:first[d + 1]]`.
    """

    first: Ints
    levels: Floats
    is_continuous: Bools
    low: Floats
    high: Floats
    tolerance: Floats
    direction: Floats
    """The direction is 1 if a higher setting raises the quantity, and 0 if that is unknown."""
    weakest_effect: float
    """A device that changes its quantity by less, for a unit of its setting, does not move."""
    moves_singly: bool
    """If this is true, each move goes only to the next level, and not as far as the band needs."""


def new_history(count: int) -> Floats:
    """Return an empty record of the moves and reversals of `count` devices."""
    return np.zeros((HISTORY_ROWS, count))


@kernel
def band_error(bands: Bands, d: int, value: float) -> float:
    """Return how far a value is below (positive) or above a device's band."""
    return float(min(max(value, bands.low[d]), bands.high[d]) - value)


@kernel
def out_of_band(bands: Bands, values: Floats, settings: Floats, history: Floats) -> Ints:
    """Return the devices that are out of band and may have room to move, the worst first."""
    found, errors, count = np.empty(len(values), np.int64), np.empty(len(values)), 0
    first, levels, low, high = bands.first, bands.levels, bands.low, bands.high
    tolerance = bands.tolerance
    for d in range(len(values)):
        error = min(max(values[d], low[d]), high[d]) - values[d]
        if abs(error) > tolerance[d] and history[REVERSALS, d] < MOST_REVERSALS:
            end = levels[first[d + 1] - 1] if error > 0 else levels[first[d]]
            if not bands.direction[d] or abs(end - settings[d]) > 1e-9:
                at, count = count, count + 1
                while at and errors[at - 1] < abs(error):
                    found[at], errors[at], at = found[at - 1], errors[at - 1], at - 1
                found[at], errors[at] = d, abs(error)
    return found[:count]


@kernel
def take_step(
    bands: Bands, d: int, effects: Floats, values: Floats, settings: Floats, history: Floats
) -> float:
    """Move a device by the least step that ends in its band, or else that ends nearest to it.

    `effects` is the change in every device's quantity for a unit of this one's setting. The values,
    the setting and the history are updated, and the step is returned.
    """
    effect, error = effects[d], band_error(bands, d, values[d])
    strength = effect if bands.direction[d] else abs(effect)
    if not strength >= bands.weakest_effect or abs(error) <= bands.tolerance[d]:
        return 0.0
    levels, best = bands.levels[bands.first[d] : bands.first[d + 1]], 0.0
    if bands.is_continuous[d]:
        best = min(max(error / effect, levels[0] - settings[d]), levels[-1] - settings[d])
    else:
        least = abs(error)
        if bands.moves_singly:
            below = above = 0
            for level in levels:
                below += level < settings[d] - _SAME_LEVEL
                above += level < settings[d] + _SAME_LEVEL
            levels = levels[max(below - 1, 0) : above + 1]
        for level in levels:
            step = level - settings[d]
            left = abs(band_error(bands, d, values[d] + effect * step))
            if left < least or (left == least and abs(step) < abs(best)):
                best, least = step, left
    if abs(best) <= 1e-9:
        return 0.0
    is_homing_in = bands.is_continuous[d] and 2 * abs(best) < abs(history[DIRECTION, d])
    history[REVERSALS, d] += best * history[DIRECTION, d] < 0 and not is_homing_in
    if bands.moves_singly and best * history[DIRECTION, d] > 0:
        history[REVERSALS, d] += _SETBACK * (abs(error) > history[DUE_ERROR, d])
    history[DIRECTION, d], history[DUE_ERROR, d] = best, abs(error) - 0.25 * abs(best * effect)
    settings[d] += best
    for other in range(len(values)):
        values[other] += best * effects[other]
    return best


def hunting(history: Floats) -> Ints:
    """Return the devices that were stopped because they kept reversing, or being undone."""
    return np.flatnonzero((history[REVERSALS] >= MOST_REVERSALS) & np.isfinite(history[REVERSALS]))
