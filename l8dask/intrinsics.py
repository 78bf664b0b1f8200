"""Machine operations that numba has no name for. LLVM lowers each to what the processor offers."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_I64 = ir.IntType(64)


def element_pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any) -> Any:
    """A pointer of any type to an element of a contiguous array."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


@intrinsic
def load_big_endian(_: Any, octets: Any, index: Any) -> Any:
    """Eight bytes from any alignment, unchecked."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = element_pointer(context, builder, signature.args[0], args[0], args[1], _I64)
        return builder.bswap(builder.load(pointer, align=1))

    return types.uint64(octets, types.uint64), build


@intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), build


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.uint64(types.uint64), build


@intrinsic
def weigh_four_by_four(
    _: Any, values: Any, corner: Any, stride: Any, weights: Any, down: Any, across: Any
) -> Any:
    """The sum of a 4 × 4 patch of float32, its rows weighed by one row of `weights` and its columns by another.

    `corner`, `down` and `across` are flat indices, unchecked.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        single, i32 = ir.FloatType(), ir.IntType(32)
        four = ir.VectorType(single, 4)
        contract = ("contract",)

        def load(array: int, index: Any) -> Any:
            return builder.load(
                element_pointer(context, builder, signature.args[array], args[array], index, four), align=4
            )

        def lanes(vector: Any, *order: int) -> Any:
            return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(i32, 4), list(order)))

        total, row_weights = None, load(3, args[4])
        for k in range(4):
            row = load(0, builder.add(args[1], builder.mul(args[2], _I64(k))))
            term = builder.fmul(row, lanes(row_weights, k, k, k, k), flags=contract)
            total = term if total is None else builder.fadd(total, term, flags=contract)
        total = builder.fmul(total, load(3, args[5]))
        total = builder.fadd(total, lanes(total, 2, 3, 2, 3))
        return builder.extract_element(builder.fadd(total, lanes(total, 1, 1, 3, 3)), i32(0))

    return types.float32(values, types.int64, types.int64, weights, types.int64, types.int64), build
