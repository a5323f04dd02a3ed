from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from gridward.formats import read_case
from gridward.formats.solution import read_solution1
from gridward.network import Contingency
from gridward.recourse import Actions, Responder, balanced_dispatch, fallback, optimise
from gridward.recourse.search import Search
from gridward.scoring import generation_cost, score_base
from shared_data import shared
from solved_cases import changed, labelled, never, phase1, sample, unsecured


def both_paths(case, base, lost):
    """The fast path followed by Ipopt where it asks for it, as in phase II, and Ipopt alone."""
    network = case.network
    fast = Responder(network, base).respond(lost)
    if not fast.settled:
        fast = optimise(network, base, lost, fast, never)
    slow = optimise(network, base, lost, fallback(network, base, lost), never)
    assert max(fast.score.hard_violation, slow.score.hard_violation) <= 1e-7
    return fast, slow


@pytest.mark.parametrize("position", range(8))
def test_the_fast_path_is_as_cheap_as_ipopt(position):
    case = sample("tiny")
    fast, slow = both_paths(case, unsecured("tiny"), case.contingencies[position])
    assert slow.solved_by in ("smoothed", "restricted")
    assert fast.score.penalty <= 1.001 * slow.score.penalty + 0.1


@pytest.mark.parametrize("label", ["G_313_1", "B_397_479_1"])
def test_ipopt_answers_a_harmless_outage_without_smoothing(monkeypatch, label):
    monkeypatch.delattr("gridward.recourse.optimal.Recourse.smoothed")
    case, base = sample("goc500"), unsecured("goc500")
    lost = labelled(case, label)
    fast = Responder(case.network, base).respond(lost)
    slow = optimise(case.network, base, lost, fallback(case.network, base, lost), never, "ipopt")
    assert (slow.solved_by, slow.failure, list(slow.solves)) == ("restricted", "", ["ipopt"])
    assert slow.score.hard_violation <= 1e-7
    assert slow.score.penalty < 1.01 * fast.score.penalty + 1


def test_a_secure_outage_needs_only_the_power_flow():
    case = sample("tiny")
    response = Responder(case.network, unsecured("tiny")).respond(labelled(case, "G_4_1"))
    assert (response.solved_by, response.settled) == ("power flow", True)
    assert response.score.penalty < 0.05
    assert response.state.delta > 0


def test_an_imbalance_is_bought_where_it_is_cheaper_than_the_overload():
    case = sample("tiny")
    response = Responder(case.network, unsecured("tiny")).respond(labelled(case, "L_1_2_1"))
    assert response.solved_by == "corrected"
    assert response.score.by_kind["p"] > 0


def test_a_search_out_of_time_keeps_its_power_flow_and_asks_for_ipopt():
    case, base = sample("tiny"), unsecured("tiny")
    lost = labelled(case, "L_1_2_1")
    hurried = Responder(case.network, base, seconds=-1).respond(lost)
    assert (hurried.solved_by, hurried.settled) == ("power flow", False)
    assert hurried.score.hard_violation <= 1e-7


def test_a_large_penalty_from_a_cold_start_is_left_to_the_nonlinear_solver():
    case = sample("tiny")
    responder, lost = Responder(case.network, unsecured("tiny")), labelled(case, "L_1_2_1")
    cold = responder.respond(lost)
    assert (cold.settled, responder.respond(lost, cold.actions).settled) == (False, True)


def test_a_start_that_was_far_off_does_not_vouch_for_a_large_penalty():
    case, base = sample("tiny"), unsecured("tiny")
    responder, lost = Responder(case.network, base), labelled(case, "L_1_2_1")
    start = Actions(np.array([len(base.v)]), np.array([0.6]))  # a needless 60 Mvar
    found = responder.respond(lost, start)
    assert found.score.penalty == pytest.approx(responder.respond(lost).score.penalty, rel=0.01)
    assert not found.settled


def test_a_search_that_settles_far_off_is_found_out(monkeypatch):
    case, base = sample("tiny"), unsecured("tiny")
    responder, lost = Responder(case.network, base), labelled(case, "L_1_2_1")
    good, improve, searches = responder.respond(lost), Search.improve, count()

    def stuck_at_first(search):
        search.settled = True
        if next(searches):
            improve(search)

    monkeypatch.setattr(Search, "improve", stuck_at_first)
    start = Actions(np.array([len(base.v)]), np.array([0.6]))  # a needless 60 Mvar
    found = responder.respond(lost, start)
    assert found.score.penalty == pytest.approx(good.score.penalty, rel=0.01)
    assert not found.settled


