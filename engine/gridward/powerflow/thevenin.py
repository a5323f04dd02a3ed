"""Compute the Thevenin reactance across every branch at once, from the Jacobian's factors.

Takahashi's equations give the entries of the inverse that lie in the factors' own pattern, for
about the cost of one factorisation. Every branch's two ends meet in that pattern.
"""

import numpy as np

from gridward.arrays import Floats
from gridward.jit import kernel
from gridward.powerflow.block_lu import Factors, empty_factors
from gridward.powerflow.blocks import get, minus_product, plus_product, put
from gridward.powerflow.flow import OutageFlow


def thevenin_reactances(flow: OutageFlow) -> Floats:
    """Return the angle that opens across each branch's ends when one p.u. is sent between them."""
    inverse = empty_factors(flow.jacobian.lu.pattern)
    invert_in_pattern(flow.jacobian.lu, inverse)
    oo, oe, eo, ee = inverse.blocks[flow.grid.block[flow.base.topology.branch_entries], 0]
    reactances: Floats = oo - oe - eo + ee
    return reactances


@kernel
def invert_in_pattern(lu: Factors, inverse: Factors) -> None:
    """Fill the zero blocks of `inverse` with the inverse's entries, laid out as a matrix's are."""
    first, later, zero = lu.pattern.first, lu.pattern.later, (0.0, 0.0, 0.0, 0.0)
    diagonal, upper, lower = inverse.inverse_diagonal, inverse.upper, inverse.lower
    scaled = np.empty_like(lu.upper)
    for j in range(len(diagonal) - 1, -1, -1):
        start, stop, pivot = int(first[j]), int(first[j + 1]), get(lu.inverse_diagonal, j)
        for a in range(start, stop):
            put(scaled, a, plus_product(zero, pivot, get(lu.upper, a)))
        for a in range(start, stop):
            own, t = get(diagonal, later[a]), int(first[later[a]])
            put(upper, a, minus_product(get(upper, a), get(scaled, a), own))
            put(lower, a, minus_product(get(lower, a), own, get(lu.lower, a)))
            for b in range(a + 1, stop):
                while later[t] != later[b]:
                    t += 1
                above, below = get(upper, t), get(lower, t)
                put(upper, b, minus_product(get(upper, b), get(scaled, a), above))
                put(upper, a, minus_product(get(upper, a), get(scaled, b), below))
                put(lower, a, minus_product(get(lower, a), above, get(lu.lower, b)))
                put(lower, b, minus_product(get(lower, b), below, get(lu.lower, a)))
        for a in range(start, stop):
            pivot = minus_product(pivot, get(scaled, a), get(lower, a))
        put(diagonal, j, pivot)
