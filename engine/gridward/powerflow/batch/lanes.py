"""`Lanes` is a number type that holds a value for each outage of a batch in one vector register.

Inside a kernel, `Lanes` mix with floats in ordinary arithmetic. A comparison gives 1 or 0 in each
lane. No operation lets one lane affect another, so a result does not depend on its batch.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from gridward.arrays import Floats
from gridward.jit import inner_kernel

WIDTH = 8
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BYTES = 8 * WIDTH
_Emitter = Callable[..., Any]


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def lane_rows(*shape: int) -> Floats:
    """Return zeros with one more axis for the lanes, each row aligned with a cache line."""
    size = int(np.prod(shape)) * WIDTH
    memory = np.zeros(size + WIDTH)
    start = -memory.ctypes.data % _BYTES // 8
    return memory[start : start + size].reshape(*shape, WIDTH)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit the code that copies a plain number into every lane. `Lanes` pass unchanged."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))


def _lowered(emit: _Emitter) -> _Emitter:
    """Wrap an emitter of vector code as a numba code generator that also takes plain numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """Convert each argument to a vector, and emit the operation on those vectors."""
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *each) for each in pairs))

    return generate


def _unary(emit: _Emitter, result: Any = _LANES) -> Any:
    """Build a numba intrinsic of one argument from an emitter of vector code."""
    return intrinsic(lambda _, x: (result(x), _lowered(emit)))


def _overload_for_lanes(operations: tuple[Any, ...], emit: _Emitter) -> None:
    """Make these operations of two numbers work where either number is `Lanes`."""
    compiled = intrinsic(lambda _, x, y: (_LANES(x, y), _lowered(emit)))
    for operation in operations:
        overload(operation)(
            lambda x, y: (lambda x, y: compiled(x, y)) if _LANES in (x, y) else None
        )


def _arithmetic(instruction: str) -> _Emitter:
    """Return an emitter that applies an LLVM arithmetic instruction in every lane."""
    return lambda builder, x, y: getattr(builder, instruction)(x, y, flags=("contract",))


def _comparison(relation: str) -> _Emitter:
    """Return an emitter that compares two numbers, and gives 1 or 0 in each lane."""
    return lambda builder, x, y: builder.uitofp(builder.fcmp_ordered(relation, x, y), _VECTOR)


def _extreme(relation: str) -> _Emitter:
    """Return an emitter of each lane's minimum ("<") or maximum (">") of two numbers.

    If the second number is NaN, the first is kept.
    """
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(relation, y, x), y, x)


def _is_true(builder: Any, x: Any) -> Any:
    """Emit the code that marks the lanes whose value is neither zero nor NaN."""
    return builder.fcmp_ordered("!=", x, _VECTOR([0.0] * WIDTH))


def _magnitude(builder: Any, x: Any) -> Any:
    """Emit the code that takes the absolute value in every lane."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WIDTH}f64")
    return builder.call(function, [x])


def _any_lane(builder: Any, x: Any) -> Any:
    """Emit the code that tests whether any lane is true."""
    bits = builder.bitcast(_is_true(builder, x), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


_overload_for_lanes((operator.add, operator.iadd), _arithmetic("fadd"))
_overload_for_lanes((operator.sub, operator.isub), _arithmetic("fsub"))
_overload_for_lanes((operator.mul, operator.imul), _arithmetic("fmul"))
_overload_for_lanes((operator.truediv,), _arithmetic("fdiv"))
_overload_for_lanes((operator.lt,), _comparison("<"))
_overload_for_lanes((operator.gt,), _comparison(">"))
_overload_for_lanes((operator.eq,), _comparison("=="))
_overload_for_lanes((min,), _extreme("<"))
_overload_for_lanes((max,), _extreme(">"))
_absolute = _unary(_magnitude)
overload(abs)(lambda x: (lambda x: _absolute(x)) if x == _LANES else None)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the code that points to one row of lanes, given the array and the row's number."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _load(_: Any, rows: Any, row: Any) -> Any:
    """Define the numba intrinsic that loads one row of an array as `Lanes`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """Emit the code that loads one row of lanes."""
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(rows, row), generate


def _store(_: Any, rows: Any, row: Any, x: Any) -> Any:
    """Define the numba intrinsic that stores `Lanes`, or a number, in one row of an array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """Emit the code that stores one row of lanes."""
        vector = _as_vector(context, builder, values[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.void(rows, row, x), generate


def _where(_: Any, condition: Any, x: Any, y: Any) -> Any:
    """Define the numba intrinsic that takes x in the lanes where a condition holds, and else y."""

    def emit(builder: Any, condition: Any, x: Any, y: Any) -> Any:
        """Emit the code that selects x or y in each lane, by the condition."""
        return builder.select(_is_true(builder, condition), x, y)

    return _LANES(condition, x, y), _lowered(emit)


def _lane(_: Any, x: Any, which: Any) -> Any:
    """Define the numba intrinsic that reads the value in one lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        """Emit the code that extracts one lane's value from a vector."""
        return builder.extract_element(*values)

    return types.float64(x, which), generate


load = cast(Callable[[Floats, Any], Lanes], intrinsic(_load))
"""`load(rows, k)` is row k of a contiguous array whose last axis is the lanes."""
store = cast(Callable[[Floats, Any, Lanes], None], intrinsic(_store))
where = cast(Callable[[Lanes, Lanes, Lanes], Lanes], intrinsic(_where))
lane = cast(Callable[[Lanes, int], float], intrinsic(_lane))
"""`lane(x, k)` is the value that x has in lane k."""
in_all_lanes = cast(Callable[[float], Lanes], _unary(lambda builder, x: x))
in_any_lane = cast(Callable[[Lanes], bool], _unary(_any_lane, types.boolean))


@inner_kernel
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Limit the value in each lane to the range from `low` to `high`."""
    return min(max(x, low), high)
