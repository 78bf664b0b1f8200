"""Vectors as values in kernels, for the loops that the compiler does not vectorise by itself.

They take Python's operators, lane by lane, and a scalar stands for a vector of that value. A result has its
operands' type: nothing widens to 64 bits, as numba's scalars do. LLVM cuts each vector into whatever registers the
processor has. Loads and stores take a flat index into a contiguous array, and check nothing.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, models, register_model

LANES = 16
_WIDE_BITS = 512
_I32 = ir.IntType(32)
_FUSED = ("contract",)


def aligned(shape: tuple[int, ...], dtype: Any) -> Any:
    """`np.empty`, starting where a line of the processor's cache does."""
    size, line = math.prod(shape) * np.dtype(dtype).itemsize, _WIDE_BITS // 8
    room = np.empty(size + line, np.uint8)
    return np.ndarray(shape, dtype, room, -room.__array_interface__["data"][0] % line)


class Vector(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"Vector({element}, {lanes})")

    @property
    def is_float(self) -> bool:
        return isinstance(self.element, types.Float)

    @property
    def llvm(self) -> Any:
        bits = 1 if self.element == types.boolean else self.element.bitwidth
        return ir.VectorType(ir.FloatType() if self.is_float else ir.IntType(bits), self.lanes)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def pointer_to(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any) -> Any:
    """A pointer of any type to an element of a contiguous array."""
    if kind.layout != "C":
        raise TypeError(f"a flat index means nothing in {kind}")
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def shuffled(builder: Any, a: Any, b: Any, order: Any) -> Any:
    """A vector of the lanes that `order` picks from `a` and then `b`."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    first = builder.insert_element(wanted.llvm(None), context.cast(builder, value, kind, wanted.element), _I32(0))
    return shuffled(builder, first, first, [0] * wanted.lanes)


def _common(kinds: Any) -> Vector | None:
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _define(operation: Any, build: Callable[..., Any], compares: bool = False) -> None:
    @infer_global(operation)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            kind = _common(args)
            return kind and (Vector(types.boolean, kind.lanes) if compares else kind)(*args)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _common(signature.args)
        assert kind is not None
        pairs = zip(args, signature.args, strict=True)
        return build(builder, kind, *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(operation, *pair)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda b, kind, x, y: getattr(b, f"f{name}")(x, y, flags=_FUSED) if kind.is_float else getattr(b, name)(x, y)


def _comparison(sign: str) -> Callable[..., Any]:
    def build(b: Any, kind: Vector, x: Any, y: Any) -> Any:
        if kind.is_float:
            return (b.fcmp_unordered if sign == "!=" else b.fcmp_ordered)(sign, x, y)
        return (b.icmp_signed if kind.element.signed else b.icmp_unsigned)(sign, x, y)

    return build


def _choosing(sign: str) -> Callable[..., Any]:
    """The second where they do not compare, as with NaN."""
    return lambda b, kind, x, y: b.select(_comparison(sign)(b, kind, x, y), x, y)


for _name, _build in {
    "add": _arithmetic("add"),
    "sub": _arithmetic("sub"),
    "mul": _arithmetic("mul"),
    "truediv": lambda b, _, x, y: b.fdiv(x, y),
    "and": lambda b, _, x, y: b.and_(x, y),
    "or": lambda b, _, x, y: b.or_(x, y),
    "xor": lambda b, _, x, y: b.xor(x, y),
    "lshift": lambda b, _, x, y: b.shl(x, y),
    "rshift": lambda b, kind, x, y: b.ashr(x, y) if kind.element.signed else b.lshr(x, y),
}.items():
    _define(getattr(operator, f"__{_name}__"), _build)
    _define(getattr(operator, f"__i{_name}__"), _build)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _comparison(_sign), compares=True)
_define(min, _choosing("<"))
_define(max, _choosing(">"))


def _loading(array: Any, lanes: int) -> Any:
    kind = Vector(array.dtype, lanes)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(pointer_to(context, builder, array, args[0], args[1], kind.llvm), align=1)

    return kind(array, types.int64), build


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    return _loading(array, LANES)


@intrinsic
def load_wide(_: Any, array: Any, index: Any) -> Any:
    """64 bytes, in as many lanes as they make."""
    return _loading(array, _WIDE_BITS // array.dtype.bitwidth)


@intrinsic
def load_to_end(_: Any, array: Any, index: Any) -> Any:
    """Like `load`, with zeros for the lanes that lie past the array's end."""
    kind = Vector(array.dtype, LANES)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = builder.sub(context.make_array(array)(context, builder, args[0]).nitems, args[1])
        source = pointer_to(context, builder, array, args[0], args[1], kind.llvm)
        out = cgutils.alloca_once(builder, kind.llvm)
        with builder.if_else(builder.icmp_signed(">=", left, left.type(LANES)), likely=True) as (whole, part):
            with whole:
                builder.store(builder.load(source, align=1), out)
            with part:
                given = [source, _I32(1), _first_lanes(builder, left, kind), ir.Constant(kind.llvm, None)]
                builder.store(_masked(builder, "load", kind, kind.llvm, given), out)
        return builder.load(out)

    return kind(array, types.int64), build


