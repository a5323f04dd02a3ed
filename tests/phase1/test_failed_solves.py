from dataclasses import replace
from itertools import count

import pytest

from gridward.cluster.pool import Failure
from gridward.errors import SolverError
from gridward.events import Message
from gridward.nlp.interior_point.solver import InteriorPoint
from gridward.nlp.ipopt import Ipopt
from gridward.phase1.options import Options
from gridward.phase1.result import BaseSolution
from gridward.recourse import fallback, optimise
from solved_cases import never, phase1, sample, unsecured


def failed(solution):
    return replace(solution, status="failed", cause="It was made to fail.")


def fail_solvers(monkeypatch, when, solvers=(InteriorPoint, Ipopt)):
    for solver in solvers:

        def failing(self, *arguments, solve=solver.solve, **options):
            solution = solve(self, *arguments, **options)
            stuck = replace(solution, x=self.program.variable_blocks.joined("start"))
            return failed(stuck) if when(self.program) else solution

        monkeypatch.setattr(solver, "solve", failing)


@pytest.mark.parametrize(
    ("solver", "failing", "route"),
    [
        ("auto", [], "interior point"),
        ("auto", [InteriorPoint], "ipopt as fallback"),
        ("ipopt", [InteriorPoint], "ipopt"),
    ],
)
def test_a_response_says_which_solver_found_it(monkeypatch, solver, failing, route):
    case, base = sample("tiny"), unsecured("tiny")
    fail_solvers(monkeypatch, lambda program: True, failing)
    start = fallback(case.network, base, lost := case.contingencies[0])
    response = optimise(case.network, base, lost, start, never, solver)
    assert (list(response.solves), response.failure) == ([route], "")
    assert response.score.penalty < start.score.penalty


def test_a_solver_that_cannot_start_says_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("linear_solver ma57  # HSL\nhsllib absent.so\n")
    with pytest.raises(
        SolverError, match=r"Ipopt cannot start.*ipopt.opt sets: linear_solver ma57"
    ):
        phase1(sample("tiny"), options=Options(solver="ipopt"))


def test_failed_master_problems_are_not_a_stall(monkeypatch):
    fail_solvers(monkeypatch, lambda program: "proximal" in program.costs)
    base = phase1(sample("tiny"), events=(events := []))
    assert (base.ending, base.converged, base.found) == ("failed solves", False, True)
    assert base.failed_solves >= 4
    assert any("made to fail" in each.text for each in events if isinstance(each, Message))
    assert BaseSolution.from_arrays(base.to_arrays()).failed_solves == base.failed_solves


@pytest.mark.parametrize("failing", [range(8), [0]])
def test_failed_blocks_are_not_agreement(monkeypatch, failing):
    def solve_block(workspace, step):
        if step.position in failing:
            return Failure("crash", "its worker was lost")
        return step.centre

    monkeypatch.setattr("gridward.phase1.admm.consensus.solve_block", solve_block)
    base = phase1(sample("tiny"), "paper")
    assert (base.ending, base.failed_solves) == ("failed solves", len(failing))


def test_a_failed_screening_is_not_a_check(monkeypatch):
    monkeypatch.setattr(
        "gridward.phase1.screening.Screener.screen", lambda *_: Failure("hang", "it hung")
    )
    base = phase1(sample("tiny"))
    assert (base.checked, base.converged) == (0, False)
    assert base.failed_solves >= 8


@pytest.mark.parametrize("method", ["default", "acopf"])
def test_an_unfinished_iterate_is_not_the_unsecured_optimum(method):
    calls = count()
    base = phase1(sample("tiny"), method, should_stop=lambda: next(calls) > 3)
    assert (base.ending, base.has_unsecured, base.failed_solves) == ("stopped", False, 0)
    assert not base.prices.any()
    resumed = phase1(sample("tiny"), "acopf", resume=base)
    assert (resumed.ending, resumed.has_unsecured, resumed.found) == ("converged", True, True)


def test_a_case_without_contingencies_converges_only_if_its_solve_does(monkeypatch):
    fail_solvers(monkeypatch, lambda program: True)
    base = phase1(replace(sample("tiny"), contingencies=()))
    assert (base.ending, base.has_unsecured, base.failed_solves) == ("failed solves", False, 1)


def test_a_failed_solve_is_not_solved_by_restricted(monkeypatch):
    case, base = sample("tiny"), unsecured("tiny")
    fail_solvers(monkeypatch, lambda program: True)
    for lost in case.contingencies[:3]:
        response = optimise(case.network, base, lost, fallback(case.network, base, lost), never)
        assert response.solved_by in ("fallback", "unconverged")
        assert response.failure == "It was made to fail."
