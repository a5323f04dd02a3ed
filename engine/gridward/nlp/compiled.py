"""A program's constraints and their exact sparse derivatives, as cyipopt calls for them."""

import numpy as np

from gridward.arrays import Floats, Ints, sum_at
from gridward.nlp.kernels import kernel
from gridward.nlp.program import Program


class _Pattern:
    """The distinct positions among a list of sparse entries, and the sum into them."""

    def __init__(self, rows: list[Ints], columns: list[Ints], width: int) -> None:
        flat = np.concatenate(rows).astype(np.int64) * width + np.concatenate(columns)
        distinct, self._slot = np.unique(flat, return_inverse=True)
        self.rows, self.columns = np.divmod(distinct, width)

    def gather(self, values: list[Floats]) -> Floats:
        return sum_at(self._slot, np.concatenate(values, axis=None), len(self.rows))


class CompiledProgram:
    """The program's costs may change afterwards: call `refresh_costs` when they have."""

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
        self._slope, self._curvature = self.program.cost_derivatives()

    def _inputs(self, x: Floats) -> list[list[Floats]]:
        return [
            [*x[elements.variables], *(elements.data[name] for name in compiled.data_names)]
            for elements, compiled in self._parts
        ]

    def objective(self, x: Floats) -> float:
        return self.program.objective(x)

    def gradient(self, x: Floats) -> Floats:
        return self._slope + self._curvature * x

    def constraints(self, x: Floats) -> Floats:
        body: Floats = self._linear @ x
        for (elements, compiled), inputs in zip(self._parts, self._inputs(x), strict=True):
            body += sum_at(elements.rows.ravel(), compiled.value(inputs).ravel(), len(body))
        return body

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian.rows, self._jacobian.columns

    def jacobian(self, x: Floats) -> Floats:
        parts = zip(self._parts, self._inputs(x), strict=True)
        values = [compiled.jacobian(inputs) for (_, compiled), inputs in parts]
        return self._jacobian.gather([self._linear.data, *values])

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian.rows, self._hessian.columns

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        parts = zip(self._parts, self._inputs(x), self._twice, strict=True)
        values = [
            twice * compiled.hessian([*inputs, *multipliers[elements.rows]])
            for (elements, compiled), inputs, twice in parts
        ]
        return self._hessian.gather([objective_factor * self._curvature, *values])
