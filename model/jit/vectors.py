"""The numba type behind `lanes` and `words`, and all that the two have in common.

A value of type `Lanes` is eight real or eight complex numbers in vector registers, with the real
and imaginary parts apart. It takes +, − and × with other lanes and with scalars; doubles take ÷
too, and integers <<, >>, & and ^. LLVM splits the vectors to suit the processor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

WIDTH = 8
WORD = ir.IntType(64)

Parts = list[Any]  # LLVM vectors: [real] or [real, imaginary]
Emit = Callable[..., Parts]

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
_FUSE = ("contract", "reassoc", "nsz")


def aligned_zeros(shape: tuple[int, ...], dtype: type[Any]) -> NDArray[Any]:
    """An array in which no vector straddles two cache lines."""
    size = math.prod(shape)
    spare = np.zeros(size + WIDTH, dtype)
    start = -spare.__array_interface__["data"][0] // spare.itemsize % WIDTH
    return spare[start : start + size].reshape(shape)


class Lanes(types.Type):
    """The numba type of eight reals (one part) or eight complex numbers (two parts)."""

    def __init__(self, parts: int, integer: bool = False) -> None:
        self.parts, self.integer = parts, integer
        super().__init__(name=f"Lanes({parts}, {integer})")

    @property
    def vector(self) -> Any:
        """The LLVM type of a part."""
        return ir.VectorType(WORD if self.integer else ir.DoubleType(), WIDTH)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector, kind.parts))  # type: ignore[no-untyped-call]


def part_count(kind: Any) -> int:
    """1 for real lanes or a real scalar, and 2 for complex ones."""
    if isinstance(kind, Lanes):
        return kind.parts
    return 2 if isinstance(kind, types.Complex) else 1


def split(context: Any, builder: Any, kind: Any, value: Any, integer: bool = False) -> Parts:
    """The vectors of a value. A scalar fills every lane."""
    if isinstance(kind, Lanes | types.Complex):
        parts = [builder.extract_value(value, part) for part in range(part_count(kind))]
    else:
        parts = [context.cast(builder, value, kind, types.int64 if integer else types.float64)]
    if isinstance(kind, Lanes):
        return parts
    empty = Lanes(1, integer).vector(None)
    vectors = [builder.insert_element(empty, part, ir.IntType(32)(0)) for part in parts]
    return [shuffled(builder, vector, [0] * WIDTH) for vector in vectors]


def shuffled(builder: Any, vector: Any, order: list[int], second: Any = None) -> Any:
    """The lanes named in `order`, where those of `second` follow those of `vector`."""
    mask = ir.VectorType(ir.IntType(32), len(order))(order)
    return builder.shuffle_vector(vector, second or vector, mask)


def lanewise(count: int, emit: Emit, *kinds: Any) -> Any:
    """Signature and code of an intrinsic whose result `emit` builds from its arguments' parts."""
    integer = any(isinstance(kind, Lanes) and kind.integer for kind in kinds)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(kinds, values, strict=True)
        operands = [split(context, builder, *pair, integer) for pair in pairs]
        return cgutils.pack_array(builder, emit(builder, *operands))

    return Lanes(count, integer)(*kinds), generate


def parts_of(context: Any, builder: Any, kind: Any, value: Any) -> Parts:
    """The vectors of lanes, or a single word as it is."""
    if isinstance(kind, Lanes):
        return split(context, builder, kind, value)
    return [context.cast(builder, value, kind, types.int64)]


def addresses(
    context: Any, builder: Any, kinds: Any, values: Any, parts: int, start: Any = None
) -> Parts:
    """Pointers to the parts at array[index], or at that place of a like array at `start`.

    `kinds` and `values` begin with the array and the index. `lanes` and `words` each say how their
    arrays hold the parts. Nothing checks the bounds.
    """
    kind, array = kinds[0], context.make_array(kinds[0])(context, builder, values[0])
    given = [(values[1], kinds[1])]
    if hasattr(kinds[1], "types"):
        given = list(zip(cgutils.unpack_tuple(builder, values[1]), kinds[1].types, strict=True))
    index = [context.cast(builder, *pair, types.int64) for pair in given]
    shape, holds_words = cgutils.unpack_tuple(builder, array.shape), kind.dtype == types.int64
    if not holds_words:
        index += [WORD(0)] * (kind.ndim - len(index))
    elif parts == 2:
        index.insert(-1, WORD(0))
    if kind.layout != "C" or kind.ndim != len(index):
        raise TypeError(f"{kind} has no {parts} part(s) of lanes at an index of {len(given)}")
    offset = WORD(0)
    for length, position in zip(shape, index, strict=True):
        offset = builder.add(builder.mul(offset, length), position)
    first = builder.gep(start or array.data, [offset])
    return [first, builder.gep(first, [shape[-1] if holds_words else WORD(WIDTH)])][:parts]


def read(builder: Any, cell: Any, vector: Any) -> Any:
    """The vector of that type at a pointer."""
    return builder.load(builder.bitcast(cell, vector.as_pointer()), align=8, typ=vector)


