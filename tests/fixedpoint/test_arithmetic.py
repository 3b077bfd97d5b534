from fractions import Fraction

import numpy as np
import pytest
from apytypes import APyFixedArray, OverflowMode, QuantizationMode
from hypothesis import given, settings
from hypothesis import strategies as st

from scfde.fixedpoint.arithmetic import SATURATIONS, cast_words, divide, format_table, times
from scfde.fixedpoint.converter import convert, quantize
from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.fixedpoint.rules.cg import ALPHA
from scfde.model.errors import InputError
from scfde.model.jit import kernel
from scfde.model.jit.words import load_real, store

APYTYPES = {
    Rounding.HALF_UP: QuantizationMode.RND,
    Rounding.HALF_EVEN: QuantizationMode.RND_CONV,
    Rounding.HALF_AWAY: QuantizationMode.RND_INF,
    Rounding.FLOOR: QuantizationMode.TRN,
    Rounding.CEIL: QuantizationMode.TRN_INF,
    Rounding.TO_ZERO: QuantizationMode.TRN_ZERO,
}
TIES = {
    Rounding.HALF_UP: [-2, -1, 0, 1, 2, 3],
    Rounding.HALF_EVEN: [-2, -2, 0, 0, 2, 2],
    Rounding.HALF_AWAY: [-3, -2, -1, 1, 2, 3],
    Rounding.FLOOR: [-3, -2, -1, 0, 1, 2],
    Rounding.CEIL: [-2, -1, 0, 1, 2, 3],
    Rounding.TO_ZERO: [-2, -1, 0, 0, 1, 2],
}


def converter(fmt):
    return Formats.default("da-lms").replace(input=fmt)


@pytest.mark.parametrize("rounding", Rounding)
def test_ties(rounding):
    halves, fmt = np.array([-5, -3, -1, 1, 3, 5]), Format(8, 0, rounding)
    assert cast_words(halves, 1, fmt)[0].tolist() == TIES[rounding]
    assert quantize(1j * halves / 2, converter(fmt))[:, 1].tolist() == TIES[rounding]


@settings(max_examples=300)
@given(
    words=st.lists(st.integers(-(2**50), 2**50) | st.integers(-300, 300), min_size=1, max_size=20),
    width=st.integers(2, 32),
    dropped=st.integers(-8, 40),
    rounding=st.sampled_from(Rounding),
)
def test_cast_equals_apytypes(words, width, dropped, rounding):
    source = APyFixedArray([word % 2**62 for word in words], bits=62, frac_bits=dropped)
    bits = source.cast(
        bits=width, frac_bits=0, quantization=APYTYPES[rounding], overflow=OverflowMode.SAT
    )
    got, _ = cast_words(np.array(words), dropped, Format(width, 0, rounding))
    assert got.tolist() == bits.to_numpy().tolist()


@pytest.mark.parametrize("signed", [True, False])
@pytest.mark.parametrize(("width", "dropped"), [(2, 0), (12, 7), (32, 29), (32, 45), (9, 62)])
def test_a_cast_is_exact_at_both_ends_of_its_range(width, dropped, signed):
    fmt, half = Format(width, 0, signed=signed), 1 << dropped >> 1
    ends = (fmt.smallest << dropped) - half, (fmt.largest + 1 << dropped) - half, 2**62, -(2**62)
    for word in (end + step for end in ends for step in (-1, 0) if abs(end + step) < 2**62):
        rounded = word + half >> dropped
        clipped = min(max(rounded, fmt.smallest), fmt.largest)
        words, saturated = cast_words(np.full(9, word), dropped, fmt)  # eight lanes, and one more
        assert (words.tolist(), saturated) == ([clipped] * 9, 9 * (clipped != rounded))


def test_a_product_is_exact_on_both_sides_of_32_bits():
    @kernel
    def multiply(words, factor):
        store(words, 0, times(load_real(words, 0), factor))

    for word in (2**31 - 1, 2**31, -(2**31), -(2**31) - 1, 2**32 - 1, 2**40 + 1):
        multiply(words := np.array([1] * 7 + [word]), -12345)
        assert words.tolist() == [-12345] * 7 + [-12345 * word]


def test_rounding_into_overflow_saturates_and_is_counted():
    words, saturated = cast_words(np.array([255, 254, -256, -258]), 1, Format(8, 0))
    assert (words.tolist(), saturated) == ([127, 127, -128, -128], 2)


def test_an_unsigned_format_saturates_at_zero():
    words, saturated = cast_words(np.array([-1, 255, 256]), 0, Format(8, 0, signed=False))
    assert (words.tolist(), saturated) == ([0, 255, 255], 2)


@pytest.mark.parametrize("rounding", Rounding)
def test_the_converter_tells_a_tie_from_its_neighbours(rounding):
    values = np.array([np.nextafter(x, x + side) for x in (-1.5, -1, 1, 2.5) for side in (-1, 1)])
    exact = np.array([int(Fraction(value) * 2**55) for value in values])
    fmt = Format(8, 0, rounding)
    assert (quantize(values, converter(fmt))[:, 0] == cast_words(exact, 55, fmt)[0]).all()


def test_the_converter_clips_any_level_and_refuses_nan():
    formats = converter(Format(8, 5))
    words, clipped = convert([1e300, -np.inf, 1 - 4j], formats)
    assert (words.tolist(), clipped) == ([[127, 0], [-128, 0], [32, -128]], 2)
    with pytest.raises(InputError, match="NaN"):
        convert([np.nan], formats)


def quotients(words, divisors, bits=10):
    formats = Formats.default("da-cg").replace(alpha=Format(24, 16), reciprocal=Format(bits, bits))
    table, words = format_table(formats), np.array(words)
    divide(table, ALPHA, words, np.array(divisors), 0)
    return words / 2**16, table.entries[ALPHA, SATURATIONS]


@pytest.mark.parametrize("bits", [2, 6, 14])
def test_quotients_are_as_good_as_the_table(bits):
    rng = np.random.default_rng(bits)
    divisors = (2 ** rng.uniform(0, 50, 2000)).astype(np.int64)
    words = (divisors * rng.uniform(-30, 30, 2000)).astype(np.int64)
    got, saturated = quotients(words, divisors, bits)
    # Half an interval of the table and half a word of its entry are each 2^-bits at most.
    assert (abs(got - words / divisors) <= abs(words / divisors) * 2.0 ** (1 - bits) + 2**-15).all()
    assert saturated == 0


def test_lanes_divide_as_single_words_do_beside_every_power_of_two():
    divisors = [2**bits + step for bits in range(62) for step in (-1, 0, 1, 2**bits // 2)]
    singly = [quotients([divisor], [divisor])[0][0] for divisor in divisors]
    assert quotients(divisors, divisors)[0].tolist() == singly


def test_division_by_zero_gives_zero_and_a_huge_quotient_keeps_its_sign():
    got, saturated = quotients([5, 0, 2**60, -(2**60)], [0, 0, 1, 1])
    assert got == pytest.approx([0, 0, 128, -128], rel=2**-9)
    assert saturated == 2
