"""ADMM seeks a solution for the outages that cuts have left without one.

Such an outage has only a relaxed state to linearise, which says little about a dispatch that is far
away. Its ADMM block has the whole AC model instead, and pays for the imbalance that it needs. The
block only proposes: its units hold their own buses and its shunts stay, and screening judges.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridward.arrays import Bools, Floats
from gridward.network import Case, State
from gridward.phase1.admm.consensus import Consensus
from gridward.phase1.admm.penalties import AdaptiveAdmm
from gridward.phase1.base_block import Proposal, ProximalTerm
from gridward.phase1.context import Context
from gridward.phase1.secure.aims import Aims
from gridward.phase1.secure.cuts import Cuts, Model
from gridward.phase1.secure.exact.master import ExactMaster
from gridward.phase1.secure.excesses import lack_a_solution, position_of
from gridward.phase1.secure.options import OPTIONS
from gridward.phase1.secure.problem import Dispatch
from gridward.phase1.secure.sweep import Sweep
from gridward.rules import Rules
from gridward.security.margins import LOWEST_HELD, are_of
from gridward.security.positions import outage_at

_UNLIMITED = 1e4  # p.u.
_HIGHEST_VOLTAGE = 1.5


class _BaseStep:
    """The master problem serves as ADMM's base block, with the other outages as cuts."""

    def __init__(self, master: ExactMaster, centre: Dispatch, model: Model, free: Bools) -> None:
        self._master, self._centre, self._model, self._free = master, centre, model, free
        self.x = centre.x
        self._controlled = centre.case.network.controlled_buses

    def set_points(self, state: State) -> Floats:
        """Return what an outage inherits: each generator's output, then each controlled voltage."""
        return np.concatenate([state.p, state.v[self._controlled]])

    def solve(self, should_stop: Callable[[], bool], proximal: ProximalTerm | None) -> Proposal:
        """Solve the master problem with ADMM's terms, and keep the controls' values in `x`."""
        found = self._master.solve(self._centre, self._model, self._free, None, proximal)
        if found is None:
            return Proposal(self._centre.state, "The master problem failed.", np.zeros(0))
        self.x = found.x
        return Proposal(found.state, "", self._master.bus_prices)


def _case_without_limits(centre: Dispatch, position: int, price: float) -> Case:
    """Return a case with only this outage, and without its ratings or usual voltage limits."""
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


def _shortfall(dispatch: Dispatch, position: int) -> float:
    """Return the power in MVA that an outage lacks for a solution at a dispatch."""
    ids, amounts = dispatch.excesses
    return float(amounts[lack_a_solution(ids) & (position_of(ids) == position)].clip(0).sum())


def hard_outages(dispatch: Dispatch) -> list[int]:
    """Return the outages with no solution that ADMM could help, the nearest to having one first."""
    ids, amounts = dispatch.excesses
    lack_reserve = position_of(ids[are_of("reserve", ids) & (amounts > 0)])  # whose cuts are exact
    hard = [
        k
        for k in dispatch.unsolvable
        if not outage_at(dispatch.case.contingencies, k).others and k not in lack_reserve
    ]
    return sorted(hard, key=lambda k: (_shortfall(dispatch, k), k))


def dispatch_with_a_solution(
    aims: Aims, context: Context, sweep: Sweep, centre: Dispatch, free: Bools, position: int
) -> Dispatch | None:
    """Return a dispatch at which this outage has a solution, if ADMM finds one."""
    problem, cuts = aims.problem, Cuts(aims, sweep, by_controls=False)
    case, alone = (
        _case_without_limits(centre, position, aims.price),
        Sweep(problem, context, [position]),
    )
    sweep.abandoned.add(position)
    cuts.add_missing(centre)
    base_step = _BaseStep(ExactMaster(problem, context, aims), centre, cuts.model(centre), free)
    of_block = replace(context, case=case, failed_solves=0)
    consensus = Consensus(of_block, base_step, replace(centre.state, tap=None), "big-m", {})
    admm = AdaptiveAdmm(consensus, case, context.options.admm)
    admm.add(0, weighted_penalty=0.0)
    found, least = None, _shortfall(centre, position)
    for done in range(OPTIONS.admm_rounds):
        if done == 1:
            consensus.restart(consensus.state, "exact")
        if (proposal := admm.run_round()) is None:
            break
        if (trial := problem.dispatch(base_step.x, proposal.state)) is None:
            continue
        alone.screen(trial, everything=True)
        if position in trial.screened and position not in trial.unsolvable:
            found = trial
            break
        shortfall = _shortfall(trial, position)
        if done and not shortfall < OPTIONS.progress * least:
            break
        least = min(least, shortfall)
    context.failed_solves += of_block.failed_solves
    return found
