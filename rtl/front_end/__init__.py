# amaranth: UnusedElaboratable=no
"""The front end in hardware; `scfde.model.front_end` describes what it does.

    samples ─┬► slicer ► sync detector ► header reader ► framer ◄─ loop ◄─ midambles
             │                                             │                   ▲
             └► delay ─────────────────────────────────► interpolator ─────────┴─► chips

Only the loop has multipliers, and only the delay is large enough for block RAM.
"""

from dataclasses import replace
from typing import Any

from amaranth import Array, Cat, Const, EnableInserter, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Formats, Rounding
from scfde.fixedpoint.front_end_formats import GAIN_SHIFTS, RATIO, ppm_word
from scfde.model.errors import InputError
from scfde.model.front_end.layout import GROUP, MAX_PILOT_BLOCKS, Layout
from scfde.model.settings import Settings
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.pipeline import Pipeline, Pipelined, fields
from scfde.rtl.arithmetic.word import ComplexWord, Word, pairs, parts, per_part
from scfde.rtl.core.ports import Geometry, chip_beat, shape, vector
from scfde.rtl.front_end.detector import best_of_step, slice_signs
from scfde.rtl.front_end.framer import QUARTER_BITS, Framer
from scfde.rtl.front_end.header import HeaderReader, Verdict
from scfde.rtl.front_end.lanes import ALWAYS, delayed, earlier

EVENTS = data.StructLayout(dict.fromkeys(("passes", "first", "end", "cut", "found", "rejected"), 1))


