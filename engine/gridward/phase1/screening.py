"""A worker screens one contingency at a base case, and returns its penalty and security cuts."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.cluster.pool import Failure, Pool, Workspace
from gridward.network import Case, Network, State
from gridward.phase1.cuts.features import Features
from gridward.phase1.cuts.linearisation import Cut, security_cuts
from gridward.phase1.options import Options
from gridward.phase1.shared import BASE, CASE, OPTIONS, map_solves
from gridward.powerflow.flow import BaseFlow, OutageFlow, Solved
from gridward.powerflow.limits import (
    FLOW,
    SHORT,
    among,
    key_of,
    kind_and_element,
    near_limits,
    reserve_used,
)
from gridward.powerflow.margins import Margins, base_excess, margins
from gridward.recourse.correction import FREE_BELOW, Correction, no_correction
from gridward.recourse.response import Actions, fallback
from gridward.recourse.search import Search, Termination
from gridward.scoring import generation_cost
from gridward.scoring.prices import tiers

SECONDS_FOR_ONE_SCREENING = 120
_ROUGH_TOLERANCE = 1e-2
"""A rough power flow may leave this many p.u. as the sum of all its mismatches."""
# The error allowed for a rough power flow is a fraction of each shift, and a least amount in p.u.
_ROUGH_ERROR, _LEAST_ROUGH_ERROR = 0.2, 2e-4
# One outage's search may do this much work, in rows of linear programs times buses squared, since
# on a larger grid a row takes longer and there are more outages. Near a collapse, the search goes
# on in the next round.
_MOST_WORK = 2e11
_MOST_RESERVE_USED = 0.5
"""An outage that uses more than this share of the reserve is never estimated, because margins do
not follow the generators' reserve."""


def _no_keys() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class History:
    """A history holds what a contingency needed at earlier base cases."""

    actions: Actions = field(default_factory=Actions)
    limits: Ints = field(default_factory=_no_keys)
    """The contingency has had to pay for the limits with these keys."""


@dataclass(frozen=True, eq=False)
class Screened:
    """A screening result holds one outage's penalty in $/h at a base case, and its cuts."""

    penalty: float
    history: History
    cuts: list[Cut] = field(default_factory=list)
    unaffected: Ints = field(default_factory=_no_keys)
    """The outage hardly changes these branches near their limit, so the base flow stands for
    them."""
    unaffected_excess: Floats = field(default_factory=lambda: np.zeros(0))
    failure: str = ""
    """The failure says why the contingency was not solved. Its penalty is then the fallback's."""
    margins: Margins | None = None
    """The margins are None if the result cannot be carried over to another base case."""
    seconds: float = 0.0
    is_cut_short: bool = False
    """A search is cut short if it ran out of rows while expecting to save most of a modest
    penalty."""


def unsolved(case: Case, base: State, position: int, failure: str) -> Screened:
    """Return the screening result of an outage that was not solved, at its fallback's penalty."""
    response = fallback(case.network, base, case.contingencies[position])
    return Screened(response.score.penalty, History(), failure=failure)


def negligible_penalty(network: Network, base: State) -> float:
    """Return the penalty in $/h that one outage's search may leave unsaved.

    Leaving so much of each penalty costs half of it in the objective. A large grid has to leave
    more.
    """
    return max(2e-5 * abs(generation_cost(network, base.p)), 1e-6 * len(base.v) ** 2, 0.5)


