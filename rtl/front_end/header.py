"""Choosing among the detector's alarms, and reading the header behind each."""

import math
from dataclasses import replace
from typing import NamedTuple

from amaranth import Cat, Const, Mux, Signal, Value

from scfde.fixedpoint.front_end_formats import GAIN_SHIFTS, MAGNITUDE_SCALE, TOP_MAGNITUDE
from scfde.fixedpoint.signals import SignalFormats
from scfde.fixedpoint.tables import stage_count
from scfde.model.front_end.layout import GROUP, HEADER_SHARE, Layout
from scfde.model.packet_format import (
    CHECK_BITS,
    CHECK_POLYNOMIAL,
    LENGTH_BITS,
    REFERENCE,
)
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.pipeline import Pipeline
from scfde.rtl.arithmetic.word import ComplexWord, Word, pairs, parts, per_part
from scfde.rtl.front_end.detector import Sliced, metric_threshold
from scfde.rtl.front_end.lanes import ALWAYS, BEATS, correlate, delayed, every, polar

VOTE_BITS = 3  # The top one is the majority of the reference's six symbols.


class Verdict(NamedTuple):
    """Flags at the last beat of a header, and what is known of its packet in that clock.

    `group` is where in its step the alarm stood, and `gain` an index of `GAIN_SHIFTS`. `reference`
    has the signs of a symbol's I, and of its Q, from the first chip of a step on.
    """

    accepted: Word
    rejected: Word
    blocks: Value
    codes: Value
    group: Value
    dc: ComplexWord
    gain: Value
    reference: tuple[Value, Value]