class FrontEnd(Pipelined):
    """Finds packets among a converter's samples, and gives their frames as the core takes them.

    Ports:
        samples, enable: in. A beat of samples, and whether there is one. All else waits for it.
        ratio: in. The chip rate over the carrier's frequency.
        training, wanted: in. The frames ahead of a payload; the code that a packet must have.
        chips: out. A beat for the core, `latency` beats after its samples.
        events: out. They count only with `enable`. `chips` is a beat that `passes`, and the `first`
            of a packet. The packet has come to its `end`, and was `cut`. A header was `found`, or
            an alarm `rejected`.
        busy: out. A packet has been found, and its end has yet to show.
        crystal: out. The crystal's error in ppm, as the latest whole packet showed it.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        lanes, own, self._formats = Geometry.of(settings).lanes, formats.front_end, formats
        if lanes < GROUP:
            raise InputError(
                f"the front end's RTL takes at least {GROUP} chips per clock, not {lanes}; "
                "add --symbols-per-clock 4"
            )
        super().__init__(
            {
                "samples": In(vector(own["sample"], lanes)),
                "enable": In(1),
                "ratio": In(RATIO.width),
                "training": In(range(MAX_PILOT_BLOCKS + 1)),
                "wanted": In(range(max(2, settings.spreading))),
                "chips": Out(chip_beat(settings, formats)),
                "events": Out(EVENTS),
                "busy": Out(1),
                "crystal": Out(shape(own["crystal"])),
            }
        )
        p, layout = self.pipeline, Layout(settings.packet_format)
        samples = [ComplexWord.of(lane, own["sample"]) for lane in self.samples]
        sliced = slice_signs(p.part("slicer"), samples, layout, own)
        metric = best_of_step(p.part("sync_detector"), sliced.signs, layout, own)
        wanted = self.wanted if settings.algorithm.has_preamble else None
        verdict = HeaderReader(p.part("header_reader"), layout, own, lanes).read(
            sliced, *metric, wanted
        )
        framer = Framer(p, layout, lanes, verdict)
        framer.follow(self.training)
        chips = self._interpolate(p.part("interpolator"), samples, framer, verdict)
        framer.measure(p.part("midambles"), chips, own)
        ratio = Word.of(self.ratio, RATIO, ALWAYS.time)
        crystal = framer.steer(p.part("drift_loop"), ratio, own, ppm_word(settings))
        p.m.d.comb += self.crystal.eq(crystal.value)
        self._send(chips, framer, verdict)

    def elaborate(self, platform: Any) -> Any:
        return EnableInserter(self.enable)(self.pipeline.m)

    def _interpolate(
        self, p: Pipeline, samples: list[ComplexWord], framer: Framer, verdict: Verdict
    ) -> list[ComplexWord]:
        """Delay each chip by its frame's quarters, take out the DC, and apply the gain."""
        fmt, time = replace(self._formats["input"], rounding=Rounding.FLOOR), framer.time
        taken = framer.flag(framer.takes_over)
        gain = Word(verdict.gain, 0, len(GAIN_SHIFTS) - 1, time=time)
        point = fmt.fraction + 1 + GAIN_SHIFTS[-1]
        halves = [Const(1 << GAIN_SHIFTS[-1] - shift) for shift in GAIN_SHIFTS]
        half = Word(Array(halves)[gain.value].as_value(), 1, halves[0].value, point, time)

        def correction(dc: Word) -> Word:
            """Half of the last bit goes in with the DC, so that dropping bits rounds."""
            return p.hold(exact.signed_sum(p, half, replace(dc, time=time), -1), taken).earlier(1)

        offset, gain = per_part(correction, verdict.dc), p.hold(gain, taken).earlier(1)

        old = Word(framer.quarters[:QUARTER_BITS], 0, (1 << QUARTER_BITS) - 1, time=time)
        last = Word(
            Mux(framer.ticks, framer.lane, len(samples) - 1), 0, len(samples) - 1, time=time
        )
        old, new, last = p.align(old, old.earlier(-1), last)
        quarters = [
            p.register(replace(old, value=Mux(last.value < n, new.value, old.value)), "quarters")
            for n in range(len(samples))
        ]

        def scaled(now: Word, before: Word, quarter: Word, offset: Word) -> Word:
            now, before = p.align(now, before)
            one, two = (
                replace(now, value=Mux(bit, before.bits, now.bits)) for bit in quarter.value
            )
            terms = exact.add(p, now, one).shifted(-2), exact.add(p, two.shifted(-1), offset)
            total = p.wire(exact.signed_sum(p, *terms, 1), "total")
            options = [total.shifted(shift).with_fraction(fmt.fraction) for shift in GAIN_SHIFTS]
            chosen = Array(x.bits for x in options)[p.at(gain, total.time).value].as_value()
            p.tally(mux_bits=5 * fmt.width)
            return cast(
                p, p.wire(replace(options[-1], value=chosen), "scaled"), fmt, ALWAYS, "chip"
            )

        late = delayed(p, parts(samples), quarters[0].time)
        before = pairs(earlier(late, 2))
        chips = [
            per_part(scaled, *lane, offset)
            for lane in zip(pairs(late), before, quarters, strict=True)
        ]
        p.describe("Interpolates between two samples, and corrects DC and gain.", chips[0].time)
        return chips

    def _send(self, chips: list[ComplexWord], framer: Framer, verdict: Verdict) -> None:
        p, m, beat, events = self.pipeline, self.pipeline.m, self.chips, self.events
        self.latency = chips[0].time
        m.d.comb += [field.eq(x.value) for field, x in fields(beat.lanes, chips)]
        rejected = p.at(verdict.rejected, verdict.rejected.time + 1).value
        late = [
            (events.passes, framer.passes),
            (events.first, framer.begins),
            (events.end, framer.closes),
            (events.cut, framer.is_cut),
            (beat.last, framer.ends_frame),
            (beat.lane, framer.lane),
            (beat.note.late, framer.is_late),
        ]
        if "codes" in beat.note.shape().members:
            noted = Signal(len(Cat(beat.note.codes, beat.note.wanted)))
            checked = Signal.like(self.wanted)  # the code that the verdict is about
            m.d.sync += checked.eq(self.wanted)
            with m.If(framer.takes_over):
                m.d.sync += noted.eq(Cat(verdict.codes, checked))
            late.append((Cat(beat.note.codes, beat.note.wanted), noted))
        ports, values = (Cat(column) for column in zip(*late, strict=True))
        bits = Word(values, 0, (1 << len(values)) - 1, 0, framer.time, True)
        opened = [p.at(framer.flag(framer.is_open), t) for t in (framer.time, self.latency)]
        m.d.comb += [
            ports.eq(p.at(bits, self.latency).value),
            events.found.eq(framer.takes_over),
            events.rejected.eq(rejected & framer.is_quiet),
            self.busy.eq(Cat(x.value for x in opened).any()),
        ]
