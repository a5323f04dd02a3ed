"""This module names the array types that the engine uses, and sums arrays by index."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def sum_at(index: Ints, values: Floats, size: int) -> Floats:
    """Add up `values` by `index` into an array of length `size`."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def complex_sum_at(index: Ints, values: Complexes, size: int) -> Complexes:
    """Add up complex `values` by `index` into an array of length `size`.

    `numpy.add.at` gives the same result, but is ten times as slow on arrays that were unpickled.
    """
    total = np.empty(size, complex)
    total.real, total.imag = sum_at(index, values.real, size), sum_at(index, values.imag, size)
    return total