class Screener:
    """A screener evaluates outages at one base case, which it factorises once."""

    def __init__(self, case: Case, base: State, options: Options) -> None:
        self.case, self.base, self.options = case, base, options
        network = case.network
        self.flow = BaseFlow(network, base)
        self.features = Features(network)
        self._at_base = self.features.of(base)
        self._excess = base_excess(network, base)
        self._nearness = np.zeros(len(self._excess))
        flows = key_of(FLOW, np.arange(len(network.branches)))
        self._nearness[flows] = options.near.flow * network.branches.rating_emergency
        # With a voltage at its bound, only an exact power flow shows on which side it ends.
        self._has_room = np.delete(self._excess, flows).max() < -_LEAST_ROUGH_ERROR
        self._first_tier = tiers(network)[0][0]
        size, negligible = len(base.v), negligible_penalty(network, base)
        amount = negligible / tiers(network)[1][0]
        cost = abs(generation_cost(network, base.p))
        self._worth_a_solve = options.worth_a_solve * cost / case.contingency_weight
        self._rough_tolerance = max(_ROUGH_TOLERANCE, 4 * amount)
        self._unaffected_room = _LEAST_ROUGH_ERROR if amount < _LEAST_ROUGH_ERROR else -amount
        self.termination = Termination(
            tolerance=max(3e-5, amount / 10), steps=min(max(60_000 // size, 2), 6),
            gain=min(2e-6 * size, 0.01), saving=negligible,
            large_saving=max(1e5, 100 * negligible), rows=_MOST_WORK / size**2,
        )  # fmt: skip

    def screen(self, position: int, history: History) -> Screened:
        """Return one outage's penalty and cuts, with the seconds that it took to find them."""
        started = time.monotonic()
        return replace(self._screen(position, history), seconds=time.monotonic() - started)

    def _screen(self, position: int, history: History) -> Screened:
        """Find one outage's penalty and cuts. A rough power flow may be enough."""
        flow = OutageFlow(self.flow, self.case.contingencies[position])
        rough = None
        if self._has_room and not (len(history.limits) or len(history.actions.position)):
            rough = flow.solve(flow.start(), self._rough_tolerance)
        if rough and (cleared := self._result_if_harmless(flow, rough)):
            return cleared
        search = self.searched(flow, history, rough)
        if search.best is None:
            return unsolved(self.case, self.base, position, "its power flow did not converge")
        solved, cuts, paid_for, saving = search.best, [], history.limits, 0.0
        shifts = self._margins(flow, solved)
        own = self._limits_needing_cuts(flow, solved, shifts, paid_for)
        if len(own):
            search.monitor(own)
            limits = search.limits()
            correction = self.correction(search)
            saving = correction.saving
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
        is_modest = solved.penalty < self._worth_a_solve
        return Screened(
            solved.penalty, History(search.actions(), paid_for), cuts,
            *self._unaffected_near_limit(shifts),
            margins=shifts if reserve_used(flow, solved) < _MOST_RESERVE_USED else None,
            is_cut_short=search.is_over_row_limit and is_modest and saving > solved.penalty / 2,
        )  # fmt: skip

    def searched(self, flow: OutageFlow, history: History, rough: Solved | None = None) -> Search:
        """Search for the outage's cheapest response, starting from what it needed before."""
        search = Search(flow, self.termination, rough or history.actions)
        if search.best is not None:
            if search.best.point.slack.any():
                search.monitor(history.limits)
            search.improve()
        is_costly = search.best is not None and search.best.penalty > self._worth_a_solve
        if is_costly and search.is_over_row_limit and self.options.solver == "auto":
            from gridward.recourse.relaxed import restarted  # most workers never need Pyomo

            search = restarted(search, is_warm=len(history.actions.position) > 0)
        return search

    def correction(self, search: Search) -> Correction:
        """Return the next corrective step of a search, whose duals price the monitored limits."""
        solved = search.best
        assert solved is not None
        worth_correcting = solved.penalty > self.termination.saving or solved.point.slack.any()
        correction = search.correction() if worth_correcting else None
        return correction or no_correction(search.flow, solved, search.limits())

    def own_limits(self, flow: OutageFlow, solved: Solved, paid_for: Ints) -> Ints:
        """Return the limits near binding for which the base case's own flows cannot stand."""
        return self._limits_needing_cuts(flow, solved, self._margins(flow, solved), paid_for)

    def _margins(self, flow: OutageFlow, solved: Solved) -> Margins:
        """Return how far the outage shifts each limit's excess from the base case's."""
        # An imbalance is paid for to relieve some flow, which then needs a cut of its own.
        small_shift = 0.0 if solved.point.slack.any() else self.options.unaffected_flow
        return margins(flow, solved, self._excess, small_shift, self._first_tier)

    def _result_if_harmless(self, flow: OutageFlow, rough: Solved) -> Screened | None:
        """Return the screening result if a rough power flow needs no correction or cut."""
        if rough.penalty > self.termination.saving or rough.held.any():
            return None
        if reserve_used(flow, rough) > _MOST_RESERVE_USED:
            return None
        found = self._margins(flow, rough)
        keys, amount = found.moved
        if (self._excess[keys] + amount + _ROUGH_ERROR * abs(amount) > -self._nearness[keys]).any():
            return None
        unaffected, excess = self._unaffected_near_limit(found)
        if (excess > -self._unaffected_room).any():
            return None
        return Screened(rough.penalty, History(), [], unaffected, excess, margins=found)

    def _unaffected_near_limit(self, found: Margins) -> tuple[Ints, Floats]:
        """Return the near-limit branches that the outage hardly changes, and their excesses."""
        keys, amount = found.unaffected
        excess = self._excess[keys] + amount
        near = excess > -self._nearness[keys]
        return kind_and_element(keys[near])[1], excess[near]

    def _limits_needing_cuts(
        self, flow: OutageFlow, solved: Solved, found: Margins, paid_for: Ints
    ) -> Ints:
        """Return the keys of the near limits for which the outage needs cuts of its own."""
        keys = near_limits(flow, solved, self.options.near)
        kind, element = kind_and_element(keys)
        is_voltage = (kind > FLOW) & (kind < SHORT)
        own = ~among(keys, found.unaffected.keys)
        # Voltages lie near a bound all over an optimal grid, and shunts usually mend them.
        own[is_voltage] = solved.held[element[is_voltage]] != 0
        return keys[own | (is_voltage & among(keys, paid_for))]


def screener_of(workspace: Workspace) -> Screener:
    """Return the worker's screener for the shared base case, and build it if that has changed."""
    case, base = workspace.shared[CASE], workspace.shared[BASE]
    screener: Screener | None = workspace.cache.get(BASE)
    if screener is None or screener.base is not base or screener.case is not case:
        screener = workspace.cache[BASE] = Screener(case, base, workspace.shared[OPTIONS])
    return screener


def screen(workspace: Workspace, item: tuple[int, History | None]) -> Screened:
    """Screen one outage on a worker. The item is the outage's position and its history."""
    position, history = item
    return screener_of(workspace).screen(position, history or History())


def screen_on_workers(
    pool: Pool, items: list[tuple[int, History | None]], should_stop: Callable[[], bool]
) -> Iterator[tuple[int, Screened | Failure]]:
    """Screen outages at the base case that the workers hold. Yield each index and its result."""
    return map_solves(
        pool, screen, items, activity="screening", should_stop=should_stop,
        item_timeout=SECONDS_FOR_ONE_SCREENING,
    )  # fmt: skip
