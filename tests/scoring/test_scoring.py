from dataclasses import replace

import numpy as np
import pytest

from edited_case import SAMPLES
from gridward.formats import read_case
from gridward.formats.solution import Solution2Layout, write_solution1
from gridward.network import CostCurves
from gridward.recourse import fallback
from gridward.scoring import generation_cost, price, score_base, score_contingency
from shared_data import referee, shared
from solved_cases import labelled, sample, unsecured


def test_each_tier_has_its_price():
    mw = np.array([0, 1, 2, 3, 52, 53])
    assert price(mw / 100, sample("tiny").network) == pytest.approx(
        [0, 1e3, 2e3, 7e3, 252e3, 1252e3]
    )


def test_a_cost_curve_extends_along_its_end_segments():
    curve = CostCurves(
        np.array([0, 3]), np.array([1.0, 2, 4]), np.array([10.0, 20, 60]), np.array([0.5])
    )
    costs = [curve(np.array([p]))[0] - 0.5 * p**2 for p in (0, 1.5, 2, 3, 5)]
    assert costs == pytest.approx([0, 15, 20, 40, 80])
    _, width, slope = curve.segments(np.array([0.0]), np.array([5.0]))
    assert (width.tolist(), slope.tolist()) == ([2, 3], [10, 20])


def shaken(state, random):
    """Far enough from balance to reach every tier."""
    size = len(state.v)
    return replace(
        state, theta=state.theta + random.normal(0, 0.02, size), delta=random.normal(0, 0.002)
    )


@pytest.mark.parametrize("name", ["tiny", "scenarios/ieee14", "scenarios/net03-s195"])
def test_the_referee_agrees(name, tmp_path):
    folder = SAMPLES / name if name == "tiny" else shared(name)
    case, random = read_case(folder), np.random.default_rng(0)
    network = case.network
    base = replace(shaken(case.dispatch.within_bounds(network), random), delta=0.0)
    states = [shaken(fallback(network, base, lost).state, random) for lost in case.contingencies]
    states[0] = replace(states[0], v=states[0].v + 0.003)
    write_solution1(tmp_path / "solution1.txt", network, base)
    layout = Solution2Layout(case)
    (tmp_path / "solution2.txt").write_bytes(
        b"".join(map(layout.render, range(len(states)), states))
    )

    verdict = referee(folder, tmp_path)
    scores = [
        score_contingency(network, base, *each)
        for each in zip(case.contingencies, states, strict=True)
    ]
    assert generation_cost(network, base.p) == pytest.approx(verdict["cost"], rel=1e-9)
    assert score_base(network, base).penalty / 2 == pytest.approx(verdict["base_penalty"], rel=1e-9)
    mean = np.mean([score.penalty for score in scores])
    assert mean / 2 == pytest.approx(verdict["contingency_penalty"], rel=1e-9)
    assert max(s.hard_violation for s in scores) == pytest.approx(
        verdict["max_hard_violation"], rel=1e-9
    )
    assert not verdict["feasible"]


def test_the_elements_add_up_to_each_kind():
    case = sample("goc500")
    score = score_base(case.network, shaken(unsecured("goc500"), np.random.default_rng(1)))
    violations = score.violations(case.network, at_least=0)
    for kind, penalty in score.by_kind.items():
        assert penalty > 0
        assert sum(each.penalty for each in violations if each.kind == kind) == pytest.approx(
            penalty
        )


def test_a_voltage_may_sag_only_at_the_reactive_limit():
    case, base = sample("tiny"), unsecured("tiny")
    network, lost = case.network, labelled(case, "L_1_2_1")
    state = fallback(network, base, lost).state
    v, q = state.v.copy(), state.q.copy()
    v[network.generators.bus[0]] -= 0.01
    sagging = score_contingency(network, base, lost, replace(state, v=v))
    assert sagging.hard_violation == pytest.approx(0.01)
    assert sagging.hard_constraint == f"voltage control of {network.generator_name(0)}"
    q[0] = network.generators.q_max[0]
    assert score_contingency(network, base, lost, replace(state, v=v, q=q)).hard_violation == 0


@pytest.mark.parametrize("field", ["v", "theta", "b", "q", "delta"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_infeasible(field, value):
    case, base = sample("tiny"), unsecured("tiny")
    state = fallback(case.network, base, case.contingencies[0]).state
    state = replace(state, **{field: getattr(state, field) + value})
    assert not score_contingency(case.network, base, case.contingencies[0], state).feasible
