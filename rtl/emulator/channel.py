"""Spreading and the channel in one step: overlap-add of responses looked up by the users' bits.

In a slot, which is one symbol period, K users send one of 2^K chip patterns. The host convolves
each with the channel, scales it by the link's gain, and loads it as a row of Nc + L − 1 complex
words with 3 bits more than the converter has. Each clock adds one row to the tails of earlier
slots, which needs no multiplier. The convolution is linear, so a channel that outlasts the prefix
makes blocks interfere. A prefix that is no multiple of Nc begins with a short slot.
"""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.emulator.layout import Layout
from scfde.rtl.storage import RamTable


class ChannelEmulator(wiring.Component):
    """Spreads and filters one slot per clock.

    Ports:
        slot: in. The users' bits, and whether this is a block's first slot.
        values: out. The slot's 2·Nc values of I and Q, `latency` clocks later.
        row, word: in. The host picks a row, writes its words, and goes on with those of the next.
        clear: in. Silences the channel's memory of earlier slots.

    A row of the table is the whole response to one slot, for one pattern of the users' bits. A
    second set of rows serves the slot that is cut short.
    """

    latency = RamTable.latency + 1

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.address_bits = layout.users + bool(layout.cut)
        lanes = data.ArrayLayout(signed(self._width(0)), 2 * layout.spreading)
        slot = data.StructLayout({"pattern": layout.users, "first": 1})
        super().__init__(
            {
                "clear": In(1),
                "row": In(stream.Signature(self.address_bits, always_ready=True)),
                "word": In(stream.Signature(32, always_ready=True)),
                "slot": In(stream.Signature(slot, always_ready=True)),
                "values": Out(lanes),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        layout = self.layout
        response = data.ArrayLayout(signed(layout.width), 2 * layout.span)(self._look_up(m))
        valid = Signal(RamTable.latency)
        first = Signal(RamTable.latency)
        clear = Signal()
        m.d.sync += [
            valid.eq(Cat(self.slot.valid, valid)),
            first.eq(Cat(self.slot.payload.first, first)),
            clear.eq(self.clear),
        ]

        # sums[0] is I of the first chip of the latest slot, had that not been cut.
        sums = [
            Signal(signed(self._width(i // 2)), name=f"sum{i}", reset_less=True)
            for i in range(2 * layout.span)
        ]
        earlier = [*sums, *[0] * 2 * layout.spreading]
        whole, short = 2 * layout.spreading, 2 * (layout.spreading - layout.cut)
        with m.If(clear):
            m.d.sync += [total.eq(0) for total in sums]
        with m.Elif(valid[-1]):
            for i, total in enumerate(sums):
                # The lanes that a short slot lacks are never read, so they need no choice.
                choice = 0 < 2 * layout.cut <= i
                kept = earlier[i + whole]
                kept = Mux(first[-1], earlier[i + short], kept) if choice else kept
                m.d.sync += total.eq(kept + response[i])
        m.d.comb += [self.values[i].eq(sums[i]) for i in range(whole)]
        return m

    def _width(self, chip: int) -> int:
        """Enough bits for all the responses that can overlap from this chip on."""
        layout = self.layout
        reach, frame = layout.span - chip, layout.slots * layout.spreading - layout.cut
        terms = -(-reach // layout.spreading) + (-(-reach // frame) if layout.cut else 0)
        return layout.width + (terms - 1).bit_length()

    def _look_up(self, m: Module) -> Signal:
        """The table, as banks of 32 bits that are written in turn and read together."""
        layout = self.layout
        bank = Signal(range(layout.row_words))
        row = Signal(self.address_bits)
        target = Signal.like(row, reset_less=True)
        value = Signal(32, reset_less=True)
        m.d.sync += [target.eq(row), value.eq(self.word.payload)]
        with m.If(self.row.valid):
            m.d.sync += [row.eq(self.row.payload), bank.eq(0)]
        with m.Elif(self.word.valid & (bank == layout.row_words - 1)):
            m.d.sync += [row.eq(row + 1), bank.eq(0)]
        with m.Elif(self.word.valid):
            m.d.sync += bank.eq(bank + 1)

        response = Signal(2 * layout.span * layout.width)
        for index in range(layout.row_words):
            part = response[32 * index :][:32]
            m.submodules[f"bank{index}"] = table = RamTable(len(part), 1 << self.address_bits)
            m.d.sync += table.write.eq(self.word.valid & (bank == index))
            m.d.comb += [table.target.eq(target), table.value.eq(value)]
            m.d.comb += [table.address.eq(self.slot.payload), part.eq(table.word)]
        return response
