"""Casts and division of integers, compiled once for all formats.

Kernels take the formats as data, in a `FormatTable`, and name a signal by its row there. A value's
binary point travels beside it as its count of fraction bits.

`cast` and `divide` work on whole arrays. A kernel that is to be fast saves that pass: it makes a
`caster` for an array, and then `put`s each value there as it computes it, eight bins at a time.
It also marks the factors of a product as `narrow` if they are words of signed signals, which have
at most 32 bits. `times` takes one factor that may be longer: an unsigned word, or an exact value.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from scfde.fixedpoint import tables
from scfde.fixedpoint.signals import FILTER, MAX_EXACT_BITS, Format, Rounding, SignalFormats
from scfde.fixedpoint.tables import Words
from scfde.model.jit import inline_kernel, no_alloc_kernel
from scfde.model.jit.words import (
    WIDTH,
    add_to_parts,
    any_bits,
    differences,
    load_real,
    maximum,
    minimum,
    narrow,
    seldom,
    shift_unsigned,
    store,
    store_like,
    take,
    top_bit,
    where_less,
)

FRACTION, SMALLEST, LARGEST, ROUNDING, SATURATIONS = range(5)
HALF_UP, HALF_EVEN, HALF_AWAY, FLOOR, CEIL, TO_ZERO = range(len(Rounding))
_ROUNDINGS = {rounding: code for code, rounding in enumerate(Rounding)}
_NOTHING = np.zeros(0, dtype=np.int64)

Value = Any  # one word, or real or complex lanes of them
Index = int | tuple[int, ...]


class FormatTable(NamedTuple):
    """What every cast reads and writes.

    `entries` has a row for each signal: its format and its count of saturations. A `trace` buffer
    that is not empty records what each cast is given. trace[0] is the next free index, and a record
    is the signal's row, the fraction bits, the number of words, and the words.
    """

    entries: Words
    reciprocals: Words
    trace: Words


class Caster(NamedTuple):
    """How the words of one array are cast, and where the trace holds them; 0 if it does not."""

    row: int
    traced_at: int
    added: int
    dropped: int
    always: int  # added before bits are dropped
    odd: int  # added as well to an odd word
    negative: int  # and to a negative one
    smallest: int
    largest: int
    bias: int  # `always`, and what takes the least exact value that fits to 0
    overflow: int  # the bits that no biased value has if it fits
    lowest: int  # the word that a biased value of 0 stands for


class Division(NamedTuple):
    """The two casts of an array of quotients, and the fraction bits that its dividends gain."""

    scaled: Caster
    result: Caster
    lift: int


@dataclass(frozen=True)
class Cast:
    """One cast of a flat array: `exact`, with `fraction` bits, went to the signal's format.

    A quotient is cast twice, before and after its reciprocal is applied.
    """

    signal: str
    format: Format
    exact: Words
    fraction: int

    @property
    def words(self) -> Words:
        """The result."""
        return cast_words(self.exact, self.fraction, self.format)[0]


def rows(names: str, own: Iterable[str] = ()) -> list[int]:
    """The rows of the signals named, which are the filter's or among a trainer's `own`.

    As NumPy integers they share one compiled `cast`.
    """
    return list(np.array([[*FILTER, *own].index(name) for name in names.split()]))


def format_table(formats: SignalFormats) -> FormatTable:
    """A table with a row for each of `formats`, in their order, and with no trace buffer."""
    entries, reciprocals = _constants(formats, tuple(formats))
    return FormatTable(entries.copy(), reciprocals, _NOTHING)


@lru_cache(maxsize=64)  # Formats that differ only in their order are equal, so `names` is a key.
def _constants(formats: SignalFormats, names: tuple[str, ...]) -> tuple[Words, Words]:
    reciprocals = tables.reciprocals(formats) if "reciprocal" in names else _NOTHING
    return np.array([_entry(formats[name]) for name in names]), reciprocals


def single_format(fmt: Format) -> FormatTable:
    """A table whose only row is `fmt`."""
    return FormatTable(np.array([_entry(fmt)]), _NOTHING, _NOTHING)


def cast_words(words: Words, fraction: int, fmt: Format) -> tuple[Words, int]:
    """Words with `fraction` bits cast to `fmt`, and how many of them saturated."""
    table, result = single_format(fmt), np.array(words, dtype=np.int64, order="C")
    cast(table, 0, result.reshape(-1), fraction)
    return result, int(table.entries[0, SATURATIONS])


def traced_casts(trace: Words, formats: SignalFormats) -> list[Cast]:
    """The records of a trace buffer."""
    names, casts, at = list(formats), [], 1
    while at < trace[0]:
        row, fraction, size = trace[at : at + 3].tolist()
        name = names[row]
        casts.append(Cast(name, formats[name], trace[at + 3 : at + 3 + size], fraction))
        at += 3 + size
    return casts


def _entry(fmt: Format) -> list[int]:
    return [fmt.fraction, fmt.smallest, fmt.largest, _ROUNDINGS[fmt.rounding], 0]


@inline_kernel
def point(table: FormatTable, row: int) -> int:
    """A signal's fraction bits."""
    return table.entries[row, FRACTION]  # type: ignore[no-any-return]


