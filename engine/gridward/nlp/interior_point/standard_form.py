"""The standard form of a program is to minimise f(x) subject to c(x) = 0 and bounds on x.

Fixed variables are dropped, and each inequality gets a slack. The coupled variables come first.
The others are singletons: each enters one row, linearly, and so never enters the KKT matrix.
"""

import numpy as np
from scipy.sparse import csr_array

from gridward.arrays import Floats, Ints
from gridward.jit import kernel
from gridward.nlp import kernels
from gridward.nlp.interior_point.structure import Unknowns
from gridward.nlp.interior_point.symbolic import Indices, Pattern
from gridward.nlp.interior_point.tape import BoundTape, tape
from gridward.nlp.program import Blocks, Elements, Program


class StandardForm:
    """The standard form evaluates a program's residuals and derivatives for the solver.

    `matrix` is [[H, J'], [J, 0]] over the coupled variables and the constraint rows. It holds the
    diagonal first, and then the entries in `pattern`. Costs are in units of `price`.
    """

    def __init__(self, program: Program, price: float) -> None:
        self.program, self.price = program, price
        variables, constraints = program.variable_blocks, program.constraint_blocks
        lower, upper = variables.joined("lower"), variables.joined("upper")
        least, most = constraints.joined("lower"), constraints.joined("upper")
        linear = program.linear_part().tocsc()

        free, nonlinear = lower < upper, np.zeros(variables.size, bool)
        for elements in program.elements:
            nonlinear[elements.variables] = True
        alone = free & ~nonlinear & (np.diff(linear.indptr) == 1)
        coupled, singletons = np.flatnonzero(free & ~alone), np.flatnonzero(alone)
        self.variables = np.append(coupled, singletons)
        """Each variable has this index in the program, except the slacks, which come last."""
        self.inequalities = np.flatnonzero(least < most)
        self.slacks = slice(len(self.variables), None)
        self.coupled, self.rows = len(coupled), constraints.size
        self.nonlinear = np.flatnonzero(nonlinear[coupled])
        self.lower = np.append(lower[self.variables], least[self.inequalities])
        self.upper = np.append(upper[self.variables], most[self.inequalities])
        entry = linear.indptr[singletons]
        self.singleton_row = np.append(linear.indices[entry], self.inequalities).astype(np.uint32)
        self.singleton_coefficient = np.append(linear.data[entry], -np.ones(len(self.inequalities)))

        self._fixed = np.where(free, 0.0, lower)
        self._source = np.append(self._fixed, np.zeros(self.rows))
        self._constant = linear @ self._fixed - np.where(least < most, 0.0, least)
        self._linear = csr_array(linear[:, coupled])
        self._prepare_derivatives(coupled)
        bounded = np.isfinite(lower) | np.isfinite(upper)
        self.unknowns = Unknowns(
            np.append(
                _block_numbers(variables)[coupled],
                len(variables.by_name) + _block_numbers(constraints),
            ),
            np.append(variables.joined("keys")[coupled], constraints.joined("keys")).astype(int),
            np.arange(self.coupled + self.rows) >= self.coupled,
            np.append(np.zeros(self.coupled, bool), least == most),
            np.append((bounded & ~nonlinear)[coupled], np.zeros(self.rows, bool)),
        )
        self.refresh_costs()

    def _prepare_derivatives(self, coupled: Ints) -> None:
        """Find the KKT matrix's pattern, and bind each equation's derivatives to their entries."""
        size, linear = self.coupled + self.rows, self._linear.tocoo()
        unknown = np.full(len(self._source), -1)
        unknown[coupled], unknown[len(self._fixed) :] = np.split(np.arange(size), [self.coupled])
        parts = [_Part(each, unknown, len(self._fixed)) for each in self.program.elements]
        i = np.concatenate([linear.col, *(part.low.ravel() for part in parts)], dtype=np.int64)
        j = np.concatenate([self.coupled + linear.row, *(part.high.ravel() for part in parts)])
        above = np.flatnonzero((i >= 0) & (i < j))
        rows, columns = i[above], j[above].astype(np.int64)
        self.pattern = Pattern.of(rows, columns, size)

        discarded = size + len(self.pattern.columns)  # where derivatives by fixed variables go
        slots = np.where(i < 0, discarded, i)
        slots[above] = size + self.pattern.find(rows, columns)
        own, *others = np.split(slots, np.cumsum([linear.nnz, *(part.low.size for part in parts)]))
        self._linear_entries = np.bincount(own, linear.data, discarded + 1).astype(float)
        self._entries = self._linear_entries.copy()
        self.matrix = self._entries[:-1]
        self._values = [part.values() for part in parts]
        self._derivatives = [
            part.derivatives(each) for part, each in zip(parts, others, strict=False)
        ]

    def refresh_costs(self) -> None:
        """Read the objective's coefficients from the program again, after its costs change."""
        self.slope, self.curvature = (
            np.append(each[self.variables] / self.price, np.zeros(len(self.inequalities)))
            for each in self.program.cost_derivatives()
        )

    def in_program(self, x: Floats) -> Floats:
        """Convert a point of the standard form to the program's variables, including fixed ones."""
        whole = self._fixed.copy()
        whole[self.variables] = x.clip(self.lower, self.upper)[: len(self.variables)]
        return whole

    def from_program(self, whole: Floats) -> Floats:
        """Convert the program's variables to a point of the standard form, with its slacks set."""
        return self.with_slacks(np.append(whole[self.variables], np.zeros(len(self.inequalities))))

    def with_slacks(self, x: Floats) -> Floats:
        """Return x within its bounds, with each slack as near to its row's body as its bounds
        allow.
        """
        x = x.clip(self.lower, self.upper)
        x[self.slacks] = self._inequality_bodies(x)
        return x.clip(self.lower, self.upper)

    def excess(self, x: Floats) -> Floats:
        """Return how far each inequality's body is beyond its bounds."""
        bodies = self._inequality_bodies(x)
        excess: Floats = abs(bodies - bodies.clip(self.lower[self.slacks], self.upper[self.slacks]))
        return excess

    def _inequality_bodies(self, x: Floats) -> Floats:
        """Return the value at x of each inequality's body, without its slack."""
        bodies: Floats = x[self.slacks] + self.residual(x)[self.inequalities]
        return bodies

    def objective(self, x: Floats) -> float:
        """Return the objective at x in units of `price`, without its constant term."""
        return float(np.sum((self.slope + self.curvature / 2 * x) * x))

    def residual(self, x: Floats) -> Floats:
        """Return the residual c(x) of every constraint."""
        coupled = x[: self.coupled]
        self._source[self.variables[: self.coupled]] = coupled
        residual: Floats = self._constant + self._linear @ coupled
        _add_singletons(self.singleton_row, self.singleton_coefficient, x[self.coupled :], residual)
        for each in self._values:
            each.add(self._source, residual)
        return residual

    def differentiate(self, x: Floats, multipliers: Floats) -> Floats:
        """Set `matrix` for this point, and return the gradient of f + multipliers . c."""
        self._source[self.variables[: self.coupled]] = x[: self.coupled]
        self._source[len(self._fixed) :] = multipliers
        self._entries[:] = self._linear_entries
        for each in self._derivatives:
            each.add(self._source, self._entries)
        gradient = np.empty(len(x))
        _lagrangian_gradient(
            self.slope, self.curvature, x, multipliers, *self.pattern,
            self.matrix[self.coupled + self.rows :],
            self.singleton_row, self.singleton_coefficient, gradient,
        )  # fmt: skip
        return gradient


