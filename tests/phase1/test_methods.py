import time
from dataclasses import replace

import numpy as np
import pytest

from gridward.cluster.pool import InlinePool
from gridward.errors import GridwardError
from gridward.events import BaseImproved
from gridward.formats import read_case
from gridward.phase1 import solve_base_case
from gridward.phase1.options import Options
from gridward.phase1.result import BaseSolution
from gridward.scoring import score_base
from phase1_references import in_one_piece, true_objective
from shared_data import shared
from solved_cases import changed, labelled, phase1, sample, unsecured


@pytest.fixture(scope="module")
def default_run():
    events, saved = [], []
    return phase1(sample("tiny"), events=events, save=saved.append), events, saved


def test_the_default_agrees_with_the_smoothed_problem_in_one_piece(default_run):
    case, (base, _, _) = sample("tiny"), default_run
    assert base.converged
    assert true_objective(case, base) == pytest.approx(in_one_piece(case, "smooth"), rel=1e-3)
    assert abs(base.state.p - unsecured("tiny").p).max() > 0.3


def test_the_cost_of_security_is_laid_on_the_outages_that_bind(default_run):
    case, (base, _, _) = sample("tiny"), default_run
    binding = {case.contingencies[k].label for k in np.flatnonzero(base.security_share > 1)}
    assert binding == {"L_1_2_1", "L_1_2_2"}
    assert base.security_share.sum() == pytest.approx(
        base.objective.cost - phase1(case, "acopf").objective.cost
    )


def test_every_saved_base_case_is_feasible_and_each_checked_one_is_better(default_run):
    _, events, saved = default_run
    assert all(score_base(sample("tiny").network, each.state).hard_violation == 0 for each in saved)
    totals = [
        each.cost + each.base_penalty + each.contingency_penalty
        for each in events
        if isinstance(each, BaseImproved) and each.checked
    ]
    assert len(totals) > 2
    assert totals == sorted(totals, reverse=True)


def test_a_second_run_gives_the_same_answer(default_run):
    assert np.array_equal(phase1(sample("tiny")).state.p, default_run[0].state.p)


@pytest.mark.parametrize("at", [0, 1, 3])
def test_it_goes_on_from_anything_that_it_saved(default_run, at):
    whole, _, saved = default_run
    resumed = phase1(sample("tiny"), resume=BaseSolution.from_arrays(saved[at].to_arrays()))
    assert resumed.converged
    assert resumed.objective.total == pytest.approx(whole.objective.total, rel=1e-3)


def test_with_no_time_it_gives_a_feasible_start():
    base = phase1(sample("goc500"), seconds=0)
    assert not base.converged
    assert score_base(sample("goc500").network, base.state).hard_violation == 0


def test_a_penalty_that_is_cheaper_to_pay_is_paid():
    """Among thousands of harmless outages, the two that bind weigh little."""
    case = sample("tiny")
    harmless = tuple(replace(case.contingencies[2], label=str(n)) for n in range(400))
    many = replace(case, contingencies=case.contingencies + harmless)
    base = phase1(many)
    assert base.objective.contingency_penalty > 10
    assert true_objective(many, base) < in_one_piece(case, "smooth") - 10
    assert not len(base.in_admm), "cuts describe these outages well"


def test_an_island_of_the_base_case_pays_for_its_load():
    case = sample("tiny")
    branches, buses = case.network.branches, case.network.buses
    bus = int(np.setdiff1d(np.flatnonzero(buses.load.real), case.network.generators.bus)[-1])
    case = changed(case, "branches", on=(branches.origin != bus) & (branches.end != bus))
    surplus = score_base(case.network, phase1(case).state).surplus.real
    assert surplus == pytest.approx(-buses.load.real * (np.arange(len(buses)) == bus), abs=1e-6)


def test_optimising_asks_for_costs():
    case = sample("tiny")
    with pytest.raises(GridwardError, match="no generation costs"):
        phase1(replace(case, network=replace(case.network, costs=None)))


def test_it_beats_the_record_on_the_793_bus_scenario():
    case = read_case(shared("scenarios/net03-s195"))
    assert true_objective(case, phase1(case)) <= 201_790.25


def test_a_backed_off_start_ends_at_the_same_optimum(default_run):
    base = phase1(sample("tiny"), options=Options(large=0))
    assert (base.converged, base.checked) == (True, 8)
    assert base.objective.total == pytest.approx(default_run[0].objective.total, rel=1e-3)


def test_back_off_never_replaces_an_optimum_that_is_already_secure():
    case, saved = sample("tiny"), []
    case = replace(case, contingencies=(labelled(case, "G_4_1"),))
    assert phase1(case, save=saved.append, options=Options(large=0)).checked == 1
    optimum = phase1(case, "acopf").objective.total
    assert [each.objective.total for each in saved[1:]] == pytest.approx(
        [optimum] * len(saved[1:]), rel=1e-4
    )


def test_gains_that_each_full_check_takes_back_do_not_go_on_for_ever():
    case = read_case(shared("scenarios/net02-s1"))
    case, rounds = replace(case, contingencies=case.contingencies[::40]), []
    found = solve_base_case(
        case, InlinePool(), method="default", deadline=time.monotonic() + 600,
        should_stop=lambda: len(rounds) > 2000, emit=rounds.append, save=lambda _: None,
    )  # fmt: skip
    assert (found.ending, found.checked) == ("converged", 19)
