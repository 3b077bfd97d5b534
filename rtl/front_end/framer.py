"""The slots of a packet as its chips drift, and the midambles that measure that drift."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from amaranth import Array, Cat, Const, Mux, Signal, Value, signed
from amaranth.lib import enum

from scfde.fixedpoint import front_end_formats as constants
from scfde.fixedpoint.formats import Format
from scfde.fixedpoint.signals import SignalFormats
from scfde.fixedpoint.tables import stage_count
from scfde.model.front_end.layout import (
    GROUP,
    LOOP_GAIN_FRACTION,
    MAX_PILOT_BLOCKS,
    MIDAMBLE_SHARE,
    QUARTERS,
    Layout,
)
from scfde.model.packet_format import MAX_PAYLOAD, MIDAMBLES
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.pipeline import Pipeline
from scfde.rtl.arithmetic.word import STATIC, ComplexWord, Word, parts, per_part
from scfde.rtl.front_end.header import Verdict
from scfde.rtl.front_end.lanes import ALWAYS, BEATS, correlate, every, folded, polar

PHASE_WHOLE_BITS = 13  # The loop's gains keep the longest packet within ±4,096 cycles.
QUARTER_BITS = stage_count(QUARTERS)


class Slot(enum.Enum, shape=2):  # type: ignore[call-arg]
    """What the chips of a beat belong to. After its last midamble, a packet waits for the loop."""

    HEADER, MIDAMBLE, FRAME, WAITING = range(4)


class Framer:
    """Builds into `p` the state of one packet, which describes each beat at the clock `time`.

    Attributes:
        takes_over: a new packet has the beats after this one.
        ticks, lane: a slot ends in this beat, and in which lane.
        passes, begins, ends_frame, is_late: the beat goes to the detector, as a packet's first and
            as a frame's last; and that frame follows a midamble.
        closes, is_cut: the packet is over, and was not whole.
        is_quiet: no packet has been framed for so long that it could cause an alarm.
    """

    def __init__(self, p: Pipeline, layout: Layout, lanes: int, verdict: Verdict) -> None:
        self._p, self._layout, self._lanes, self._verdict = p, layout, lanes, verdict
        self._beats = layout.step // lanes
        # The framer runs so far behind that a verdict comes ahead of the header's last steps.
        self.time = verdict.accepted.time + layout.takeover_steps * self._beats
        self.takes_over = verdict.accepted.value
        self.is_open, self.ticks, self._slot = Signal(), Signal(), Signal(Slot)
        self._is_scheduled, self._pauses = Signal(name="is_scheduled"), Signal(name="pauses")
        self._index = Signal(range(len(layout.loop_gains) + 1), name="midamble_index")
        self._up, self._down, self._missing = (Signal(name=n) for n in ("up", "down", "missing"))
        self._has_frequency, self._has_jumped = Signal(), Signal()
        self.quarters = Signal(signed(PHASE_WHOLE_BITS + QUARTER_BITS + 2))

    def flag(self, value: Value) -> Word:
        """A flag of the framer's beat."""
        return Word.flag(value, self.time)

    def follow(self, training: Value) -> None:
        """Count chips and slots. A packet has `training` frames ahead of its payload."""
        m, layout, packets, slot = self._p.m, self._layout, self._layout.packets, self._slot
        pause, frame = packets.midamble_frames * packets.frame_chips, packets.frame_chips
        ahead = layout.takeover_steps * layout.step + layout.header_offset - 1
        places = packets.scheduled(packets.lead + (len(layout.loop_gains) - 1) * MIDAMBLES[-1])
        runs = Array(Const(after - before) for before, after in pairwise(places))
        last_chip = Signal(range(max(pause, ahead) + layout.step + 1))
        frames_left = Signal(range(MAX_PILOT_BLOCKS + MAX_PAYLOAD + 1))
        until_midamble = Signal(range(max(run.value for run in runs) + 1))
        is_done, is_due, self.is_late = Signal(), Signal(), Signal()
        self.lane = last_chip[: stage_count(self._lanes)]
        m.d.comb += self.ticks.eq(self.is_open & (last_chip < self._lanes))
        m.d.sync += [last_chip.eq(last_chip - self._lanes), is_done.eq(frames_left == 0)]
        m.d.sync += is_due.eq(until_midamble == 0)
        in_frame, in_midamble = slot == Slot.FRAME, slot == Slot.MIDAMBLE
        m.d.comb += self._pauses.eq((slot == Slot.HEADER) | in_frame & (is_done | is_due))
        fraction = self.quarters[:QUARTER_BITS]
        slip = (self._down & (fraction == 0)) - (self._up & fraction.all())
        with m.If(self.ticks & self._pauses):
            m.d.sync += [slot.eq(Slot.MIDAMBLE), last_chip.eq(self.lane + pause - self._lanes)]
            m.d.sync += self._is_scheduled.eq(~in_frame | is_due)
            with m.If(in_frame & is_due & (self._index != len(runs) - 1)):
                m.d.sync += self._index.eq(self._index + 1)
        with m.Elif(self.ticks):
            m.d.sync += [
                slot.eq(Mux(is_done, Slot.WAITING, Slot.FRAME)),
                last_chip.eq(self.lane + frame - self._lanes + slip),
                self.quarters.eq(self.quarters + self._up - self._down),
                frames_left.eq(frames_left - ~is_done),
                until_midamble.eq(Mux(in_midamble, runs[self._index], until_midamble) - 1),
                self.is_late.eq(in_midamble & (self._index != 0)),
            ]
        leads_in = self.ticks & in_midamble & ~is_done
        self.passes, self.begins = self.is_open & in_frame | leads_in, leads_in & (self._index == 0)
        self.ends_frame = self.ticks & in_frame
        self._close()
        with m.If(self.takes_over):
            m.d.sync += [
                self.is_open.eq(1),
                slot.eq(Slot.HEADER),
                last_chip.eq(GROUP * self._verdict.group + ahead),
                frames_left.eq(training + self._verdict.blocks),
                *(signal.eq(0) for signal in (self._index, self.quarters)),
            ]
        counters = len(Cat(last_chip, frames_left, until_midamble, self.quarters))
        self._p.tally(flip_flops=counters + 32, adder_bits=2 * counters, mux_bits=2 * counters)

    def _close(self) -> None:
        """A midamble acts `loop_lag` slots later. If it was missing, that ends the packet."""
        p, m, layout = self._p, self._p.m, self._layout
        waiting, steering = (Signal(layout.loop_lag, name=n) for n in ("waiting", "steering"))
        in_midamble, is_waiting = self._slot == Slot.MIDAMBLE, self._slot == Slot.WAITING
        acts = self.ticks & waiting[-1]
        waited = Signal(range(layout.closing_frames))
        is_over = self.ticks & is_waiting & (waited == layout.closing_frames - 1)
        self._is_whole = is_over & ~self._missing
        self._steers = steering[-1]
        self.is_cut = acts & self._missing | self.takes_over & self.is_open & ~self._is_whole
        self.closes = self._is_whole | self.is_cut
        with m.If(self.ticks):
            m.d.sync += [
                waiting.eq(Cat(in_midamble, waiting)),
                waited.eq(Mux(is_waiting, waited + 1, 0)),
            ]
            m.d.sync += steering.eq(Cat(in_midamble & self._is_scheduled, steering))
        with m.If(self.closes):
            m.d.sync += [self.is_open.eq(0), waiting.eq(0), steering.eq(0)]
        echoes = Signal(range(layout.quiet_steps + 1))
        self.is_quiet, new_step = echoes == 0, every(p, self._beats, 0, self.time)
        with m.If(self.is_open & ~is_waiting):
            m.d.sync += echoes.eq(layout.quiet_steps)
        with m.Elif(new_step.value & ~self.is_quiet):
            m.d.sync += echoes.eq(echoes - 1)

    def measure(self, p: Pipeline, chips: Sequence[ComplexWord], formats: SignalFormats) -> None:
        """Correlate each midamble with the header's reference: is it there, and at what phase."""
        m, beats = p.m, self._layout.midamble_steps * self._beats
        coarse = [per_part(cast, p, x, formats["midamble"], ALWAYS, "midamble") for x in chips]
        first, reference = self._window(p, coarse[0].time)
        z = correlate(p, coarse, reference, first, beats)
        magnitude, turn = polar(p, z, formats["turn"])
        sizes = exact.quick_sum(p, [replace(folded(x), fraction=0) for x in parts(coarse)])
        size = exact.accumulate(p, sizes, first, beats, start=Word.constant(beats * self._lanes))
        # Both shares are whole sixteenths.
        scaled, bar = (
            exact.constant_products(p, [(x, round(16 * share))], 0)
            for x, share in ((magnitude, constants.MAGNITUDE_SCALE), (size, MIDAMBLE_SHARE))
        )
        is_there = exact.less(p, bar, scaled)

        # A measurement that is under way when a new packet takes over belongs to the old one.
        epoch, left, done = Signal(), Signal(range(beats)), Signal()
        m.d.sync += [epoch.eq(epoch ^ self.takes_over), left.eq(left - (left != 0))]
        with m.If(first.value):
            m.d.sync += left.eq(beats - 1)
        with m.If(self.takes_over):
            m.d.sync += left.eq(0)
        m.d.comb += done.eq(left == 1)

        def arrives(value: Value, time: int) -> Value:
            return p.at(self.flag(value), time).value & (
                p.at(self.flag(epoch), time).value == epoch
            )

        with m.If(arrives(done, is_there.time) & ~is_there.value | self._has_jumped):
            m.d.sync += self._missing.eq(1)
        with m.If(self.takes_over):
            m.d.sync += self._missing.eq(0)
        self._turn, self._arrives = turn, arrives(done & self._is_scheduled, turn.time)
        self._is_tested = arrives(done & self._has_frequency, turn.time)
        self._latency = is_there.time + 1
        p.describe("Correlates the midambles with the header's reference.", turn.time - self.time)

    def _window(self, p: Pipeline, time: int) -> tuple[Word, list[ComplexWord]]:
        """The first beat of the first whole step in a midamble, and the reference in each lane."""
        m, layout, lanes = p.m, self._layout, self._lanes
        length, lane_bits = len(layout.packets.symbol), stage_count(lanes)
        group, copies = Signal.like(self._verdict.group), []
        for signs in self._verdict.reference:
            copies.append(Signal(length, name="reference", reset_less=True))
            with m.If(self.takes_over):
                m.d.sync += [group.eq(self._verdict.group)]
                m.d.sync += copies[-1].eq(signs.rotate_right(layout.header_offset))
        armed, lane, row = Signal(), Signal(lane_bits), Signal(range(length // lanes))
        starts = self.flag(armed & every(p, self._beats, 0, self.time).value)
        beat = p.count(p.at(BEATS, self.time), self._beats).bits[: stage_count(self._beats)]
        with m.If(self.ticks & self._pauses):
            m.d.sync += [armed.eq(1), Cat(lane, row).eq(~Cat(self.lane, beat) + GROUP * group)]
        with m.Elif(starts.value | ~armed):
            m.d.sync += [armed.eq(0), row.eq(Mux(row == length // lanes - 1, 0, row + 1))]
        with m.If(self.takes_over):
            m.d.sync += armed.eq(0)
        shift, rows = p.at(Word(lane, 0, lanes - 1, time=self.time), time - 1), []
        place = p.at(Word(row, 0, length // lanes - 1, time=self.time), time - 2)
        for copy in copies:
            twice = Cat(copy, copy)
            spans = (twice[at : at + 2 * lanes - 1] for at in range(0, length, lanes))
            span = exact.mux(p, place, [Word(x, 0, (1 << len(x)) - 1, time=STATIC) for x in spans])
            chosen = span.value
            for bit in reversed(range(lane_bits)):
                chosen = Mux(shift.value[bit], chosen[1 << bit :], chosen[: -(1 << bit)])
            bits = p.register(Word(chosen, 0, (1 << lanes) - 1, time=span.time), "signs")
            rows.append([Word.flag(bit, bits.time, control=False) for bit in bits.value])
        p.tally(flip_flops=2 * length + 16, mux_bits=4 * lanes * lane_bits)
        return starts, [ComplexWord(*signs) for signs in zip(*rows, strict=True)]

    def steer(self, p: Pipeline, ratio: Word, formats: SignalFormats, ppm: int) -> Word:
        """The loop, from the midambles' phases to the drift. Returns the crystal's error."""
        m, layout, turn = p.m, self._layout, formats["turn"]
        pause, point = layout.packets.midamble_frames, turn.width + LOOP_GAIN_FRACTION
        phase = Signal(signed(PHASE_WHOLE_BITS + point))
        frequency, advance = Signal(signed(point)), Signal(signed(point + stage_count(pause) + 2))
        origin, error = Signal(turn.width), Signal(signed(turn.width))
        in_midamble, is_first = self._slot == Slot.MIDAMBLE, self._index == 0
        expected = Word.of(phase[point - turn.width : point], turn, self.time)
        miss = (self._turn.bits - origin - p.at(expected, self._turn.time).value)[: turn.width]
        # Once the frequency is known, a jump by a quarter of a cycle tells of lost samples.
        m.d.comb += self._has_jumped.eq(self._is_tested & (miss[-1] != miss[-2]))
        with m.If(self._arrives):
            m.d.sync += error.eq(Mux(is_first, 0, miss))
        with m.If(self._arrives & is_first):
            m.d.sync += origin.eq(self._turn.bits)

        given = Word.of(error, Format(turn.width, turn.width), self._turn.time + 1)
        gains = [0, *(round(gain * (1 << LOOP_GAIN_FRACTION)) for gain in layout.loop_gains)]
        index = Word(self._index, 0, len(gains) - 1, time=given.time - 2)
        change = exact.table_products(p, [(given, gains)], LOOP_GAIN_FRACTION, index)
        lags = exact.constant_products(p, [(change, pause + layout.loop_lag)], 0)
        jump = exact.add(p, lags, replace(given, time=STATIC)).with_fraction(point)
        plain = Mux(in_midamble, frequency << stage_count(pause), frequency)
        m.d.sync += advance.eq(plain + Mux(self._steers, jump.bits, 0))
        with m.If(self.ticks):
            m.d.sync += phase.eq(phase + advance)
        with m.If(self.ticks & self._steers):
            m.d.sync += frequency.eq(frequency + change.with_fraction(point).bits)
            m.d.sync += self._has_frequency.eq(~is_first)
        with m.If(self.takes_over):
            m.d.sync += [x.eq(0) for x in (phase, frequency, advance, self._has_frequency)]
        p.tally(
            flip_flops=len(Cat(phase, frequency, advance)) + 3 * turn.width, adder_bits=5 * point
        )
        frames = layout.loop_lag * (layout.packets.frame_chips - 1) // self._lanes
        if max(jump.time + 1, self._latency) - self.time > frames:
            raise ValueError("a midamble takes longer to measure than the loop's lag allows")

        def chips(x: Signal, name: str) -> Word:
            held = Word.of(x, Format(len(x), point), self.time + 1)
            return exact.multiply(p, cast(p, held, formats[name], ALWAYS, name), ratio)

        # In eighths of a chip, so that comparing also rounds to quarters.
        drift, now = chips(phase, "phase").with_fraction(QUARTER_BITS + 1).bits, self.quarters
        m.d.sync += [self._up.eq(drift > 2 * now), self._down.eq(drift < 2 * now - 1)]
        slip = chips(frequency, "frequency").with_fraction(constants.SLIP_FRACTION)
        exactly = exact.constant_products(p, [(slip, ppm)], constants.PPM_FRACTION)
        crystal = cast(p, exactly, formats["crystal"], ALWAYS, "crystal")
        p.describe("The loop from the midambles' phases to the drift.", jump.time - given.time)
        return p.hold(replace(crystal, control=True), self.flag(self._is_whole & ~is_first))
