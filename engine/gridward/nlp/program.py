"""A nonlinear program is stated as named blocks of variables and constraints, for any solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from gridward.arrays import Floats, Ints, sum_at
from gridward.nlp.kernels import Equation


@dataclass(frozen=True, eq=False)
class Block:
    """A block holds variables or constraints of one kind. Keys identify them across programs."""

    keys: Ints
    index: Ints
    lower: Floats
    upper: Floats
    start: Floats


@dataclass(eq=False)
class Blocks:
    """This collection holds all the variables, or all the constraints, of a program by block."""

    by_name: dict[str, Block] = field(default_factory=dict)
    size: int = 0

    def add(
        self, name: str, keys: Ints, lower: ArrayLike, upper: ArrayLike, start: ArrayLike
    ) -> Ints:
        """Add a named block with one member for each key, and return the members' indices."""
        low, high, at = (np.full(keys.shape, x, float) for x in (lower, upper, start))
        index = np.arange(self.size, self.size + len(keys))
        self.by_name[name] = Block(keys, index, low, high, at.clip(low, high))
        self.size += len(keys)
        return index

    def set_bounds(self, index: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        """Replace the bounds of some members of one block."""
        for block in self.by_name.values():
            if len(index) and len(block.index) and block.index[0] <= index[0] <= block.index[-1]:
                own = index - block.index[0]
                block.lower[own], block.upper[own] = lower, upper
                block.start.clip(block.lower, block.upper, out=block.start)

    def joined(self, column: str) -> Floats:
        """Return one field of every block, such as "lower" or "start", as a single array."""
        return np.concatenate([getattr(block, column) for block in self.by_name.values()])

    def carried(self, default: Floats, earlier: "Blocks", values: Floats) -> Floats:
        """Carry an earlier program's `values` over to the members with the same block name and key.

        Every other member takes its value from `default`.
        """
        result = default.copy()
        for name in self.by_name.keys() & earlier.by_name.keys():
            new, old = self.by_name[name], earlier.by_name[name]
            if np.array_equal(new.keys, old.keys):
                result[new.index] = values[old.index]
            else:
                _, in_new, in_old = np.intersect1d(new.keys, old.keys, return_indices=True)
                result[new.index[in_new]] = values[old.index[in_old]]
        return result


@dataclass(frozen=True, eq=False)
class Elements:
    """One equation applies to many elements. Expression i of element e adds to `rows[i][e]`."""

    equation: Equation
    rows: Ints
    variables: Ints
    data: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Cost:
    """A cost is the sum of `linear * x + curvature / 2 * (x - centre)**2` over some variables."""

    variables: Ints
    linear: Floats | float = 0.0
    curvature: Floats | float = 0.0
    centre: Floats | float = 0.0

    def at(self, x: Floats) -> float:
        """Return the value of this cost, given all the program's variables."""
        own = x[self.variables]
        return float(np.sum(self.linear * own + self.curvature / 2 * (own - self.centre) ** 2))


class Program:
    """A program minimises the sum of `costs`. Each constraint sums linear terms and elements."""

    def __init__(self) -> None:
        self.variable_blocks = Blocks()
        self.constraint_blocks = Blocks()
        self.elements: list[Elements] = []
        self.costs: dict[str, Cost] = {}
        self.constant = 0.0
        self._linear: list[Sequence[np.ndarray]] = []

    def variables(
        self,
        name: str,
        keys: Ints,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        start: ArrayLike = 0.0,
    ) -> Ints:
        """Add a named block of variables, one for each key, and return their indices."""
        return self.variable_blocks.add(name, keys, lower, upper, start)

    def constraints(
        self, name: str, keys: Ints, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Ints:
        """Add a named block of empty constraints, one for each key, and return their rows."""
        return self.constraint_blocks.add(name, keys, lower, upper, 0.0)

    def add_linear(self, rows: Ints, variables: Ints, coefficients: ArrayLike) -> None:
        """Add coefficient times variable to each constraint row, broadcasting the three arrays."""
        terms = np.broadcast_arrays(rows, variables, np.asarray(coefficients, float))
        self._linear.append([each.ravel() for each in terms])

    def add_elements(
        self, equation: Equation, rows: Sequence[Ints], variables: Sequence[Ints], **data: ArrayLike
    ) -> None:
        """Add a nonlinear equation's expressions to constraint rows, once for each element."""
        if count := len(rows[0]):
            arrays = {name: np.full(count, each, float) for name, each in data.items()}
            columns = np.array(np.broadcast_arrays(rows[0], *variables)[1:])
            self.elements.append(Elements(equation, np.array(rows), columns, arrays))

    def linear_part(self) -> csr_array:
        """Return the sparse matrix of the constraints' linear terms."""
        rows, columns, values = map(np.concatenate, zip(*self._linear, strict=True))
        shape = self.constraint_blocks.size, self.variable_blocks.size
        matrix = csr_array((values, (rows, columns)), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def objective(self, x: Floats) -> float:
        """Return the value of the objective at x, including its constant."""
        return self.constant + sum(cost.at(x) for cost in self.costs.values())

    def cost_derivatives(self) -> tuple[Floats, Floats]:
        """Return the objective's gradient at 0, and the diagonal that is its Hessian."""
        size = self.variable_blocks.size
        slope, curvature = np.zeros(size), np.zeros(size)
        for cost in self.costs.values():
            each = np.ones(len(cost.variables))
            slope += sum_at(cost.variables, each * cost.linear - cost.curvature * cost.centre, size)
            curvature += sum_at(cost.variables, each * cost.curvature, size)
        return slope, curvature
