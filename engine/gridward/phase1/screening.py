"""A worker's part of phase I: one contingency's penalty at a base case, and its security cuts."""

from dataclasses import dataclass, field

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.cluster.pool import Workspace
from gridward.network import Case, State
from gridward.phase1.cuts.features import Features
from gridward.phase1.cuts.linearisation import Cut, security_cuts
from gridward.phase1.options import Options
from gridward.phase1.shared import BASE, CASE, OPTIONS
from gridward.powerflow.flow import BaseFlow, OutageFlow, Solved
from gridward.powerflow.limits import FLOW, SHORT, kind_and_element, near_limits
from gridward.powerflow.system import excess_flows
from gridward.recourse.correction import FREE_BELOW, no_correction
from gridward.recourse.response import Actions, fallback
from gridward.recourse.search import Search, Termination
from gridward.scoring import generation_cost
from gridward.scoring.prices import tiers

_CLOSE_TO_LIMIT = 0.002  # p.u. below the limit


def _no_keys() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class History:
    """What a contingency needed at earlier base cases."""

    actions: Actions = field(default_factory=Actions)
    limits: Ints = field(default_factory=_no_keys)
    """Those that it has had to pay for."""


@dataclass(frozen=True, eq=False)
class Screened:
    penalty: float
    history: History
    cuts: list[Cut] = field(default_factory=list)
    unaffected: Ints = field(default_factory=_no_keys)
    """Branches near their limit that the outage hardly changes: the base flow stands for them."""
    unaffected_excess: Floats = field(default_factory=lambda: np.zeros(0))
    failure: str = ""
    """Why the contingency was not solved. Its penalty is then the fallback's."""

    @property
    def matters(self) -> bool:
        """Whether the contingency belongs in the working set."""
        return bool(
            self.penalty
            or self.cuts
            or len(self.history.limits)
            or (self.unaffected_excess > -_CLOSE_TO_LIMIT).any()
        )


def unsolved(case: Case, base: State, position: int, failure: str) -> Screened:
    response = fallback(case.network, base, case.contingencies[position])
    return Screened(response.score.penalty, History(), failure=failure)


class Screener:
    def __init__(self, case: Case, base: State, options: Options) -> None:
        self.case, self.base, self.options = case, base, options
        network = case.network
        self.flow = BaseFlow(network, base)
        self.features = Features(network)
        self._at_base = self.features.of(base)
        topology = self.flow.topology
        excess = excess_flows(*topology.branch_data, topology.rating, self.flow.point)
        self._excess = excess.max(axis=0)
        self._first_tier = tiers(network)[0][0]
        # Leaving so much of each penalty costs half of it in the objective; a large grid has to.
        negligible = max(2e-5 * abs(generation_cost(network, base.p)), 1e-6 * len(base.v) ** 2, 0.5)
        self.termination = Termination(tolerance=3e-5, steps=6, gain=0.01, saving=negligible)

    def screen(self, position: int, history: History) -> Screened:
        flow = OutageFlow(self.flow, self.case.contingencies[position])
        search = Search(flow, self.termination, history.actions)
        if search.best is None:
            return unsolved(self.case, self.base, position, "its power flow did not converge")

        if search.best.point.slack.any():
            search.monitor(history.limits)
        search.improve()
        solved, cuts, paid_for = search.best, [], history.limits
        own, unaffected = self._sort_limits(flow, solved, paid_for)
        if len(own):
            search.monitor(own)
            limits = search.limits()
            worth_correcting = solved.penalty > self.termination.saving or solved.point.slack.any()
            correction = search.correction() if worth_correcting else None
            correction = correction or no_correction(flow, solved, limits)
            paid_for = np.union1d(paid_for, limits.keys[correction.duals > FREE_BELOW])
            wanted = np.union1d(own, paid_for)
            cuts = security_cuts(
                position,
                flow,
                solved,
                limits,
                correction,
                wanted,
                self.features,
                self._at_base,
                self.options,
            )
        return Screened(
            solved.penalty, History(search.actions(), paid_for), cuts,
            unaffected, solved.excess[:, unaffected].max(axis=0),
        )  # fmt: skip

    def _sort_limits(self, flow: OutageFlow, solved: Solved, paid_for: Ints) -> tuple[Ints, Ints]:
        """The near limits that need cuts of their own, and the branches that do not."""
        keys = near_limits(flow, solved, self.options.near)
        kind, element = kind_and_element(keys)
        is_flow, is_voltage = kind == FLOW, (kind > FLOW) & (kind < SHORT)
        branch = element[is_flow]
        excess = solved.excess[:, branch].max(axis=0)
        unmoved = (
            abs(excess - self._excess[branch]) < self.options.unaffected_flow * flow.rating[branch]
        )
        unmoved &= (excess < self._first_tier) & ~solved.point.slack.any()

        own = np.ones(len(keys), bool)
        own[is_flow] = ~unmoved
        # Voltages lie near a bound all over an optimal grid, and shunts usually mend them.
        own[is_voltage] = solved.held[element[is_voltage]] != 0
        if len(paid_for):
            own |= is_voltage & np.isin(keys, paid_for)
        return keys[own], branch[unmoved]


def screener_of(workspace: Workspace) -> Screener:
    case, base = workspace.shared[CASE], workspace.shared[BASE]
    screener: Screener | None = workspace.cache.get(BASE)
    if screener is None or screener.base is not base or screener.case is not case:
        screener = workspace.cache[BASE] = Screener(case, base, workspace.shared[OPTIONS])
    return screener


def screen(workspace: Workspace, item: tuple[int, History | None]) -> Screened:
    position, history = item
    return screener_of(workspace).screen(position, history or History())