@intrinsic
def store_some(_: Any, array: Any, index: Any, vector: Any, count: Any) -> Any:
    """At most `count` lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, count = pointer_to(context, builder, array, args[0], args[1], vector.llvm), args[3]
        with builder.if_else(builder.icmp_signed(">=", count, count.type(vector.lanes)), likely=True) as (whole, part):
            with whole:
                builder.store(args[2], target, align=1)
            with part:
                given = [args[2], target, _I32(1), _first_lanes(builder, count, vector)]
                _masked(builder, "store", vector, ir.VoidType(), given)

    return types.void(array, types.int64, vector, types.int64), build


def _first_lanes(builder: Any, count: Any, kind: Vector) -> Any:
    """A mask, for a count that is less than all."""
    some = builder.select(builder.icmp_signed(">", count, count.type(0)), count, count.type(0))
    bits = builder.sub(builder.shl(count.type(1), some), count.type(1))
    return builder.bitcast(builder.trunc(bits, ir.IntType(kind.lanes)), Vector(types.boolean, kind.lanes).llvm)


def _masked(builder: Any, verb: str, kind: Vector, result: Any, given: list[Any]) -> Any:
    """A call to memcpy, however rare, would make the loop around it keep its vectors in memory."""
    name = f"llvm.masked.{verb}.v{kind.lanes}{'f' if kind.is_float else 'i'}{kind.element.bitwidth}.p0"
    shape = ir.FunctionType(result, [each.type for each in given])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), given)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Its bytes, whatever the array's type."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], pointer_to(context, builder, array, args[0], args[1], vector.llvm), align=1)

    return types.void(array, types.int64, vector), build


@intrinsic
def gather(_: Any, array: Any, indices: Any) -> Any:
    kind = Vector(array.dtype, indices.lanes)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        out = kind.llvm(None)
        for lane in map(_I32, range(kind.lanes)):
            at = builder.zext(builder.extract_element(args[1], lane), ir.IntType(64))
            value = builder.load(pointer_to(context, builder, array, args[0], at, kind.llvm.element))
            out = builder.insert_element(out, value, lane)
        return out

    return kind(array, indices), build


@intrinsic
def permute(_: Any, vector: Any, indices: Any) -> Any:
    """The lanes that `indices` name, modulo their number."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        out, order = vector.llvm(None), builder.and_(args[1], indices.llvm([vector.lanes - 1] * vector.lanes))
        for lane in map(_I32, range(vector.lanes)):
            value = builder.extract_element(args[0], builder.extract_element(order, lane))
            out = builder.insert_element(out, value, lane)
        return out

    return vector(vector, indices), build


@intrinsic
def filled(_: Any, value: Any) -> Any:
    """64 bytes of a value of its own type, so write `float32(0)`."""
    kind = Vector(types.unliteral(value), _WIDE_BITS // value.bitwidth)
    return kind(value), lambda context, builder, _, args: _as_vector(context, builder, args[0], value, kind)


@intrinsic
def ramp(_: Any, of: Any) -> Any:
    """64 bytes of 0, 1, 2 and so on."""
    kind = Vector(of.dtype, _WIDE_BITS // of.dtype.bitwidth)
    return kind(of), lambda *_: ir.Constant(kind.llvm, list(map(float if kind.is_float else int, range(kind.lanes))))


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    kind = _common((chosen, other))
    assert kind is not None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args[1:], (chosen, other), strict=True)
        return builder.select(args[0], *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    return kind(mask, chosen, other), build


@intrinsic
def cast(_: Any, vector: Any, to: Any) -> Any:
    """Floats are cut towards zero, and must fit 32 signed bits. Integers wrap."""
    kind = Vector(to.dtype, vector.lanes)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, signed = args[0], getattr(vector.element, "signed", False)
        if kind == vector:
            return value
        if kind.is_float:
            return (builder.sitofp if signed else builder.uitofp)(value, kind.llvm)
        if vector.is_float:
            value, signed = builder.fptosi(value, ir.VectorType(_I32, kind.lanes)), True
        if value.type.element.width > kind.llvm.element.width:
            return builder.trunc(value, kind.llvm)
        return (builder.sext if signed else builder.zext)(value, kind.llvm)

    return kind(vector, to), build


@intrinsic
def view(_: Any, vector: Any, to: Any) -> Any:
    """The same bytes, in as many lanes as they make."""
    kind = Vector(to.dtype, vector.lanes * vector.element.bitwidth // to.dtype.bitwidth)
    return kind(vector, to), lambda _, builder, __, args: builder.bitcast(args[0], kind.llvm)


@intrinsic
def rounded(_: Any, vector: Any) -> Any:
    """To the nearest int32."""
    kind = Vector(types.int32, vector.lanes)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(vector.llvm, [vector.llvm])
        whole = builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.rint.v{kind.lanes}f32"), args)
        return builder.fptosi(whole, kind.llvm)

    return kind(vector), build


@intrinsic
def bits_of(_: Any, mask: Any) -> Any:
    """A comparison's result as a number, with the first lane lowest."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.uint64(mask), build


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    return vector.element(vector, types.int64), lambda _, builder, __, args: builder.extract_element(*args)
