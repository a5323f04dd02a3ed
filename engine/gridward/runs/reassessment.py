"""Put a competition run's base case under the operator's rules, for a power flow to judge."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridward.network import Case, State
from gridward.network.controls import (
    Compensators,
    Controls,
    Regulators,
    SwitchedShunts,
    TapChangers,
)
from gridward.rules import OPERATOR
from gridward.runs import inputs
from gridward.runs.store import Assessed, BaseCase, Results


def assessed_of(results: Results, *, before: bool = False) -> Assessed:
    """Return the dispatch of a run of any command, under the operator's rules.

    A competition run's dispatch starts with no findings. `before` asks for the file's own dispatch
    in a run of `secure`, or for the unsecured optimum in a run of `solve`.
    """
    if results.record.plan.is_operators:
        return results.before if before and results.before else results.require_assessed()
    base = results.require_base()
    return _under_operator_rules(base, before and base.solution.has_unsecured)


@lru_cache(maxsize=2)
def _under_operator_rules(base: BaseCase, unsecured: bool) -> Assessed:
    """Solve a competition base case, or its unsecured optimum, under the operator's rules."""
    case, state = base.case, base.solution.unsecured if unsecured else base.solution.state
    if case.network.controls is None:
        case, state = _with_plain_controls(case, state)
    rules = replace(OPERATOR, response=case.network.rules.response)
    given = inputs.held_dispatch(case, rules, state)
    return Assessed.of(case, rules, inputs.solved_dispatch(case, rules, given))


def _with_plain_controls(case: Case, state: State) -> tuple[Case, State]:
    """Give controls to a case stored without any: units hold their own buses, and shunts stay."""
    network = case.network
    buses, units, branches = network.buses, network.generators, network.branches
    none, no_index, zero = np.zeros(0), np.zeros(0, np.int64), np.zeros(len(buses))
    first = np.zeros(1, np.int64)
    controls = Controls(
        swing=units.bus[[units.p_max.argmax()]],
        is_star=zero != 0,
        limits_current=branches.is_line,
        impedance_factor=np.ones(len(branches), complex),
        load_correction=zero.astype(complex),
        regulators=Regulators(units.bus, state.v[units.bus], np.ones(len(units))),
        compensators=Compensators(no_index, (), none, none, none),
        shunts=SwitchedShunts(no_index, (), no_index, no_index, none, none, none, first, none),
        taps=TapChangers(no_index, none != 0, none, none, no_index),
    )
    buses = replace(buses, shunt=buses.shunt + 1j * state.b, b_min=zero, b_max=zero)
    state = replace(state, b=zero)
    network = replace(network, buses=buses, controls=controls)
    return replace(case, network=network, dispatch=state), state
