"""What one limit's excess costs a contingency, once it responds as cheaply as it can."""

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.phase1.cuts.piecewise import PiecewiseLinear, compressed, tiered
from gridward.powerflow.flow import OutageFlow
from gridward.powerflow.sensitivities import Limits
from gridward.recourse.correction import FREE_BELOW, Correction
from gridward.scoring.prices import relative_prices

_PRICE_STEPS = np.geomspace(FREE_BELOW, 2000, 80)  # in units of the first tier's price
_WEAKEST_EFFECT = 0.01
# Other limits may stop a shunt before the end of its range.
_USABLE_SHUNT_ROOM = 0.5


def cost_of_excess(
    flow: OutageFlow, limits: Limits, correction: Correction, j: int
) -> PiecewiseLinear:
    """What the best response would cost, in first-tier MW, if limit j were t MW further exceeded.

    The ways to meet it are taken in merit order: paying for the excess itself, an imbalance at
    some bus, or a shunt. What an action does to other limits is priced at their duals.
    """
    mva, buses, switched = flow.network.base_mva, flow.network.buses, flow.base.topology.switched
    dual, excess = correction.duals[j], correction.excess[j] * mva
    if not correction.considered:
        return tiered(flow.network, np.array([excess]), limits.breadth[j])
    effects, present = limits.effect.reshape(len(limits.keys), -1), correction.slack.view(float)
    effect, prices = effects[j], relative_prices(flow.network)
    tier = np.diff(flow.network.rules.tier_starts, append=np.inf)

    def segments(
        actions: Ints, own_price: Floats, starts: Floats, widths: Floats, at: Floats
    ) -> Floats:
        """The price, size and part in use of each segment of each action, in MW off limit j."""
        strength, direction = abs(effect[actions]), -np.sign(effect[actions])
        price = dual + (own_price + direction * (correction.duals @ effects[:, actions])) / strength
        in_use = (direction * at - starts).clip(0, widths)
        columns = np.broadcast_arrays(price, widths * strength, in_use * strength)
        return np.array(columns).reshape(3, -1)

    strong = abs(effect) > _WEAKEST_EFFECT
    imbalances = np.flatnonzero(strong | ((present != 0) & (effect != 0)))
    shunts = switched[strong[2 * switched + 1]]
    up, down = (
        mva * _USABLE_SHUNT_ROOM * abs(bound - correction.b)[shunts]
        for bound in (buses.b_max, buses.b_min)
    )
    behind = np.where(effect[2 * shunts + 1] < 0, down, up)
    own_widths = np.minimum(tier * limits.breadth[j], 1e6)
    own_in_use = (excess - np.cumsum(own_widths) + own_widths).clip(0, own_widths)
    own_price, starts, widths = np.array([  # an imbalance's first two tiers, on either side of 0
        [-prices[1], -prices[0], prices[0], prices[1]],
        [-tier[:2].sum(), -tier[0], 0, tier[0]],
        [tier[1], tier[0], tier[0], tier[1]],
    ])[:, :, None]  # fmt: skip
    price, size, in_use = np.hstack([
        np.array([prices, own_widths, own_in_use]),
        segments(imbalances, own_price, starts, widths, present[imbalances] * mva),
        segments(2 * shunts + 1, np.zeros(1), -behind, up + down, np.zeros(1)),
    ])  # fmt: skip

    # Segments in use cost at most the dual and the others at least; rounding must not mix them.
    free = price < _PRICE_STEPS[0]
    start = max(-excess, 0) + (size - in_use)[free].sum() - in_use[~free].sum()
    step = np.searchsorted(_PRICE_STEPS, price[~free])
    step = np.r_[step, step + len(_PRICE_STEPS) + 1]
    amount, price = np.r_[in_use[~free], (size - in_use)[~free]], np.tile(price[~free], 2)
    supply = np.bincount(step, amount)
    level = np.bincount(step, amount * price)[supply > 1e-9] / supply[supply > 1e-9]
    at = start + np.r_[0, np.cumsum(supply[supply > 1e-9])[:-1]]
    return compressed(at, np.diff(np.maximum.accumulate(level), prepend=0))
