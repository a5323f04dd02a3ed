"""A small ADMM block holds only the few limits that are near binding after its outage.

A power flow at the base case eliminates every voltage and angle. What is left to solve is

    minimise  sum over the limits j of cost_j(gradient_j . (x - x0))  +  ADMM's terms in x

where x is the block's copy of the set points. The block is made again from a new power flow in each
round, so it is exact once its copy agrees with the base case. All small blocks on a worker start
from one factorisation of the base case.
"""

from collections.abc import Callable

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.jit import kernel
from gridward.phase1.cuts.excess_cost import MeritOrder
from gridward.phase1.screening import History, Screener
from gridward.powerflow.flow import OutageFlow
from gridward.powerflow.limits import among
from gridward.powerflow.sensitivities import set_point_gradients
from gridward.recourse.correction import FREE_BELOW

_MOST_SWEEPS = 500
_SETTLED = 1e-4
"""Coordinate ascent has settled when a sweep changes no limit's excess by this many MW."""


class NoPowerFlowError(Exception):
    """The outage has no power flow from which a small block could be made."""


class SmallBlock:
    """A small block models one outage's penalty by the gradients and costs of its near limits."""

    def __init__(self, screener: Screener, position: int, history: History) -> None:
        case, base = screener.case, screener.base
        network, controlled = case.network, case.network.controlled_buses
        flow = OutageFlow(screener.flow, case.contingencies[position])
        search = screener.searched(flow, history)
        if (solved := search.best) is None:
            raise NoPowerFlowError
        wanted = np.union1d(screener.own_limits(flow, solved, history.limits), history.limits)
        search.monitor(wanted)
        limits, correction = search.limits(), screener.correction(search)
        rows = np.flatnonzero(among(limits.keys, wanted) | (correction.duals > FREE_BELOW))
        by_output, by_voltage = set_point_gradients(flow, solved, limits)
        self._x0 = np.r_[base.p, base.v[controlled]]
        self._gradients = network.base_mva * np.c_[by_output[rows], by_voltage[rows][:, controlled]]

        merit_order = MeritOrder(flow, limits, correction) if len(rows) else None
        costs = [merit_order.cost_of_excess(j) for j in rows.tolist()] if merit_order else []
        price = case.contingency_weight * network.rules.tier_prices[0]
        self._first = np.cumsum([0, *(len(cost.at) for cost in costs)])
        self._breakpoints = np.concatenate([[], *(cost.at for cost in costs)])
        self._rises = price * np.concatenate([[], *(cost.rise for cost in costs)])
        self._prices = np.zeros(len(rows))

    def solve(self, centre: Floats, curvature: Floats | float, _: Callable[[], bool]) -> Floats:
        """Return the copy of the set points that minimises the penalty plus ADMM's terms."""
        change = self._gradients @ (centre - self._x0)
        relief = self._gradients / curvature
        price_limits(
            relief @ self._gradients.T, change, self._first, self._breakpoints, self._rises,
            self._prices,
        )  # fmt: skip
        copy: Floats = centre - self._prices @ relief
        return copy


@kernel
def price_limits(
    coupling: Floats, change: Floats, first: Ints, breakpoints: Floats, rises: Floats,
    prices: Floats,
) -> None:  # fmt: skip
    """Find each limit's marginal price, by coordinate ascent on the block's dual problem.

    The excesses change by `change - coupling @ prices`. The cost of limit j has the breakpoints
    from `first[j]` to `first[j + 1]`, and its price must be a slope of that cost at its excess.
    """
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for j in range(len(prices)):
            own, unpriced = coupling[j, j] + 1e-12, change[j]
            for i in range(len(prices)):
                unpriced -= coupling[j, i] * prices[i] if i != j else 0.0
            price = 0.0
            for k in range(first[j], first[j + 1]):
                price += min(max((unpriced - breakpoints[k]) / own - price, 0.0), rises[k])
            largest = max(largest, own * abs(price - prices[j]))
            prices[j] = price
        if largest < _SETTLED:
            return
