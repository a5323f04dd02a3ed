"""This module prints fixed-point numbers at memory speed.

No other module of `formats` imports numba.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from gridward.arrays import Floats, Ints

_ZERO, _MINUS = ord("0"), ord("-")
_TRIPLES = np.array([list(b"%03d" % n) for n in range(1000)], np.uint8)


@njit(cache=True, nogil=True)  # type: ignore[untyped-decorator]
def fill(text: NDArray[np.uint8], values: Floats, point: Ints, room: Ints, decimals: int) -> int:
    """Print each value into `text` around its decimal point, which has `room` blanks before it.

    Return the position of the first value that does not fit or is not finite, or -1.
    """
    ten, thousand, scale = np.uint64(10), np.uint64(1000), 10.0**decimals
    for i in range(len(values)):
        size = abs(values[i])
        if not size < 1e18:
            return i
        whole = np.uint64(size)
        fraction = np.uint64((size - whole) * scale + 0.5)
        if fraction >= scale:
            whole, fraction = whole + np.uint64(1), np.uint64(0)
        negative = values[i] < 0 and (whole > 0 or fraction > 0)
        for place in range(point[i] + decimals, point[i] + decimals % 3, -3):
            at, triple = np.uint64(place - 2), fraction % thousand
            for digit in (np.uint64(0), np.uint64(1), np.uint64(2)):
                text[at + digit] = _TRIPLES[triple, digit]
            fraction //= thousand
        for place in range(point[i] + decimals % 3, point[i], -1):
            text[place] = np.uint64(_ZERO) + fraction % ten
            fraction //= ten
        place, first = point[i] - 1, point[i] - room[i]
        while True:
            if place - negative < first:
                return i
            text[place] = np.uint64(_ZERO) + whole % ten
            whole //= ten
            place -= 1
            if whole == 0:
                break
        if negative:
            text[place] = _MINUS
    return -1
