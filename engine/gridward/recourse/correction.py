"""The corrective step is a linear program over shunts and imbalances.

    minimise    price(imbalances) + price(what is left of each excess)
    subject to  excess + effect . (actions - present actions) <= what is left

It has a row for each limit and a column for each action.
"""

from dataclasses import dataclass

import numpy as np

from gridward.arrays import Complexes, Floats
from gridward.network import Network
from gridward.nlp.simplex import UNBOUNDED, Costs, dual_simplex
from gridward.powerflow.flow import OutageFlow, Solved
from gridward.powerflow.limits import HIGH, LOW, kind_and_element
from gridward.powerflow.sensitivities import Limits
from gridward.scoring.prices import price, relative_prices, tiers, total_price

# Prices here are relative to the first tier's.
_MARGIN_PRICE = 0.04
"""This price makes a free step overshoot a little, or curvature would leave some excess."""
FREE_BELOW = 1.5 * _MARGIN_PRICE

_WEAKEST_IMBALANCE = 0.01
"""A new imbalance is considered only if its effect on some limit is greater than this."""


@dataclass(frozen=True, eq=False)
class Correction:
    """A correction holds the actions to try next, and what the linear program expects of them."""

    slack: Complexes
    b: Floats
    excess: Floats
    """Each limit is expected to have this excess after the actions."""
    duals: Floats
    """The dual of each limit is the marginal price of its excess."""
    saving: float
    """The expected saving is in $/h."""
    considered: bool = True
    """This flag is False if no action was looked for."""


def _shunt_move_price(buses: int, penalty: float) -> float:
    """Return the small price of moving a shunt, which keeps shunts from moving needlessly.

    On a large grid hundreds would each help a little, and under a heavy penalty all would go to
    the end of their range, far beyond the linear model.
    """
    return min(max(4e-6 * buses, 2e-3), 2e-2) * min(max(penalty / 3e5, 1), 20)


class _Choices:
    """The choices are the linear program's variables, with their effects and their ranges.

    The imbalances that could matter come first, and then the shunts.
    """

    def __init__(self, flow: OutageFlow, solved: Solved, limits: Limits, radius: float) -> None:
        buses, point, at = flow.network.buses, solved.point, flow.base.topology.switched
        effect, slack = limits.effect.reshape(-1, 2 * len(buses)), point.slack.view(float)
        strongest = np.maximum(effect.max(axis=0, initial=0), -effect.min(axis=0, initial=0))
        # What is left of a voltage limit's excess already is the Q imbalance at that bus.
        kind, element = kind_and_element(limits.keys)
        own = 2 * element[(kind == LOW) | (kind == HIGH)] + 1
        self.imbalances = np.flatnonzero((strongest > _WEAKEST_IMBALANCE) | (slack != 0))
        self.first_shunt = len(self.imbalances)
        self.effect = effect.take(np.concatenate([self.imbalances, 2 * at + 1]), axis=1)
        self.effect[:, self.first_shunt :] *= point.v[at] ** 2
        slack = slack[self.imbalances]
        self.present = np.concatenate([slack, np.zeros(len(at))])

        up, down = (buses.b_max - point.b)[at], (buses.b_min - point.b)[at]
        size = np.maximum(abs(slack), tiers(flow.network)[0][0])
        step, turn = (radius * size, radius * (up - down)) if radius < 1 else (np.inf, np.inf)
        self.lowest = np.concatenate([slack - step, np.maximum(down, -turn)])
        self.highest = np.concatenate([slack + step, np.minimum(up, turn)])
        barred = np.zeros(effect.shape[1], bool)
        barred[own] = True
        barred = np.flatnonzero(barred[self.imbalances])
        self.lowest[barred] = self.highest[barred] = 0
        self.shunt_price = _shunt_move_price(len(buses), solved.penalty)

    def excess_change(self, actions: Floats | float) -> Floats:
        """Return the change in each limit's excess from the present actions to `actions`."""
        moved = np.flatnonzero(actions != self.present)
        change: Floats = self.effect[:, moved] @ (actions - self.present)[moved]
        return change