def write(context: Any, builder: Any, kinds: Any, values: Any, start: Any = None) -> Any:
    """Store a value at the `addresses` of an array and an index, which are the three `values`."""
    parts = parts_of(context, builder, kinds[2], values[2])
    cells = addresses(context, builder, kinds, values, len(parts), start)
    for part, cell in zip(parts, cells, strict=True):
        builder.store(part, builder.bitcast(cell, part.type.as_pointer()), align=8)
    return context.get_dummy_value()


def _loader(parts: int) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = addresses(context, builder, signature.args, values, parts)
        vector = signature.return_type.vector
        return cgutils.pack_array(builder, [read(builder, cell, vector) for cell in cells])

    return intrinsic(
        lambda _, array, index: (Lanes(parts, array.dtype == types.int64)(array, index), generate)
    )


load_real = _loader(1)
"""load_real(array, index): the eight real numbers from array[index] on."""
load = _loader(2)
"""load(array, index): the eight complex numbers from there on."""


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write real or complex lanes, or one word, at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return write(context, builder, signature.args, values)

    return types.none(array, index, value), generate


def _arithmetic(builder: Any, name: str, a: Any, b: Any) -> Any:
    if isinstance(a.type.element, ir.IntType):
        return getattr(builder, name)(a, b)
    return getattr(builder, f"f{name}")(a, b, flags=_FUSE)


def negated(builder: Any, part: Any) -> Any:
    """−part."""
    if isinstance(part.type.element, ir.IntType):
        return builder.sub(part.type(None), part)
    return builder.fneg(part)


def add(builder: Any, a: Parts, b: Parts) -> Parts:
    """a + b."""
    sums = [_arithmetic(builder, "add", x, y) for x, y in zip(a, b, strict=False)]
    return sums + a[len(b) :] + b[len(a) :]


def multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    """a·b."""
    terms = [_arithmetic(builder, "mul", x, y) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return add(builder, terms[:2], [negated(builder, terms[3]), terms[2]])


def _subtract(builder: Any, a: Parts, b: Parts) -> Parts:
    return add(builder, a, [negated(builder, part) for part in b])


def each_part(emit: Callable[[Any, Any, Any], Any]) -> Emit:
    """An operation on the real and the imaginary parts alike. A real operand serves both."""
    return lambda builder, a, b: [
        emit(builder, a[part % len(a)], b[part % len(b)]) for part in range(max(len(a), len(b)))
    ]


def _define(emit: Emit, *operators: Any) -> None:
    """Operators are emitted in place: as overloads, each would be a function to compile."""

    def code(a: Any, b: Any) -> Any:
        return lanewise(max(part_count(a), part_count(b)), emit, a, b)

    def result(a, b):  # type: ignore[no-untyped-def]
        kinds = {kind.integer for kind in (a, b) if isinstance(kind, Lanes)}
        scalar = types.Integer if True in kinds else types.Number
        if len(kinds) == 1 and all(isinstance(kind, Lanes | scalar) for kind in (a, b)):
            return code(a, b)[0].return_type
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return code(*signature.args)[1](context, builder, signature, values)

    for each in operators:
        type_callable(each)(lambda _: result)
        for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(each, *pair)(lower)


_define(add, operator.add, operator.iadd)
_define(_subtract, operator.sub, operator.isub)
_define(multiply, operator.mul, operator.imul)
_define(each_part(ir.IRBuilder.fdiv), operator.truediv)
_define(each_part(ir.IRBuilder.shl), operator.lshift, operator.ilshift)
_define(each_part(ir.IRBuilder.ashr), operator.rshift, operator.irshift)
_define(each_part(ir.IRBuilder.and_), operator.and_)
_define(each_part(ir.IRBuilder.xor), operator.xor, operator.ixor)


def call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    """The result of one of LLVM's intrinsics."""
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


@intrinsic
def complex_of(_: Any, real: Any, imaginary: Any) -> Any:
    """Complex lanes from their parts. Either may be a scalar, and two scalars are words."""
    kinds = real, imaginary
    integer = all(kind.integer for kind in kinds if isinstance(kind, Lanes))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(kinds, values, strict=True)
        return cgutils.pack_array(builder, [split(context, builder, *p, integer)[0] for p in pairs])

    return Lanes(2, integer)(*kinds), generate


@intrinsic
def conj(_: Any, value: Any) -> Any:
    """The complex conjugate."""
    return lanewise(2, lambda builder, z: [z[0], negated(builder, z[1])], value)


@intrinsic
def inner(_: Any, a: Any, b: Any) -> Any:
    """Re(conj(a)·b) in each lane, so that inner(a, a) is |a|²."""

    def emit(builder: Any, x: Parts, y: Parts) -> Parts:
        return add(builder, multiply(builder, x[:1], y[:1]), multiply(builder, x[1:], y[1:]))

    return lanewise(1, emit, a, b)


@intrinsic
def sum_lanes(_: Any, value: Any) -> Any:
    """The sum of eight real lanes."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        (vector,) = split(context, builder, value, values[0])
        for distance in (4, 2, 1):
            other = shuffled(builder, vector, [lane ^ distance for lane in range(WIDTH)])
            vector = (builder.add if value.integer else builder.fadd)(vector, other)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return (types.int64 if value.integer else types.float64)(value), generate