class HeaderReader:
    """Builds the reader into `p`. `wanted` is the code that a packet must have, if any."""

    def __init__(self, p: Pipeline, layout: Layout, formats: SignalFormats, lanes: int) -> None:
        self._p, self._layout, self._formats, self._lanes = p, layout, formats, lanes
        self._rows = len(layout.packets.symbol) // lanes
        self._symbols = layout.packets.header_chips // len(layout.packets.symbol)

    def read(self, sliced: Sliced, metric: Word, group: Word, wanted: Value | None) -> Verdict:
        """The verdict on each alarm."""
        p, layout = self._p, self._layout
        self._choose(metric)
        signs = pairs(delayed(p, parts(sliced.signs), self._begins.time))
        reference = self._learn(signs)
        chips = [
            per_part(lambda x: replace(x, value=x.value.as_signed(), low=-1, high=0), x)
            for x in signs
        ]
        z = correlate(p, chips, reference, self._flag(self._row == 0), self._rows)
        is_sound, message = self._decode(*polar(p, z, self._formats["turn"]))
        codes, blocks = message[:-LENGTH_BITS], message[-LENGTH_BITS:]
        is_ours = Const(1) if wanted is None else codes.bit_select(wanted, 1)
        is_good = Word.flag(is_sound.value & blocks.any() & is_ours, is_sound.time)
        accepted, rejected = (
            p.register(p.both(self._ends, replace(is_good, value=value)), name)
            for value, name in ((is_good.value, "accepted"), (~is_good.value, "rejected"))
        )

        def measured(x: Word) -> Word:
            beats = layout.measured_chips // self._lanes
            total = exact.accumulate(p, x, self._begins, beats, valid=self._measures)
            return p.hold(total, self._ends.earlier(-1))

        def mean(total: Word) -> Word:
            exactly = measured(total).shifted(-stage_count(layout.measured_chips))
            return cast(p, exactly, self._formats["dc"], ALWAYS, "dc")

        p.describe("Reads the header behind an alarm, and measures DC and level.", accepted.time)
        return Verdict(
            accepted,
            rejected,
            blocks,
            codes,
            p.hold(p.hold(group, self._begins), self._ends).value,
            per_part(mean, sliced.total),
            self._gain(measured(sliced.magnitude)),
            self._kept(reference),
        )

    def _choose(self, metric: Word) -> None:
        """An alarm stands until its header ends, unless a higher one replaces it."""
        p, m, layout = self._p, self._p.m, self._layout
        beats = layout.step // self._lanes
        life, warm_up = beats * layout.header_steps, beats * -(-layout.metric_delay // layout.step)
        lowest = metric_threshold(layout, self._formats["correlation"]) - 1
        bar = Signal(range(max(metric.high, lowest) + 1), init=lowest)
        blind, left = Signal(range(warm_up + 1), init=warm_up), Signal(range(life))
        self._row, self._symbol = Signal(range(self._rows)), Signal(range(self._symbols))
        tested = every(p, beats, 0, metric.time).value & (blind == 0)
        alarm = Signal()
        m.d.comb += alarm.eq(tested & (metric.bits > bar))
        with m.If(p.at(BEATS, metric.time).value & (blind != 0)):
            m.d.sync += blind.eq(blind - 1)
        with m.If(alarm):
            m.d.sync += [
                bar.eq(metric.bits),
                left.eq(life - 1),
                self._row.eq(0),
                self._symbol.eq(0),
            ]
        with m.Elif(left != 0):
            wraps = self._row == self._rows - 1
            m.d.sync += [left.eq(left - 1), self._row.eq(Mux(wraps, 0, self._row + 1))]
            m.d.sync += self._symbol.eq(self._symbol + wraps)
            with m.If(left == 1):
                m.d.sync += bar.eq(lowest)
        self._is_reading = p.register(Word.flag(alarm | (left != 0)), "is_reading").value
        self._begins, self._ends, self._measures = (
            p.register(Word.flag(value, metric.time), name)
            for name, value in (
                ("begins", alarm),
                ("ends", ~alarm & (left == 1)),
                ("measures", alarm | (left > life - layout.measured_chips // self._lanes)),
            )
        )
        p.tally(flip_flops=len(bar) + 4 * len(left), adder_bits=len(bar) + 4 * len(left))

    def _flag(self, value: Value) -> Word:
        return Word.flag(value, self._begins.time)

    def _learn(self, signs: list[ComplexWord]) -> list[ComplexWord]:
        """Count the votes for each sign of a symbol, and keep them going round afterwards."""
        p, symbol, time = self._p, self._symbol, self._begins.time
        is_first, is_learning = symbol == 0, symbol < len(REFERENCE)
        inverted = Cat(sign < 0 for sign in REFERENCE).bit_select(symbol[:VOTE_BITS], 1)
        before, votes = Signal(2 * self._lanes * VOTE_BITS, name="votes"), []
        for n, sign in enumerate(parts(signs)):
            old = Mux(is_first, n // 4 % 2, before.word_select(n, VOTE_BITS))
            new = old + (is_learning & (sign.value ^ inverted))
            votes.append(Word(new[:VOTE_BITS], 0, (1 << VOTE_BITS) - 1, time=time - self._rows))
        p.m.d.comb += before.eq(Cat(x.value for x in delayed(p, votes, time)))
        p.tally(mux_bits=len(before))
        majorities = before[VOTE_BITS - 1 :: VOTE_BITS]
        return pairs([Word.flag(bit, time, control=False) for bit in majorities])

    def _kept(self, reference: list[ComplexWord]) -> tuple[Value, Value]:
        """A copy of the reference, which the next alarm leaves alone."""
        p = self._p
        kept = [Signal(self._rows * self._lanes, name=f"kept_{n}", reset_less=True) for n in "iq"]
        with p.m.If((self._symbol == self._symbols - 1) & self._is_reading):
            for copy, row in zip(kept, zip(*reference, strict=True), strict=True):
                p.m.d.sync += copy.eq(Cat(copy[self._lanes :], *(x.value for x in row)))
        p.tally(flip_flops=2 * len(kept[0]))
        return kept[0], kept[1]

    def _decode(self, magnitude: Word, turn: Word) -> tuple[Word, Value]:
        """Whether the symbols so far were strong and pass the check; and the bits ahead of that."""
        p, m, packets = self._p, self._p.m, self._layout.packets
        counted = (self._row == self._rows - 1) & self._is_reading
        is_first, is_bit = (
            p.at(self._flag(counted & place), turn.time).value
            for place in (self._symbol == len(REFERENCE), self._symbol > len(REFERENCE))
        )
        count, message_bits = packets.header_bits + 1, packets.header_bits - CHECK_BITS
        total = Signal(range(count * magnitude.high + 1), reset_less=True)
        previous, check = Signal(turn.shape), Signal(CHECK_BITS, name="check", reset_less=True)
        bits = Signal(packets.header_bits, reset_less=True)
        bit = (turn.bits - previous + (1 << len(previous) - 2))[len(previous) - 1]
        start = packets.check_start
        for _ in range(-message_bits % 8):
            start = (start << 1 ^ (start >> CHECK_BITS - 1) * CHECK_POLYNOMIAL) % (1 << CHECK_BITS)
        with m.If(is_first):
            m.d.sync += [previous.eq(turn.bits), total.eq(magnitude.bits), check.eq(start)]
        with m.If(is_bit):
            m.d.sync += [
                previous.eq(turn.bits),
                total.eq(total + magnitude.bits),
                check.eq(check << 1 ^ Mux(check[-1] ^ bit, CHECK_POLYNOMIAL, 0)),
                bits.eq(Cat(bit, bits)),
            ]
        p.tally(flip_flops=len(Cat(total, previous, check, bits)), adder_bits=2 * len(total))
        # The words of the signs stand for ±½.
        least = HEADER_SHARE * count * len(packets.symbol) / 2 / MAGNITUDE_SCALE
        is_sound = (check == 0) & (total >= math.ceil(least * 2**magnitude.fraction))
        return Word.flag(is_sound, turn.time + 1), bits[CHECK_BITS:]

    def _gain(self, total: Word) -> Value:
        count = self._layout.measured_chips * GROUP // self._layout.step
        limits = (TOP_MAGNITUDE * count * 2.0 ** (total.fraction - n) for n in GAIN_SHIFTS[1:])
        fitting = sum(total.bits < math.ceil(limit) for limit in limits)
        self._p.tally(adder_bits=len(GAIN_SHIFTS) * total.shape.width)
        return self._p.register(Word(fitting, 0, len(GAIN_SHIFTS) - 1), "gain").value
