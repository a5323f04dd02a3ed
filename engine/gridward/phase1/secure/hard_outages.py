"""ADMM for the outages that cuts have left with no solution.

Such an outage has only a relaxed state to linearise, which says little about a dispatch that is far
away. Its ADMM block has the whole AC model instead, and pays for the imbalance that it needs. The
block only proposes: its units hold their own buses and its shunts stay, and screening judges.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gridward.arrays import Floats
from gridward.model.response import controlled_buses
from gridward.network import Case, State
from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.penalties import AdaptiveAdmm
from gridward.phase1.base_block import Proposal, ProximalTerm
from gridward.phase1.context import Context
from gridward.phase1.secure.freedom import Stage
from gridward.phase1.secure.gradients import Linearised
from gridward.phase1.secure.master import Master
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch, Problem
from gridward.phase1.secure.screening import FAILED, Screened
from gridward.phase1.secure.selection import Selection
from gridward.rules import Rules
from gridward.security.margins import LOWEST_HELD, are_of
from gridward.security.positions import outage_at

_UNLIMITED = 1e4  # p.u.
_HIGHEST_VOLTAGE = 1.5


class _BaseStep:
    """The master problem as ADMM's base block, with the other outages as cuts."""

    def __init__(
        self, master: Master, centre: Dispatch, stage: Stage, cuts: Mapping[int, Linearised]
    ) -> None:
        self._master, self._centre, self._stage, self._cuts = master, centre, stage, cuts
        self._controlled = controlled_buses(centre.case.network)

    def set_points(self, state: State) -> Floats:
        return np.concatenate([state.p, state.v[self._controlled]])

    def solve(self, should_stop: Callable[[], bool], proximal: ProximalTerm | None) -> Proposal:
        found = self._master.solve(
            self._centre, self._stage, self._cuts, OPTIONS.weight, consensus=proximal
        )
        return Proposal(found.state, found.failure, found.prices)


def _asking_only_for_a_solution(centre: Dispatch, position: int, price: float) -> Case:
    """The case of this one outage, without ratings or voltage limits."""
    network, b = centre.case.network, centre.state.b
    buses, branches, ones = network.buses, network.branches, np.ones(len(b))
    buses = replace(
        buses, load=(1 + OPTIONS.load_margin) * buses.load, b_min=b, b_max=b,
        v_min_emergency=np.minimum(LOWEST_HELD, centre.state.v),
        v_max_emergency=_HIGHEST_VOLTAGE * ones,
    )  # fmt: skip
    branches = replace(branches, rating_emergency=np.full(len(branches), _UNLIMITED))
    rules = Rules(
        response="area" if network.rules.response == "area" else "system", averaged=False,
        tier_prices=(1e3, 2e3, 3e3), outage_weight=OPTIONS.block_price * price / 1e3,
    )  # fmt: skip
    return replace(
        centre.case,
        network=replace(network, buses=buses, branches=branches, rules=rules),
        contingencies=(outage_at(centre.case.contingencies, position),),
    )


def hard_outages(dispatch: Dispatch) -> list[int]:
    """Those with no solution that a block could help, the nearest to having one first."""

    def lacks_reserve(found: Screened) -> bool:  # which is linear, so its cut was exact
        return bool((found.excess[are_of("reserve", found.keys)] > 0).any())

    hard = [
        k
        for k in dispatch.unsolvable
        if not outage_at(dispatch.case.contingencies, k).others
        and not lacks_reserve(dispatch.screened[k])
    ]
    return sorted(hard, key=lambda k: (dispatch.screened[k].shortfall, k))


def with_a_solution(
    problem: Problem, context: Context, selection: Selection, centre: Dispatch, stage: Stage,
    position: int,
) -> Dispatch | None:  # fmt: skip
    """A dispatch at which this outage has a solution, if ADMM finds one."""
    case = _asking_only_for_a_solution(centre, position, problem.price)
    cuts = {k: each for k, each in selection.cuts(centre).items() if k != position}
    base_step = _BaseStep(Master(problem, context), centre, stage, cuts)
    of_block = replace(context, case=case, failed_solves=0)
    consensus = Consensus(of_block, base_step, replace(centre.state, tap=None), "big-m", {})
    admm = AdaptiveAdmm(consensus, case, context.options.admm)
    admm.add(0, weighted_penalty=0.0)
    found, least = None, centre.screened[position].shortfall
    for done in range(OPTIONS.admm_rounds):
        if done == 1:
            consensus.restart(consensus.state, "exact")
        if (proposal := admm.run_round()) is None:
            break
        trial = problem.dispatch(problem.set_points(proposal.state, stage, centre), proposal.state)
        if trial is None:
            continue
        selection.screen(trial, everything=False)
        if position in trial.screened and position not in trial.unsolvable:
            found = trial
            break
        shortfall = trial.screened.get(position, FAILED).shortfall
        if done and not shortfall < OPTIONS.progress * least:
            break
        least = min(least, shortfall)
    context.failed_solves += of_block.failed_solves
    return found