def test_shunts_mend_voltages_for_nothing():
    case, base = sample("goc500"), unsecured("goc500")
    fixed = changed(case, "buses", b_min=base.b, b_max=base.b)
    with_shunts, without = Responder(case.network, base), Responder(fixed.network, base)
    mended = [
        lost
        for lost in case.contingencies[::10]
        if with_shunts.respond(lost).score.penalty < 1 < 100 < without.respond(lost).score.penalty
    ]
    assert mended


def test_a_response_does_not_depend_on_those_before_it():
    case, base = sample("goc500"), unsecured("goc500")
    chosen, responder = case.contingencies[::25], Responder(case.network, base)
    forward = [responder.respond(lost).state.v for lost in chosen]
    backward = [responder.respond(lost).state.v for lost in reversed(chosen)]
    assert np.array_equal(forward, backward[::-1])


def test_its_actions_find_a_response_again():
    case = sample("tiny")
    responder, lost = Responder(case.network, unsecured("tiny")), labelled(case, "L_1_2_1")
    first = responder.respond(lost)
    assert responder.respond(lost, first.actions).score.penalty <= first.score.penalty + 0.1


@pytest.mark.parametrize("seed", range(8))
def test_any_loss_at_any_load_gets_a_feasible_response(seed):
    """Islands, voltage collapse and the loss of every generator among them."""
    random, case = np.random.default_rng(seed), sample("tiny")
    network = changed(case, "buses", load=case.network.buses.load * random.uniform(0.2, 5)).network
    base = unsecured("tiny")
    responder = Responder(network, base)
    for _ in range(25):
        units, branches = (
            tuple(np.flatnonzero(random.random(len(each)) < 0.35).tolist())
            for each in (network.generators, network.branches)
        )
        lost = Contingency("", units, branches)
        response, last_resort = responder.respond(lost), fallback(network, base, lost)
        assert max(response.score.hard_violation, last_resort.score.hard_violation) <= 1e-7
        assert response.score.penalty <= last_resort.score.penalty + 1


def test_ipopt_keeps_the_best_response_when_stopped():
    case, base = sample("tiny"), unsecured("tiny")
    start = fallback(case.network, base, case.contingencies[0])
    assert optimise(case.network, base, case.contingencies[0], start, lambda: True) is start


def test_the_fallback_follows_emergency_bounds_tighter_than_the_base_voltage():
    case, base = sample("tiny"), unsecured("tiny")
    case = changed(case, "buses", v_max_emergency=base.v - 0.01)
    for lost in case.contingencies:
        assert fallback(case.network, base, lost).score.hard_violation == 0
        assert Responder(case.network, base).respond(lost).score.hard_violation <= 1e-7


def test_a_stated_dispatch_is_balanced_by_a_power_flow():
    case, base = sample("tiny"), unsecured("tiny")
    case = replace(case, dispatch=replace(base, p=base.p * 0.9, theta=0 * base.theta))
    score = score_base(case.network, balanced_dispatch(case))
    assert score.hard_violation == 0
    assert score.by_kind["p"] < 0.1


def test_the_benchmark_base_case_is_swept_as_cheaply_as_by_the_winner():
    case = read_case(shared("scenarios/net01"))
    network = case.network
    base = read_solution1(shared("scenarios/net01/benchmark-solution1.txt"), network)
    responder = Responder(network, base)
    penalty = np.mean([responder.respond(lost).score.penalty for lost in case.contingencies])
    assert (
        generation_cost(network, base.p) + (score_base(network, base).penalty + penalty) / 2
        <= 34_455.16
    )


def test_ipopt_is_not_called_for_the_crumbs_that_a_search_leaves():
    """On these two the linear programs go round in circles, within 4% of what they promise."""
    case = read_case(shared("scenarios/net02-s1"))
    responder = Responder(case.network, phase1(case, "acopf").state)
    for lost in (case.contingencies[k] for k in (375, 668)):
        assert responder.respond(lost, responder.respond(lost).actions).settled


def test_ipopt_is_called_for_an_island_with_nothing_to_set_its_voltage():
    case, base = sample("tiny"), unsecured("tiny")
    buses, branches = case.network.buses, case.network.branches
    bus = np.setdiff1d(np.flatnonzero(buses.load.real), case.network.generators.bus)[-1]
    cut = np.flatnonzero((branches.origin == bus) | (branches.end == bus))
    response = Responder(case.network, base).respond(Contingency("", branches=tuple(cut.tolist())))
    assert not response.settled
    assert response.score.surplus.real[bus] == pytest.approx(-buses.load.real[bus])
