"""This module builds the whole problem as one program, for chosen contingencies."""

from collections.abc import Sequence
from typing import Any, Literal

from gridward.errors import GridwardError
from gridward.model.generation_cost import add_generation_cost
from gridward.model.grid_state import GridState, Scope
from gridward.model.response import ResponseRules
from gridward.network import Case, Contingency
from gridward.nlp.program import Program

Response = Literal["smooth", "big-m"]


def whole_problem(
    case: Case, contingencies: Sequence[Contingency], response: Response, epsilon: float
) -> GridState:
    """Build one program for the base case and these contingencies, and return its base state."""
    network, program = case.network, Program()
    start, scope = case.dispatch.within_bounds(network), Scope.everything(network)
    base = GridState(program, "base", network, None, start, scope, network.rules.base_weight)
    add_generation_cost(base, start)
    weight = network.rules.contingency_weight(max(len(case.contingencies), len(contingencies)))
    for k, lost in enumerate(contingencies, start=1):
        state = GridState(program, f"c{k}", network, lost, start, scope, weight)
        rules = ResponseRules(state, base.p, base.v[network.controlled_buses], 0.0)
        if response == "smooth":
            rules.smooth_active(epsilon)
            rules.smooth_reactive(epsilon)
        else:
            rules.big_m_active()
            rules.restrict_reactive()
    return base


def pyomo_model(
    case: Case,
    contingencies: Sequence[Contingency],
    response: Response = "smooth",
    epsilon: float = 1e-6,
) -> Any:
    """Return an ordinary Pyomo `ConcreteModel` of the base case and these contingencies.

    Components are named `base_v`, `c1_v`, `c2_v` and so on, and are indexed by the position of the
    bus, generator or branch in the case. Values are per unit, and the objective is in $/h. Each
    contingency keeps the weight that it has among all the contingencies of the case.
    """
    from gridward.nlp.to_pyomo import to_pyomo

    if response not in ("smooth", "big-m"):
        raise GridwardError(f"response: found {response!r}, expected smooth or big-m")
    return to_pyomo(whole_problem(case, contingencies, response, epsilon).program)
