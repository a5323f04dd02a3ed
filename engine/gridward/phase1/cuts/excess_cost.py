"""A merit order gives the cost of one limit's excess, once an outage responds at least cost."""

from functools import partial

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.jit import kernel
from gridward.phase1.cuts.piecewise import PiecewiseLinear, compressed, tiered
from gridward.powerflow.flow import OutageFlow
from gridward.powerflow.sensitivities import Limits
from gridward.recourse.correction import FREE_BELOW, Correction
from gridward.scoring.prices import relative_prices

# Offers are gathered in steps of price, which is in units of the first tier's.
_STEP_COUNT, _DEAREST_STEP = 80, 2000
_WEAKEST_EFFECT = 0.01
# Other limits may stop a shunt before the end of its range.
_USABLE_SHUNT_ROOM = 0.5


@kernel
def _add_offers(
    offers: Floats, dual: float, effect: Floats, side_effect: Floats, present: Floats,
    actions: Ints, segments: Floats,
) -> None:  # fmt: skip
    """Add the relief that the given actions offer against one limit, in MW of its excess.

    `segments` has the price, start and width of each segment of an action, for all of them or for
    each. `offers` has the MW and their worth, for what is in use and what is not, by step of price.
    """
    steps_per_log = (_STEP_COUNT - 1) / np.log(_DEAREST_STEP / FREE_BELOW)
    for n, i in enumerate(actions):
        strength, direction = abs(effect[i]), -np.sign(effect[i])
        own = segments[min(n, len(segments) - 1)]
        for k in range(len(own)):
            price = dual + (own[k, 0] + direction * side_effect[i]) / strength
            in_use = min(max(direction * present[i] - own[k, 1], 0), own[k, 2])
            step = 0
            if price >= FREE_BELOW:
                step = 1 + int(min(np.log(price / FREE_BELOW) * steps_per_log, _STEP_COUNT - 1))
            for part, mw in enumerate((in_use * strength, (own[k, 2] - in_use) * strength)):
                offers[0, part, step] += mw
                offers[1, part, step] += mw * price


class MeritOrder:
    """The merit order ranks the ways to meet a limit by their prices.

    They are paying for the excess itself, an imbalance at some bus, and moving a shunt. What an
    action does to other limits is priced at their duals.
    """

    def __init__(self, flow: OutageFlow, limits: Limits, correction: Correction) -> None:
        self._flow, self._limits, self._correction = flow, limits, correction
        if correction.considered:
            self._effects = limits.effect.reshape(len(limits.keys), 2 * len(correction.b))
            self._side_effect = correction.duals @ self._effects
            self._present = correction.slack.view(float) * flow.network.base_mva

    def cost_of_excess(self, j: int) -> PiecewiseLinear:
        """Return the cheapest response's cost as a function of limit j's further excess in MW.

        The cost is in MW at the first tier's price.
        """
        network, breadth = self._flow.network, self._limits.breadth[j]
        excess = self._correction.excess[j] * network.base_mva
        if not self._correction.considered:
            return tiered(network, np.array([excess]), breadth)
        prices, starts = relative_prices(network), np.array(network.rules.tier_starts)
        widths = np.array([*(starts[1:] - starts[:-1]), 1e6 / breadth])
        offers, first, one = np.zeros((2, 2, _STEP_COUNT + 1)), np.zeros(1, np.int64), np.ones(1)
        own = np.array([prices, starts * breadth, widths * breadth]).T[None].copy()
        _add_offers(offers, 0.0, -one, 0 * one, excess * one, first, own)
        self._add_action_offers(offers, j, prices, widths)

        # Segments in use cost at most the dual and the others at least; rounding must not mix them.
        (in_use, unused), (supply, worth) = offers[0], offers[:, :, 1:].reshape(2, -1)
        start = max(-excess, 0) + unused[0] - in_use[1:].sum()
        supply, worth = supply[supply > 1e-9], worth[supply > 1e-9]
        level = np.maximum.accumulate(worth / supply)
        level[1:] -= level[:-1].copy()
        return compressed(start + np.cumsum(supply) - supply, level)

    def _add_action_offers(self, offers: Floats, j: int, prices: Floats, widths: Floats) -> None:
        """Add to `offers` the relief of limit j that imbalances and switched shunts give."""
        network, switched = self._flow.network, self._flow.base.topology.switched
        effect, present = self._effects[j], self._present
        gather = partial(_add_offers, offers, self._correction.duals[j], effect, self._side_effect)
        strong = abs(effect) > _WEAKEST_EFFECT
        two_tiers = np.array([[  # on either side of 0
            [-prices[1], -widths[0] - widths[1], widths[1]], [-prices[0], -widths[0], widths[0]],
            [prices[0], 0, widths[0]], [prices[1], widths[0], widths[1]],
        ]])  # fmt: skip
        gather(present, np.flatnonzero(strong | ((present != 0) & (effect != 0))), two_tiers)

        shunts = switched[strong[2 * switched + 1]]
        up, down = (
            network.base_mva * _USABLE_SHUNT_ROOM * abs(bound[shunts] - self._correction.b[shunts])
            for bound in (network.buses.b_max, network.buses.b_min)
        )
        free = np.zeros((len(shunts), 1, 3))
        free[:, 0, 1], free[:, 0, 2] = -np.where(effect[2 * shunts + 1] < 0, down, up), up + down
        gather(np.zeros(len(present)), 2 * shunts + 1, free)
