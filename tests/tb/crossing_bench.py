"""The clock crossing between two clocks of their own, under cocotb."""

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge

from scfde.tb.mailbox import report

BEATS = 600


@cocotb.test
@cocotb.parametrize(aclk_ps=[11_990, 5_000, 13_000])
async def counts_across(dut, aclk_ps):
    """The converter's clock has 12 ns, so the last `aclk` is too slow."""
    dut.aresetn.value, dut.converter_valid.value, dut.m_axis_samples_tready.value = 0, 0, 1
    Clock(dut.converter_clk, 12_000, "ps").start()
    Clock(dut.aclk, aclk_ps, "ps").start()
    await ClockCycles(dut.aclk, 8)
    dut.aresetn.value = 1
    await ClockCycles(dut.converter_clk, 8)
    received = []

    async def monitor():
        while True:
            await RisingEdge(dut.aclk)
            if dut.m_axis_samples_tvalid.value:
                received.append(int(dut.m_axis_samples_tdata.value))

    cocotb.start_soon(monitor())
    for beat in range(BEATS):
        dut.converter_valid.value, dut.converter_data.value = 1, beat
        await RisingEdge(dut.converter_clk)
    dut.converter_valid.value = 0
    await ClockCycles(dut.aclk, 40)
    keeps_up = aclk_ps < 12_000
    assert (received == list(range(BEATS))) == keeps_up
    assert received == sorted(set(received))
    assert dut.overflow.value == (not keeps_up)
    report(aclk_ps=aclk_ps)
