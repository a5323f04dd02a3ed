"""Turn a program into an ordinary Pyomo model, element by element."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridward.nlp.kernels import Symbol
from gridward.nlp.program import Program


def _pyomo_bound(value: float) -> float | None:
    """Return a bound as Pyomo takes it, which is None for an infinite bound."""
    return float(value) if np.isfinite(value) else None


def _add_variables(model: Any, program: Program) -> list[Symbol]:
    """Add the program's variables to a Pyomo model, and return them in the program's order."""
    x = []
    for name, block in program.variable_blocks.by_name.items():
        keys = block.keys.tolist()
        model.add_component(name, variable := pyo.Var(keys))
        for key, lower, upper, start in zip(
            keys, block.lower, block.upper, block.start, strict=True
        ):
            variable[key].bounds = _pyomo_bound(lower), _pyomo_bound(upper)
            variable[key].value = float(start)
            x.append(variable[key])
    return x


def _constraint_terms(program: Program, x: list[Symbol]) -> list[list[Symbol]]:
    """Return, for each constraint, the Pyomo expressions that add up to its body."""
    terms: list[list[Symbol]] = [[] for _ in range(program.constraint_blocks.size)]
    linear = program.linear_part().tocoo()
    for row, column, value in zip(linear.row, linear.col, linear.data.tolist(), strict=True):
        terms[row].append(value * x[column])
    for elements in program.elements:
        for e, (rows, variables) in enumerate(
            zip(elements.rows.T, elements.variables.T, strict=True)
        ):
            data = {name: float(values[e]) for name, values in elements.data.items()}
            expressions = elements.equation(*(x[i] for i in variables), **data)
            for row, expression in zip(rows, expressions, strict=True):
                terms[row].append(expression)
    return terms


def to_pyomo(program: Program) -> Any:
    """Return a Pyomo `ConcreteModel` with the program's variables, constraints and objective."""
    model = pyo.ConcreteModel("gridward")
    x = _add_variables(model, program)
    terms = _constraint_terms(program, x)
    for name, block in program.constraint_blocks.by_name.items():
        keys = block.keys.tolist()
        model.add_component(name, constraint := pyo.Constraint(keys))
        for key, row, lower, upper in zip(keys, block.index, block.lower, block.upper, strict=True):
            body = pyo.quicksum(terms[row])
            constraint[key] = (
                body == float(lower)
                if lower == upper
                else (_pyomo_bound(lower), body, _pyomo_bound(upper))
            )

    slope, curvature = program.cost_derivatives()
    model.objective = pyo.Objective(
        expr=program.objective(np.zeros(len(x)))
        + pyo.quicksum(float(slope[i]) * x[i] for i in np.flatnonzero(slope))
        + pyo.quicksum(float(curvature[i]) / 2 * x[i] ** 2 for i in np.flatnonzero(curvature))
    )
    return model
