"""The operations of a user's graph, on words that may be complex, constant, or one for each tap."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from scfde.fixedpoint.formats import Formats
from scfde.model.own.graph import CASTS, Graph, Op
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.divider import Divider
from scfde.rtl.arithmetic.exact import constant_products
from scfde.rtl.arithmetic.pipeline import BinOrder, Pipeline
from scfde.rtl.arithmetic.word import STATIC, ZERO, ComplexWord, Word, per_part

Taps = list[ComplexWord]
"""A word for each tap, or one that serves them all. A real one has the imaginary part `ZERO`."""


def exact_operation(p: Pipeline, op: Op, operands: Sequence[Taps]) -> Taps:
    """An operation that loses nothing."""
    if op in (Op.SUM, Op.MEAN):
        (taps,) = operands
        shift = 1 - len(taps).bit_length() if op == Op.MEAN else 0
        return [per_part(lambda x: _folded(x.shifted(shift)), exact.complex_adder_tree(p, taps))]
    return [per_part(_folded, _OPERATIONS[op](p, *words)) for words in _by_tap(operands)]


class Assigner:
    """Makes the casts and the quotients of a graph's signals, for bins that come in order."""

    def __init__(self, p: Pipeline, graph: Graph, formats: Formats, bins: int, taps: int) -> None:
        self._p, self._graph, self._formats, self._bins, self._taps = p, graph, formats, bins, taps
        self._dividers: dict[Word, tuple[Divider, Word]] = {}

    def assign(self, index: int, operands: Sequence[Taps], valid: Word) -> Taps:
        """The value of the node at `index`: one operand in its format, or the quotient of two."""
        p, nodes = self._p, self._graph.nodes
        name, results = nodes[index].name, []
        earlier = (node for node in nodes[:index] if node.op in CASTS and node.name == name)
        first_row = sum(self._taps if node.per_tap else 1 for node in earlier)
        is_complex = any(node.is_complex for node in self._graph.casts(name))
        for row, (x, *divisor) in enumerate(_by_tap(operands), first_row):
            rest = name, valid, divisor[0].re if divisor else None
            with p.carrying(BinOrder(range(self._bins), row)):
                if is_complex:
                    results.append(per_part(self._part, x, *rest))
                else:
                    results.append(ComplexWord(self._part(x.re, *rest), ZERO))
        return results

    def _part(self, x: Word, name: str, valid: Word, divisor: Word | None) -> Word:
        p, fmt = self._p, self._formats[name]
        if x.is_zero:
            return ZERO
        if divisor is None:
            return _folded(cast(p, _timed(x), fmt, valid, name))
        if divisor not in self._dividers:
            self._dividers[divisor] = _divider(p, divisor, self._formats)
        divider, negative = self._dividers[divisor]
        return _folded(divider.quotient(_negated_if(p, negative, x), fmt, valid, name))


def _by_tap(operands: Sequence[Taps]) -> list[tuple[ComplexWord, ...]]:
    count = max(map(len, operands))
    return list(zip(*(taps * (count // len(taps)) for taps in operands), strict=True))


def _folded(x: Word) -> Word:
    """A constant if the bounds leave one value, and otherwise a word with a clock."""
    if x.low == x.high:
        return Word.constant(x.low, x.fraction)
    return replace(x, time=0) if x.time == STATIC else x


def _timed(x: Word) -> Word:
    """A constant as a sample, so that the registers behind it count among the clocks."""
    return replace(x, time=0) if x.time == STATIC else x


def _divider(p: Pipeline, divisor: Word, formats: Formats) -> tuple[Divider, Word]:
    """A divider by the magnitude, and the flag of a negative divisor."""
    negative = _less(p, divisor, ZERO)
    size = _negated_if(p, negative, divisor)
    most = max(divisor.high, -divisor.low, 1)
    size = replace(size, low=0, high=most, time=max(size.time, 0))
    return Divider(p, size, formats), negative


def _negated_if(p: Pipeline, flag: Word, x: Word) -> Word:
    return x if flag.is_zero or x.is_zero else _select(p, flag, _negated(p, x), x)


def _negated(p: Pipeline, x: Word) -> Word:
    return _folded(exact.subtract(p, ZERO, x))


def _less(p: Pipeline, a: Word, b: Word) -> Word:
    x, y = (each.with_fraction(max(a.fraction, b.fraction)) for each in (a, b))
    if x.high < y.low or x.low >= y.high:
        return Word.constant(int(x.high < y.low))
    return exact.less(p, a, b)


def _select(p: Pipeline, flag: Word, a: Word, b: Word) -> Word:
    if flag.low == flag.high:
        return a if flag.low else b
    return _folded(exact.select(p, flag, a, b))


def _times(p: Pipeline, a: Word, b: Word) -> Word:
    """a·b, in a hard multiplier only if neither is a constant or a sign."""
    a, b = sorted((a, b), key=lambda x: (x.low != x.high, x.shape.width))
    if a.is_zero or b.is_zero:
        return ZERO
    if b.low == b.high:
        return Word.constant(a.low * b.low, a.fraction + b.fraction)
    if a.low == a.high:
        product = constant_products(p, [(b, a.low)], a.fraction)
        return p.register(product, "_product") if a.low < 0 else product
    if a.low >= -1 and a.high <= 1:
        b, nonzero = b.shifted(-a.fraction), Word.flag(a.bits[0], a.time, control=False)
        negative = Word.flag(a.bits[-1], a.time, control=False) if a.low < 0 else ZERO
        return _select(p, nonzero, _negated_if(p, negative, b), ZERO)
    if b.low >= 0 and b.shape.width > exact.MULTIPLIER_BITS:
        return exact.multiply_wide(p, b, a)
    return exact.multiply(p, a, b)


def _multiply(p: Pipeline, a: ComplexWord, b: ComplexWord) -> ComplexWord:
    if all(x.high - x.low > 2 for x in (*a, *b)):
        return exact.complex_multiply(p, a, b)
    re = exact.subtract(p, _times(p, a.re, b.re), _times(p, a.im, b.im))
    return ComplexWord(re, exact.add(p, _times(p, a.re, b.im), _times(p, a.im, b.re)))


def _norm(p: Pipeline, x: ComplexWord) -> ComplexWord:
    re, im = (replace(y, low=max(y.low, 0)) for y in per_part(_times, p, x, x))
    return ComplexWord(exact.add(p, re, im), ZERO)


_OPERATIONS: dict[Op, Callable[..., ComplexWord]] = {
    Op.ADD: lambda p, a, b: per_part(exact.add, p, a, b),
    Op.SUBTRACT: lambda p, a, b: per_part(exact.subtract, p, a, b),
    Op.MULTIPLY: _multiply,
    Op.CONJUGATE: lambda p, x: ComplexWord(x.re, _negated(p, x.im)),
    Op.REAL: lambda _, x: ComplexWord(x.re, ZERO),
    Op.IMAGINARY: lambda _, x: ComplexWord(x.im, ZERO),
    Op.NORM: _norm,
    Op.LESS: lambda p, a, b: ComplexWord(_less(p, a.re, b.re), ZERO),
    Op.SELECT: lambda p, flag, a, b: per_part(_select, p, flag.re, a, b),
}
