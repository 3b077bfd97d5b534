# amaranth: UnusedElaboratable=no
"""The filter's taps, in two banks: the filter reads one while a trainer writes the other."""

from amaranth import Cat, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Formats
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.pipeline import Pipelined
from scfde.rtl.arithmetic.word import Word
from scfde.rtl.core.ports import Geometry, complex_layout, vector
from scfde.rtl.storage import read_clocks

TAP_CLOCKS = 2


def tap_port(settings: Settings, formats: Formats, lanes: int) -> wiring.Signature:
    """The way from a trainer to the banks, for `lanes` taps per clock. `lanes` divides Nc.

    Count the taps phase by phase within a bin, with the bins in bit-reversed order. While
    `valid[n]` is high, `tap[n]` is stored in `bank` as tap number `address[n]`·`lanes` + n.
    `newest` is the bank that the next due block is to use.
    """
    return wiring.Signature(
        {
            "valid": Out(1).array(lanes),
            "address": Out(range(settings.block_chips // lanes)).array(lanes),
            "tap": Out(complex_layout(formats["tap"]).size).array(lanes),
            "bank": Out(1),
            "newest": Out(1),
        }
    )


class TapBanks(Pipelined):
    """Two banks of N·Nc taps. The bank in use may be written, but not while a block reads it.

    Ports:
        trainer: in. A `tap_port`.
        index: in. The number of a beat of bins, in bit-reversed order.
        taps: out. The taps of those bins, `TAP_CLOCKS` later.
        swap: in. Puts the trainer's newest bank to use.
    """

    latency = TAP_CLOCKS

    def __init__(self, settings: Settings, formats: Formats, lanes: int) -> None:
        geometry = Geometry.of(settings)
        super().__init__(
            {
                "trainer": In(tap_port(settings, formats, lanes)),
                "index": In(range(geometry.beats)),
                "taps": Out(vector(formats["tap"], geometry.lanes)),
                "swap": In(1),
            }
        )
        p, m, depth = self.pipeline, self.pipeline.m, 2 * geometry.beats
        active = Signal(name="active_bank")
        with m.If(self.swap):
            m.d.sync += active.eq(self.trainer.newest)
        # The address waits where the RAM is the faster kind, since it has fewer bits than the taps.
        index = Word(Cat(self.index, active), 0, depth - 1)
        source = p.at(index, TAP_CLOCKS - read_clocks(depth))

        # Each tap of a beat has its own RAM, which the low bits of the address select.
        rams = geometry.lanes // lanes
        bits = rams.bit_length() - 1
        port = self.trainer
        for lane, (valid, address) in enumerate(zip(port.valid, port.address, strict=True)):
            tap = Word(port.tap[lane], 0, (1 << len(port.tap[lane])) - 1)
            target = Word(Cat(address[bits:], port.bank), 0, depth - 1)
            for ram in range(rams):
                memory = p.memory(tap.shape, depth)
                p.write(memory, target, tap, Word.flag(valid & (address[:bits] == ram)))
                m.d.comb += self.taps[ram * lanes + lane].eq(p.read(memory, source, tap).value)
