"""Arithmetic that loses nothing. Each operation aligns its operands and registers its result.

Products with constants are shifts and adds in logic, and take two adders per clock.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from amaranth import Array, Cat, Const, Mux, Signal, Value, signed

from scfde.rtl.arithmetic.pipeline import Pipeline
from scfde.rtl.arithmetic.word import ZERO, ComplexWord, Word, per_part

MULTIPLIER_BITS = 18
MUX_WAYS = 8  # as many options as one clock can choose from
Term = tuple[Word, int]  # a word, and the sign with which it is added


def align_points(p: Pipeline, *words: Word) -> list[Word]:
    """The words at one clock and with one binary point."""
    fraction = max((x.fraction for x in words if not x.is_zero), default=0)
    return [x.with_fraction(fraction) for x in p.align(*words)]


def add(p: Pipeline, a: Word, b: Word) -> Word:
    """a + b."""
    if a.is_zero or b.is_zero:
        return b if a.is_zero else a
    return p.register(signed_sum(p, a, b, 1), "_sum")


def subtract(p: Pipeline, a: Word, b: Word) -> Word:
    """a − b."""
    return a if b.is_zero else p.register(signed_sum(p, a, b, -1), "_sum")


def negated(p: Pipeline, x: Word) -> Word:
    """−x, with no register."""
    if x.is_zero:
        return x
    result = replace(x, value=-x.bits, low=-x.high, high=-x.low)
    p.tally(adder_bits=result.shape.width)
    return p.wire(result, "_negated")


def signed_sum(p: Pipeline, a: Word, b: Word, sign: int) -> Word:
    """a + sign·b, with no register."""
    if sign > 0 and a.fraction < b.fraction:
        a, b = b, a
    # The bits of a that lie below b's last bit need no adder.
    below = max(min(a.fraction - b.fraction, a.shape.width - 1), 0)
    a, b = align_points(p, a, b)
    x, y = a.bits.shift_right(below), b.bits.shift_right(below)
    upper = x + y if sign > 0 else x - y
    value = Cat(a.bits[:below], upper)
    value = value.as_signed() if upper.shape().signed else value
    low, high = (b.low, b.high) if sign > 0 else (-b.high, -b.low)
    result = Word(value, a.low + low, a.high + high, a.fraction, max(a.time, b.time), a.control)
    p.tally(adder_bits=result.shape.width - below)
    return result


def plus_or_minus(a: Value, b: Value, minus: Value, width: int) -> Value:
    """The low `width` bits of a + b, or of a − b, from one adder with `minus` as its carry in."""
    a, b = ((x + Const(0, signed(width)))[:width] for x in (a, b))
    return (Cat(minus, a) + Cat(minus, b ^ minus.replicate(width)))[1 : width + 1]


def adder_tree(p: Pipeline, words: Iterable[Word]) -> Word:
    """The sum of the words, the earliest added first."""
    terms = list(words) or [ZERO]
    while len(terms) > 1:
        a, b, *rest = sorted(terms, key=lambda x: x.time)
        terms = [*rest, add(p, a, b)]
    return terms[0]


def quick_sum(p: Pipeline, words: Iterable[Word]) -> Word:
    """The sum of short words, with two adders in each clock."""
    return _sum(p, [(x, 1) for x in words])


def accumulate(
    p: Pipeline, x: Word, first: Word, terms: int, *, start: Word = ZERO, valid: Word | None = None
) -> Word:
    """`start` plus the samples of x from the last one flagged `first`, at most `terms` of them."""
    x, start = align_points(p, p.at(x, max(x.time, first.time)), start)
    low, high = start.low + terms * min(x.low, 0), start.high + terms * max(x.high, 0)
    result = Word(x.value, low, high, x.fraction, x.time + 1)
    running = Signal(result.shape, name="_running", reset_less=True)
    with p.m.If(1 if valid is None else p.at(valid, x.time).value):
        p.m.d.sync += running.eq(Mux(p.at(first, x.time).value, start.value, running) + x.value)
    p.tally(flip_flops=len(running), adder_bits=len(running), mux_bits=len(running))
    return replace(result, value=running)


def multiply(p: Pipeline, a: Word, b: Word) -> Word:
    """a·b, in a hard multiplier."""
    if a.is_zero or b.is_zero:
        return ZERO
    a, b = p.align(a, b)
    # A signed multiplier needs a bit more for an unsigned operand.
    signed = a.shape.signed or b.shape.signed
    wide, narrow = sorted((x.shape.width + (signed > x.shape.signed) for x in (a, b)), reverse=True)
    p.tally(products=((wide, narrow),))
    fraction, time = a.fraction + b.fraction, max(a.time, b.time)
    product = Word(a.bits * b.bits, *_product_bounds(a, b), fraction, time)
    return p.register(product, "_product")


def _product_bounds(a: Word, b: Word) -> tuple[int, int]:
    corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
    return min(corners), max(corners)


def multiply_wide(p: Pipeline, a: Word, b: Word) -> Word:
    """a·b for a ≥ 0 of any width: a register follows each multiplier, ahead of their sum."""
    pieces = []
    for at in range(0, a.shape.width, MULTIPLIER_BITS):
        bits = a.bits[at : at + MULTIPLIER_BITS]
        pieces.append(Word(bits, 0, (1 << len(bits)) - 1, a.fraction - at, a.time))
    return adder_tree(p, [multiply(p, piece, b) for piece in pieces])


def less(p: Pipeline, a: Word, b: Word) -> Word:
    """The flag a < b."""
    a, b = align_points(p, a, b)
    p.tally(adder_bits=max(a.shape.width, b.shape.width))
    return p.register(Word.flag(a.bits < b.bits, max(a.time, b.time), control=False), "_less")


def select(p: Pipeline, flag: Word, a: Word, b: Word) -> Word:
    """a where the flag is set, else b."""
    return b if flag.is_zero else mux(p, flag, [b, a])


def mux(p: Pipeline, index: Word, options: Sequence[Word]) -> Word:
    """options[index]."""
    if index.is_zero:
        return p.register(options[0], "_chosen")
    index, *words = p.align(index, *options)
    words = align_points(p, *words)
    values = [x.bits for x in words]
    value = Mux(index.value, values[1], values[0]) if len(words) == 2 else Array(values)[index.bits]
    bounds = min(x.low for x in words), max(x.high for x in words)
    result = Word(value, *bounds, words[0].fraction, max(x.time for x in (index, *words)))
    p.tally(mux_bits=result.shape.width * max(sum(x.low != x.high for x in words) - 1, 0))
    return p.register(result, "_chosen")


def mux_tree(p: Pipeline, index: Word, options: Sequence[Word]) -> Word:
    """options[index], for a power of two of them, over as many clocks as that takes."""
    bits, words = index.bits, list(options)
    while len(words) > 1:
        ways = min(len(words), MUX_WAYS)
        digit = replace(index, value=bits[: ways.bit_length() - 1], low=0, high=ways - 1)
        bits = bits[len(digit.value) :]
        words = [mux(p, digit, words[at : at + ways]) for at in range(0, len(words), ways)]
    return words[0]


def complex_multiply(p: Pipeline, a: ComplexWord, b: ComplexWord) -> ComplexWord:
    """The complex product a·b."""
    return complex_dot(p, [a], [b])


def conjugate_multiply(p: Pipeline, a: ComplexWord, b: ComplexWord) -> ComplexWord:
    """The complex product conj(a)·b."""
    return complex_dot(p, [a], [b], conjugate=True)


def complex_dot(
    p: Pipeline, xs: Sequence[ComplexWord], ys: Sequence[ComplexWord], *, conjugate: bool = False
) -> ComplexWord:
    """Σ x·y, or Σ conj(x)·y, where all x have one binary point and so have all y.

    A product (a + ib)·(c + id) takes three multipliers, for c·(a + b), a·(d − c) and b·(c + d),
    wherever those sums fit them. Otherwise it takes four.
    """
    sign = -1 if conjugate else 1
    terms = [(*align_points(p, *x), *align_points(p, *y)) for x, y in zip(xs, ys, strict=True)]
    words = [word for term in terms for word in term]
    if any(x.is_zero or x.shape.width + (not x.shape.signed) >= MULTIPLIER_BITS for x in words):
        ac, bd, ad, bc = (
            adder_tree(p, (multiply(p, term[i], term[j]) for term in terms))
            for i, j in ((0, 2), (1, 3), (0, 3), (1, 2))
        )
        re, im = (add, subtract) if conjugate else (subtract, add)
        return ComplexWord(re(p, ac, bd), im(p, ad, bc))
    first = adder_tree(
        p, (multiply(p, c, p.register(signed_sum(p, a, b, sign), "_sum")) for a, b, c, _ in terms)
    )
    second = adder_tree(p, (multiply(p, a, subtract(p, d, c)) for a, _, c, d in terms))
    third = adder_tree(p, (multiply(p, b, add(p, c, d)) for _, b, c, d in terms))
    # The three have more bits than the result can have.
    a, b, c, d = (max(max(-term[i].low, term[i].high) for term in terms) for i in range(4))
    parts = []
    for other, way, most in ((third, -sign, a * c + b * d), (second, 1, a * d + b * c)):
        part, bound = signed_sum(p, first, other, way), most * len(terms)
        parts.append(p.register(replace(part, low=-bound, high=bound), "_sum"))
    return ComplexWord(*parts)


def dot(p: Pipeline, a: ComplexWord, b: ComplexWord) -> Word:
    """The real part of conj(a)·b."""
    return add(p, *per_part(multiply, p, a, b))


def complex_adder_tree(p: Pipeline, pairs: Sequence[ComplexWord]) -> ComplexWord:
    """As `adder_tree`, for complex words."""
    return ComplexWord(adder_tree(p, (x.re for x in pairs)), adder_tree(p, (x.im for x in pairs)))


def complex_mux(p: Pipeline, index: Word, options: Sequence[ComplexWord]) -> ComplexWord:
    """As `mux`, for complex words."""
    re, im = zip(*options, strict=True)
    return ComplexWord(mux(p, index, re), mux(p, index, im))


def complex_mux_tree(p: Pipeline, index: Word, options: Sequence[ComplexWord]) -> ComplexWord:
    """As `mux_tree`, for complex words."""
    re, im = zip(*options, strict=True)
    return ComplexWord(mux_tree(p, index, re), mux_tree(p, index, im))


def constant_products(p: Pipeline, factors: Iterable[tuple[Word, int]], fraction: int) -> Word:
    """Σ x·c·2^−fraction over the pairs (x, c), from the canonical signed digits of each c."""
    return _sum(p, [term for x, c in factors for term in _digits(x.shifted(-fraction), c)])


def table_products(
    p: Pipeline, factors: Iterable[tuple[Word, Sequence[int]]], fraction: int, index: Word
) -> Word:
    """Σ x·table[index]·2^−fraction over the pairs (x, table).

    Each radix-4 digit of an entry selects 0, x, 2x or −x. `index` should be two clocks ahead
    of x.
    """
    terms = []
    for word, table in factors:
        x = p.at(word, max(word.time, index.time + 2)).shifted(-fraction)
        minus, entries = negated(p, x), list(table)
        while any(entries):
            if any(digits := [entry % 4 for entry in entries]):
                options = [ZERO, x, x.shifted(1), minus]
                terms.append((mux(p, p.lookup(digits, index), options), 1))
            entries = [(entry + 1) // 4 for entry in entries]
            x, minus = x.shifted(2), minus.shifted(2)
    return _sum(p, terms)


def _digits(x: Word, constant: int) -> Iterator[Term]:
    while constant and not x.is_zero:
        if constant % 2:
            digit = 2 - constant % 4
            yield x, digit
            constant -= digit
        constant, x = constant // 2, x.shifted(1)


def _sum(p: Pipeline, terms: list[Term]) -> Word:
    """An adder tree in which neighbouring shifts meet first, so that the adders stay short."""
    terms, level = sorted(terms, key=lambda term: -term[0].fraction) or [(ZERO, 1)], 0
    while len(terms) > 1:
        level += 1
        keep = p.register if level % 2 == 0 or len(terms) == 2 else p.wire
        sums = []
        for first, second in zip(terms[::2], terms[1::2], strict=False):
            (a, sign_a), (b, sign_b) = (second, first) if first[1] < second[1] else (first, second)
            sums.append((keep(signed_sum(p, a, b, sign_a * sign_b), "_sum"), sign_a))
        terms = sums + terms[2 * len(sums) :]
    ((x, sign),) = terms
    return x if sign > 0 else negated(p, x)
