"""Find the flow that a branch may carry after an outage, for the minutes that a remedy takes."""

import numpy as np

from gridward.arrays import Floats
from gridward.network import Network
from gridward.network.equipment.limits import QUANTITIES


def short_term_loadings(network: Network) -> Floats:
    """Return each branch's short-term limit, in percent of its rating after an outage.

    It is the branch's highest temporary limit, or else the rules' own percentage. A rating B or C
    of no stated duration counts as a temporary limit only if it is above the outage rating.
    """
    limits, rating = network.described.limits, network.branches.rating_emergency
    weights, highest = network.limit_weights.emergency, np.zeros((len(rating), 2, len(QUANTITIES)))
    for end in (0, 1):
        rows = np.flatnonzero(~np.isposinf(limits.seconds) & (limits.end != 1 - end))
        cells = limits.branch[rows], np.full(len(rows), end), limits.quantity[rows]
        share = limits.value[rows] * weights[cells] / rating[cells[0]]
        counts = np.isfinite(limits.seconds[rows]) | (share > 1 + network.rules.flow_tolerance)
        np.maximum.at(highest, cells, np.where(counts & np.isfinite(share), share, 0))
    tightest = 100 * np.where(highest > 0, highest, np.inf).min(axis=(1, 2))
    return np.where(np.isfinite(tightest), tightest, network.rules.short_term_limit)
