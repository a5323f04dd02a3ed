"""A worker's part of `secure`: the limits that an outage comes near, and then their cuts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridward.arrays import Bools, Floats, Ints
from gridward.cluster.pool import Workspace
from gridward.network import Case, Network, State
from gridward.network.set_points import SetPoints
from gridward.phase1.cuts.features import Features
from gridward.phase1.secure.gradients import Gradients, Linearised
from gridward.phase1.secure.options import OPTIONS
from gridward.rules import Rules
from gridward.security.assessor import Assessor
from gridward.security.corrective import corrected
from gridward.security.finding import BASE
from gridward.security.margins import NO_SOLUTION_MVA, Margins, Near, are_of, key_of, limit_of
from gridward.security.positions import outage_at
from gridward.security.sensitivities import Sensitivities

AS_READ, TRIAL = "secure.case", "secure.trial"
_MOST_NEAR = 200


@dataclass(frozen=True, eq=False)
class Trial:
    rules: Rules
    set_points: SetPoints
    state: State
    tapped: Ints


class Screened(NamedTuple):
    total: float = 0.0
    """The violations in MVA, but for the hopeless ones."""
    keys: Ints = np.zeros(0, np.int64)
    excess: Floats = np.zeros(0)
    broken: Bools = np.zeros(0, bool)
    """Of the limits that are near."""
    moved: float = 0.0
    """The corrective moves, in MW."""
    hopeless: tuple[int, ...] = ()
    """The overloads that no dispatch can help, which must not distort the rest."""

    @property
    def shortfall(self) -> float:
        """Of an outage with no solution: the MVA that its relaxed state takes from nowhere."""
        relaxed = are_of("no solution", self.keys) | are_of("reserve", self.keys)
        return float(self.excess[relaxed].clip(0).sum())


FAILED = Screened(NO_SOLUTION_MVA)


class _Tools:
    def __init__(self, as_read: Case, trial: Trial) -> None:
        self.trial, self.case = trial, trial.set_points.applied_to(as_read).under(trial.rules)
        self.assessor = Assessor(self.case.network, trial.state)
        self.features = Features(self.case.network, trial.tapped)

    def margins(self, position: int) -> Margins:
        lost = outage_at(self.case.contingencies, position)
        return Margins(self.assessor, lost) if position == BASE else corrected(self.assessor, lost)


def _tools(workspace: Workspace) -> _Tools:
    tools: _Tools | None = workspace.cache.get(TRIAL)
    if tools is None or tools.trial is not workspace.shared[TRIAL]:
        tools = workspace.cache[TRIAL] = _Tools(workspace.shared[AS_READ], workspace.shared[TRIAL])
    return tools


def screen(workspace: Workspace, position: int) -> Screened | None:
    """None if no limit is near."""
    tools = _tools(workspace)
    margins = tools.margins(position)
    near = margins.near
    if position == BASE:  # the master problem has its other limits, and they are priced already
        beyond_master = key_of("overload", branches_with_further_limits(tools.case.network))
        own = are_of("interface", near.keys) | np.isin(near.keys, beyond_master)
        return Screened(0.0, near.keys[own], near.excess[own], near.broken[own])
    if not len(near.keys):
        return None
    if hopeless := _hopeless(margins, tools.features):
        rest = ~np.isin(near.keys, hopeless)
        near = Near(near.keys[rest], near.excess[rest], near.broken[rest])
    kept = np.argsort(-near.excess)[:_MOST_NEAR]
    moved = 0.0 if margins.flow.moves is None else abs(margins.flow.moves).sum() * margins.mva
    return Screened(
        near.total, near.keys[kept], near.excess[kept], near.broken[kept], moved, hopeless
    )


def branches_with_further_limits(network: Network) -> Ints:
    """Find the branches with a limit on MW, or with limits on both current and MVA at one end."""
    by_current, by_mva, by_mw = network.limit_weights.normal.T > 0
    return np.flatnonzero((by_mw | (by_current & by_mva)).any(axis=0))


def _hopeless(margins: Margins, features: Features) -> tuple[int, ...]:
    """The overloads that their active power alone makes, when no control can move that power."""
    keys = margins.near.keys[margins.near.broken & are_of("overload", margins.near.keys)]
    if not (len(keys) and margins.has_solution and margins.solved):
        return ()
    network, point = margins.flow.network, margins.solved.point
    at = np.array([limit_of(key)[1] for key in keys.tolist()])
    power = abs(network.branches.flows(point.v * point.phasor)[0][at].real)
    highest = np.where(
        network.limits_current, network.buses.v_max_emergency[network.branches.end], 1
    )
    keys = keys[
        power > margins.assessor.bounds.emergency["overload"].counts_beyond[at] * highest[at]
    ]
    if not len(keys):
        return ()
    gradients = Gradients(margins, Sensitivities(margins, margins.solved), features)
    return tuple(
        key for key in keys.tolist() if gradients.leverage(key) < OPTIONS.weakest_shift_factor
    )


def linearise(workspace: Workspace, item: tuple[int, list[int], bool]) -> Linearised:
    """The cuts of some of an outage's limits and, if asked, the effect of each control on them."""
    position, keys, by_controls = item
    tools = _tools(workspace)
    margins = tools.margins(position)
    sensitivities = Sensitivities(margins, margins.solved) if margins.solved else None
    gradients = Gradients(margins, sensitivities, tools.features)
    keys = [key for key in keys if np.isfinite(margins.excess(key))]
    return gradients.linearised(position, keys, by_controls=by_controls)
