"""Find, to first order, which shift of output would relieve an overload after one outage."""

from typing import NamedTuple

import numpy as np

from gridward.network import Contingency
from gridward.runs.physical import assessor_of
from gridward.runs.store import Assessed
from gridward.security.margins import Margins, key_of
from gridward.security.sensitivities import Sensitivities

_LEAST_EFFECT = 0.02  # MVA for each MW
_LEAST_ROOM = 0.5  # MW
_CANDIDATES = 300  # so many units are considered for lowering, and so many for raising


class Relief(NamedTuple):
    """A relief is a shift of output between two generators. Amounts are in MW and MVA."""

    lowered: int
    raised: int
    mw: float
    removed: float
    overload: float


def relief_of(assessed: Assessed, lost: Contingency, branch: int, overload: float) -> Relief | None:
    """Find the shift between two units that removes the most of a branch's overload.

    Among equally effective shifts the smallest is chosen. Return None if no shift helps, or if the
    outage has no solution.
    """
    with assessor_of(assessed) as assessor:
        margins = Margins(assessor, lost)
        if not (margins.has_solution and margins.solved):
            return None
        by_bus = Sensitivities(margins, margins.solved).of(int(key_of("overload", branch))).effect
    units, p, flow = margins.flow.network.generators, assessed.base.state.p, margins.flow
    free = flow.outage.running & (flow.spec.island[units.bus] == flow.spec.lead)
    down, up = (room * margins.mva * free for room in (p - units.p_min, units.p_max - p))
    effect = by_bus[units.bus, 0]
    order = np.argsort(-effect, kind="stable")
    lowered = order[down[order] >= _LEAST_ROOM][:_CANDIDATES]
    raised = order[up[order] >= _LEAST_ROOM][::-1][:_CANDIDATES]
    gain = effect[lowered, None] - effect[raised]
    room = np.minimum(down[lowered, None], up[raised])
    removed = np.minimum(gain * room, overload) * (gain >= _LEAST_EFFECT)
    if not removed.any():
        return None
    i, j = np.unravel_index(np.where(removed == removed.max(), gain, 0).argmax(), gain.shape)
    amounts = float(removed[i, j] / gain[i, j]), float(removed[i, j]), overload
    return Relief(int(lowered[i]), int(raised[j]), *amounts)
