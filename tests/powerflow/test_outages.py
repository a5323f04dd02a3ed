import numpy as np
import pytest

from gridward.network import Contingency
from gridward.network.islands import bridges, islands
from gridward.powerflow.flow import BaseFlow, OutageFlow
from gridward.powerflow.limits import (
    BROKEN,
    FLOW,
    HIGH,
    LOW,
    SHORT,
    Nearness,
    kind_and_element,
    near_limits,
)
from gridward.powerflow.sensitivities import linearise, predicted_limits
from gridward.powerflow.system import AT_V_MIN
from gridward.scoring import score_contingency
from solved_cases import changed, labelled, sample, unsecured


def solve(network, base, lost):
    flow = OutageFlow(BaseFlow(network, base), lost)
    return flow, flow.solve(flow.start(), 1e-9)


def assert_scored_alike(network, base, lost):
    flow, solved = solve(network, base, lost)
    score = score_contingency(network, base, lost, flow.state(solved))
    assert score.hard_violation < 1e-9
    assert score.penalty == pytest.approx(solved.penalty, rel=1e-6, abs=0.01)
    return flow, solved, score


def test_every_power_flow_obeys_the_rules_and_knows_its_penalty():
    case, base = sample("goc500"), unsecured("goc500")
    modes = set()
    for lost in case.contingencies[::6]:
        modes.update(assert_scored_alike(case.network, base, lost)[1].point.mode.tolist())
    assert modes >= {-1, 0, 1, 2}


def test_a_bridge_is_a_branch_whose_loss_splits_the_grid():
    network = sample("goc500").network
    on, every = network.branches.on, np.arange(len(network.branches))
    splits = [islands(network, on & (every != e)).max() > 0 for e in every]
    assert bridges(network).tolist() == splits


def test_islands_are_solved_one_by_one_and_their_load_is_paid_for():
    case, base = sample("goc500"), unsecured("goc500")
    network, lost_loads = case.network, 0
    for e in np.flatnonzero(bridges(network))[::4]:
        flow, _, score = assert_scored_alike(network, base, Contingency("", branches=(int(e),)))
        cut_off = flow.spec.island == 1
        if not cut_off[network.generators.bus[network.generators.on]].any():
            load = network.buses.load.real[cut_off].sum()
            assert score.surplus.real[cut_off].sum() == pytest.approx(-load, abs=1e-3)
            lost_loads += load > 0
    assert lost_loads


def test_an_exhausted_reserve_is_spread_over_the_buses():
    case, base = sample("tiny"), unsecured("tiny")
    case = changed(case, "generators", p_max=base.p + 0.01)
    _, _, score = assert_scored_alike(case.network, base, labelled(case, "G_1_1"))
    assert score.surplus.real == pytest.approx(score.surplus.real[0])
    assert score.surplus.real[0] < -0.1


def test_the_effect_of_an_injection_on_each_limit_matches_finite_differences():
    case, base = sample("goc500"), unsecured("goc500")
    tight = changed(case, "generators", p_max=base.p + 0.005 * case.network.generators.on)
    units = [each for each in case.contingencies if each.generators]
    kinds, step = set(), 1e-6
    for network, lost in [
        *((case.network, each) for each in case.contingencies[::70]),
        *((tight.network, each) for each in units[:4]),
    ]:
        flow, solved = solve(network, base, lost)
        flow.last_solved = None  # exact factors
        limits = linearise(flow, solved, near_limits(flow, solved, Nearness(0.1, 0.003, 0.1)))
        kind, _ = kind_and_element(limits.keys)
        for j in np.unique(kind, return_index=True)[1]:
            bus, part = np.unravel_index(abs(limits.effect[j]).argmax(), limits.effect[j].shape)
            point = solved.point.copy()
            point.slack[bus] += step * (1j if part else 1)
            after = linearise(flow, flow.solve(point, 1e-10), limits.keys[j : j + 1])
            slope = (after.excess[0] - limits.excess[j]) / step
            assert slope == pytest.approx(limits.effect[j, bus, part], rel=0.02)
            kinds.add(int(kind[j]))
    assert kinds >= {FLOW, SHORT}
    assert kinds & {LOW, HIGH}


def test_the_limits_that_actions_would_break_are_foreseen():
    case, base = sample("goc500"), unsecured("goc500")
    flow, solved = solve(case.network, base, case.contingencies[-1])
    point = solved.point.copy()
    point.b[:] = np.minimum(point.b + 0.02, case.network.buses.b_max)
    foreseen = predicted_limits(flow, solved, point.slack, point.b)
    broken = near_limits(flow, flow.solve(point, 1e-9), BROKEN)
    assert len(broken)
    assert set(broken) <= set(foreseen)


def test_a_voltage_that_comes_to_a_bound_ends_exactly_there():
    case, base = sample("goc500"), unsecured("goc500")
    low = changed(case, "buses", v_min_emergency=base.v - 0.002).network
    held = 0
    for lost in case.contingencies[::20]:
        point = assert_scored_alike(low, base, lost)[1].point
        at_bound = point.mode == AT_V_MIN
        assert np.array_equal(point.v[at_bound], low.buses.v_min_emergency[at_bound])
        held += at_bound.sum()
    assert held > 20
