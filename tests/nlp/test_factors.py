"""The KKT matrix, its order of elimination and its factors, against dense linear algebra."""

import numpy as np
import pytest
from scipy.sparse import coo_array

from gridward.model.whole import whole_problem
from gridward.nlp.compiled import CompiledProgram
from gridward.nlp.interior_point.ldl import Factors
from gridward.nlp.interior_point.standard_form import StandardForm
from gridward.nlp.interior_point.structure import WIDTH, Unknowns, analyse
from gridward.nlp.interior_point.symbolic import Pattern
from solved_cases import changed, sample


def dense(pattern, matrix):
    size = len(pattern.first) - 1
    above = coo_array((matrix[size:], pattern.entries()), shape=(size, size)).toarray()
    return above + above.T + np.diag(matrix[:size])


@pytest.mark.parametrize("response", ["smooth", "big-m"])
def test_the_tapes_give_the_derivatives_that_ipopt_gets(response):
    case = sample("tiny")
    end = case.network.branches.end.copy()
    end[1] = case.network.branches.origin[1]  # both ends of this branch are one variable
    case = changed(case, "branches", end=end)
    program = whole_problem(case, case.contingencies[::3], response, epsilon=0.1).program
    form, compiled = StandardForm(program, price=1.0), CompiledProgram(program)
    random = np.random.default_rng(0)
    start = program.variable_blocks.joined("start")
    x = form.from_program(start + random.normal(0, 0.05, len(start)))
    whole, y = form.in_program(x), random.normal(size=form.rows)

    target = program.constraint_blocks.joined("lower")
    target[form.inequalities] = x[form.slacks]
    assert form.residual(x) == pytest.approx(compiled.constraints(whole) - target, abs=1e-10)

    shape = form.rows, len(whole)
    jacobian = coo_array((compiled.jacobian(whole), compiled.jacobianstructure()), shape).toarray()
    lower = coo_array((compiled.hessian(whole, y, 0.0), compiled.hessianstructure())).toarray()
    gradient = form.differentiate(x, y)[: len(form.variables)]
    assert gradient == pytest.approx((compiled.gradient(whole) + y @ jacobian)[form.variables])
    at = form.variables[: form.coupled]
    hessian, jacobian = (lower + np.tril(lower, -1).T)[np.ix_(at, at)], jacobian[:, at]
    expected = np.block([[hessian, jacobian.T], [jacobian, np.zeros((form.rows, form.rows))]])
    np.testing.assert_allclose(dense(form.pattern, form.matrix), expected, atol=1e-8)


def test_each_bus_of_each_state_is_one_node():
    case = sample("tiny")
    program = whole_problem(case, case.contingencies[:2], "smooth", epsilon=0.1).program
    form = StandardForm(program, price=1.0)
    structure = analyse(form.unknowns, form.pattern)
    scalars = len(structure.scalars.first) - 1
    node = (structure.place - scalars) // WIDTH
    of_variable = dict(zip(form.variables[: form.coupled], node, strict=False))
    variables, rows = program.variable_blocks.by_name, program.constraint_blocks.by_name
    for state in ("base", "c1", "c2"):
        nodes = [of_variable[each] for each in variables[f"{state}_v"].index]
        assert len(set(nodes)) == len(nodes)
        for balance in ("p_balance", "q_balance"):
            assert node[form.coupled + rows[f"{state}_{balance}"].index].tolist() == nodes
        assert (node[form.coupled + rows[f"{state}_origin_limit"].index] < 0).all()


@pytest.mark.parametrize("seed", range(20))
def test_factors_solve_any_pattern_and_count_its_negative_eigenvalues(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 200))
    i, j = np.sort(random.integers(size, size=(2, size * (seed % 8))), axis=0)
    pattern = Pattern.of(i[i < j], j[i < j], size)
    block = np.sort(random.integers(4, size=size))
    unknowns = Unknowns(block, random.integers(3, size=size), block > 1, block > 2, block == 0)
    factors = Factors(analyse(unknowns, pattern), unknowns.is_row)
    for _ in range(2):  # nothing of one factorisation may be left in the next
        matrix, right = random.normal(size=size + len(pattern.columns)), random.normal(size=size)
        whole = dense(pattern, matrix)
        assert factors.factorise(matrix) == (np.linalg.eigvalsh(whole) < 0).sum()
        assert factors.solve(right) == pytest.approx(np.linalg.solve(whole, right), abs=1e-5)
    assert factors.factorise(0 * matrix) < 0
    assert factors.factorise(np.nan * matrix) < 0


@pytest.mark.parametrize("seed", range(10))
def test_local_shifts_give_the_inertia_of_a_minimum(seed):
    random, case = np.random.default_rng(seed), sample("tiny")
    program = whole_problem(case, case.contingencies[:1], "smooth", epsilon=0.1).program
    form = StandardForm(program, price=1.0)
    x = form.from_program(program.variable_blocks.joined("start"))
    form.differentiate(x, random.normal(size=form.rows))
    matrix, variables = form.matrix, slice(form.coupled)
    matrix[variables] += random.normal(0, 1e4, form.coupled)
    matrix[form.coupled : form.coupled + form.rows] -= 1e-3
    before = matrix.copy()
    factors = Factors(analyse(form.unknowns, form.pattern), form.unknowns.is_row)
    assert factors.factorise(matrix) > form.rows

    assert factors.factorise_convexified(matrix) == form.rows
    whole, right = dense(form.pattern, matrix), random.normal(size=form.coupled + form.rows)
    assert (np.linalg.eigvalsh(whole) < 0).sum() == form.rows
    assert whole @ factors.solve(right) == pytest.approx(right, abs=1e-5)
    assert (matrix[variables] >= before[variables]).all()
    assert np.array_equal(matrix[form.coupled :], before[form.coupled :])
