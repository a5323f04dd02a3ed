from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import coo_array

from gridward.formats import read_case
from gridward.model.whole import whole_problem
from gridward.nlp.compiled import CompiledProgram
from gridward.nlp.ipopt import Ipopt
from gridward.nlp.to_pyomo import to_pyomo
from gridward.scoring import generation_cost, score_base
from shared_data import shared
from solved_cases import changed, never, phase1, sample


@pytest.fixture(params=["smooth", "big-m"])
def program(request):
    """Every equation, with a phase shift, every kind of load and a branch from a bus to itself."""
    case = sample("tiny")
    buses, branches = case.network.buses, case.network.branches
    case = changed(case, "buses", current_load=buses.load / 10, shunt=buses.shunt + 0.01 + 0.02j)
    end = branches.end.copy()
    end[1] = branches.origin[1]
    case = changed(case, "branches", tap=branches.tap * np.exp(0.05j * ~branches.is_line), end=end)
    costs = replace(case.network.costs, quadratic=np.full(len(case.network.generators), 40.0))
    case = replace(case, network=replace(case.network, costs=costs))
    return whole_problem(case, case.contingencies[::3], request.param, epsilon=0.1).program


def somewhere(program):
    start = program.variable_blocks.joined("start")
    return start + np.random.default_rng(0).normal(0, 0.05, len(start))


def differences(function, x, step=1e-6):
    return np.array(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    ).T


def test_derivatives_match_finite_differences(program):
    compiled, x = CompiledProgram(program), somewhere(program)
    shape = program.constraint_blocks.size, len(x)
    multipliers = np.random.default_rng(1).normal(size=shape[0])

    def jacobian(x):
        return coo_array((compiled.jacobian(x), compiled.jacobianstructure()), shape=shape)

    assert compiled.gradient(x) == pytest.approx(
        differences(compiled.objective, x, 1e-2), rel=1e-6, abs=1e-4
    )
    np.testing.assert_allclose(
        jacobian(x).toarray(), differences(compiled.constraints, x), atol=1e-6
    )
    lower = coo_array(
        (compiled.hessian(x, multipliers, 1e-3), compiled.hessianstructure())
    ).toarray()
    expected = differences(lambda x: 1e-3 * compiled.gradient(x) + jacobian(x).T @ multipliers, x)
    np.testing.assert_allclose(lower, np.tril(expected), atol=1e-4)


def test_the_pyomo_model_is_the_same_program(program):
    model, compiled, x = to_pyomo(program), CompiledProgram(program), somewhere(program)
    for name, block in program.variable_blocks.by_name.items():
        for key, value in zip(block.keys, x[block.index], strict=True):
            model.component(name)[key].set_value(value, skip_validation=True)
    assert pyo.value(model.objective) == pytest.approx(compiled.objective(x))
    body = compiled.constraints(x)
    for name, block in program.constraint_blocks.by_name.items():
        rows = [model.component(name)[key] for key in block.keys]
        assert [row.uslack() for row in rows] == pytest.approx(block.upper - body[block.index])
        assert [row.lslack() for row in rows] == pytest.approx(body[block.index] - block.lower)


@pytest.mark.parametrize("load", [1.0, 1.7, 4.0])
def test_the_lazy_model_finds_the_full_models_optimum(load):
    """At the higher loads it has to bring in overloads, and then imbalances."""
    case = replace(sample("tiny"), contingencies=())
    case = changed(case, "buses", load=case.network.buses.load * load)
    full = whole_problem(case, [], "smooth", epsilon=1)
    solution = Ipopt(full.program, price=1e3).solve(1e-7, never)
    state = full.state(solution.x)
    scored = generation_cost(case.network, state.p) + score_base(case.network, state).penalty / 2
    assert scored == pytest.approx(solution.objective, rel=1e-5)
    assert phase1(case, "acopf").objective.total == pytest.approx(scored, rel=1e-5)


def test_ipopt_stops_when_asked():
    case, asked = sample("tiny"), []
    program = whole_problem(case, case.contingencies, "big-m", epsilon=1).program
    solution = Ipopt(program, price=1e3).solve(1e-7, lambda: asked.append(1) or len(asked) > 3)
    assert (solution.status, solution.iterations) == ("stopped", 3)


@pytest.mark.parametrize("name", ["net01", "net02-s1", "net02-s72", "net03-s195", "net70-s21"])
def test_acopf_reaches_the_reference_cost(name):
    rows = [line.split(",") for line in shared("scenarios/references.csv").read_text().splitlines()]
    reference = next(float(row[4]) for row in rows if row[0] == name)
    assert (
        phase1(read_case(shared(f"scenarios/{name}")), "acopf").objective.total
        <= 1.0001 * reference
    )
