from dataclasses import replace

import numpy as np
import pytest

from gridward.cluster.pool import InlinePool
from gridward.network import Contingency
from gridward.phase1 import solve_base_case
from gridward.phase1.admm.options import AdmmOptions
from gridward.phase1.ahead import Ahead
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.bundle.estimates import Estimates
from gridward.phase1.bundle.proximal import ProximalBundle
from gridward.phase1.candidates import Candidate, Incumbent
from gridward.phase1.context import Context
from gridward.phase1.cuts.features import Features
from gridward.phase1.options import Options
from gridward.phase1.screening import History, Screener
from gridward.powerflow.flow import BaseFlow, OutageFlow
from gridward.recourse.search import Search
from gridward.rules import Rules
from solved_cases import never, phase1, sample, unsecured

OPTIONS = Options()
MOST = OPTIONS.carried_error * OPTIONS.carried_errors


@pytest.fixture(scope="module")
def case():
    whole = sample("goc500")
    return replace(whole, contingencies=whole.contingencies[::5])


def candidate(case, state):
    return Candidate.of(case, state, np.zeros(len(state.v)), converged=True)


def screened(case, state):
    found, screener = candidate(case, state), Screener(case, state, OPTIONS)
    found.screened = {k: screener.screen(k, History()) for k in range(len(case.contingencies))}
    found.penalties[:] = [each.penalty for each in found.screened.values()]
    return found


def redispatched(case, base, size):
    units, random = case.network.generators, np.random.default_rng(0)
    p = (base.p + random.normal(0, size, len(base.p))).clip(units.p_min, units.p_max)
    network = replace(case.network, rules=Rules(response="system"))
    flow = OutageFlow(BaseFlow(network, replace(base, p=p)), Contingency(""))
    return flow.state(flow.solve(flow.start(), 1e-9))


@pytest.fixture(scope="module")
def centre(case):
    return screened(case, unsecured("goc500"))


def carried(case, centre, state):
    estimates, trial = Estimates(case, Features(case.network), OPTIONS), candidate(case, state)
    estimates.record(centre, centre.screened)
    estimates.carry_to(trial)
    return trial


def test_a_rough_power_flow_clears_only_outages_without_a_penalty(case):
    block = BaseBlock(case, start := unsecured("goc500"))
    block.back_off = OPTIONS.back_offs[-1]
    block.set_cuts({}, start)
    centre = screened(case, block.solve(never).state)
    screener = Screener(case, centre.state, OPTIONS)
    free = np.flatnonzero(centre.penalties == 0)
    assert len(free) > 10
    for k in free:
        flow = OutageFlow(screener.flow, case.contingencies[k])
        search = Search(flow, screener.termination, centre.screened[k].history.actions)
        assert search.best.penalty < 1


def test_without_a_move_the_lesser_penalties_stand(case, centre):
    trial = carried(case, centre, centre.state)
    kept = sorted(trial.estimated)
    assert len(kept) > len(case.contingencies) / 2
    assert trial.penalties[kept] == pytest.approx(centre.penalties[kept], abs=1e-3)
    assert np.isnan(trial.penalties[centre.penalties > MOST * trial.cost]).all()
    assert len(trial.unchecked) == len(case.contingencies), "an estimate is not a check"


@pytest.mark.parametrize("size", [0.003, 0.1])
def test_estimates_hide_no_large_penalty(case, centre, size):
    state = redispatched(case, centre.state, size)
    trial, actual = carried(case, centre, state), screened(case, state)
    kept = sorted(trial.estimated)
    assert kept or size > 0.01
    error = abs(trial.penalties - actual.penalties)
    assert error[kept].max(initial=0) < MOST * trial.cost


@pytest.mark.slow
def test_the_answer_is_screened_in_full_and_as_good_as_without_estimates(case):
    base, without = phase1(case), phase1(case, options=Options(carried_errors=-1))
    assert (base.converged, base.checked) == (True, len(case.contingencies))
    assert base.objective.total == pytest.approx(without.objective.total, rel=1e-4)
    assert list(base.solves) == ["interior point"]


def test_with_no_time_for_the_next_back_off_the_answer_is_still_screened(monkeypatch):
    case = sample("tiny")
    monkeypatch.setattr(ProximalBundle, "check_seconds", 1.0)
    base = phase1(case, options=Options(large=0, slowdown=1e12))
    assert (base.ending, base.checked) == ("time limit", len(case.contingencies))


@pytest.mark.parametrize(("gain", "ending"), [(0.0, "converged"), (1e6, "time limit")])
def test_with_no_time_for_a_second_check_a_stall_near_the_first_converges(
    monkeypatch, gain, ending
):
    checked, run = [], ProximalBundle.run

    def run_and_move_on(self):
        stalled = run(self)
        self.check_fully()
        checked.append(self.centre)
        self.centre = replace(self.centre, cost=self.centre.cost - gain, estimated={0})
        monkeypatch.setattr(ProximalBundle, "check_seconds", 1e9)
        monkeypatch.setattr(
            ProximalBundle, "check_fully", lambda _: setattr(self._context, "deadline", 0)
        )
        return stalled

    monkeypatch.setattr(ProximalBundle, "run", run_and_move_on)
    base = phase1(sample("tiny"))
    assert (base.ending, base.state, base.checked) == (ending, checked[0].state, 8)


