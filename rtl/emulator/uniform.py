"""Uniform random bits from a bank of xoroshiro128+ generators."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.emulator.uniform import SEED_WORDS


class Uniform(wiring.Component):
    """64 fresh bits from each generator, `latency` clocks after each clock of `advance`.

    After `restart`, the words on `seed` go to each generator in turn, SEED_WORDS to each.
    """

    latency = 2

    def __init__(self, generators: int) -> None:
        self.generators = generators
        super().__init__(
            {
                "restart": In(1),
                "seed": In(stream.Signature(32, always_ready=True)),
                "advance": In(1),
                "bits": Out(64 * generators),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        seeded = Signal(range(self.generators * SEED_WORDS + 1))
        word = Signal(32, reset_less=True)
        m.d.sync += word.eq(self.seed.payload)
        m.d.sync += seeded.eq(Mux(self.restart, 0, seeded + self.seed.valid))

        for g in range(self.generators):
            # Each generator has its own control registers, so that none drives the whole bank.
            step, absorb, clear = (Signal(name=f"{n}{g}") for n in ("step", "absorb", "clear"))
            chosen = self.seed.valid & (seeded // SEED_WORDS == g)
            m.d.sync += [
                step.eq(self.advance | chosen),
                absorb.eq(chosen),
                clear.eq(self.restart),
            ]
            s0, s1, total = (Signal(64, name=f"{n}{g}", reset_less=True) for n in "abc")
            mixed = s0 ^ s1
            with m.If(clear):
                m.d.sync += [s0.eq(0), s1.eq(0)]
            with m.Elif(step):
                m.d.sync += [
                    s0.eq(s0.rotate_left(24) ^ mixed ^ mixed.shift_left(16)),
                    s1.eq(mixed.rotate_left(37) ^ Mux(absorb, word, 0)),
                ]
            m.d.sync += total.eq(s0 + s1)
            m.d.comb += self.bits.word_select(g, 64).eq(total)
        return m
