"""Compile an element's Pyomo equation, with its derivatives, into array functions.

The expression becomes a graph in which each distinct operation stands once, and the chain rule
runs on that graph. Pyomo's own `differentiate` walks the tree, and repeats shared parts: it takes
several times as many operations for the Hessian of a thermal limit.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from gridward.arrays import Floats
from gridward.nlp.symbols import ConcreteModel, Var
from gridward.nlp.symbols import numeric_expr as pyomo_nodes

Symbol = Any
Terms = tuple[Symbol, ...]
Equation = Callable[..., Terms]
Operation = Callable[..., Any]
Node = int

_OPERATIONS: tuple[tuple[type, Operation], ...] = (
    (pyomo_nodes.SumExpression, np.add),
    (pyomo_nodes.ProductExpression, np.multiply),
    (pyomo_nodes.DivisionExpression, np.divide),
)
_NEUTRAL: dict[Operation, float] = {np.add: 0.0, np.multiply: 1.0}


def side(x: Floats) -> Floats:
    """Return the slope of |x|, which is -1 or 1 and is taken from the right at 0."""
    return np.where(x < 0, -1.0, 1.0)


class Graph:
    """A graph holds each distinct operation of some expressions once, as a node.

    Nodes are numbered in order of creation, with the inputs first.
    """

    def __init__(self) -> None:
        self.steps: list[tuple[Operation | None, tuple[Node, ...]]] = []
        self.constants: dict[Node, float] = {}
        self._known: dict[object, Node] = {}

    def _find_or_add_node(
        self, key: object, operation: Operation | None, arguments: tuple[Node, ...]
    ) -> Node:
        """Return the graph's node with this key, adding it if it is new."""
        if key not in self._known:
            self._known[key] = len(self.steps)
            self.steps.append((operation, arguments))
        return self._known[key]

    def input(self, name: str) -> Node:
        """Return the graph's node for a named input, adding it if it is new."""
        return self._find_or_add_node(name, None, ())

    def constant(self, value: float) -> Node:
        """Return the graph's node for a constant, adding it if it is new."""
        node = self._find_or_add_node(value, None, ())
        self.constants[node] = value
        return node

    def apply(self, operation: Operation, *arguments: Node) -> Node:
        """Return the node for an operation on some nodes, folding constants and dropping + 0 and *
        1.
        """
        known = [self.constants.get(node) for node in arguments]
        if None not in known:
            return self.constant(float(operation(*known)))
        if operation in _NEUTRAL:
            if _NEUTRAL[operation] in known:
                return arguments[1 - known.index(_NEUTRAL[operation])]
            arguments = tuple(sorted(arguments))
        return self._find_or_add_node((operation, arguments), operation, arguments)

    def of(self, expression: Symbol) -> Node:
        """Add a Pyomo expression to the graph, and return its node."""
        if isinstance(expression, int | float):
            return self.constant(float(expression))
        if not expression.is_expression_type():
            return self.input(expression.index())
        arguments = [self.of(argument) for argument in expression.args]
        if isinstance(expression, pyomo_nodes.UnaryFunctionExpression):
            return self.apply(getattr(np, expression.getname()), *arguments)
        if isinstance(expression, pyomo_nodes.NegationExpression):
            return self.apply(np.negative, *arguments)
        operation = next(each for kind, each in _OPERATIONS if isinstance(expression, kind))
        return reduce(partial(self.apply, operation), arguments)

    def _slopes(self, node: Node) -> list[Node]:
        """Return the nodes of a node's partial derivatives by each of its arguments."""
        operation, arguments = self.steps[node]
        apply, one, x = self.apply, self.constant(1.0), arguments[0]
        match operation:
            case np.add:
                return [one, one]
            case np.multiply:
                return [arguments[1], x]
            case np.divide:
                ratio = apply(np.divide, node, arguments[1])
                return [apply(np.divide, one, arguments[1]), apply(np.negative, ratio)]
            case np.negative:
                return [self.constant(-1.0)]
            case np.sin:
                return [apply(np.cos, x)]
            case np.cos:
                return [apply(np.negative, apply(np.sin, x))]
            case np.exp:
                return [node]
            case np.log:
                return [apply(np.divide, one, x)]
            case np.sqrt:
                return [apply(np.divide, self.constant(0.5), node)]
            case np.abs:
                return [apply(side, x)]
        raise NotImplementedError(f"no derivative for {operation}")

    def gradient(self, output: Node, variables: Sequence[Node]) -> dict[int, Node]:
        """Differentiate a node by `variables`, and return the derivatives' nodes by their position.

        Derivatives that are always zero are left out.
        """
        adjoint = {output: self.constant(1.0)}
        for node in range(output, -1, -1):
            operation, arguments = self.steps[node]
            if node in adjoint and operation not in (None, side):
                for argument, slope in zip(arguments, self._slopes(node), strict=True):
                    term = self.apply(np.multiply, adjoint[node], slope)
                    adjoint[argument] = self.apply(
                        np.add, adjoint.get(argument, self.constant(0.0)), term
                    )
        return {i: adjoint[node] for i, node in enumerate(variables) if node in adjoint}