def test_outages_that_the_first_screening_leaves_are_screened_in_the_end():
    case = sample("tiny")
    base = phase1(case, options=Options(first_screening=0, pace_sample=2))
    assert (base.converged, base.checked) == (True, len(case.contingencies))
    assert base.objective.total == pytest.approx(phase1(case).objective.total, rel=1e-3)


def screened_at_the_unsecured_optimum(monkeypatch):
    """Return a list to which each outage is added when it is screened there."""
    optimum, screen, seen = unsecured("tiny"), Screener.screen, []

    def recorded(self, position, history):
        seen.extend([position] * np.array_equal(self.base.v, optimum.v))
        return screen(self, position, history)

    monkeypatch.setattr(Screener, "screen", recorded)
    return seen


def test_an_unsecured_optimum_that_is_dearer_is_rejected_on_its_costliest_outages(monkeypatch):
    expected = phase1(sample("tiny")).objective.total
    case, seen = sample("tiny"), screened_at_the_unsecured_optimum(monkeypatch)
    monkeypatch.setattr("gridward.phase1.priced_descent._FIRST_PART", 3)
    monkeypatch.setattr(ProximalBundle, "_offer", lambda _: None)  # as if none seemed to beat it
    base = phase1(case, options=Options(large=0))
    assert 0 < len(seen) < len(case.contingencies)
    assert (base.converged, base.checked) == (True, len(case.contingencies))
    assert base.objective.total == pytest.approx(expected, rel=1e-3)


class PoolOfTwo(InlinePool):
    size = 2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["default", "admm"])
def test_screening_ahead_is_used_and_changes_no_answer(case, monkeypatch, method):
    taken, take, during = [], Ahead.take, Ahead.during

    def recorded(*arguments):
        taken.append(found := take(*arguments))
        return found

    def to_the_end(self, solve, pool, *others):
        """Let the workers finish, however quick the solve is."""
        results = pool.map
        with monkeypatch.context() as patch:
            patch.setattr(pool, "map", lambda *a, **k: results(*a, **k | {"should_stop": never}))
            return during(self, solve, pool, *others)

    def solved(buses):
        options = Options(least_buses_to_overlap=buses, admm=AdmmOptions(most_buses_for_whole=0))
        return solve_base_case(
            case, PoolOfTwo(), method=method, deadline=np.inf, should_stop=never,
            emit=lambda _: None, save=lambda _: None, options=options,
        )  # fmt: skip

    monkeypatch.setattr(Ahead, "take", recorded)
    monkeypatch.setattr(Ahead, "during", to_the_end)
    in_turn = solved(10**6)
    assert not any(taken)
    assert solved(0).objective == in_turn.objective
    assert any(taken)


def test_the_time_for_a_check_follows_each_outages_own():
    context = Context(sample("tiny"), OPTIONS, InlinePool(), np.inf, never, lambda _: None)
    context.seconds, context.typical_seconds = {0: 5.0, 1: 0.5}, 0.1
    assert context.seconds_to_screen(np.array([0, 2, 3])) == pytest.approx(5.2, abs=0.01)


def test_a_search_that_was_cut_short_does_not_decide_between_base_cases(case, centre):
    trial = replace(centre, penalties=centre.penalties.copy(), screened=dict(centre.screened))
    trial.penalties[3] += 1e9
    assert trial.saving_over(centre) == pytest.approx(-1e9 * centre.weight)
    trial.screened[3] = replace(trial.screened[3], is_cut_short=True)
    assert (trial.saving_over(centre), centre.saving_over(trial)) == pytest.approx((0, 0), abs=1e-6)


def test_a_search_that_was_cut_short_does_not_hide_a_loss_at_another_base_case(centre):
    bounded = replace(centre, screened=dict(centre.screened))
    bounded.screened[3] = replace(centre.screened[3], is_cut_short=True)
    worse = replace(centre, penalties=centre.penalties.copy())
    worse.penalties[3] += 1e9
    assert worse.saving_over(bounded) == pytest.approx(-1e9 * centre.weight)


def test_a_checked_answer_is_kept_if_time_ends_while_the_unsecured_optimum_is_screened(monkeypatch):
    expected = phase1(sample("tiny")).objective.total
    case, seen = sample("tiny"), screened_at_the_unsecured_optimum(monkeypatch)
    monkeypatch.setattr(Incumbent, "offer", lambda *_, **__: None)  # as if none seemed to beat it
    base = phase1(case, options=Options(large=0), should_stop=lambda: bool(seen))
    assert (base.ending, base.checked) == ("stopped", len(case.contingencies))
    assert base.objective.total == pytest.approx(expected, rel=1e-3)


def test_the_solver_restarts_a_costly_search_that_runs_out_of_rows(case, centre):
    costliest = int(centre.penalties.argmax())

    def penalty(**options):
        screener = Screener(case, centre.state, Options(**options))
        screener.termination = replace(screener.termination, rows=-1)
        return screener.screen(costliest, History()).penalty

    cut_short, restarted = penalty(worth_a_solve=np.inf), penalty(worth_a_solve=0)
    assert 0.99 * centre.penalties[costliest] < restarted < 0.9 * cut_short
