"""Run an equation's graph on all its elements, and add the results straight into a vector.

One compiled interpreter serves every equation, so a new equation costs no compilation. It takes
the elements a batch at a time: each instruction is a vector loop, and its operands stay in cache.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gridward.arrays import Floats, Ints
from gridward.jit import kernel
from gridward.nlp.interior_point.symbolic import Indices
from gridward.nlp.kernels import Kernel, Node, side

_BATCH = 128
_OPERATIONS = (
    np.multiply, np.add, np.negative, np.divide, np.sqrt, np.abs, side,
    np.sin, np.cos, np.exp, np.log,
)  # fmt: skip
_MULTIPLY, _ADD, _NEGATE, _DIVIDE, _SQRT, _ABS, _SIDE, _SIN, _COS, _EXP, _LOG = range(11)
_GATHER, _DATUM, _CONSTANT, _SCATTER = range(11, 15)


class Tape(NamedTuple):
    """A tape is a list of register instructions that evaluate some nodes of an equation's graph."""

    code: Indices
    """Each row is an operation, the register that it writes, and its two operands."""
    constants: Floats
    registers: int


@cache
def tape(equation: Kernel, outputs: tuple[Node, ...]) -> Tape:
    """Compile the nodes `outputs` of an equation's graph to a tape of register instructions.

    The tape gathers the variables and then the weights, and scatters `outputs` in their order.
    """
    graph, count = equation.graph, len(equation.inputs) - len(equation.data_names)
    loads = {
        node: (operation, position)
        for operation, nodes in (
            (_GATHER, equation.inputs[:count] + equation.weights),
            (_DATUM, equation.inputs[count:]),
            (_CONSTANT, list(graph.constants)),
        )
        for position, node in enumerate(nodes)
    }
    last_use = {node: node for node in outputs}
    for node in range(max(outputs), -1, -1):
        if node in last_use:
            for argument in graph.steps[node][1]:
                last_use[argument] = max(last_use.get(argument, 0), node)

    code: list[tuple[int, int, int, int]] = []
    register: dict[Node, int] = {}
    free = list(range(len(last_use)))[::-1]
    for node in sorted(last_use):
        operation, arguments = graph.steps[node]
        register[node] = own = free.pop()
        if operation is None:
            code.append((loads[node][0], own, loads[node][1], 0))
        else:
            first, second = register[arguments[0]], register[arguments[-1]]
            code.append((_OPERATIONS.index(operation), own, first, second))
        code += [(_SCATTER, own, row, 0) for row, each in enumerate(outputs) if each == node]
        free += [register[each] for each in {node, *arguments} if last_use[each] == node]
    constants = np.array(list(graph.constants.values()))
    return Tape(np.array(code, np.uint32), constants, max(register.values()) + 1)


class BoundTape:
    """A bound tape knows where each element reads and writes. Each element is one column."""

    def __init__(self, tape: Tape, sources: Ints, data: Floats, targets: Ints) -> None:
        self._tape, self._data = tape, data
        self._sources, self._targets = (
            np.ascontiguousarray(each, np.uint32) for each in (sources, targets)
        )
        self._registers = np.zeros((tape.registers, _BATCH))

    def add(self, source: Floats, target: Floats) -> None:
        """Evaluate the tape for every element on `source`, and add the results into `target`."""
        code, constants, _ = self._tape
        _interpret(
            code, constants, self._registers, self._sources, self._data, self._targets,
            source, target,
        )  # fmt: skip


@kernel
def _interpret(
    code: Indices, constants: Floats, r: Floats, sources: Indices, data: Floats, targets: Indices,
    source: Floats, target: Floats,
) -> None:  # fmt: skip
    """Run a tape's instructions on all elements, a batch at a time, adding results to `target`."""
    for start in range(0, sources.shape[1], _BATCH):
        count = min(_BATCH, sources.shape[1] - start)
        for line in range(len(code)):
            operation, c, a, b = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
            if operation == _MULTIPLY:
                for e in range(_BATCH):
                    r[c, e] = r[a, e] * r[b, e]
            elif operation == _ADD:
                for e in range(_BATCH):
                    r[c, e] = r[a, e] + r[b, e]
            elif operation == _NEGATE:
                for e in range(_BATCH):
                    r[c, e] = -r[a, e]
            elif operation == _SCATTER:
                for e in range(count):
                    target[targets[a, np.uint64(start + e)]] += r[c, e]
            elif operation == _GATHER:
                for e in range(count):
                    r[c, e] = source[sources[a, np.uint64(start + e)]]
            elif operation == _DATUM:
                for e in range(count):
                    r[c, e] = data[a, np.uint64(start + e)]
            elif operation == _CONSTANT:
                for e in range(_BATCH):
                    r[c, e] = constants[a]
            elif operation == _DIVIDE:
                for e in range(count):
                    r[c, e] = r[a, e] / r[b, e]
            elif operation == _SQRT:
                for e in range(count):
                    r[c, e] = np.sqrt(r[a, e])
            else:
                for e in range(count):
                    r[c, e] = _apply_unary(operation, r[a, e])


@kernel
def _apply_unary(operation: int, x: float) -> float:
    """Apply the one-argument function that an operation code stands for, such as sin or exp."""
    result: float
    if operation == _SIN:
        result = np.sin(x)
    elif operation == _COS:
        result = np.cos(x)
    elif operation == _ABS:
        result = abs(x)
    elif operation == _SIDE:
        result = -1.0 if x < 0 else 1.0
    elif operation == _EXP:
        result = np.exp(x)
    else:
        result = np.log(x)
    return result
