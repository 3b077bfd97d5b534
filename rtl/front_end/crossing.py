# amaranth: UnusedElaboratable=no
"""The clock crossing from a converter to the receiver."""

from typing import Any

from amaranth import ClockDomain, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer, ResetSynchronizer
from amaranth.lib.fifo import AsyncFIFOBuffered
from amaranth.lib.wiring import In, Out

DEPTH = 17  # a RAM of 16 words, and the register behind it


class Crossing(wiring.Component):
    """A FIFO with Gray-coded pointers, for beats of `width` bits.

    Ports:
        converter_clk, converter_data, converter_valid: in. The beats, which cannot wait.
        aclk, aresetn: in. Those of the receiver. The reset empties the FIFO.
        m_axis_samples: AXI4-Stream out, on `aclk`, which must keep up with the beats.
        overflow: out, on `aclk`. A beat has been lost since the reset.
    """

    def __init__(self, width: int) -> None:
        stream = wiring.Signature({"tdata": Out(width), "tvalid": Out(1), "tready": In(1)})
        converter = {"converter_clk": In(1), "converter_data": In(width), "converter_valid": In(1)}
        receiver = {"aclk": In(1), "aresetn": In(1), "m_axis_samples": Out(stream)}
        super().__init__(converter | receiver | {"overflow": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m, out = Module(), self.m_axis_samples
        m.domains.converter = converter = ClockDomain(local=True)
        m.domains.receiver = receiver = ClockDomain(local=True)
        m.submodules.reset = ResetSynchronizer(~self.aresetn, domain="converter")
        m.submodules.fifo = fifo = AsyncFIFOBuffered(
            width=len(out.tdata), depth=DEPTH, w_domain="converter", r_domain="receiver"
        )
        has_lost = Signal()
        m.submodules.loss = FFSynchronizer(has_lost, self.overflow, o_domain="receiver")
        m.d.converter += has_lost.eq(has_lost | fifo.w_en & ~fifo.w_rdy)
        m.d.comb += [
            converter.clk.eq(self.converter_clk),
            receiver.clk.eq(self.aclk),
            receiver.rst.eq(~self.aresetn),
            fifo.w_data.eq(self.converter_data),
            fifo.w_en.eq(self.converter_valid),
            out.tdata.eq(fifo.r_data),
            out.tvalid.eq(fifo.r_rdy),
            fifo.r_en.eq(out.tready),
        ]
        return m
