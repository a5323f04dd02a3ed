"""Make a base case from the operating point that an input file states."""

from dataclasses import replace

from gridward.network import Case, Contingency, State
from gridward.powerflow.flow import BaseFlow, OutageFlow
from gridward.scoring import score_base


def balanced_dispatch(case: Case) -> State:
    """Return the case's own dispatch, within bounds, with its mismatch shared among all units.

    The stated dispatch is kept if the power flow fails, or gives a higher penalty.
    """
    network, buses, generators = case.network, case.network.buses, case.network.generators
    stated = case.dispatch.within_bounds(network)
    alpha = generators.alpha if generators.alpha.any() else generators.p_max - generators.p_min
    # The base case's power flow is that of an empty contingency, at the normal limits.
    normal = replace(
        network,
        buses=replace(buses, v_min_emergency=buses.v_min, v_max_emergency=buses.v_max),
        generators=replace(generators, alpha=alpha),
        rules=replace(network.rules, response="system"),
    )
    flow = OutageFlow(BaseFlow(normal, stated), Contingency(""))
    solved = flow.solve(flow.start(), tolerance=2e-7)
    if solved is None:
        return stated
    balanced = flow.state(solved).within_bounds(network)
    return min(balanced, stated, key=lambda state: score_base(network, state).penalty)
