"""Imbalances and overloads are priced in tiers, which the network's rules set."""

from operator import sub

import numpy as np

from gridward.arrays import Floats
from gridward.network import Network


def tiers(network: Network) -> tuple[Floats, Floats]:
    """Return the width of each penalty tier in p.u., and its price in $/h for each p.u."""
    rules, mva = network.rules, network.base_mva
    widths = [*map(sub, rules.tier_starts[1:], rules.tier_starts), np.inf]
    return np.array(widths) / mva, np.array(rules.tier_prices) * mva


def relative_prices(network: Network) -> Floats:
    """Return the price of each penalty tier divided by the price of the first tier."""
    return np.divide(network.rules.tier_prices, network.rules.tier_prices[0])


def price(amount: Floats, network: Network) -> Floats:
    """Return the penalty in $/h of each imbalance or overload, given as a magnitude in p.u."""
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
    """Return the total penalty in $/h of some non-negative imbalances or overloads, given in p.u.

    The result is the sum of `price`, but takes only one pass if no amount is beyond the first tier.
    """
    mva, starts, prices = network.base_mva, network.rules.tier_starts, network.rules.tier_prices
    total = prices[0] * mva * float(amount.sum())
    for start, rise in zip(starts[1:], map(sub, prices[1:], prices), strict=True):
        if not len(amount := amount[amount > start / mva]):
            break
        total += rise * float((amount * mva - start).sum())
    return total
