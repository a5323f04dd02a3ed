"""Do arithmetic on 2x2 blocks in vector instructions, which numba does not find by itself.

A block is a tuple (a, b, c, d) for [[a, b], [c, d]]. These functions work only inside kernels.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from gridward.arrays import Floats

Block = tuple[float, float, float, float]
Index = int | np.uint64

_BLOCK = types.UniTuple(types.float64, 4)
_LANE, _VECTOR = ir.IntType(32), ir.VectorType(ir.DoubleType(), 4)
_FUSED = ("contract",)


def _as_vector(builder: Any, block: Any) -> Any:
    """Emit the code that packs a block's tuple into a vector of four doubles."""
    vector = _VECTOR(None)
    for lane in range(4):
        vector = builder.insert_element(vector, builder.extract_value(block, lane), _LANE(lane))
    return vector


def _as_tuple(context: Any, builder: Any, vector: Any) -> Any:
    """Emit the code that unpacks a vector of four doubles into a block's tuple."""
    lanes = [builder.extract_element(vector, _LANE(lane)) for lane in range(4)]
    return context.make_tuple(builder, _BLOCK, lanes)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the code that points to one block of an array, given the array and the row."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    at = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [at])


def _get(_: Any, blocks: Any, at: Any) -> Any:
    """Define the numba intrinsic that loads one block from an array of blocks."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the code that loads the block."""
        vector = builder.load(_address(context, builder, signature, arguments), align=8)
        return _as_tuple(context, builder, vector)

    return _BLOCK(blocks, at), generate


def _put(_: Any, blocks: Any, at: Any, block: Any) -> Any:
    """Define the numba intrinsic that stores one block in an array of blocks."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the code that stores the block."""
        address = _address(context, builder, signature, arguments)
        builder.store(_as_vector(builder, arguments[2]), address, align=8)
        return context.get_dummy_value()

    return types.void(blocks, at, _BLOCK), generate


def _with_product(combine: str) -> Callable[[Block, Block, Block], Block]:
    """Build the intrinsic for z + x y or z - x y on blocks, as `combine` is "fadd" or "fsub"."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the vector code that multiplies two blocks and combines them with a third."""
        total, x, y = (_as_vector(builder, each) for each in arguments)
        for of_x, of_y in (([0, 0, 2, 2], [0, 1, 0, 1]), ([1, 1, 3, 3], [2, 3, 2, 3])):
            left = builder.shuffle_vector(x, x, ir.VectorType(_LANE, 4)(of_x))
            right = builder.shuffle_vector(y, y, ir.VectorType(_LANE, 4)(of_y))
            term = builder.fmul(left, right, flags=_FUSED)
            total = getattr(builder, combine)(total, term, flags=_FUSED)
        return _as_tuple(context, builder, total)

    def typed(_: Any, total: Any, x: Any, y: Any) -> Any:
        """Give numba the intrinsic's signature, three blocks to one, and its code generator."""
        return _BLOCK(_BLOCK, _BLOCK, _BLOCK), generate

    return cast(Callable[[Block, Block, Block], Block], intrinsic(typed))


get = cast(Callable[[Floats, Index], Block], intrinsic(_get))
"""`get(blocks, at)` is row `at` of a contiguous array with four columns."""
put = cast(Callable[[Floats, Index, Block], None], intrinsic(_put))
plus_product = _with_product("fadd")
"""`plus_product(z, x, y)` is z + x y."""
minus_product = _with_product("fsub")
