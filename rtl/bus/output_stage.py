# amaranth: UnusedElaboratable=no
"""Keeps the blocks of symbols whole when the core is restarted in the middle of one."""

from typing import Any

from amaranth import Const, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Formats
from scfde.model.settings import Settings
from scfde.rtl.bus.packets import ENDING
from scfde.rtl.core.ports import Geometry, symbol_beat, symbols_of


def outgoing(settings: Settings, formats: Formats) -> data.StructLayout:
    """A beat of symbols, or of fillers whose other fields but `last` are zero.

    With packets, `first` marks the first beat of each, and `ending` the last.
    """
    fields = {"symbol": symbol_beat(settings, formats), "filler": 1}
    return data.StructLayout(fields | ({"first": 1, "ending": ENDING} if settings.packets else {}))


class OutputStage(wiring.Component):
    """Passes symbols from the stream `i` to the stream `o`, in the same clock.

    After `restart`, fillers complete the block that was under way. A receiver such as a DMA engine
    thus sees TLAST at the end of every block, whatever happens. With packets, the first symbols
    after `new_packet` are marked. A block's last beat waits for `decided` and carries `ending`, and
    fillers end their packet as one that was cut short.
    """

    latency = 0

    def __init__(self, settings: Settings, formats: Formats) -> None:
        self._beats, self._packets = Geometry.of(settings).beats, settings.packets
        marks = {"new_packet": In(1), "decided": In(1), "ending": In(ENDING)}
        super().__init__(
            {
                "i": In(stream.Signature(symbol_beat(settings, formats))),
                "o": Out(stream.Signature(outgoing(settings, formats))),
                "restart": In(1),
                **(marks if settings.packets else {}),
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
