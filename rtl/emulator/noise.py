"""Uniform random bits from xoroshiro128+ generators, and from them Gaussian noise by table look-up.

Each I and Q of a beat takes 37 fresh bits per clock, and no bit is used twice.
`scfde.fixedpoint.emulator.noise` describes the table and its accuracy. With the default converter,
the error of P(noise > t) up to 6σ is at most 1.7 % over 400 values of σ from 0.03 to 0.707, and
the largest value is about 6.85σ. Below 0.03 the noise is smaller than that converter's step.
"""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.emulator import noise
from scfde.fixedpoint.emulator.layout import Layout
from scfde.fixedpoint.emulator.uniform import SEED_WORDS
from scfde.rtl.storage import RamTable

DRAW = data.StructLayout({"step": noise.STEP_BITS, "negative": 1, "octave": noise.OCTAVE_BITS})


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


class Noise(wiring.Component):
    """Turns `draws` into `samples` in `latency` clocks.

    Each lane has its own table, already scaled, so it needs no multiplier. A word on `scale`
    refills them all from the table for σ = 1; that is over when `scale` is ready again.
    """

    latency = RamTable.latency + 2

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        lanes = 2 * layout.spreading
        super().__init__(
            {
                "scale": In(stream.Signature(noise.SCALE_BITS)),
                "draws": In(data.ArrayLayout(DRAW, lanes)),
                "samples": Out(data.ArrayLayout(signed(layout.width), lanes)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        write, target, value = self._refill(m)
        for lane in range(2 * self.layout.spreading):
            draw = self.draws[lane]
            m.submodules[f"lane{lane}"] = table = RamTable(len(value), noise.CELLS)
            cell = Signal(range(noise.CELLS), name=f"cell{lane}", reset_less=True)
            signs = Signal(RamTable.latency + 1, name=f"signs{lane}", reset_less=True)
            sample = Signal(signed(self.layout.width), name=f"sample{lane}", reset_less=True)
            m.d.sync += [
                cell.eq(Cat(draw.step, _leading_zeros(Cat(1, draw.octave)))),
                signs.eq(Cat(draw.negative, signs)),
                sample.eq((table.word ^ signs[-1].replicate(len(sample))) + signs[-1]),
            ]
            m.d.comb += [table.write.eq(write), table.target.eq(target), table.value.eq(value)]
            m.d.comb += [table.address.eq(cell), self.samples[lane].eq(sample)]
        return m

    def _refill(self, m: Module) -> tuple[Value, Value, Value]:
        """The writes that scale the unit table, one cell per clock: enable, cell and magnitude."""
        m.submodules.unit = unit = RamTable(
            noise.UNIT_BITS, noise.CELLS, noise.unit_table().tolist()
        )
        shift = noise.UNIT_FRACTION + noise.SCALE_FRACTION - self.layout.fraction
        scale = Signal(noise.SCALE_BITS, reset_less=True)
        operand = Signal(noise.UNIT_BITS, reset_less=True)
        product = Signal(len(scale) + len(operand), reset_less=True)
        magnitude = Signal(self.layout.width - 1, reset_less=True)
        m.d.sync += [
            operand.eq(unit.word),
            product.eq(operand * scale),
            magnitude.eq((product[shift - 1 :] + 1) >> 1),
        ]

        source = Signal(range(noise.CELLS + 1), init=noise.CELLS)
        target = Signal(range(noise.CELLS))
        reading = ~source[-1]
        on_the_way = Signal(RamTable.latency + 3)
        m.d.sync += [
            source.eq(source + reading),
            on_the_way.eq(Cat(reading, on_the_way)),
            target.eq(target + on_the_way[-1]),
        ]
        m.d.comb += [unit.address.eq(source), self.scale.ready.eq(~reading & ~on_the_way[-1])]
        with m.If(self.scale.valid & self.scale.ready):
            m.d.sync += [source.eq(0), target.eq(0), scale.eq(self.scale.payload)]
        return on_the_way[-1], target, magnitude


def _leading_zeros(word: Value) -> Value:
    """Of a word that is not zero and whose width is a power of two, as a tree."""
    if len(word) == 2:
        return ~word[1]
    low, high = word[: len(word) // 2], word[len(word) // 2 :]
    empty = ~high.any()
    return Cat(Mux(empty, _leading_zeros(low), _leading_zeros(high)), empty)
