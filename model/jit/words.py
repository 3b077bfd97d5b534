"""Eight integers at a time, for the bit-true kernels.

These lanes take arithmetic as the doubles of `lanes` do. In memory, complex words are the last
two axes of a contiguous array, (…, 2, N), and an index leaves out the axis of the two parts: so
`load(v, (j, n))` is v[j, 0, n : n + 8] + i·v[j, 1, n : n + 8].
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import NDArray

from scfde.model.jit.vectors import WIDTH as WIDTH
from scfde.model.jit.vectors import (
    WORD,
    Emit,
    Lanes,
    Parts,
    addresses,
    aligned_zeros,
    call,
    each_part,
    intrinsic,
    lanewise,
    part_count,
    parts_of,
    read,
    shuffled,
    split,
    write,
)
from scfde.model.jit.vectors import complex_of as complex_of
from scfde.model.jit.vectors import conj as conj
from scfde.model.jit.vectors import inner as inner
from scfde.model.jit.vectors import load as load
from scfde.model.jit.vectors import load_real as load_real
from scfde.model.jit.vectors import store as store
from scfde.model.jit.vectors import sum_lanes as sum_lanes

_VECTOR = Lanes(1, integer=True).vector
_DOUBLES = Lanes(1).vector
_PAIR = types.UniTuple(types.int64, 2)


def zeros(*shape: int) -> NDArray[np.int64]:
    """An array of words."""
    return aligned_zeros(shape, np.int64)


@intrinsic
def load_pairs(_: Any, array: Any, row: Any) -> Any:
    """Eight complex words from array[row] on, each row being a real and an imaginary part."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kinds, index = (array, _PAIR), context.make_tuple(builder, _PAIR, [values[1], WORD(0)])
        (cell,) = addresses(context, builder, kinds, (values[0], index), 1)
        pairs = read(builder, cell, ir.VectorType(WORD, 2 * WIDTH))
        parts = [shuffled(builder, pairs, list(range(part, 2 * WIDTH, 2))) for part in (0, 1)]
        return cgutils.pack_array(builder, parts)

    return Lanes(2, integer=True)(array, types.int64), generate


