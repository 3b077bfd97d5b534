"""Small designs for testing the benches themselves."""

from amaranth import Module, Signal
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out


class Squarer(wiring.Component):
    """A stream stage that looks up x² + `offset` in a memory."""

    def __init__(self, offset=0):
        self.offset = offset
        super().__init__({"x": In(stream.Signature(4)), "y": Out(stream.Signature(9))})

    def elaborate(self, platform):
        m = Module()
        table = [x * x + self.offset for x in range(16)]
        m.submodules.table = table = memory.Memory(shape=9, depth=16, init=table)
        port, full = table.read_port(), Signal()
        with m.If(~full | self.y.ready):
            m.d.comb += self.x.ready.eq(1)
            m.d.sync += full.eq(self.x.valid)
        m.d.comb += [
            port.addr.eq(self.x.payload),
            port.en.eq(self.x.ready),
            self.y.payload.eq(port.data),
            self.y.valid.eq(full),
        ]
        return m
