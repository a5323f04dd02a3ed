import numpy as np
import pytest
from scipy.optimize import linprog

from gridward.nlp.simplex import UNBOUNDED, Costs, dual_simplex

BREAKPOINTS = np.array([
    [-UNBOUNDED, -0.5, 0, 0.02, 0.5, UNBOUNDED],
    [-UNBOUNDED, 0, UNBOUNDED, UNBOUNDED, UNBOUNDED, UNBOUNDED],
    [-UNBOUNDED, -0.01, 0, 0.02, 0.5, UNBOUNDED],
])  # fmt: skip
SLOPES = np.array([[-1000, -1, 1, 5, 1000], [-0.01, 0.01, 0.01, 0.01, 0.01], [0, 0.04, 1, 5, 1000]])


def random_program(seed):
    """With repeated rows and columns, fixed variables, and ranges that leave out 0."""
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, 25), random.integers(1, 200)
    matrix = random.normal(size=(rows, columns)) ** 3 * (random.random((rows, columns)) < 0.6)
    matrix[random.integers(rows, size=3)] = matrix[0]
    matrix[:, random.integers(columns, size=20)] = matrix[:, :1]
    shape = np.r_[random.random(columns) < 0.2, np.full(rows, 2)].astype(np.int64)
    centre = random.normal(size=columns) * (random.random(columns) < 0.2)
    radius = random.choice([0, 0.05, 1, np.inf], size=columns)
    free = np.full(rows, np.inf)
    lower, upper = np.r_[centre - radius, -free], np.r_[centre + radius, free]
    offset = random.normal(size=rows) * 10.0 ** random.integers(-2, 3)
    return matrix, offset, Costs(shape, lower, upper, BREAKPOINTS, SLOPES)


def supporting_lines(shape):
    """Slopes and intercepts of a cost that is 0 at 0, or on a row's first segment."""
    inner, slopes = BREAKPOINTS[shape, 1:-1], SLOPES[shape]
    intercepts = np.r_[0, np.cumsum(-np.diff(slopes) * inner)]
    return slopes, intercepts - (intercepts.max() if shape < 2 else 0)


def least_cost(matrix, offset, costs):
    """By HiGHS, with a variable above the lines of each cost."""
    size, pieces = len(costs.shape), SLOPES.shape[1]
    slopes, intercepts = np.array([supporting_lines(s) for s in costs.shape]).transpose(1, 0, 2)
    owner = np.repeat(np.eye(size), pieces, axis=0)
    balance = np.c_[matrix, -np.eye(len(offset)), np.zeros((len(offset), size))]
    bounds = [*zip(costs.lower, costs.upper, strict=True), *[(None, None)] * size]
    above = np.c_[owner * slopes.reshape(-1, 1), -owner]
    total = np.r_[np.zeros(size), np.ones(size)]
    return linprog(total, above, -intercepts.ravel(), balance, -offset, bounds).fun


@pytest.mark.parametrize("seed", range(40))
def test_it_finds_the_optimum_and_its_duals(seed):
    matrix, offset, costs = random_program(seed)
    x, marginal = np.empty((2, len(costs.shape)))
    assert dual_simplex(matrix, offset, costs, x, marginal)

    columns = matrix.shape[1]
    assert ((costs.lower <= x) & (x <= costs.upper)).all()
    np.testing.assert_allclose(offset + matrix @ x[:columns], x[columns:], atol=1e-7)
    np.testing.assert_allclose(-marginal[columns:] @ matrix, marginal[:columns], atol=1e-5)
    cost = 0.0
    for j, shape in enumerate(costs.shape):
        slopes, intercepts = supporting_lines(shape)
        values = slopes * x[j] + intercepts
        cost += values.max()
        if j >= columns:
            touching = slopes[values > values.max() - 1e-7]
            assert touching.min() - 1e-6 <= marginal[j] <= touching.max() + 1e-6
    assert cost == pytest.approx(least_cost(matrix, offset, costs), rel=1e-7, abs=1e-6)


def test_without_rows_each_variable_is_as_cheap_as_its_range_allows():
    lower, upper = np.array([-1.0, 0.3, -2.0]), np.array([1.0, 0.6, -1.0])
    costs = Costs(np.zeros(3, np.int64), lower, upper, BREAKPOINTS, SLOPES)
    x, marginal = np.empty((2, 3))
    assert dual_simplex(np.zeros((0, 3)), np.zeros(0), costs, x, marginal)
    assert x.tolist() == [0, 0.3, -1]


def test_a_program_that_is_not_finite_is_not_solved():
    matrix, offset, costs = random_program(0)
    offset[0] = np.nan
    assert not dual_simplex(matrix, offset, costs, *np.empty((2, len(costs.shape))))