@intrinsic
def load_every(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """As `load`, of words that lie `stride` apart."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offsets = [builder.mul(values[2], WORD(lane)) for lane in range(WIDTH)]
        cells = addresses(context, builder, signature.args, values, 2)
        return cgutils.pack_array(builder, [_gathered(builder, cell, offsets) for cell in cells])

    return Lanes(2, integer=True)(array, index, types.int64), generate


def _gathered(builder: Any, start: Any, offsets: list[Any]) -> Any:
    vector = _VECTOR(None)
    for lane, offset in enumerate(offsets):
        word = builder.load(builder.gep(start, [offset]))
        vector = builder.insert_element(vector, word, WORD(lane))
    return vector


@intrinsic
def store_like(_: Any, flat: Any, start: Any, array: Any, index: Any, value: Any) -> Any:
    """As `store`, but to flat[start:], taken to have the shape of `array`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (cell,) = addresses(context, builder, signature.args, values, 1)
        return write(context, builder, signature.args[2:], values[2:], cell)

    return types.none(flat, start, array, index, value), generate


def _elementwise(emit: Emit, *kinds: Any) -> Any:
    """Signature and code of an intrinsic that takes single words as well as lanes."""
    if any(isinstance(kind, Lanes) for kind in kinds):
        return lanewise(max(map(part_count, kinds)), emit, *kinds)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return emit(builder, *([value] for value in values))[0]

    return types.int64(*[types.int64] * len(kinds)), generate


def _chooser(relation: str) -> Callable[..., Any]:
    emit = each_part(
        lambda builder, a, b: builder.select(builder.icmp_signed(relation, a, b), a, b)
    )
    return intrinsic(lambda _, a, b: _elementwise(emit, a, b))


minimum = _chooser("<")
"""minimum(a, b): the smaller, in each part of each lane."""
maximum = _chooser(">")
"""maximum(a, b): the larger."""


@intrinsic
def add_to_parts(_: Any, value: Any, real: Any) -> Any:
    """`real` added to the real and the imaginary parts alike."""
    return _elementwise(each_part(ir.IRBuilder.add), value, real)


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, and `otherwise` elsewhere; all are real."""

    def emit(builder: Any, x: Parts, y: Parts, first: Parts, second: Parts) -> Parts:
        return [builder.select(builder.icmp_signed("<", x[0], y[0]), first[0], second[0])]

    return _elementwise(emit, a, b, then, otherwise)


@intrinsic
def narrow(_: Any, value: Any) -> Any:
    """The same words, of which the caller knows that they fit 32 bits with their sign.

    The product of two narrow words is one instruction. Without AVX-512, any other is seven.
    """

    def emit(builder: Any, parts: Parts) -> Parts:
        return [builder.ashr(builder.shl(x, x.type(32)), x.type(32)) for x in parts]

    return _elementwise(emit, value)


@intrinsic
def shift_unsigned(_: Any, value: Any, count: Any) -> Any:
    """value >> count, with zeros shifted in. AVX2 has an instruction for this, but not for >>."""
    return _elementwise(each_part(ir.IRBuilder.lshr), value, count)


@intrinsic
def top_bit(_: Any, value: Any) -> Any:
    """The position of the highest one of each real word ≥ 0; for the word 0, it is 0."""

    def emit(builder: Any, parts: Parts) -> Parts:
        kind = parts[0].type
        word = builder.or_(parts[0], kind(1))
        if kind == WORD:
            return [builder.sub(kind(63), builder.ctlz(word, cgutils.false_bit))]
        # AVX2 cannot count zeros, so this takes the exponent of a double. With the bit behind the
        # highest one cleared, the conversion cannot round up to the next power of two.
        word = builder.and_(word, builder.not_(builder.lshr(word, kind(1))))
        bits = builder.bitcast(builder.uitofp(word, _DOUBLES), kind)
        return [builder.sub(builder.lshr(bits, kind(52)), kind(1023))]

    return _elementwise(emit, value)


@intrinsic
def any_bits(_: Any, value: Any, mask: Any) -> Any:
    """Whether any of the words has one of the bits of `mask` set."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        joined = functools.reduce(builder.or_, parts_of(context, builder, value, values[0]))
        if isinstance(value, Lanes):
            (masks,) = split(context, builder, types.int64, values[1], integer=True)
            name = f"llvm.vector.reduce.or.v{WIDTH}i64"
            found = call(builder, name, WORD, builder.and_(joined, masks))
        else:
            found = builder.and_(joined, values[1])
        return builder.icmp_unsigned("!=", found, WORD(0))

    return types.boolean(value, types.int64), generate


@intrinsic
def seldom(_: Any, condition: Any) -> Any:
    """`condition`, with a hint that keeps the code behind it out of a loop's registers."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return call(builder, "llvm.expect.i1", cgutils.bool_t, values[0], cgutils.false_bit)

    return types.boolean(types.boolean), generate


@intrinsic
def to_doubles(_: Any, value: Any) -> Any:
    """The nearest doubles to real lanes of words, which are taken as unsigned."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        (words,) = split(context, builder, value, values[0])
        return cgutils.pack_array(builder, [builder.uitofp(words, _DOUBLES)])

    return Lanes(1)(value), generate


@intrinsic
def reinterpret(_: Any, value: Any) -> Any:
    """The bits of real lanes of doubles as words, or those of words as doubles."""
    other = Lanes(1, not value.integer)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        (vector,) = split(context, builder, value, values[0])
        return cgutils.pack_array(builder, [builder.bitcast(vector, other.vector)])

    return other(value), generate


@intrinsic
def take(_: Any, table: Any, index: Any) -> Any:
    """table[index], for an index in each lane or for a single one."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(table)(context, builder, values[0]).data
        (at,) = parts_of(context, builder, index, values[1])
        if not isinstance(index, Lanes):
            return builder.load(builder.gep(data, [at]))
        offsets = [builder.extract_element(at, WORD(lane)) for lane in range(WIDTH)]
        return cgutils.pack_array(builder, [_gathered(builder, data, offsets)])

    return index(table, index), generate


@intrinsic
def differences(_: Any, a: Any, b: Any) -> Any:
    """How many of the words of `a` are not those of `b`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        x, y = (parts_of(context, builder, a, value) for value in values)
        flags = [builder.icmp_signed("!=", *pair) for pair in zip(x, y, strict=True)]
        if not isinstance(a, Lanes):
            return builder.zext(flags[0], WORD)
        count = WIDTH * len(flags)
        joined = shuffled(builder, flags[0], list(range(count)), flags[-1])
        return builder.zext(builder.ctpop(builder.bitcast(joined, ir.IntType(count))), WORD)

    return types.int64(a, a), generate


def _butterflies(span: int) -> Callable[..., Any]:
    def emit(builder: Any, value: Parts) -> Parts:
        order = [lane + WIDTH if lane & span else lane for lane in range(WIDTH)]
        pairs = [(x, shuffled(builder, x, [lane ^ span for lane in range(WIDTH)])) for x in value]
        return [shuffled(builder, builder.add(x, y), order, builder.sub(y, x)) for x, y in pairs]

    return intrinsic(lambda _, value: lanewise(value.parts, emit, value))


butterflies_1, butterflies_2, butterflies_4 = map(_butterflies, (1, 2, 4))
"""butterflies_s(value): lanes a and b that are s apart become a + b and a − b."""
