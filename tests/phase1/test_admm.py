from dataclasses import replace

import numpy as np
import pytest

from gridward.cluster.pool import Failure, InlinePool, Workspace
from gridward.events import AdmmIteration, BaseImproved, StageStarted
from gridward.phase1.admm import consensus
from gridward.phase1.admm.contingency_block import SOLVES, BlockStep, ContingencyBlock, solve_block
from gridward.phase1.admm.options import AdmmOptions
from gridward.phase1.admm.two_level import Copy, disagreement, summed
from gridward.phase1.base_block import BaseBlock
from gridward.phase1.context import Context
from gridward.phase1.options import Options
from gridward.phase1.result import BaseSolution
from gridward.phase1.screening import History
from gridward.phase1.shared import CASE, OPTIONS, START
from phase1_references import in_one_piece, true_objective
from solved_cases import changed, labelled, never, phase1, sample, unsecured


def run(method, case=None, **options):
    events = []
    base = phase1(case or sample("tiny"), method, events=events, options=Options(**options))
    return base, events, [each for each in events if isinstance(each, AdmmIteration)]


@pytest.fixture(scope="module")
def paper_run():
    return run("paper")


@pytest.fixture(scope="module")
def admm_run():
    return run("admm")


def test_the_updates_solve_a_quadratic_consensus_problem_with_unequal_betas():
    targets, weight, x0 = np.array([[1.0, -2.0], [3.0, 0.0], [2.0, 5.0]]), 3.0, np.zeros(2)

    def minimum(target, term):
        pulled = weight * target + term.curvature * term.centre - term.linear
        return pulled / (weight + term.curvature)

    copies = [Copy.of(x0, np.array([1.0 + k, 5.0]), tau=2.0) for k in range(3)]
    for _ in range(60):
        for _ in range(5):
            x0 = minimum(0.0, summed([copy.base_term() for copy in copies]))
            copies = [
                copy.after_inner(x0, minimum(target, copy.block_term(x0)))
                for copy, target in zip(copies, targets, strict=True)
            ]
        assert all(np.allclose(each.lam + each.beta * each.z, -each.y) for each in copies)
        copies = [copy.after_outer(copy.beta) for copy in copies]
    assert disagreement(x0, copies) < 1e-6
    assert x0 == pytest.approx(targets.sum(axis=0) / 4, abs=1e-6)


def test_the_papers_last_iterate_solves_the_problem_in_one_piece(monkeypatch):
    states, update = [], consensus.Consensus.update_base

    def recording(self):
        states.append((proposal := update(self)).state)
        return proposal

    monkeypatch.setattr(consensus.Consensus, "update_base", recording)
    case, (base, _, passes) = sample("tiny"), run("paper")
    whole = in_one_piece(case, "big-m")
    assert whole > 1.2 * phase1(case, "acopf").objective.total, "the contingencies must bind"
    assert base.converged
    assert passes[-1].consensus < 1e-4
    assert case.network.costs(states[-1].p).sum() == pytest.approx(whole, rel=2e-3)


@pytest.mark.parametrize("name", ["paper_run", "admm_run"])
def test_the_answer_is_the_best_iterate_by_its_true_score(name, request):
    base, events, _ = request.getfixturevalue(name)
    totals = [each.objective for each in events if isinstance(each, BaseImproved) and each.checked]
    assert len(totals) > 1
    assert totals == sorted(totals, reverse=True)
    assert base.checked == 8
    assert base.objective.total == pytest.approx(true_objective(sample("tiny"), base), rel=1e-4)


@pytest.mark.parametrize(
    ("method", "wanted", "blocks"), [("paper", 3, 3), ("paper", "all", 8), ("admm", 1, 1)]
)
def test_it_takes_as_many_contingencies_as_it_is_told(method, wanted, blocks):
    events = []

    def has_begun():
        return any(isinstance(each, AdmmIteration) for each in events)

    options = Options(admm_contingencies=wanted)
    base = phase1(sample("tiny"), method, events=events, should_stop=has_begun, options=options)
    assert (len(base.in_admm), base.ending) == (blocks, "stopped")


def test_admm_reaches_the_optimum_with_blocks_for_the_outages_that_bind(admm_run):
    case, (base, _, _) = sample("tiny"), admm_run
    assert base.converged
    assert base.objective.total == pytest.approx(in_one_piece(case, "smooth"), rel=1e-3)
    assert {case.contingencies[k].label for k in base.in_admm} == {"L_1_2_1", "L_1_2_2"}
    assert set(np.flatnonzero(base.security_share)) == set(base.in_admm)


@pytest.mark.slow
def test_admm_runs_on_ipopt_alone(admm_run, monkeypatch):
    monkeypatch.delattr("gridward.nlp.interior_point.solver.InteriorPoint.solve")
    base, _, _ = run("admm", solver="ipopt")
    assert base.converged
    assert base.objective.total == pytest.approx(admm_run[0].objective.total, rel=1e-3)


def test_admm_goes_on_from_a_stopped_run(admm_run):
    events = []

    def has_improved():
        return sum(isinstance(each, BaseImproved) and each.checked > 0 for each in events) > 1

    stopped = phase1(sample("tiny"), "admm", events=events, should_stop=has_improved)
    assert stopped.ending == "stopped"
    resumed = phase1(sample("tiny"), "admm", resume=BaseSolution.from_arrays(stopped.to_arrays()))
    assert resumed.converged
    assert resumed.objective.total == pytest.approx(admm_run[0].objective.total, rel=1e-3)


