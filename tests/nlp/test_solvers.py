"""The interior-point solver and Ipopt, held to each other on every kind of program."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from gridward.model import lazy as lazy_module
from gridward.model.grid_state import Scope
from gridward.model.lazy import LazyModel
from gridward.model.whole import whole_problem
from gridward.nlp.choice import solver_for
from gridward.nlp.compiled import CompiledProgram
from gridward.nlp.interior_point import solver as interior_point
from gridward.nlp.interior_point.solver import InteriorPoint
from gridward.nlp.ipopt import Ipopt
from gridward.nlp.names import Solves
from gridward.nlp.program import Cost, Program
from gridward.phase1.base_block import BaseBlock
from gridward.recourse.optimal import Recourse
from solved_cases import changed, never, sample, unsecured

PRICE = 1e3


def base_state(load=1.0):
    case = sample("tiny")
    case = changed(case, "buses", load=case.network.buses.load * load)
    return whole_problem(case, [], "smooth", epsilon=1)


def violation(program, x):
    rows, body = program.constraint_blocks, CompiledProgram(program).constraints(x)
    return abs(body - body.clip(rows.joined("lower"), rows.joined("upper"))).max()


def agreed(program, barrier=1e-8, price=PRICE):
    ours, theirs = (each(program, price).solve(barrier, never) for each in (InteriorPoint, Ipopt))
    assert (ours.status, theirs.status) == ("converged", "converged")
    assert (ours.solver, theirs.solver) == ("interior point", "ipopt")
    assert violation(program, ours.x) < 1e-7
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6, abs=100 * barrier * price)
    return ours, theirs


@pytest.mark.parametrize("load", [1.0, 1.7, 4.0])
def test_a_base_case_has_the_same_cost_and_prices(load):
    """The higher loads bring in overloads, and then every tier of imbalance."""
    grid = base_state(load)
    ours, theirs = agreed(grid.program)
    rows = grid.balance[0]
    assert ours.multipliers[rows] == pytest.approx(theirs.multipliers[rows], rel=1e-3)


@pytest.mark.parametrize("response", ["smooth", "big-m"])
def test_a_base_case_with_its_contingencies(response):
    case = sample("tiny")
    agreed(whole_problem(case, case.contingencies[::3], response, epsilon=0.01).program)


@pytest.mark.parametrize("position", [0, 3, -1])
def test_the_recourse_models(position):
    case, base = sample("tiny"), unsecured("tiny")
    recourse = Recourse(case.network, base, case.contingencies[position])
    scope = Scope.everything(case.network)
    smoothed = recourse.smoothed(base, 1e-2, scope)
    start = smoothed.state(agreed(smoothed.grid.program, 1e-6, 1e4)[0])
    agreed(recourse.restricted(start, scope).grid.program, 1e-7, 1e4)


def test_rows_that_couple_distant_buses():
    """Dense cuts on angles and outputs, and an equation between two units' reactive outputs."""
    grid = base_state()
    program, random = grid.program, np.random.default_rng(0)
    free = InteriorPoint(base_state().program, PRICE).solve(1e-8, never)
    terms, keys = np.r_[grid.theta, grid.v, grid.p], np.arange(6)
    forms = random.normal(size=(len(keys), len(terms)))
    rows = program.constraints("cut", keys, upper=forms @ free.x[terms] - 0.02)
    program.add_linear(rows[:, None], terms, forms)
    excess = program.variables("excess", keys, lower=0)
    program.add_linear(rows, excess, -1)
    program.costs["excess"] = Cost(excess, 5e3)
    program.add_linear(program.constraints("shared", keys[:1], 0, 0), grid.q[[0, -1]], [1, -1])

    ours, _ = agreed(program)
    assert ours.objective > free.objective + 1
    warm = InteriorPoint(program, PRICE).solve(1e-8, never, warm=free)
    assert warm.converged
    assert warm.objective == pytest.approx(ours.objective, rel=1e-8)


def product_and_norm(a, b, c, d):
    return a * b * c * d, a * a + b * b + c * c + d * d


def cubic(a, b, c, d):
    return (a * d * (a + b + c) + c,)


def test_a_program_that_is_no_network():
    """Hock and Schittkowski's problem 71, whose Hessian is indefinite."""
    program, one = Program(), np.arange(1)
    x = program.variables("x", np.arange(4), 1, 5, [1, 5, 5, 1])[:, None]
    rows = [program.constraints("product", one, 25), program.constraints("norm", one, 40, 40)]
    program.add_elements(product_and_norm, rows, list(x))
    value, row = program.variables("value", one), program.constraints("value", one, 0, 0)
    program.add_elements(cubic, [row], list(x))
    program.add_linear(row, value, -1)
    program.costs["value"] = Cost(value, 1.0)
    assert agreed(program, price=1.0)[0].objective == pytest.approx(17.0140173)


