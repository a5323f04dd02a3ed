"""What an imbalance or an overload costs under a network's rules."""

from operator import sub

import numpy as np

from gridward.arrays import Floats
from gridward.network import Network


def tiers(network: Network) -> tuple[Floats, Floats]:
    """The width and the price of each tier, per unit."""
    rules, mva = network.rules, network.base_mva
    widths = [*map(sub, rules.tier_starts[1:], rules.tier_starts), np.inf]
    return np.array(widths) / mva, np.array(rules.tier_prices) * mva


def relative_prices(network: Network) -> Floats:
    """The price of each tier over that of the first."""
    return np.divide(network.rules.tier_prices, network.rules.tier_prices[0])


def price(amount: Floats, network: Network) -> Floats:
    """The penalty in $/h of each non-negative per-unit amount."""
    mw, starts, prices = (
        amount * network.base_mva,
        network.rules.tier_starts,
        network.rules.tier_prices,
    )
    penalty: Floats = prices[0] * mw
    for tier in range(1, len(prices)):
        penalty += (prices[tier] - prices[tier - 1]) * np.maximum(mw - starts[tier], 0)
    return penalty


def total_price(amount: Floats, network: Network) -> float:
    """The sum of `price`, in one pass where nothing is beyond the first tier."""
    mva, starts, prices = network.base_mva, network.rules.tier_starts, network.rules.tier_prices
    total = prices[0] * mva * float(amount.sum())
    for start, rise in zip(starts[1:], map(sub, prices[1:], prices), strict=True):
        if not len(amount := amount[amount > start / mva]):
            break
        total += rise * float((amount * mva - start).sum())
    return total