@pytest.mark.parametrize("method", ["paper", "admm"])
def test_an_iterate_is_kept_when_the_working_set_is_every_contingency(method):
    case = sample("tiny")
    case = replace(case, contingencies=(labelled(case, "L_1_2_1"),))
    base, _, _ = run(method, case)
    assert base.converged
    assert base.objective.total < 0.1 * true_objective(case, phase1(case, "acopf"))


def test_a_secure_optimum_needs_no_block():
    case = sample("tiny")
    base, _, passes = run("admm", replace(case, contingencies=(labelled(case, "G_4_1"),)))
    assert (base.converged, base.checked, passes) == (True, 1, [])


def test_admm_does_not_converge_on_failed_blocks(monkeypatch):
    monkeypatch.setattr(consensus, "solve_block", lambda *_: Failure("crash", "it was lost"))
    base, _, _ = run("admm")
    assert (base.ending, base.checked) == ("failed solves", 8)


def test_a_block_stays_warm_while_others_come_and_go(monkeypatch):
    built, build = [], ContingencyBlock.__init__

    def recording(self, case, base, step, *others):
        built.append((step.position, step.slot))
        build(self, case, base, step, *others)

    monkeypatch.setattr(ContingencyBlock, "__init__", recording)
    case, base = sample("tiny"), unsecured("tiny")
    context = Context(case, Options(), InlinePool(), np.inf, never, lambda _: None)
    blocks = consensus.Consensus(context, BaseBlock(case, base), base, "exact", {})
    copy = Copy.of(blocks.x0, 1e4 * blocks.scale(1.0), 2.0)
    for chosen in ([0, 1, 2], [2], [3, 2, 0, 4]):
        blocks.copies = dict.fromkeys(chosen, copy)
        assert blocks.update_copies(1, 1).contingencies == len(chosen)
    assert built == [(0, 0), (1, 1), (2, 2), (3, 0), (0, 1), (4, 3)]
    assert context.solves == {"interior point": 8}


def block_on_a_worker(**options):
    case, base = sample("tiny"), unsecured("tiny")
    shared = {CASE: case, START: base, OPTIONS: Options(admm=AdmmOptions(**options))}
    x0 = np.r_[base.p, base.v[case.network.controlled_buses]]
    position = case.contingencies.index(labelled(case, "L_1_2_1"))
    return Workspace(shared), BlockStep(0, 0, position, "exact", History(), x0, 1e4)


def test_a_block_that_meets_its_iteration_cap_fails():
    workspace, step = block_on_a_worker(most_cold_iterations=2)
    assert solve_block(workspace, step) == Failure("error", "It took over 2 iterations.")


def test_a_warm_block_that_meets_its_cap_is_started_afresh():
    workspace, step = block_on_a_worker(most_warm_iterations=0)
    first, second = solve_block(workspace, step), solve_block(workspace, step)
    assert abs(first - step.centre).max() > 0.01
    assert np.array_equal(first, second)
    assert workspace.cache[SOLVES] == {"interior point": 2}


def test_a_worker_keeps_whole_blocks_of_a_bounded_number_of_buses():
    buses = len(sample("tiny").network.buses)
    workspace, step = block_on_a_worker(most_buses_held=2 * buses)
    copies = [solve_block(workspace, replace(step, slot=slot)) for slot in (0, 1, 2, 3, 2)]
    assert list(workspace.cache["phase1.blocks"]) == [0, 1]
    assert all(np.array_equal(copy, copies[0]) for copy in copies)


@pytest.mark.parametrize("method", ["paper", "admm"])
def test_progress_never_announces_admm_without_blocks(method):
    _, events, _ = run(method)
    details = [e.detail for e in events if isinstance(e, StageStarted) and e.stage == "admm"]
    assert details
    assert not [detail for detail in details if detail.startswith("0 ")]


def with_a_long_corridor():
    """One of the two long lines cannot carry the unsecured optimum's transfer at any voltage."""
    case = sample("tiny")
    branches, units = case.network.branches, case.network.generators
    long = (branches.origin == 0) & (branches.end == 1)
    ratings = {
        name: np.where(long, 4.0, getattr(branches, name))
        for name in ("rating", "rating_emergency")
    }
    impedance = np.where(long, 0.006 + 0.6j, branches.impedance)
    case = changed(case, "branches", impedance=impedance, **ratings)
    return changed(case, "generators", q_max=np.where(units.bus == 0, 3.0, units.q_max))


@pytest.mark.slow
def test_the_default_gains_by_admm_on_an_outage_with_no_power_flow():
    case = with_a_long_corridor()
    by_cuts, _, passes = run("default", case, admm=AdmmOptions(most_hard_outages=0))
    assert not passes
    base, _, _ = run("default", case)
    assert {case.contingencies[k].label for k in base.in_admm} & {"L_1_2_1", "L_1_2_2"}
    assert true_objective(case, base) < 0.9 * true_objective(case, by_cuts)


@pytest.mark.slow
def test_the_hard_outages_blocks_hold_a_bounded_number_of_buses():
    case = with_a_long_corridor()

    def most_blocks(buses):
        _, _, passes = run("default", case, admm=AdmmOptions(most_buses_in_blocks=buses))
        return max(each.contingencies for each in passes)

    assert most_blocks(2 * len(case.network.buses)) == 2
    assert most_blocks(1) == 1