def test_both_stop_at_the_same_point_of_the_central_path():
    grid = base_state()
    ours, theirs = (each(grid.program, PRICE).solve(1e-4, never) for each in (InteriorPoint, Ipopt))
    best = InteriorPoint(grid.program, PRICE).solve(1e-9, never).objective
    assert ours.barrier == 1e-4
    assert ours.objective - best == pytest.approx(theirs.objective - best, rel=0.2)


def test_a_change_of_costs_is_solved_sooner_from_the_last_solution():
    grid = base_state()
    solver = InteriorPoint(grid.program, PRICE)
    first = solver.solve(1e-8, never)
    grid.program.costs["proximal"] = Cost(grid.p, curvature=100.0, centre=first.x[grid.p] + 0.01)
    cold, warm = solver.solve(1e-8, never), solver.solve(1e-8, never, warm=first)
    assert warm.converged
    assert warm.objective == pytest.approx(cold.objective, rel=1e-9)
    assert warm.iterations < 0.7 * cold.iterations


def test_it_stops_when_asked_and_ipopt_does_not_take_over():
    asked, solver = [], solver_for(base_state().program, PRICE, "auto")
    solution = solver.solve(1e-7, lambda: asked.append(1) or len(asked) > 3)
    assert (solution.status, solution.iterations) == ("stopped", 3)
    assert solution.solver == "interior point"


def test_an_infeasible_program_is_never_called_converged():
    grid = base_state()
    row = grid.program.constraints("impossible", np.arange(1), lower=2.0)
    grid.program.add_linear(row, grid.v[:1], 1)
    ours = InteriorPoint(grid.program, PRICE).solve(1e-7, never)
    assert ours.status == "infeasible"
    assert "residual" in ours.cause


def test_data_that_is_not_a_number_is_a_failure():
    grid = base_state()
    grid.program.costs["broken"] = Cost(grid.p, np.nan)
    solution = InteriorPoint(grid.program, PRICE).solve(1e-7, never)
    assert solution.status == "failed"
    assert "finite" in solution.cause


@pytest.mark.parametrize(("choice", "name"), [("auto", "interior point"), ("ipopt", "ipopt")])
def test_each_choice_names_its_solver(choice, name):
    solution = solver_for(base_state().program, PRICE, choice).solve(1e-7, never)
    assert (solution.status, solution.solver, solution.fallback) == ("converged", name, "")


def test_auto_hands_a_failed_solve_to_ipopt(monkeypatch):
    monkeypatch.setattr(interior_point, "_MOST_ITERATIONS", 2)
    solution = solver_for(base_state().program, PRICE, "auto").solve(1e-7, never)
    assert (solution.status, solution.solver) == ("converged", "ipopt")
    assert "After 2 iterations" in solution.fallback


def test_a_lazy_model_falls_back_for_one_solve_only(monkeypatch):
    case, base = sample("tiny"), unsecured("tiny")
    lost = case.contingencies[0]
    build = partial(Recourse(case.network, base, lost).smoothed, base, 1e-2)
    scope = Scope.near(case.network, base, lost)
    lazy = LazyModel(build, replace(scope, limited=scope.limited & False), 1e4, solver="auto")
    with monkeypatch.context() as patch:
        patch.setattr(interior_point, "_MOST_ITERATIONS", 2)
        theirs = lazy.solve(1e-6, never)
    assert (theirs.status, theirs.solver, bool(theirs.fallback)) == ("converged", "ipopt", True)
    assert lazy.model.grid.program.variable_blocks is theirs.variable_blocks

    ours = lazy.solve(1e-6, never)
    assert (ours.status, ours.solver, ours.fallback) == ("converged", "interior point", "")
    assert lazy.model.grid.program.variable_blocks is ours.variable_blocks
    assert lazy.model.grid.scope.limited.all()


def test_on_the_largest_grids_ipopt_takes_over_the_base_case_but_no_contingency(monkeypatch):
    case, base, solves = sample("tiny"), unsecured("tiny"), Solves()
    monkeypatch.setattr(lazy_module, "_TOO_MANY_BUSES_FOR_IPOPT", len(base.v))
    monkeypatch.setattr(interior_point, "_MOST_ITERATIONS", 2)
    assert not BaseBlock(case, base, solves=solves).solve(never).failure
    assert solves.total() == 1

    lost = case.contingencies[0]
    build = partial(Recourse(case.network, base, lost).smoothed, base, 1e-2)
    scope = Scope.near(case.network, base, lost)
    failed = LazyModel(build, scope, 1e4, "auto").solve(1e-6, never)
    assert (failed.status, failed.solver) == ("iteration limit", "interior point")
    assert LazyModel(build, scope, 1e4, "ipopt").solve(1e-6, never).converged
