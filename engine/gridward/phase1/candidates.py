"""Candidate base cases carry their screening results, and the incumbent is the best so far."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.events import BaseImproved, Emit
from gridward.network import Case, State
from gridward.phase1.base_block import Proposal
from gridward.phase1.result import BaseSolution, Ending
from gridward.phase1.screening import History, Screened
from gridward.recourse.response import balances
from gridward.scoring import Objective, generation_cost, score_base

_COSTLIEST_SHOWN = 200


@dataclass(eq=False)
class Candidate:
    """A candidate is a base case with its cost and the outages' penalties that are known so far."""

    state: State
    weight: float
    """Each contingency's penalty is multiplied by this weight in the objective."""
    cost: float
    base_penalty: float
    prices: Floats
    security_share: Floats
    penalties: Floats
    """Each contingency's unweighted penalty is NaN until it has been screened or estimated."""
    screened: dict[int, Screened] = field(default_factory=dict)
    converged: bool = False
    """A converged state is a solver's optimum, rather than a start or an unfinished iterate."""
    estimated: set[int] = field(default_factory=set)
    """These contingencies have their penalty and cuts carried over from an earlier base case."""

    @classmethod
    def of(
        cls,
        case: Case,
        state: State,
        prices: Floats,
        security_share: Floats | None = None,
        *,
        converged: bool,
    ) -> "Candidate":
        """Score a base case, and return it as a candidate with no outage screened yet."""
        network, count = case.network, len(case.contingencies)
        cost, penalty = generation_cost(network, state.p), score_base(network, state).penalty
        security_share = np.zeros(count) if security_share is None else security_share
        return cls(
            state,
            case.contingency_weight,
            cost,
            network.rules.base_weight * penalty,
            prices,
            security_share,
            np.full(count, np.nan),
            converged=converged,
        )

    @property
    def unchecked(self) -> Ints:
        """Return the positions of the contingencies whose penalty is unknown or only estimated."""
        unchecked = np.isnan(self.penalties)
        unchecked[list(self.estimated)] = True
        return np.flatnonzero(unchecked)

    @property
    def failed(self) -> set[int]:
        """Return the contingencies whose screening failed. They are charged, but not checked."""
        return {k for k, found in self.screened.items() if found.failure}

    @property
    def objective(self) -> Objective:
        """Return the cost, the base penalty and the weighted sum of the known outage penalties."""
        weighted = self.weight * float(np.nansum(self.penalties))
        return Objective(self.cost, self.base_penalty, weighted)

    def covers(self, other: "Candidate") -> bool:
        """Say whether this candidate knows its penalty for each outage that `other` pays for."""
        return not np.isnan(self.penalties[other.penalties > 0]).any()

    def saving_over(self, other: "Candidate") -> float:
        """Return how much cheaper this base case is than `other`, on outages known at both.

        A search that was cut short gives only an upper bound on a penalty, so it shows no loss for
        its own base case, and no gain for the other.
        """
        saved = other.penalties - self.penalties
        for each, bound in ((self, np.maximum), (other, np.minimum)):
            cut_short = [k for k, found in each.screened.items() if found.is_cut_short]
            saved[cut_short] = bound(saved[cut_short], 0)
        penalties = float(np.nansum(saved))
        base = other.cost + other.base_penalty - self.cost - self.base_penalty
        return base + self.weight * penalties


class Incumbent:
    """The incumbent is the best base case so far. Each change of it is announced and saved."""

    def __init__(
        self, case: Case, emit: Emit, save: Callable[[BaseSolution], None], first: Candidate
    ) -> None:
        self._case, self._emit, self._save = case, emit, save
        self.candidate, self.unsecured = first, first.state
        self.estimate: Candidate | None = None
        """If the incumbent was not screened, its estimate has a near neighbour's penalties."""
        self.has_unsecured = False
        self.in_admm: set[int] = set()
        self.search: dict[str, np.ndarray] = {}

    @classmethod
    def restored(
        cls, case: Case, emit: Emit, save: Callable[[BaseSolution], None], saved: BaseSolution
    ) -> "Incumbent":
        """Rebuild the incumbent from a saved solution, so that an interrupted search can go on."""
        best = Candidate.of(
            case, saved.state, saved.prices, saved.security_share, converged=saved.found
        )
        best.penalties = saved.search["penalties"].copy()
        best.screened = {
            k: Screened(best.penalties[k], History(each)) for k, each in saved.actions.items()
        }
        incumbent = cls(case, emit, save, best)
        incumbent.unsecured, incumbent.search = saved.unsecured, dict(saved.search)
        incumbent.has_unsecured = saved.has_unsecured
        incumbent.in_admm = set(saved.in_admm.tolist())
        return incumbent

    def candidate_of(self, proposal: Proposal, attribution: Floats) -> Candidate:
        """Turn a proposal into a candidate, and share its cost of security among the outages.

        The shares are in proportion to `attribution`.
        """
        case = self._case
        candidate = Candidate.of(
            case, proposal.state, proposal.prices, converged=not proposal.failure
        )
        extra_cost = candidate.cost - generation_cost(case.network, self.unsecured.p)
        if attribution.any() and self.has_unsecured:
            candidate.security_share = max(extra_cost, 0) * attribution / attribution.sum()
        return candidate

    def offer(self, candidate: Candidate, uncertainty: float = 0.0) -> None:
        """Make a candidate the incumbent if it is cheaper, or is the same state better checked.

        `uncertainty` is the penalty that the candidate's unscreened contingencies might hide.
        """
        best = self.estimate or self.candidate
        if candidate.state is best.state:
            if len(candidate.unchecked) <= len(best.unchecked):
                self.replace(candidate)
        elif candidate.saving_over(best) > uncertainty and candidate.covers(best):
            self.replace(candidate)

    def replace(self, candidate: Candidate) -> None:
        """Make a candidate the incumbent unconditionally, save it, and announce the change."""
        self.candidate, self.estimate = candidate, None
        penalties, objective = np.nan_to_num(candidate.penalties), candidate.objective
        costliest = [
            k for k in np.argsort(-penalties)[:_COSTLIEST_SHOWN].tolist() if penalties[k] > 0
        ]
        solution = self.save()
        self._emit(
            BaseImproved(
                objective.cost, objective.base_penalty, objective.contingency_penalty,
                solution.checked, tuple((k, float(penalties[k])) for k in costliest),
            )
        )  # fmt: skip

    def note(self, **progress: float) -> None:
        """Record figures of the search's progress, to be stored with the next save."""
        self.search |= {name: np.array(value) for name, value in progress.items()}

    def save(self) -> BaseSolution:
        """Save the incumbent, and return the solution that was saved."""
        self._save(solution := self.solution())
        return solution

    def solution(self, ending: Ending = "") -> BaseSolution:
        """Return the incumbent as a `BaseSolution`, with what a resumed search would need."""
        best = self.candidate
        actions = {k: best.screened[k].history.actions for k in sorted(best.screened)}
        penalties = best.penalties.copy()
        penalties[list(best.failed | best.estimated)] = np.nan
        found = best.converged or ending == "converged" or balances(self._case.network, best.state)
        return BaseSolution(
            best.state, best.objective, int((~np.isnan(penalties)).sum()), self.unsecured,
            best.prices, best.security_share, np.array(sorted(self.in_admm), np.int64),
            {k: each for k, each in actions.items() if len(each.position)},
            ending, {**self.search, "penalties": penalties},
            found, self.has_unsecured,
        )  # fmt: skip
