# amaranth: UnusedElaboratable=no
"""The stages between the stream ports and the core.

The chips pass a register, the gain and a FIFO. The blocks of symbols are kept whole when the core
is restarted in the middle of one.
"""

from typing import Any

from amaranth import Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.wrapper import GAIN_STEPS, gain_format
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.exact import add, adder_tree, select
from scfde.rtl.arithmetic.pipeline import Pipelined, fields
from scfde.rtl.arithmetic.word import ComplexWord, Word, pairs, parts
from scfde.rtl.axi.buffer import COMPARED_BITS, lost_beats
from scfde.rtl.axi.packets import ENDING
from scfde.rtl.core.ports import Geometry, chip_beat, report_layout, symbol_beat, symbols_of
from scfde.rtl.streams import Fifo, in_flight

INPUT_DEPTH = 16
# A wide beat lies all over the chip, and nothing waits for its comparison, so that has two stages.
COMPARISON_FAN_INS = (COMPARED_BITS, 6)


class InputStage(Pipelined):
    """Scales the chips by the gain, one beat per clock. Behind a front end there is no gain.

    Ports:
        i, o: streams of chips. The gain's pipeline never stops, so a beat enters only if the FIFO
            will have room for it. The latency is that of the gain, a cast and the FIFO. The payload
            of `i` follows `lag` clocks after its handshake.
        gain: in. A new value acts between two frames.
        hold: in. While it is high, no beat is taken.
        frame_end: out. Pulses one clock after a beat that ends a frame has come.
        clipped: out. How many words of a beat the gain clipped.
        overflow: out, without a `lag`. Pulses for each beat that was refused, and then withdrawn or
            changed.
    """

    def __init__(self, settings: Settings, formats: Formats, lag: int = 0) -> None:
        layout = chip_beat(settings, formats)
        super().__init__(
            {
                "i": In(stream.Signature(layout)),
                "o": Out(stream.Signature(layout)),
                "gain": In(Shape.cast(GAIN_STEPS)),
                "hold": In(1),
                "frame_end": Out(1),
                "clipped": Out(range(2 * Geometry.of(settings).lanes + 1)),
                **({} if lag else {"overflow": Out(1)}),
            }
        )
        p, m, self._formats = self.pipeline, self.pipeline.m, formats
        if settings.front_end and not lag:
            connect(m, flipped(self.i), flipped(self.o))
            m.d.sync += self.frame_end.eq(self.i.valid & self.i.ready & self.i.payload.last)
            self.latency = 0
            return
        fifo = p.include("fifo", Fifo(layout, INPUT_DEPTH))
        connect(m, fifo.o, flipped(self.o))

        beat = Signal(layout, reset_less=True)
        granted = Signal()
        m.d.sync += [beat.eq(self.i.payload), granted.eq(self.i.valid & self.i.ready)]
        taken = p.at(Word.flag(granted), lag).value
        m.d.comb += self.frame_end.eq(taken & beat.last)
        if not lag:
            m.d.comb += self.overflow.eq(lost_beats(m, self.i, beat, COMPARISON_FAN_INS))
        # The count and `ready` are registers, so three more beats can follow a reason to stop.
        inside = in_flight(m, granted, self.o.valid & self.o.ready, INPUT_DEPTH, "beats_inside")
        m.d.sync += self.i.ready.eq((inside < INPUT_DEPTH - 2) & ~self.hold)

        valid, out = Word.flag(taken), fifo.i.payload
        chips = parts(ComplexWord.of(lane, formats["input"]) for lane in beat.lanes)
        if not settings.front_end:
            chips = self._amplify(chips, valid, beat.last)
        rest = beat.as_value()[len(beat.lanes.as_value()) :]
        marks = out.as_value()[-len(rest) :], Word(rest, 0, (1 << len(rest)) - 1)
        queued = p.send(fifo.i, valid, *fields(out.lanes, pairs(chips)), marks)
        self.latency = lag + 1 + queued + Fifo.latency

    def _amplify(self, chips: list[Word], valid: Word, last: Value) -> list[Word]:
        p, m, taken = self.pipeline, self.pipeline.m, valid.value
        step = Signal.like(self.gain)
        within = Signal()
        with m.If(taken):
            m.d.sync += within.eq(~last)
        with m.If(Mux(taken, last, ~within)):
            m.d.sync += step.eq(self.gain)
        bits = [Word.flag(bit, control=False) for bit in step]
        chips = [self._scale(x, bits, valid) for x in chips]
        clips = p.clips
        fours = (clips[at : at + 4] for at in range(0, len(clips), 4))
        counts = [p.register(Word(sum(bits), 0, len(bits), control=True)) for bits in fours]
        m.d.comb += self.clipped.eq(adder_tree(p, counts).value)
        return chips

    def _scale(self, x: Word, step: list[Word], valid: Word) -> Word:
        """x times the gain: the step's lowest bit adds half of x, and each other one shifts."""
        p, (half, *shifts, negative) = self.pipeline, step
        extra = Word(Mux(half.value, x.value, 0), x.low, x.high, x.fraction + 1)
        x = add(p, x, extra)
        for n, shift in enumerate(shifts):
            x = select(p, shift, x.shifted(1 << n), x)
        x = select(p, negative, x.shifted(-1 << len(shifts)), x)
        return cast(p, x, gain_format(self._formats), valid, "scaled")


