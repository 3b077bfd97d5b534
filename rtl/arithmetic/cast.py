"""The cast: the only operation that rounds or saturates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from amaranth import Cat, Const, Mux, Value

from scfde.fixedpoint.formats import Format, Rounding
from scfde.rtl.arithmetic.pipeline import BinOrder, Pipeline
from scfde.rtl.arithmetic.word import PART, ComplexWord, Word, per_part

Lane = TypeVar("Lane", Word, ComplexWord)


def cast(p: Pipeline, x: Word, fmt: Format, valid: Word, name: str = "cast") -> Word:
    """x rounded, then saturated, to `fmt`. Saturations of valid samples are counted.

    Each of the two steps takes a clock, unless the format or the bounds of x make it needless.
    """
    label = f"{name}_{PART.get()}" if PART.get() else name
    result = _saturate(p, _round(p, x, fmt), fmt, valid, label)
    if result.low != result.high:
        p.probe(name, label, result, valid, own=result.time > x.time)
    return result


def cast_lanes(
    p: Pipeline, lanes: Sequence[Lane], fmt: Format, valid: Word, name: str, bins: int
) -> list[Lane]:
    """`cast` of real or complex lanes that carry consecutive bins, out of so many."""
    result = []
    for lane, x in enumerate(lanes):
        with p.carrying(BinOrder(range(lane, bins, len(lanes)))):
            if isinstance(x, ComplexWord):
                result.append(per_part(cast, p, x, fmt, valid, name))
            else:
                result.append(cast(p, x, fmt, valid, name))
    return result


def rounds_up(x: Value, dropped: int, rounding: Rounding) -> Value:
    """Whether x, once floored by dropping so many bits, has to be raised by one."""
    negative = x[-1] if x.shape().signed else Const(0, 1)
    bits = Cat(x, negative.replicate(max(dropped + 1 - len(x), 0)))
    odd, half, rest = bits[dropped], bits[dropped - 1], bits[: dropped - 1].any()
    return {
        Rounding.HALF_UP: half,
        Rounding.HALF_EVEN: half & (rest | odd),
        Rounding.HALF_AWAY: half & (rest | ~negative),
        Rounding.CEIL: half | rest,
        Rounding.TO_ZERO: (half | rest) & negative,
    }[rounding]


def _round(p: Pipeline, x: Word, fmt: Format) -> Word:
    dropped = x.fraction - fmt.fraction
    floored = x.with_fraction(fmt.fraction)
    if dropped <= 0 or fmt.rounding == Rounding.FLOOR or x.is_zero:
        return floored
    value = floored.value + rounds_up(x.bits, dropped, fmt.rounding)
    rounded = replace(floored, value=value, high=-(-x.high >> dropped))
    sticky = 0 if fmt.rounding == Rounding.HALF_UP else -(-dropped // 3)
    p.tally(adder_bits=rounded.shape.width, mux_bits=sticky)
    return p.register(rounded, "_rounded")


def _saturate(p: Pipeline, x: Word, fmt: Format, valid: Word, name: str) -> Word:
    if fmt.smallest <= x.low and x.high <= fmt.largest:
        return x
    x = p.at(x, max(x.time, valid.time))
    bits, kept = x.bits, fmt.width - fmt.signed
    negative = bits[-1] if x.shape.signed else Const(0, 1)
    spill = bits[kept:]
    clipped = Mux(negative, ~spill.all() if fmt.signed else 1, spill.any())
    value = Mux(clipped, Mux(negative, fmt.smallest, fmt.largest), bits)
    p.count_clip(p.both(valid, Word.flag(clipped, x.time)), f"{name}_clipped")
    p.tally(mux_bits=fmt.width + len(spill) // 2)
    low, high = (min(max(bound, fmt.smallest), fmt.largest) for bound in (x.low, x.high))
    return p.register(Word(value, low, high, x.fraction, x.time), name)