def _block_numbers(blocks: Blocks) -> Ints:
    """Return the number of the block that each variable or constraint belongs to."""
    sizes = [len(block.keys) for block in blocks.by_name.values()]
    return np.repeat(np.arange(len(sizes)), sizes)


class _Part:
    """A part holds one equation's elements. Their derivatives go to the entries (`low`, `high`)."""

    def __init__(self, elements: Elements, unknown: Ints, multipliers_from: int) -> None:
        self._kernel = kernel = kernels.kernel(elements.equation)
        self._rows = elements.rows
        self._sources = np.vstack([elements.variables, multipliers_from + elements.rows])
        self._data = np.array([elements.data[name] for name in kernel.data_names], float).reshape(
            -1, elements.rows.shape[1]
        )
        at, count = unknown[self._sources], len(elements.variables)
        pairs = [(count + i, j) for i, j in kernel.jacobian_entries] + kernel.hessian_entries
        self._outputs, low, high = [], [], []
        for (i, j), node in zip(pairs, kernel.derivative_nodes, strict=True):
            self._outputs.append(node)
            low.append(np.minimum(at[i], at[j]))
            high.append(np.maximum(at[i], at[j]))
            # A mixed derivative counts twice where both arguments are one variable.
            if i != j and (same := (at[i] == at[j]) & (at[i] >= 0)).any():
                self._outputs.append(node)
                low.append(np.where(same, at[i], -1))
                high.append(at[i])
        self.low, self.high = np.array(low), np.array(high)

    def values(self) -> BoundTape:
        """Return a tape that adds this equation's values to the constraint residuals."""
        outputs = tuple(self._kernel.value_nodes)
        return BoundTape(tape(self._kernel, outputs), self._sources, self._data, self._rows)

    def derivatives(self, slots: Ints) -> BoundTape:
        """Return a tape that adds this equation's derivatives to these slots of the KKT matrix."""
        own = tape(self._kernel, tuple(self._outputs))
        return BoundTape(own, self._sources, self._data, slots.reshape(self.low.shape))


@kernel
def _add_singletons(row: Indices, coefficient: Floats, x: Floats, residual: Floats) -> None:
    """Add each singleton variable's linear term to the residual of its one constraint."""
    for k in range(len(row)):
        residual[row[k]] += coefficient[k] * x[k]


@kernel
def _lagrangian_gradient(
    slope: Floats, curvature: Floats, x: Floats, multipliers: Floats, first: Indices,
    columns: Indices, entries: Floats, row: Indices, coefficient: Floats, gradient: Floats,
) -> None:  # fmt: skip
    """Fill `gradient` with the gradient of the objective plus multipliers . c."""
    coupled = len(x) - len(row)
    for k in range(coupled):
        total = slope[k] + curvature[k] * x[k]
        for a in range(first[k], first[k + 1]):
            if columns[a] >= coupled:
                total += entries[a] * multipliers[np.uint64(columns[a] - coupled)]
        gradient[k] = total
    for k in range(len(row)):
        j = np.uint64(coupled + k)
        gradient[j] = slope[j] + curvature[j] * x[j] + coefficient[k] * multipliers[row[k]]
