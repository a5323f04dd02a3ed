"""This module multiplies 4x4 blocks in vector instructions, which numba does not find by itself."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from gridward.arrays import Floats

Index = int | np.integer
Product = Callable[[Floats, Index, Floats, Index, Floats, Index], None]

_LANE, _ROW = ir.IntType(32), ir.VectorType(ir.DoubleType(), 4)
_FUSED = ("contract",)


def _block_product_intrinsic(subtracts: bool) -> Product:
    """Build a numba intrinsic that stores a product of 4x4 blocks in a third, or subtracts it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Emit the LLVM instructions that multiply two 4x4 blocks, a row at a time."""

        def element(which: int, offset: int) -> Any:
            """Emit a pointer to one entry of the block that an array and its index select."""
            array = context.make_array(signature.args[which])(context, builder, arguments[which])
            block = context.cast(
                builder, arguments[which + 1], signature.args[which + 1], types.intp
            )
            start = builder.mul(block, block.type(16))
            return builder.gep(array.data, [builder.add(start, block.type(offset))])

        def row(which: int, number: int) -> Any:
            """Emit a pointer to one row of an argument's block, as a vector of four numbers."""
            return builder.bitcast(element(which, 4 * number), _ROW.as_pointer())

        def broadcast(pointer: Any) -> Any:
            """Emit code that loads one number and copies it to all four lanes of a vector."""
            one = builder.insert_element(_ROW(None), builder.load(pointer), _LANE(0))
            return builder.shuffle_vector(one, one, ir.VectorType(_LANE, 4)(None))

        right = [builder.load(row(4, k), align=8) for k in range(4)]
        combine = builder.fsub if subtracts else builder.fadd
        for r in range(4):
            total = builder.load(row(0, r), align=8) if subtracts else _ROW(None)
            for k in range(4):
                term = builder.fmul(broadcast(element(2, 4 * k + r)), right[k], flags=_FUSED)
                total = combine(total, term, flags=_FUSED)
            builder.store(total, row(0, r), align=8)
        return context.get_dummy_value()

    def typed(_: Any, c: Any, k: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
        """Return the intrinsic's type signature and its code generator, as numba requires."""
        return types.void(c, k, a, i, b, j), generate

    return cast(Product, intrinsic(typed))


set_product = _block_product_intrinsic(subtracts=False)
"""`set_product(c, k, a, i, b, j)` sets c[k] = a[i]' b[j], on contiguous arrays of blocks."""
subtract_product = _block_product_intrinsic(subtracts=True)
"""`subtract_product(c, k, a, i, b, j)` does c[k] -= a[i]' b[j], on the same kind of arrays."""