def outgoing(settings: Settings, formats: Formats) -> data.StructLayout:
    """A beat of symbols, or of fillers whose other fields but `last` are zero.

    With packets, `first` marks the first beat of each, and `ending` the last. With a preamble,
    every beat has its packet's `report`.
    """
    fields = {"symbol": symbol_beat(settings, formats), "filler": 1}
    if settings.takes_packets:
        fields |= {"first": 1, "ending": ENDING}
    if settings.algorithm.has_preamble:
        fields["report"] = report_layout(formats)
    return data.StructLayout(fields)


class OutputStage(wiring.Component):
    """Passes symbols from the stream `i` to the stream `o`, in the same clock.

    After `restart`, fillers complete the block that was under way. A receiver such as a DMA engine
    thus sees TLAST at the end of every block, whatever happens. With packets, the first symbols
    after `new_packet` are marked. A block's last beat waits for `decided` and carries `ending`, and
    fillers end their packet as one that was cut short.
    """

    latency = 0

    def __init__(self, settings: Settings, formats: Formats) -> None:
        self._beats, self._packets = Geometry.of(settings).beats, settings.takes_packets
        marks = {"new_packet": In(1), "decided": In(1), "ending": In(ENDING)}
        if settings.algorithm.has_preamble:
            marks["report"] = In(report_layout(formats))
        super().__init__(
            {
                "i": In(stream.Signature(symbol_beat(settings, formats))),
                "o": Out(stream.Signature(outgoing(settings, formats))),
                "restart": In(1),
                **(marks if self._packets else {}),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        index = Signal(range(self._beats))
        filling = Signal()
        in_block = Signal()
        last = symbols_of(self.i.payload)[-1].last
        passes = ~last | self.decided if self._packets else Const(1)
        with m.If(filling):
            m.d.comb += [
                self.o.valid.eq(in_block),
                self.o.payload.filler.eq(1),
                symbols_of(self.o.payload.symbol)[-1].last.eq(index.all()),
            ]
        with m.Else():
            m.d.comb += [
                self.o.valid.eq(self.i.valid & passes),
                self.o.payload.symbol.eq(self.i.payload),
                self.i.ready.eq(self.o.ready & passes),
            ]
            if "report" in self.signature.members:
                m.d.comb += self.o.payload.report.eq(self.report)
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += [index.eq(index + 1), in_block.eq(~index.all())]
        m.d.sync += filling.eq(self.restart | filling & in_block)
        if self._packets:
            first = Signal()
            m.d.sync += first.eq(self.new_packet | first & ~(self.i.valid & self.i.ready))
            m.d.comb += self.o.payload.first.eq(first & ~filling)
            with m.If(filling & index.all()):
                m.d.comb += [self.o.payload.ending.end.eq(1), self.o.payload.ending.cut.eq(1)]
            with m.Elif(~filling & self.i.valid & last):
                m.d.comb += self.o.payload.ending.eq(self.ending)
        return m
