"""FFTs of any width, in radix 2² and 2³, with the flow graph and the casts of the bit-true model.

A stage whose butterflies pair two lanes is a plain sum and difference. One that pairs two clocks
has single-path delay feedback. A block is a run of valid clocks, and any gap may follow it.

Several transforms of more than one sample per clock are first transposed, so that they take turns
and each is as wide as all were together. Four rows of eight chip phases so become one phase of 32
samples. Every lane then has a constant twiddle, which costs a few adders and no multiplier.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from amaranth import Mux, Signal

from scfde.fixedpoint import tables
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.tables import Words
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.exact import (
    add,
    align_points,
    complex_multiply,
    constant_products,
    negated,
    select,
    subtract,
    table_products,
)
from scfde.rtl.arithmetic.pipeline import BinOrder, Pipeline
from scfde.rtl.arithmetic.word import ComplexWord, Word, per_part
from scfde.rtl.core.ports import Geometry

Lanes = list[ComplexWord]


class Fft:
    """Transforms the blocks that `valid` flags; its rotations are cast to the format of `signal`.

    The lanes hold consecutive samples, and for each sample every transform. A block's first output
    has the time of its first input plus the latency, so `valid`, delayed to the time of the output,
    flags that too. A wide core has no multipliers to spare, so its twiddles are all in logic.
    """

    def __init__(
        self, p: Pipeline, geometry: Geometry, formats: Formats, signal: str, valid: Word
    ) -> None:
        self._p, self._size, self._valid = p, geometry.size, valid
        self._formats, self._signal, self._in_logic = formats, signal, geometry.width > 1
        self._exponents = tables.twiddle_exponents(self._size)
        self._rounded, self._swapped = 0, False  # the stages that have cast; I and Q

    def forward(self, lanes: Sequence[ComplexWord], transforms: int = 1, output: str = "") -> Lanes:
        """From natural to bit-reversed order, scaled as `tables.spectrum_power` says.

        The results are cast to the signal `output`, if any, before they are transposed back.
        """
        lanes, words = list(lanes), np.arange(self._size * transforms).reshape(-1, len(lanes))
        swapped = min(transforms, len(words)) if len(lanes) > transforms else 1
        distances = [1 << bit for bit in range(swapped.bit_length() - 1)]
        clock, lane = np.indices(words.shape)
        for distance in distances:
            lanes, moves = self._exchange(lanes, distance), (clock ^ lane) & distance
            words = words[clock ^ moves, lane ^ moves]
        # Clocks × lanes: which sample each word is, and of which transform.
        indices, rows = np.divmod(words, transforms)
        for stage, exponents in enumerate(self._exponents):
            lanes = self._butterflies(lanes, indices, stage, halve=stage % 2 == 0)
            lanes = self._rotate(lanes, indices, exponents, rows + self._rounded * transforms)
        lanes = self._cast(lanes, output, indices, rows) if output else lanes
        for distance in distances:
            lanes = self._exchange(lanes, distance)
        return lanes

    def inverse(self, lanes: Sequence[ComplexWord]) -> Lanes:
        """The inverse of one `forward`: its stages backwards, between two swaps of I and Q."""
        lanes = [ComplexWord(x.im, x.re) for x in lanes]
        indices, self._swapped = np.arange(self._size).reshape(-1, len(lanes)), True
        for done, stage in enumerate(reversed(range(len(self._exponents)))):
            rows = np.full_like(indices, self._rounded)
            lanes = self._rotate(lanes, indices, self._exponents[stage], rows)
            lanes = self._butterflies(lanes, indices, stage, halve=done % 2 == 1)
        return [ComplexWord(x.im, x.re) for x in lanes]

    def _second_half(self, clocks: int, *words: ComplexWord) -> Word:
        """Flags the second of each two runs of `clocks`, at the time when all `words` are there."""
        time = max(self._valid.time + 1, *(x.time for x in words))
        return self._p.strobe(self._valid, [0] * clocks + [1] * clocks, time)

    def _exchange(self, lanes: Lanes, distance: int) -> Lanes:
        """A delay commutator: it transposes 2 × 2 samples, `distance` clocks and lanes apart."""
        p, result = self._p, list(lanes)
        for low, high in _pairs(len(lanes), distance):
            a, b = lanes[low], lanes[high]
            second = self._second_half(distance, a, b)
            a, b = (per_part(p.at, x, second.time) for x in (a, b))
            result[low] = per_part(select, p, second, b.earlier(distance), a)
            later = p.strobe(self._valid, [0] * distance + [1] * distance, second.time + distance)
            result[high] = per_part(select, p, later, b, a.earlier(-distance))
        return result

    def _butterflies(self, lanes: Lanes, indices: Words, stage: int, *, halve: bool) -> Lanes:
        p, result = self._p, list(lanes)
        clocks, distance = np.argwhere(indices == self._size >> stage + 1)[0].tolist()
        if clocks:
            second = self._second_half(clocks, *lanes)
            result = [per_part(self._delay_feedback, x, second, clocks) for x in lanes]
        for low, high in _pairs(len(lanes), distance):
            result[low] = per_part(add, p, lanes[low], lanes[high])
            result[high] = per_part(subtract, p, lanes[low], lanes[high])
        return [per_part(Word.shifted, x, -halve) for x in result]

    def _delay_feedback(self, x: Word, second: Word, clocks: int) -> Word:
        if x.is_zero:
            return x
        p = self._p
        x = p.at(x, second.time)
        grown = replace(x, low=min(2 * x.low, x.low - x.high), high=x.high + max(x.high, -x.low))
        # The first half waits for the second; the differences wait for the sums to leave.
        waiting = Signal(grown.shape, name="_waiting")
        first = p.at(replace(grown, value=waiting), second.time + clocks)
        p.m.d.comb += waiting.eq(Mux(second.value, first.value - x.value, x.value))
        p.tally(adder_bits=2 * len(waiting), mux_bits=2 * len(waiting))
        leaving = Mux(second.value, first.value + x.value, first.value)
        return p.register(replace(first, value=leaving), "_butterfly")

    def _rotate(self, lanes: Lanes, indices: Words, exponents: Words, rows: Words) -> Lanes:
        """Multiply by exp(−2πi·exponent/size), as cheaply as each lane's angles allow."""
        re, im, fraction = tables.twiddle_words(exponents, self._formats)
        eighths, finer = np.divmod(8 * exponents, self._size)
        alike, result = defaultdict(list), list(lanes)
        for lane, column in enumerate(indices.T):
            alike[tuple(column)].append(lane)
        for samples, members in alike.items():
            at, group = list(samples), [lanes[lane] for lane in members]
            if len(set(exponents[at])) == 1:
                c, s = int(re[at[0]]), int(im[at[0]])
                group = [self._rotate_by_constant(x, c, s, fraction) for x in group]
            elif finer.any():
                group = self._rotate_by_table(group, re[at].tolist(), im[at].tolist(), fraction)
            else:
                group = self._rotate_by_eighths(group, eighths[at])
            for lane, x in zip(members, group, strict=True):
                result[lane] = x
        self._rounded += fraction > 0
        return self._cast(result, self._signal, indices, rows) if fraction else result

    def _rotate_by_constant(self, x: ComplexWord, c: int, s: int, fraction: int) -> ComplexWord:
        """x·(c + is)·2^−fraction."""
        p = self._p
        if abs(c) == abs(s):
            rotated = self._sum_and_difference(x if c == -s else ComplexWord(x.im, x.re))
            re, im = (constant_products(p, [(part, c)], fraction) for part in rotated)
            return ComplexWord(re, im) if c == -s else ComplexWord(im, re)
        re = constant_products(p, [(x.re, c), (x.im, -s)], fraction)
        return ComplexWord(re, constant_products(p, [(x.re, s), (x.im, c)], fraction))

    def _rotate_by_table(self, lanes: Lanes, c: list[int], s: list[int], fraction: int) -> Lanes:
        p = self._p
        time = max(self._valid.time, *(x.time - 2 for x in lanes))
        index = p.count(p.at(self._valid, time), len(c))
        if not self._in_logic:
            twiddle = ComplexWord(p.lookup(c, index, fraction), p.lookup(s, index, fraction))
            return [complex_multiply(p, x, twiddle) for x in lanes]
        return [
            ComplexWord(
                table_products(p, [(x.re, c), (x.im, [-word for word in s])], fraction, index),
                table_products(p, [(x.re, s), (x.im, c)], fraction, index),
            )
            for x in lanes
        ]

    def _rotate_by_eighths(self, lanes: Lanes, eighths: Words) -> Lanes:
        """Rotate by −90° and then by −45°, each in the clocks that `eighths` asks for."""
        p, diagonal = self._p, tables.diagonal_word(self._formats)
        quarter = p.strobe(self._valid, eighths & 2, max(x.time for x in lanes))
        if not quarter.is_zero:
            parts = (align_points(p, *x) for x in lanes)
            lanes = [
                per_part(select, p, quarter, ComplexWord(im, negated(p, re)), ComplexWord(re, im))
                for re, im in parts
            ]
        if not (eighths & 1).any():
            return lanes
        fraction = self._formats["diagonal"].fraction
        rotated = [self._rotate_by_constant(x, diagonal, -diagonal, fraction) for x in lanes]
        odd = p.strobe(self._valid, eighths & 1, max(x.time for x in rotated))
        return [per_part(select, p, odd, y, x) for x, y in zip(lanes, rotated, strict=True)]

    def _sum_and_difference(self, x: ComplexWord) -> ComplexWord:
        """x·(1 − i)."""
        return ComplexWord(add(self._p, x.re, x.im), subtract(self._p, x.im, x.re))

    def _cast(self, lanes: Lanes, signal: str, indices: Words, rows: Words) -> Lanes:
        result, order = [], -1 if self._swapped else 1
        for x, bins, row in zip(lanes, indices.T.tolist(), rows.T.tolist(), strict=True):
            with self._p.carrying(BinOrder(bins, row)):
                true = ComplexWord(*x[::order])
                true = per_part(cast, self._p, true, self._formats[signal], self._valid, signal)
            result.append(ComplexWord(*true[::order]))
        return result


def _pairs(lanes: int, distance: int) -> Iterator[tuple[int, int]]:
    """The lanes whose numbers differ in the bit `distance` alone; none if that is 0."""
    return ((lane - distance, lane) for lane in range(lanes) if lane & distance)