@inline_kernel
def aligned(first: int, second: int) -> tuple[int, int, int]:
    """The fraction bits of a sum, from those of its two terms, and how far each is shifted up."""
    fraction = maximum(first, second)
    return fraction, fraction - first, fraction - second


@inline_kernel
def times(value: Value, word: Value) -> Value:
    """value·word, for a `word` that is narrow. It is quick whenever `value` is narrow too."""
    if seldom(any_bits(add_to_parts(value, 1 << 31), -1 << 32)):
        return value * word
    return narrow(value) * narrow(word)


@no_alloc_kernel
def caster(table: FormatTable, row: int, fraction: int, size: int) -> Caster:
    """Begin to cast `size` words from `fraction` bits to a signal's format."""
    entries, trace, at = table.entries, table.trace, 0
    if trace.size:
        at = trace[0] + 3
        trace[at - 3], trace[at - 2], trace[at - 1] = row, fraction, size
        trace[0] = at + size
    _, added, dropped = aligned(fraction, entries[row, FRACTION])
    rounding, half = entries[row, ROUNDING], 1 << dropped >> 1
    if dropped == 0 or rounding == FLOOR:
        always, odd, negative = 0, 0, 0
    elif rounding == HALF_UP:
        always, odd, negative = half, 0, 0
    elif rounding == HALF_EVEN:
        always, odd, negative = half - 1, 1, 0
    elif rounding == HALF_AWAY:
        always, odd, negative = half, 0, -1
    elif rounding == CEIL:
        always, odd, negative = 2 * half - 1, 0, 0
    else:
        always, odd, negative = 0, 0, 2 * half - 1
    smallest, largest = entries[row, SMALLEST], entries[row, LARGEST]
    general = row, at, added, dropped, always, odd, negative, smallest, largest
    if at | added | odd | negative:  # This bias sends every word the long way through `fit`.
        return Caster(*general, -1 << 63, -1, 0)
    bits, sign_bits = minimum(top_bit(largest + 1) + dropped, MAX_EXACT_BITS), int(smallest < 0)
    offset = sign_bits << bits
    return Caster(*general, always + offset, -1 << bits + sign_bits, -offset >> dropped)


@inline_kernel
def fit(table: FormatTable, to: Caster, words: Words, index: Index, exact: Value) -> Value:
    """`exact`, rounded and saturated. The trace has it where `words` has that index.

    Most casts round all words alike and saturate none. With a bias that makes their values
    positive, they need no signed shift, minimum or maximum of 64-bit lanes, which AVX2 lacks.
    """
    biased = add_to_parts(exact, to.bias)
    if not seldom(any_bits(biased, to.overflow)):
        return add_to_parts(shift_unsigned(biased, to.dropped), to.lowest)
    if to.traced_at:
        store_like(table.trace, to.traced_at, words, index, exact)
    if to.added | to.odd | to.negative:
        exact <<= to.added
        exact += (exact >> to.dropped & to.odd) + (exact >> 63 & to.negative)
    rounded = add_to_parts(exact, to.always) >> to.dropped
    clipped = minimum(maximum(rounded, to.smallest), to.largest)
    table.entries[to.row, SATURATIONS] += differences(clipped, rounded)
    return clipped


