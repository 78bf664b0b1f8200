"""Machine operations that numba has no name for. LLVM lowers each to what the processor offers."""

from __future__ import annotations

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from l8dask.base.vectors import Vector, pointer_to, shuffled

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)


@intrinsic
def load_little_endian(_: Any, octets: Any, index: Any) -> Any:
    """Eight bytes from any alignment, unchecked."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(pointer_to(context, builder, signature.args[0], args[0], args[1], _I64), align=1)

    return types.uint64(octets, types.uint64), build


@intrinsic
def load_big_endian(_: Any, octets: Any, index: Any) -> Any:
    """Eight bytes from any alignment, unchecked."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = pointer_to(context, builder, signature.args[0], args[0], args[1], _I64)
        return builder.bswap(builder.load(pointer, align=1))

    return types.uint64(octets, types.uint64), build


@intrinsic
def store_little_endian(_: Any, octets: Any, index: Any, word: Any) -> Any:
    """Eight bytes at any alignment, unchecked."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], pointer_to(context, builder, signature.args[0], args[0], args[1], _I64), align=1)

    return types.void(octets, types.uint64, types.uint64), build


@intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), build


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.uint64(types.uint64), build


@intrinsic
def changes_from(_: Any, octets: Any, index: Any) -> Any:
    """A bit for each of 64 bytes, lowest first, set where it differs from the byte before. Unchecked."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(_I8, 64)
        these, before = (
            builder.load(pointer_to(context, builder, signature.args[0], args[0], at, kind), align=1)
            for at in (args[1], builder.sub(args[1], _I64(1)))
        )
        return builder.bitcast(builder.icmp_unsigned("!=", these, before), _I64)

    return types.uint64(octets, types.uint64), build


