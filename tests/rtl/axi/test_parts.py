"""Corners of the wrapper's parts that a bench at its ports cannot time."""

import itertools

import numpy as np
import pytest
from amaranth.sim import Simulator

from scfde.fixedpoint import wrapper as model
from scfde.fixedpoint.formats import Formats
from scfde.model.algorithms import HARDWARE_ALGORITHMS
from scfde.model.detector import Mode
from scfde.model.settings import Settings
from scfde.rtl.axi import meters
from scfde.rtl.axi.lite import OKAY, SLVERR, RegisterFile
from scfde.rtl.axi.registers import register_map
from scfde.rtl.axi.sequencer import Sequencer


def simulate(dut, bench):
    simulator = Simulator(dut)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


@pytest.mark.parametrize("algorithm", HARDWARE_ALGORITHMS)
def test_nothing_in_a_map_overlaps(algorithm):
    registers = register_map(Settings(algorithm=algorithm), Formats.default(algorithm))
    assert all(a.address + 4 <= b.address for a, b in itertools.pairwise(registers))
    for register in registers:
        assert not any(a.mask & b.mask for a, b in itertools.combinations(register.fields, 2))
        assert all(f.decode(register.reset) == f.reset in f.values for f in register.fields)
    assert ("STEP" in registers, "ITERATIONS" in registers) == (
        "lms" in algorithm,
        "cg" in algorithm,
    )


@pytest.mark.parametrize(("ready", "response", "pulses"), [(1, OKAY, 1), (0, SLVERR, 0)])
def test_a_command_is_refused_while_its_user_is_busy(ready, response, pulses):
    registers = register_map(Settings(), Formats.default("da-rls"))
    dut = RegisterFile(registers)

    async def bench(ctx):
        axi = dut.axi
        ctx.set(dut.weight_access.ready, ready)
        ctx.set(axi.awaddr, registers["WEIGHT_ACCESS"].address)
        ctx.set(axi.wstrb, 0b1111)
        await ctx.tick()
        for valid in (1, 0):
            ctx.set(axi.awvalid, valid)
            ctx.set(axi.wvalid, valid)
            await ctx.tick()
        seen = [(await ctx.tick().sample(dut.weight_access.valid))[-1] for _ in range(20)]
        assert (ctx.get(axi.bvalid), ctx.get(axi.bresp), sum(seen)) == (1, response, pulses)

    simulate(dut, bench)


@pytest.mark.parametrize("clock", range(8))
def test_a_retrain_of_no_blocks_ends_the_training_whenever_it_comes(clock):
    dut = Sequencer(Settings(block_size=8), 32)

    async def bench(ctx):
        modes = []
        for port, value in ((dut.length, 9), (dut.pilots.valid, 1), (dut.descriptors.ready, 1)):
            ctx.set(port, value)
        await ctx.tick()
        ctx.set(dut.length, 0)
        for now in range(40):
            ctx.set(dut.frame_end, now < 5)
            ctx.set(dut.retrain, now == clock)
            if ctx.get(dut.descriptors.valid):
                modes.append(ctx.get(dut.descriptors.payload.mode))
            await ctx.tick()
        assert len(modes) == 5
        assert modes[2:] == [Mode.FROZEN] * 3

    simulate(dut, bench)


@pytest.mark.parametrize("count_bits", [6, model.COUNT_BITS])
def test_a_full_sum_or_count_stops_both(monkeypatch, count_bits):
    for module in (model, meters):
        monkeypatch.setattr(module, "COUNT_BITS", count_bits)
    formats = Formats.default("da-rls")
    soft = np.full((5400, 1), formats["soft"].smallest)
    expected = model.error_energy(soft, np.ones_like(soft), formats)
    assert expected[1] < len(soft)
    dut = meters.Meters(Settings(), formats)

    async def bench(ctx):
        ctx.set(dut.symbols.valid, 1)
        ctx.set(dut.symbols.payload.soft, formats["soft"].smallest)
        await ctx.tick().repeat(len(soft))
        ctx.set(dut.snapshot, 1)
        await ctx.tick()
        assert (ctx.get(dut.readings.error_sum), ctx.get(dut.readings.error_count)) == expected

    simulate(dut, bench)