@inline_kernel
def put(table: FormatTable, to: Caster, words: Words, index: Index, exact: Value) -> None:
    """Round and saturate `exact`, and store it at words[index]."""
    store(words, index, fit(table, to, words, index, exact))


@no_alloc_kernel
def cast(table: FormatTable, row: int, words: Words, fraction: int) -> None:
    """Round and saturate a flat array in place, from `fraction` bits to a signal's format."""
    to, whole = caster(table, row, fraction, words.size), words.size & -WIDTH
    for i in range(0, whole, WIDTH):
        put(table, to, words, i, load_real(words, i))
    for i in range(whole, words.size):
        put(table, to, words, i, words[i])


@no_alloc_kernel
def cast_word(table: FormatTable, row: int, word: int, fraction: int) -> int:
    """`cast` of a single word."""
    return fit(table, caster(table, row, fraction, 1), table.trace, 0, word)  # type: ignore[no-any-return]


@inline_kernel
def divider(table: FormatTable, row: int, fraction: int, size: int) -> Division:
    """Begin `size` divisions whose plain quotients would have `fraction` bits."""
    target, index_bits = point(table, row), top_bit(table.reciprocals.size)
    scaled = caster(table, row, target, size)
    return Division(scaled, caster(table, row, target + index_bits + 1, size), target - fraction)


@inline_kernel
def inverted(table: FormatTable, divisor: Value) -> tuple[Value, Value]:
    """e and the table's 1/m, for a real divisor m·2^e with 1 ≤ m < 2. For 0, both are 0."""
    reciprocals, exponent = table.reciprocals, top_bit(divisor)
    bits = shift_unsigned(divisor << 63 - exponent, 63 - top_bit(reciprocals.size))
    return exponent, where_less(0, divisor, take(reciprocals, bits & reciprocals.size - 1), 0)


@inline_kernel
def quotient(
    table: FormatTable, by: Division, words: Words, index: Index, dividend: Value, divisor: Value
) -> Value:
    """`dividend` over an `inverted` divisor. The trace has it where `words` has that index.

    The dividend is divided by 2^e, floored and saturated to the signal's format, then multiplied
    by 1/m and cast. A divisor of 0 gives 0.
    """
    exponent, reciprocal = divisor
    shift = by.lift - exponent
    up, down = minimum(maximum(shift, 0), 62), minimum(maximum(0 - shift, 0), 63)
    limit = minimum(reciprocal, 1) << 62 - up  # so that nothing overflows
    scaled = minimum(maximum(dividend >> down, 0 - limit), limit) << up
    product = times(fit(table, by.scaled, words, index, scaled), reciprocal)
    return fit(table, by.result, words, index, product)


@no_alloc_kernel
def divide(table: FormatTable, row: int, words: Words, divisors: Words, fraction: int) -> None:
    """Divide `words` in place by `divisors` ≥ 0; the plain quotient has `fraction` bits."""
    by, whole = divider(table, row, fraction, words.size), words.size & -WIDTH
    for i in range(0, whole, WIDTH):
        divisor = inverted(table, load_real(divisors, i))
        store(words, i, quotient(table, by, words, i, load_real(words, i), divisor))
    for i in range(whole, words.size):
        words[i] = quotient(table, by, words, i, words[i], inverted(table, divisors[i]))


@no_alloc_kernel
def divide_word(table: FormatTable, row: int, word: int, divisor: int, fraction: int) -> int:
    """`divide` of a single word."""
    by = divider(table, row, fraction, 1)
    return quotient(table, by, table.trace, 0, word, inverted(table, divisor))  # type: ignore[no-any-return]
