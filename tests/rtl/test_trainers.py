# amaranth: UnusedElaboratable=no
"""A trainer that sees no spectra and no errors fits the core as it is."""

import sys
from types import SimpleNamespace

import numpy as np
from amaranth.lib.wiring import In
from amaranth.sim import Simulator

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.tables import bit_reversed
from scfde.flow import framing, payloads
from scfde.model.detector import Mode
from scfde.rtl.core import Core
from scfde.rtl.core.taps import tap_port
from scfde.rtl.core.trainers import Trainer
from tests.tb.small import small


class Told(Trainer):
    """Writes what a port of its own tells it to."""

    def __init__(self, settings, formats):
        outer = {"told": In(tap_port(settings, formats, 1)), "told_all": In(1)}
        super().__init__(settings, formats, 1, {}, outer)
        for path, _, port in self.taps.signature.flatten(self.taps):
            told = getattr(self.told, path[0])
            self.pipeline.m.d.comb += port.eq(told[0] if path[1:] else told)
        self.pipeline.m.d.comb += [self.cleared.eq(1), self.pending.eq(~self.told_all)]


def test_the_filter_waits_for_the_bank_of_a_trainer_without_errors(monkeypatch):
    settings, rng = small(), np.random.default_rng(0)
    model = FixedDetector(settings)
    formats = model.formats
    taps = rng.integers(-200, 200, (8, 2, 2))
    model.load_weight_words(taps << formats["weight"].fraction - formats["tap"].fraction)
    frame = rng.integers(-20, 20, (1, settings.frame_chips, 2))
    pilots, modes = np.ones((1, 8), np.int8), np.array([Mode.FROZEN], np.int8)
    wanted = model.detect_words(frame, pilots, modes)[0].tolist()

    module = SimpleNamespace(TRAINER=Told)
    monkeypatch.setitem(sys.modules, "scfde.rtl.core.trainers.adaptive", module)
    core, soft = Core(settings), []
    assert not {"target", "error", "step", "weight"} & {probe.name for probe in core.probes}
    beats = framing.join_frames(frame, 2).beat_table()

    async def bench(ctx):
        ctx.set(core.orders.valid, 1)
        ctx.set(core.symbols.ready, 1)
        ctx.set(core.chips.valid, 1)
        for beat in payloads.integers(core.chips.payload.shape(), beats):
            ctx.set(core.chips.payload.as_value(), beat)
            await ctx.tick().until(core.chips.ready)
        ctx.set(core.chips.valid, 0)
        await ctx.tick().repeat(core.latency)

        ctx.set(core.told.valid[0], 1)
        ctx.set(core.told.bank, 1)
        width = formats["tap"].width
        for address, (re, im) in enumerate(taps[bit_reversed(8)].reshape(-1, 2).tolist()):
            ctx.set(core.told.address[0], address)
            ctx.set(core.told.tap[0], re % (1 << width) | im % (1 << width) << width)
            await ctx.tick()
        ctx.set(core.told.valid[0], 0)
        ctx.set(core.told.newest, 1)
        ctx.set(core.told_all, 1)
        for _ in range(core.latency):
            *_, valid, symbol = await ctx.tick().sample(core.symbols.valid, core.symbols.payload)
            if valid:
                soft.append(symbol.soft)

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    assert soft == wanted
    assert any(soft)