def _costs(choices: _Choices, limits: Limits, network: Network) -> Costs:
    """Build the bounds and piecewise linear costs of the corrective linear program.

    The first shape of cost is an imbalance's, the second a shunt's, and one follows for each
    limit's excess.
    """
    starts, prices = (
        np.divide(network.rules.tier_starts, network.base_mva),
        relative_prices(network),
    )
    count, tier_count = len(limits.keys), len(prices)
    breakpoints = np.full((count + 2, 2 * tier_count + 2), UNBOUNDED)
    slopes = np.full((count + 2, 2 * tier_count + 1), prices[-1])
    breakpoints[:, 0] = -UNBOUNDED
    breakpoints[:2, 1 : 2 * tier_count] = *-starts[:0:-1], *starts
    slopes[0, : 2 * tier_count] = *-prices[::-1], *prices
    slopes[1] = np.sign(slopes[0]) * choices.shunt_price
    breakpoints[2:, 1] = -(0.1 * limits.excess.clip(0, 0.5) + 1e-4)
    breakpoints[2:, 2 : 2 + tier_count] = limits.breadth[:, None] * starts
    slopes[2:, : 2 + tier_count] = 0, _MARGIN_PRICE, *prices

    shape = np.ones(len(choices.present) + count, np.int64)
    shape[: choices.first_shunt], shape[len(choices.present) :] = 0, np.arange(2, count + 2)
    free = np.full(count, np.inf)
    lower, upper = np.concatenate([choices.lowest, -free]), np.concatenate([choices.highest, free])
    return Costs(shape, lower, upper, breakpoints, slopes)


def no_correction(flow: OutageFlow, solved: Solved, limits: Limits) -> Correction:
    """Return a correction that keeps the present actions, and pays for each excess as it is."""
    network = flow.network
    mw = limits.excess * network.base_mva / limits.breadth
    tier = np.searchsorted(network.rules.tier_starts, mw)
    duals, point = np.r_[0, relative_prices(network)][tier], solved.point
    return Correction(point.slack, point.b, limits.excess, duals, 0.0, considered=False)


def corrective_step(
    flow: OutageFlow, solved: Solved, limits: Limits, radius: float = 1.0
) -> Correction | None:
    """Solve a linear program for the shunts and imbalances that lower the penalty most.

    With a trust `radius` below 1, each action moves by at most that fraction of its size. Return
    None if the program cannot be solved.
    """
    network, buses = flow.network, flow.network.buses
    if not np.isfinite(limits.effect.sum()):
        return None
    choices = _Choices(flow, solved, limits, radius)
    costs, offset = _costs(choices, limits, network), limits.excess + choices.excess_change(0.0)
    x, marginal = np.empty((2, len(costs.shape)))
    if not dual_simplex(choices.effect, offset, costs, x, marginal):
        return None
    actions, duals = x[: len(choices.present)], marginal[len(choices.present) :].clip(0)
    excess = limits.excess + choices.excess_change(actions)

    def penalty_of(actions: Floats, excess: Floats) -> float:
        """Return the price in $/h of these actions' imbalances and of the limits' excesses."""
        of_limits = price(np.maximum(excess, 0) / limits.breadth, network) @ limits.breadth
        return total_price(abs(actions[: choices.first_shunt]), network) + float(of_limits)

    slack, b = np.zeros(len(buses), complex), solved.point.b.copy()
    slack.view(float)[choices.imbalances] = actions[: choices.first_shunt]
    b[flow.base.topology.switched] += actions[choices.first_shunt :]
    saving = penalty_of(choices.present, limits.excess) - penalty_of(actions, excess)
    return Correction(slack, b.clip(buses.b_min, buses.b_max), excess, duals, saving)
