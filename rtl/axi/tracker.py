# amaranth: UnusedElaboratable=no
"""The marks of packets that overlap in a core with a preamble."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out, connect

from scfde.fixedpoint.formats import Formats
from scfde.model.preamble import NEW_PACKET
from scfde.model.settings import Settings
from scfde.rtl.axi.packets import ENDING, SILENCE_PORTS, watch_silence
from scfde.rtl.core.ports import block_descriptor, report_layout, symbol_beat, symbols_of
from scfde.rtl.core.top import BUFFERED_BLOCKS, queued_blocks
from scfde.rtl.streams import Fifo, SkidBuffer

BLOCK_MARKS = data.StructLayout({"is_preamble": 1, "ending": ENDING})


class PacketTracker(wiring.Component):
    """Notes what each frame is as it enters, and acts on that when its symbols leave the core.

    Whether a frame is the last of its packet shows only with the next frame, or with a silence, as
    in `PacketEnd`. Its symbols wait for that. Those of a preamble are zeros, and are dropped.

    Ports:
        offered, hold, buffered, dropping, cut, timeout: in. As those of `PacketEnd`.
        mark, after_cut: in. A pulse for a packet's first beat; the packet ahead was cut short.
        frame_end: in. Up to `max_pending` of these pulses can wait for their descriptors.
        descriptors: stream out, for the core.
        symbols, reports: streams in, from the core.
        payload: stream out. The symbols of the payloads.
        ending, report: out. They go with those symbols; `ending` counts on a block's last beat.
        begins: out. Pulses ahead of each payload's first symbols.
        busy: out. A frame has come whose marks are not yet known.
    """

    def __init__(self, settings: Settings, formats: Formats, max_pending: int) -> None:
        self._frames, self._max_pending = settings.preamble_frames, max_pending
        behind = BUFFERED_BLOCKS * settings.symbols_per_clock
        self._depth = 1 << (2 * max_pending + queued_blocks(settings) + behind).bit_length()
        beats, report = stream.Signature(symbol_beat(settings, formats)), report_layout(formats)
        super().__init__(
            {
                **SILENCE_PORTS,
                **dict.fromkeys(("cut", "mark", "after_cut", "frame_end"), In(1)),
                "descriptors": Out(stream.Signature(block_descriptor(settings))),
                "symbols": In(beats),
                "reports": In(stream.Signature(report)),
                "payload": Out(beats),
                "ending": Out(ENDING),
                "report": Out(report),
                "begins": Out(1),
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.starts = starts = Fifo(1, self._max_pending)
        m.submodules.marks = marks = Fifo(BLOCK_MARKS, self._depth)
        m.submodules.next_marks = ahead = SkidBuffer(BLOCK_MARKS)
        connect(m, marks.o, ahead.i)
        m.d.comb += [
            self.descriptors.valid.eq(starts.o.valid),
            self.descriptors.payload.mode.eq(Mux(starts.o.payload, NEW_PACKET, 0)),
            starts.o.ready.eq(self.descriptors.ready),
        ]
        self._note_frames(m, starts.i, marks.i)
        self._pass_payloads(m, ahead.o)
        return m

    def _note_frames(self, m: Module, starts: Any, marks: Any) -> None:
        over, held = watch_silence(m, self)
        marked, marked_after_cut, cut = (
            Signal(name=n) for n in ("marked", "marked_after_cut", "cut")
        )
        undecided, is_preamble = Signal(), Signal()
        position = Signal(range(self._frames + 1))
        begins = marked | self.mark
        m.d.sync += [cut.eq(self.cut), marked.eq(begins & ~self.frame_end)]
        # Of several marks without a frame between them, the first tells of the packet that ended.
        with m.If(~marked):
            m.d.sync += marked_after_cut.eq(self.after_cut)
        was_cut = Mux(marked, marked_after_cut, Mux(self.mark, self.after_cut, cut))
        ends = begins | over & ~self.frame_end
        decides = self.frame_end | over | held
        m.d.sync += [
            starts.valid.eq(self.frame_end),
            starts.payload.eq(begins),
            marks.valid.eq(undecided & decides),
            marks.payload.eq(Cat(is_preamble, ends, ends & was_cut)),
            undecided.eq(self.frame_end | undecided & ~decides),
        ]
        with m.If(self.frame_end):
            in_preamble = position != self._frames
            m.d.sync += position.eq(Mux(begins, 1, position + in_preamble))
            m.d.sync += is_preamble.eq(begins | in_preamble)
        m.d.comb += self.busy.eq(undecided | self.descriptors.valid)

    def _pass_payloads(self, m: Module, marks: Any) -> None:
        symbols, reports, payload = self.symbols, self.reports, self.payload
        awaits_report = Signal()
        drops = marks.valid & marks.payload.is_preamble
        passes = marks.valid & ~marks.payload.is_preamble & ~awaits_report
        m.d.comb += [
            payload.valid.eq(symbols.valid & passes),
            payload.payload.eq(symbols.payload),
            symbols.ready.eq(drops | passes & payload.ready),
            marks.ready.eq(symbols.valid & symbols.ready & symbols_of(symbols.payload)[-1].last),
            self.ending.eq(marks.payload.ending),
            reports.ready.eq(awaits_report & marks.valid & ~drops),
            self.begins.eq(reports.valid & reports.ready),
        ]
        m.d.sync += awaits_report.eq(drops | awaits_report & ~self.begins)
        with m.If(self.begins):
            m.d.sync += self.report.eq(reports.payload)