@intrinsic
def count_ones(_: Any, word: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.uint64(types.uint64), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for an element to be brought into the cache. An index past the end does no harm."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _prefetch(builder, pointer_to(context, builder, signature.args[0], args[0], args[1], _I8))

    return types.void(array, types.int64), build


def _prefetch(builder: Any, pointer: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [pointer, _I32(0), _I32(3), _I32(1)])


@intrinsic(prefer_literal=True)
def on_stack(_: Any, rows: Any, columns: Any, kind: Any) -> Any:
    """An uninitialised array of constant shape, which the compiler knows that no other can overlap."""
    if not isinstance(rows, types.IntegerLiteral) or not isinstance(columns, types.IntegerLiteral):
        return None
    shape, array_type = (rows.literal_value, columns.literal_value), types.Array(kind.dtype, 2, "C")

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element, size = context.get_data_type(kind.dtype), kind.dtype.bitwidth // 8
        array = context.make_array(array_type)(context, builder)
        data = cgutils.alloca_once(builder, element, size=shape[0] * shape[1])
        data.align = 64
        strides = [_I64(shape[1] * size), _I64(size)]
        context.populate_array(
            array, data=data, shape=[_I64(n) for n in shape], strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()

    return array_type(rows, columns, kind), build


@intrinsic
def weigh_patches(_: Any, values: Any, stride: Any, corners: Any, weights: Any) -> Any:
    """The weighted sums of sixteen 4 × 4 patches of float32, as a vector. Nothing is checked.

    `corners` is an array of their flat indices in `values`. `weights` is four vectors down, then four across.
    """
    kind = Vector(types.float32, 16)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fused, four = {"flags": ("contract",)}, ir.VectorType(ir.FloatType(), 4)
        every = [
            builder.load(pointer_to(context, builder, weights, args[3], _I64(16 * k), kind.llvm), align=4)
            for k in range(8)
        ]
        rows, columns = every[:4], every[4:]
        firsts = [
            builder.zext(builder.load(pointer_to(context, builder, corners, args[2], _I64(k), _I32)), _I64)
            for k in range(16)
        ]

        def joined(a: Any, b: Any) -> Any:
            return shuffled(builder, a, b, range(2 * a.type.count))

        def in_fours(a: Any, b: Any, order: tuple[int, ...]) -> Any:
            return shuffled(builder, a, b, [group + k % 4 + k // 4 * 16 for group in range(0, 16, 4) for k in order])

        def weighed(terms: Any, factors: Any) -> Any:
            products = [builder.fmul(*pair, **fused) for pair in zip(terms, factors, strict=True)]
            return reduce(lambda a, b: builder.fadd(a, b, **fused), products)

        def row_of(patches: Any, row: int) -> Any:
            places = (builder.add(first, builder.mul(args[1], _I64(row))) for first in patches)
            a, b, c, d = (
                builder.load(pointer_to(context, builder, values, args[0], at, four), align=4) for at in places
            )
            return joined(joined(a, b), joined(c, d))

        # Each vector holds every fourth patch, summed down its columns. Transposed, each holds a column of all.
        a, b, c, d = (
            weighed([row_of(firsts[k::4], row) for row in range(4)], [in_fours(w, w, (k,) * 4) for w in rows])
            for k in range(4)
        )
        pairs = [(in_fours(a, b, order), in_fours(c, d, order)) for order in ((0, 4, 1, 5), (2, 6, 3, 7))]
        return weighed([in_fours(*pair, order) for pair in pairs for order in ((0, 1, 4, 5), (2, 3, 6, 7))], columns)

    return kind(values, types.int64, corners, weights), build


@intrinsic(prefer_literal=True)
def spread_columns(
    _: Any, words: Any, starts: Any, first: Any, columns: Any, out: Any, stride: Any, forward: Any, backward: Any
) -> Any:
    """Transpose 16 rows of words, which begin at `starts[first:]`, into rows of bytes. Nothing is checked.

    16 words of each are read. The first `columns` give two rows each, `stride` apart: low bytes, then high.
    Even columns go to `forward` in their rows, and odd ones go reversed to `backward`.
    """
    if not isinstance(columns, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def pointer(array: int, index: Any, kind: Any) -> Any:
            return pointer_to(context, builder, signature.args[array], args[array], index, kind)

        places = (builder.load(pointer(1, builder.add(args[2], _I64(row)), _I32)) for row in range(16))
        rows = [builder.load(pointer(0, builder.zext(at, _I64), ir.VectorType(_I8, 32)), align=2) for at in places]
        # Four rounds of interleaving transpose each half of the vectors.
        weaves = [[half + part + k + b for half in (0, 16) for k in range(8) for b in (0, 32)] for part in (0, 8)]
        for _ in range(4):
            rows = [shuffled(builder, rows[k], rows[k + 8], weave) for k in range(8) for weave in weaves]
        for row in range(2 * columns.literal_value):
            odd, both, half = row // 2 % 2, rows[row % 16], row // 16 * 16
            octets = shuffled(builder, both, both, list(range(half, half + 16))[:: -1 if odd else 1])
            at = builder.add(builder.mul(args[5], _I64(row)), args[6 + odd])
            builder.store(octets, pointer(4, at, octets.type), align=1)

    return types.void(words, starts, types.int64, columns, out, types.int64, types.int64, types.int64), build


@intrinsic
def transpose_words(_: Any, addresses: Any, out: Any) -> Any:
    """16 32-bit words from each of 16 addresses, into the columns of `out`. Unchecked. It prefetches what follows."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, rows = ir.VectorType(_I32, 16), []
        for row in range(16):
            address = builder.load(pointer_to(context, builder, addresses, args[0], _I64(row), _I64))
            _prefetch(builder, builder.inttoptr(builder.add(address, _I64(256)), _I8.as_pointer()))
            rows.append(builder.load(builder.inttoptr(address, kind.as_pointer()), align=1))
        weaves = [[half + k + b for k in range(8) for b in (0, 16)] for half in (0, 8)]
        for _ in range(4):
            rows = [shuffled(builder, rows[k], rows[k + 8], weave) for k in range(8) for weave in weaves]
        for k, row in enumerate(rows):
            builder.store(row, pointer_to(context, builder, out, args[1], _I64(16 * k), kind), align=4)

    return types.void(addresses, out), build
