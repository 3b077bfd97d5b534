"""From the samples to their signs, and from those to the best metric of each step."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from amaranth import Array, Cat, Const, Mux

from scfde.fixedpoint.formats import Format
from scfde.fixedpoint.signals import SignalFormats
from scfde.fixedpoint.tables import stage_count
from scfde.model.front_end.layout import DITHER, GROUP, Layout
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.pipeline import Pipeline
from scfde.rtl.arithmetic.word import ComplexWord, Word, per_part
from scfde.rtl.front_end.lanes import ALWAYS, BEATS, delayed, earlier, every, folded


class Sliced(NamedTuple):
    """Each lane's flags for a negative I and Q, the beat's sum, and that of some |I| + |Q|."""

    signs: list[ComplexWord]
    total: ComplexWord
    magnitude: Word


def slice_signs(
    p: Pipeline, samples: Sequence[ComplexWord], layout: Layout, formats: SignalFormats
) -> Sliced:
    """Compare the samples with their running mean, and a dither that follows their magnitude."""
    beats, spreading = layout.level_block // len(samples), layout.step // GROUP

    def block_mean(x: Word, shift: int) -> Word:
        total = exact.accumulate(p, x, every(p, beats, 0, x.time), beats)
        return cast(p, total.shifted(-shift), formats["dc"], ALWAYS, "mean")

    def two_blocks_later(x: Word) -> Word:
        """x at the last beat of a block, throughout the block after the next."""
        x = replace(x, control=True)
        if x.time < beats:
            x = replace(p.hold(x, every(p, beats, -1, x.time)), time=beats)
        return p.hold(x, every(p, beats, -1, x.time)).earlier(beats + 1)

    total = ComplexWord(*(exact.quick_sum(p, part) for part in zip(*samples, strict=True)))
    mean = per_part(block_mean, total, stage_count(layout.level_block))
    level = per_part(two_blocks_later, mean)

    beats_in_step, magnitudes = layout.step // len(samples), []
    count = p.count(BEATS, beats_in_step * spreading).bits[stage_count(beats_in_step) :]
    chosen = Word(count, 0, spreading - 1)
    for first in range(0, len(samples), spreading):
        chip = exact.complex_mux_tree(p, chosen, samples[first : first + spreading])
        for x in per_part(exact.subtract, p, chip, level):
            absolute = replace(x, value=abs(x.bits), low=0, high=max(-x.low, x.high))
            p.tally(adder_bits=x.shape.width)
            magnitudes.append(p.register(absolute, "magnitude"))
    magnitude = exact.quick_sum(p, magnitudes)
    dither = block_mean(magnitude, stage_count(round(layout.level_block / spreading / DITHER)))

    def threshold(mean: Word, is_odd: bool) -> Word:
        """The lowest sample that is not negative; in an odd lane, the highest that is."""
        point, exactly = (
            formats["sample"].fraction,
            exact.signed_sum(p, mean, dither, 1 - 2 * is_odd),
        )
        if not is_odd and exactly.fraction > point:
            almost_one = Word.constant((1 << exactly.fraction - point) - 1, exactly.fraction)
            exactly = exact.signed_sum(p, exactly, almost_one, 1)
        return two_blocks_later(p.register(exactly.with_fraction(point), "threshold"))

    def at_most(x: Word, bound: Word) -> Word:
        above = exact.less(p, bound, x)
        return replace(above, value=~above.value)

    even, odd = (per_part(threshold, mean, is_odd) for is_odd in (False, True))
    signs = [
        per_part(at_most, x, odd) if lane % 2 else per_part(exact.less, p, x, even)
        for lane, x in enumerate(samples)
    ]
    p.describe("The signs of the samples, against their running mean.", signs[0].time)
    return Sliced(signs, total, magnitude)


def metric_threshold(layout: Layout, correlation: Format) -> int:
    """The threshold in the units of `best_of_step`, whose squares are halved and lack a ¼."""
    return math.ceil(layout.threshold / correlation.lsb**2 / 2 - layout.window_groups)


def best_of_step(
    p: Pipeline, signs: Sequence[ComplexWord], layout: Layout, formats: SignalFormats
) -> tuple[Word, Word]:
    """At the first beat of each step, its highest metric and the first group that has it."""
    i, q = (_energies(p, part, layout, formats["correlation"]) for part in zip(*signs, strict=True))
    both = [exact.add(p, a, b) for a, b in zip(i, q, strict=True)]
    # The correlation ends at a sync word's last pair, so its groups begin in odd lanes.
    groups = _sums(p, earlier(both, 1)[::2], both[::2])
    window = _moving_sums(p, groups, layout.window_groups)
    metrics = _sums(p, window, earlier(window, 1))
    ahead = (layout.metric_delay - len(layout.packets.sync)) // GROUP - layout.window_groups
    beats = range(layout.step // len(signs))
    rivals = [
        (x.earlier(-beat), Word.constant(0)) for beat in beats for x in earlier(metrics, ahead)
    ]
    for level in range(stage_count(len(rivals))):
        pairs, rivals = zip(rivals[::2], rivals[1::2], strict=True), []
        for first, second in pairs:
            a, a_group, b, b_group = p.align(*first, *second)
            later = b.bits > a.bits
            group = Cat(Mux(later, b_group.bits, a_group.bits)[:level], later)
            p.tally(adder_bits=a.shape.width, mux_bits=a.shape.width + level)
            best = p.register(replace(a, value=Mux(later, b.bits, a.bits)), "best")
            rivals.append((best, p.register(Word(group, 0, (2 << level) - 1, 0, a.time), "group")))
    p.describe("Correlates the signs with the sync word, and sums the energy.", rivals[0][0].time)
    return rivals[0]


def _energies(p: Pipeline, signs: Sequence[Word], layout: Layout, fmt: Format) -> list[Word]:
    """For each pair of chips, the square of the correlation that ends with it."""
    pairs = []
    for even, odd in zip(signs[::2], signs[1::2], strict=True):
        value = Cat(even.value == odd.value, even.value & odd.value).as_signed()
        pairs.append(Word(value, -1, 1, time=even.time))
    a = b = pairs
    stages = stage_count(len(layout.packets.sync) // 2)
    for stage in reversed(range(stages)):
        beats, rest = divmod(1 << stage, len(a))
        old = earlier(a, rest) if rest else delayed(p, [x.earlier(beats) for x in a], a[0].time)
        keep = p.wire if stage % 2 else p.register
        a, b = (
            [keep(exact.signed_sum(p, x, y, sign), name) for x, y in zip(old, b, strict=True)]
            if stage or sign > 0
            else []
            for sign, name in ((1, "sum"), (-1, "difference"))
        )
    size = replace(fmt, width=fmt.width - 1, signed=False)
    squares = Array(Const(n * (n + 1) // 2) for n in range(size.largest + 1))
    energies = []
    for x in a:
        floored = x.shifted(-layout.correlation_fraction).with_fraction(fmt.fraction)
        word = cast(p, folded(floored), size, ALWAYS, "correlation")
        energies.append(Word(squares[word.bits].as_value(), 0, squares[-1].value, time=word.time))
        p.tally(rom_bits=len(squares) * energies[-1].shape.width)
    return [p.wire(x, "square") for x in energies]


def _sums(p: Pipeline, xs: Sequence[Word], ys: Sequence[Word]) -> list[Word]:
    return p.align(*(exact.add(p, x, y) for x, y in zip(xs, ys, strict=True)))


def _moving_sums(p: Pipeline, lanes: list[Word], count: int) -> list[Word]:
    """The sums of so many samples, up to each lane's own."""
    if count == 1:
        return lanes
    half = _moving_sums(p, lanes, count // 2)
    sums = _sums(p, half, earlier(half, count // 2))
    return _sums(p, sums, earlier(lanes, count - 1)) if count % 2 else sums
