from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from gridward.phase1.admm.options import AdmmOptions
from gridward.phase1.admm.small_block import SmallBlock, price_limits
from gridward.phase1.options import Options
from gridward.phase1.screening import History, Screener
from gridward.powerflow.flow import BaseFlow, OutageFlow
from gridward.powerflow.limits import FLOW, LOW, key_of
from gridward.powerflow.sensitivities import linearise, set_point_gradients
from gridward.rules import Rules
from phase1_references import in_one_piece
from solved_cases import labelled, never, phase1, sample, unsecured

SMALL = Options(admm=AdmmOptions(most_buses_for_whole=0))


def test_the_gradients_by_the_set_points_agree_with_power_flows():
    case, base = sample("tiny"), unsecured("tiny")
    network, lost = replace(case.network, rules=Rules(response="system")), labelled(case, "L_1_2_1")
    units = network.generators
    # With every unit far from its limits, no kink lies between the two power flows.
    wide = {"p_min": units.p_min - 9, "p_max": units.p_max + 9, "q_min": units.q_min - 9}
    network = replace(network, generators=replace(units, **wide, q_max=units.q_max + 9))
    base = replace(base, v=base.v - 0.02)
    load_bus = np.setdiff1d(np.arange(len(base.v)), units.bus)[:1]
    keys = np.r_[key_of(FLOW, np.array([1, 2, 3])), key_of(LOW, load_bus)]

    def limits_at(state):
        flow = OutageFlow(BaseFlow(network, state), lost)
        solved = flow.solve(flow.start(), 1e-11)
        flow.refactorise(solved.point)
        return flow, solved, linearise(flow, solved, keys)

    flow, solved, limits = limits_at(base)
    by_output, by_voltage = set_point_gradients(flow, solved, limits)
    random = np.random.default_rng(0)
    dp, dv = random.normal(0, 1e-5, len(base.p)), random.normal(0, 1e-6, len(base.v))
    _, moved, after = limits_at(replace(base, p=base.p + dp, v=base.v + dv))
    change = after.excess - limits.excess
    change[-1] = limits.own_gradient[-1, 0] * (moved.point.v - solved.point.v)[load_bus[0]]
    assert abs(by_voltage @ dv).min() > 0
    assert by_output @ dp + by_voltage @ dv == pytest.approx(change, rel=1e-2)


@pytest.mark.parametrize("seed", range(5))
def test_the_limits_prices_minimise_the_block(seed):
    random = np.random.default_rng(seed)
    gradients, centre = random.normal(size=(3, 4)), 2 * random.normal(size=4)
    breakpoints, rises = np.sort(random.normal(size=(3, 2))), random.uniform(0.2, 2, (3, 2))

    def cost(x):
        beyond = np.maximum((gradients @ x)[:, None] - breakpoints, 0)
        return (rises * beyond).sum() + (x - centre) @ (x - centre) / 2

    prices, first = np.zeros(3), np.arange(0, 7, 2)
    coupling, change = gradients @ gradients.T, gradients @ centre
    price_limits(coupling, change, first, breakpoints.ravel(), rises.ravel(), prices)
    assert cost(centre - prices @ gradients) < minimize(cost, centre, method="Powell").fun + 1e-3


def test_a_block_with_no_limit_near_binding_agrees_at_once():
    case, base = sample("tiny"), unsecured("tiny")
    position = case.contingencies.index(labelled(case, "G_4_1"))
    block = SmallBlock(Screener(case, base, Options()), position, History())
    x0 = np.r_[base.p, base.v[case.network.controlled_buses]]
    assert np.array_equal(block.solve(x0, 1.0, never), x0)


def test_small_blocks_reach_the_optimum_of_the_whole_model():
    case = sample("tiny")
    base = phase1(case, "admm", options=SMALL)
    assert (base.converged, base.checked) == (True, len(case.contingencies))
    assert base.objective.total == pytest.approx(in_one_piece(case, "smooth"), rel=1e-3)
    assert {"L_1_2_1", "L_1_2_2"} <= {case.contingencies[k].label for k in base.in_admm}
