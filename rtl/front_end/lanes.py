"""What the front end's parts share: words side by side in lanes, and their correlation.

The front end stops as a whole when no beat comes, so each clock of its pipelines is a beat, and a
word's `earlier` samples are those of earlier beats.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from amaranth import Cat, Const, Mux

from scfde.fixedpoint.formats import Format
from scfde.fixedpoint.front_end_formats import TURN_GUARD, VECTOR_GUARD, arctangents
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.pipeline import Pipeline
from scfde.rtl.arithmetic.word import STATIC, ComplexWord, Word, parts

# Every beat from the reset on. Delayed, it keeps what a restart left in a pipeline from counting.
BEATS = Word.flag(Const(1))
ALWAYS = Word.flag(Const(1), STATIC)


def earlier(lanes: Sequence[Word], samples: int) -> list[Word]:
    """In each lane, the sample so many before its own."""
    places = (divmod(lane - samples, len(lanes)) for lane in range(len(lanes)))
    return [lanes[lane].earlier(-beat) for beat, lane in places]


def delayed(p: Pipeline, words: Sequence[Word], time: int) -> list[Word]:
    """Words of one clock and one shape at a later time. They share a RAM if the delay is long."""
    like, bits = words[0], Cat(x.bits for x in words)
    whole = p.at(Word(bits, 0, (1 << len(bits)) - 1, time=like.time), time)
    values = (whole.value.word_select(n, like.shape.width) for n in range(len(words)))
    return [
        replace(like, value=x.as_signed() if like.shape.signed else x, time=time) for x in values
    ]


def every(p: Pipeline, beats: int, place: int, time: int) -> Word:
    """A flag at `time` for the beat at that place in each run of so many, a power of two."""
    return p.strobe(BEATS, [n == place % beats for n in range(beats)], time)


def folded(x: Word) -> Word:
    """x, or −1 − x where it is negative: the magnitude of a word that stands for x + ½."""
    bits, most = x.bits, max(x.high, -x.low - 1)
    return replace(x, value=bits[:-1] ^ bits[-1].replicate(len(bits) - 1), low=0, high=most)


def correlate(
    p: Pipeline,
    chips: Sequence[ComplexWord],
    reference: Sequence[ComplexWord],
    first: Word,
    beats: int,
) -> ComplexWord:
    """Σ chip·conj(reference) over so many beats from the one flagged `first`, at the last of them.

    A chip's word stands for itself plus ½. The reference's flags are set where its I and Q are
    negative, and stand for the axis next to that quadrant, so each product is a choice and a sign.
    """
    terms = []
    for x, signs in zip(chips, reference, strict=True):
        i, q, i_negative, q_negative = p.align(*x, *signs)
        swapped, width = i_negative.value ^ q_negative.value, i.shape.width
        for a, b, negative in ((i, q, q_negative), (q, i, i_negative)):
            value = Mux(swapped, b.bits, a.bits) ^ negative.value.replicate(width)
            word = Word(value[:width].as_signed(), -1 << width - 1, (1 << width - 1) - 1, 0, i.time)
            terms.append(p.register(word, "_product"))
    halves = Word.constant(beats * len(chips) // 2)
    totals = (exact.quick_sum(p, terms[part::2]) for part in range(2))
    return ComplexWord(*(exact.accumulate(p, x, first, beats, start=halves) for x in totals))


def polar(p: Pipeline, z: ComplexWord, turn: Format) -> tuple[Word, Word]:
    """By CORDIC: about 8/5 of the magnitude of z, and its phase in cycles."""
    most = 3 * max(max(-x.low, x.high) for x in z) << VECTOR_GUARD
    angle_bits, time = turn.width + TURN_GUARD, z.time
    x, y = (x.with_fraction(VECTOR_GUARD).bits for x in p.align(*parts([z])))
    left = x[-1]
    plus = partial(exact.plus_or_minus, width=most.bit_length() + 1)
    state = [plus(Const(0), x, left), plus(Const(0), y, left), Cat(Const(0, angle_bits - 1), left)]
    bounds = (0, most), (-most, most), (0, (1 << angle_bits) - 1)

    def registered() -> list[Word]:
        names, fractions = ("x", "y", "angle"), (VECTOR_GUARD, VECTOR_GUARD, angle_bits)
        words = zip(state, bounds, fractions, names, strict=True)
        p.tally(adder_bits=2 * most.bit_length() + angle_bits, mux_bits=2 * most.bit_length())
        return [p.register(Word(v, *ends, point, time), name) for v, ends, point, name in words]

    for shift, step in enumerate(arctangents(turn)):
        x, y, angle = (word.value for word in registered())
        below, time = y[-1], time + 1
        state = [plus(x, y >> shift, below), plus(y, x >> shift, ~below), angle]
        state[2] += Mux(below, -step, step)
    magnitude, _, phase = registered()
    return magnitude, phase.with_fraction(turn.fraction)