class _Tape:
    """A tape lists the operations that some nodes of a graph need, to be run on arrays."""

    def __init__(self, graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        self._inputs, self._outputs, self._constants = inputs, outputs, graph.constants
        self._steps: list[tuple[Node, Operation, tuple[Node, ...], set[Node]]] = []
        needed = set(outputs)
        for node in range(max(outputs), -1, -1):
            operation, arguments = graph.steps[node]
            if node in needed and operation is not None:
                # Dropping each array after its last use keeps the rest in the processor's cache.
                self._steps.insert(0, (node, operation, arguments, set(arguments) - needed))
                needed.update(arguments)

    def __call__(self, inputs: Sequence[Floats]) -> Floats:
        """Evaluate the tape, and return a row for each output with a column for each element."""
        values: dict[Node, Any] = self._constants | dict(zip(self._inputs, inputs, strict=True))
        for node, operation, arguments, spent in self._steps:
            values[node] = operation(*map(values.get, arguments))
            for argument in spent:
                del values[argument]
        result = np.empty((len(self._outputs), len(inputs[0])))
        for row, node in zip(result, self._outputs, strict=True):
            row[:] = values[node]
        return result


class Kernel:
    """A kernel evaluates an equation's value, Jacobian and Hessian over arrays of elements.

    Each of the three takes the variables and then the data in the order of `data_names`. The
    Hessian is that of a weighted sum of the equation's expressions, and takes the weights last.
    """

    def __init__(self, equation: Equation) -> None:
        arguments = inspect.signature(equation).parameters
        self.data_names = [
            name for name, each in arguments.items() if each.kind is each.KEYWORD_ONLY
        ]
        model, graph = ConcreteModel(), Graph()
        model.symbol = Var(list(arguments))
        inputs = [graph.input(name) for name in arguments]
        variables = inputs[: len(inputs) - len(self.data_names)]
        values = [graph.of(each) for each in equation(**dict(model.symbol.items()))]
        weights = [graph.input(f"weight {i}") for i in range(len(values))]
        terms = map(partial(graph.apply, np.multiply), weights, values)
        weighted = reduce(partial(graph.apply, np.add), terms)

        first = {
            (i, j): slope
            for i, value in enumerate(values)
            for j, slope in graph.gradient(value, variables).items()
        }
        second = {
            (i, j): curvature
            for i, slope in graph.gradient(weighted, variables).items()
            for j, curvature in graph.gradient(slope, variables[: i + 1]).items()
        }
        self.jacobian_entries, self.hessian_entries = list(first), list(second)
        self.graph, self.inputs, self.weights = graph, inputs, weights
        self.value_nodes = values
        self.derivative_nodes = [*first.values(), *second.values()]
        self.value = _Tape(graph, inputs, values)
        self.jacobian = _Tape(graph, inputs, list(first.values()))
        self.hessian = _Tape(graph, inputs + weights, list(second.values()))


@cache
def kernel(equation: Equation) -> Kernel:
    """Return the array functions for an equation and its derivatives, compiling them only once."""
    return Kernel(equation)
