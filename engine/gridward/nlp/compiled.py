"""This module evaluates a program's functions and exact sparse derivatives for cyipopt."""

import numpy as np

from gridward.arrays import Floats, Ints, sum_at
from gridward.nlp.kernels import kernel
from gridward.nlp.program import Program


class _Pattern:
    """A pattern holds the distinct positions in a list of sparse entries that may repeat."""

    def __init__(self, rows: list[Ints], columns: list[Ints], width: int) -> None:
        flat = np.concatenate(rows).astype(np.int64) * width + np.concatenate(columns)
        distinct, self._slot = np.unique(flat, return_inverse=True)
        self.rows, self.columns = np.divmod(distinct, width)

    def gather(self, values: list[Floats]) -> Floats:
        """Sum the values of the listed sparse entries into the pattern's distinct positions."""
        return sum_at(self._slot, np.concatenate(values, axis=None), len(self.rows))


class CompiledProgram:
    """A compiled program offers the callbacks that cyipopt needs.

    The program's costs may change afterwards: call `refresh_costs` when they have.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self._linear = program.linear_part()
        self._parts = [(each, kernel(each.equation)) for each in program.elements]
        size = program.variable_blocks.size

        linear = self._linear.tocoo()
        rows, columns = [linear.row.astype(np.int64)], [linear.col.astype(np.int64)]
        lower, upper = [np.arange(size)], [np.arange(size)]
        self._twice: list[Floats] = []
        for elements, compiled in self._parts:
            variables = elements.variables
            rows += [elements.rows[i] for i, _ in compiled.jacobian_entries]
            columns += [variables[j] for _, j in compiled.jacobian_entries]
            pairs = compiled.hessian_entries
            lower += [np.maximum(variables[i], variables[j]) for i, j in pairs]
            upper += [np.minimum(variables[i], variables[j]) for i, j in pairs]
            # A mixed derivative counts twice where both arguments are one variable.
            same = [(variables[i] == variables[j]) & (i != j) for i, j in pairs]
            self._twice.append(1.0 + np.array(same))
        self._jacobian = _Pattern(rows, columns, size)
        self._hessian = _Pattern(lower, upper, size)
        self.refresh_costs()

    def refresh_costs(self) -> None:
        """Read the objective's coefficients from the program again, after its costs change."""
        self._slope, self._curvature = self.program.cost_derivatives()

    def _kernel_inputs(self, x: Floats) -> list[list[Floats]]:
        """Return, for each equation, the variables and the data that its kernel takes at x."""
        return [
            [*x[elements.variables], *(elements.data[name] for name in compiled.data_names)]
            for elements, compiled in self._parts
        ]

    def objective(self, x: Floats) -> float:
        """Return the value of the objective at x."""
        return self.program.objective(x)

    def gradient(self, x: Floats) -> Floats:
        """Return the gradient of the objective at x."""
        return self._slope + self._curvature * x

    def constraints(self, x: Floats) -> Floats:
        """Return the value of each constraint's body at x."""
        body: Floats = self._linear @ x
        for (elements, compiled), inputs in zip(self._parts, self._kernel_inputs(x), strict=True):
            body += sum_at(elements.rows.ravel(), compiled.value(inputs).ravel(), len(body))
        return body

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        """Return the rows and columns of the constraint Jacobian's entries."""
        return self._jacobian.rows, self._jacobian.columns

    def jacobian(self, x: Floats) -> Floats:
        """Return the constraint Jacobian's entries at x, in the order of `jacobianstructure`."""
        parts = zip(self._parts, self._kernel_inputs(x), strict=True)
        values = [compiled.jacobian(inputs) for (_, compiled), inputs in parts]
        return self._jacobian.gather([self._linear.data, *values])

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """Return the rows and columns of the entries in the lower triangle of the Hessian."""
        return self._hessian.rows, self._hessian.columns

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        """Return the Lagrangian's Hessian entries at x, in the order of `hessianstructure`."""
        parts = zip(self._parts, self._kernel_inputs(x), self._twice, strict=True)
        values = [
            twice * compiled.hessian([*inputs, *multipliers[elements.rows]])
            for (elements, compiled), inputs, twice in parts
        ]
        return self._hessian.gather([objective_factor * self._curvature, *values])
