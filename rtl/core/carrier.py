# amaranth: UnusedElaboratable=no
"""The carrier loops: the phase of each block, and its correction from earlier ones."""

from dataclasses import replace

import numpy as np
from amaranth import Cat, Mux, Signal
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint import tables
from scfde.fixedpoint.carrier import first_phase
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.solver_tables import OFFSET
from scfde.model.detectors.direct.carrier import DATA_GEAR, GEAR_CHANGES
from scfde.model.detectors.golay import LOOP_DELAY, LOOP_GEAR
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.exact import (
    accumulate,
    add,
    adder_tree,
    constant_products,
    mux,
    negated,
    select,
    table_products,
)
from scfde.rtl.arithmetic.pipeline import Pipeline, Pipelined
from scfde.rtl.arithmetic.word import STATIC, ZERO, ComplexWord, Word
from scfde.rtl.core.ports import INTERVAL_BITS, shape

GEARS = range(len(GEAR_CHANGES) + 1)


class CarrierLoop(Pipelined):
    """Keeps φ and ω. It has no multiplier, and only one measurement may be under way.

    Ports:
        launched: in. Pulses for each block. With it, `due` and `trains` say what the block is, and
            `interval` how many blocks later the next due one follows.
        angle: out. The leading bits of that block's φ, from the next clock.
        errors: in. The ε of each due block.
        done: out. Pulses `latency` clocks later. The next due block must wait for that.
        frequency: out. The newest ω.
        late: in, with a `pause`. The block comes so many frames late.
    """

    def __init__(self, formats: Formats, pause: int = 0) -> None:
        super().__init__(
            {
                **({"late": In(1)} if pause else {}),
                "launched": In(1),
                "due": In(1),
                "trains": In(1),
                "interval": In(INTERVAL_BITS),
                "angle": Out(formats["angle"].width),
                "errors": In(stream.Signature(shape(formats["phase_error"]), always_ready=True)),
                "done": Out(1),
                "frequency": Out(shape(formats["frequency"])),
            }
        )
        self._formats = formats
        omega = Signal.like(self.frequency)
        step = Signal(shape(formats["phase_step"]))
        self._omega = Word.of(omega, formats["frequency"], STATIC)
        self._step = Word.of(step, formats["phase_step"])
        self._advance(pause)
        self._correct(*self._choose_gains())

    def _advance(self, pause: int) -> None:
        """φ += ω at each launch; a due block also takes the pending corrections."""
        m, bits = self.pipeline.m, tables.phase_bits(self._formats)
        phase = Signal(bits, init=first_phase(self._formats))
        plain = self._omega.with_fraction(bits).value
        corrected = Signal(bits)
        m.d.sync += corrected.eq(plain + self._step.with_fraction(bits).value)
        m.d.comb += self.angle.eq(phase[-len(self.angle) :])
        advance = Mux(self.due, corrected, plain)
        if pause:
            advance += Mux(self.late, plain * pause, 0)
        with m.If(self.launched):
            m.d.sync += phase.eq(phase + advance)
        with m.If(self.launched & self.due):
            m.d.sync += self._omega.value.eq(self.frequency)
        held = 2 * len(self.frequency) + self._step.shape.width
        self.pipeline.tally(flip_flops=2 * bits + held, adder_bits=2 * bits, mux_bits=bits)

    def _choose_gains(self) -> tuple[Word, Word]:
        """The gear g and the interval d of the latest due block."""
        m = self.pipeline.m
        measured = Signal(range(GEAR_CHANGES[-1] + 1))
        gear = Signal(GEARS)
        interval = Signal.like(self.interval, name="held_interval")
        with m.If(self.launched & self.due):
            m.d.sync += [
                interval.eq(self.interval),
                gear.eq(Mux(self.trains, sum(measured >= n for n in GEAR_CHANGES), DATA_GEAR)),
                measured.eq(measured + (measured != GEAR_CHANGES[-1])),
            ]
        # The interval is there long before ε, so its table adds no latency.
        return Word(gear, 0, GEARS[-1], time=STATIC), Word(
            interval, 0, tables.MAX_INTERVAL, time=-2
        )

    def _correct(self, gear: Word, interval: Word) -> None:
        """From ε, the step of φ and the next ω."""
        p, formats, valid = self.pipeline, self._formats, Word.flag(self.errors.valid)
        gains, point = tables.loop_gains().tolist(), tables.LOOP_GAIN_FRACTION
        error = Word.of(self.errors.payload, formats["phase_error"])
        step = constant_products(p, [(error, gains[1])], point)
        step = mux(p, gear, [step.shifted(-g) for g in GEARS])
        step = cast(p, step, formats["phase_step"], valid, "phase_step")
        change = table_products(p, [(error, gains)], point, interval)
        change = mux(p, gear, [change.shifted(-2 * g - 2) for g in GEARS])
        newest = cast(p, add(p, self._omega, change), formats["frequency"], valid, "frequency")
        valid, step, newest = p.align(valid, step, newest)
        with p.m.If(valid.value):
            p.m.d.sync += [self._step.value.eq(step.value), self.frequency.eq(newest.value)]
        p.m.d.sync += self.done.eq(valid.value)
        self.latency = valid.time + 1


class PacketLoop(Pipelined):
    """The loop behind a preamble: every block measures, and acts `LOOP_DELAY` blocks later.

    It has no handshake. Blocks come at least `period` clocks apart, and each block's ε is here
    before the block on which it acts.

    Ports:
        launched: in. Pulses for each block. With it, `due` says that the block begins a payload.
        offset: in. The preamble's estimate of ω, which such a block takes.
        angle: out. The leading bits of the block's φ, `latency` clocks after its pulse.
        errors: in. The ε of each block.
        frequency: out. ω.
        late: in, with a `pause`. The block comes so many frames late.
    """

    def __init__(self, formats: Formats, frames: int, pause: int = 0) -> None:
        super().__init__(
            {
                **({"late": In(1)} if pause else {}),
                "launched": In(1),
                "due": In(1),
                "offset": In(shape(OFFSET)),
                "angle": Out(formats["angle"].width),
                "errors": In(stream.Signature(shape(formats["phase_error"]), always_ready=True)),
                "frequency": Out(shape(formats["frequency"])),
            }
        )
        p, m, bits = self.pipeline, self.pipeline.m, tables.phase_bits(formats)
        valid, due = Word.flag(self.launched), Word.flag(self.due, control=False)
        gain = [(self._old_error(formats), int(tables.loop_gains()[1]))]
        cycles = constant_products(p, gain, tables.LOOP_GAIN_FRACTION)
        step = cast(p, cycles.shifted(-LOOP_GEAR), formats["phase_step"], valid, "phase_step")
        offset = Word.of(self.offset, OFFSET)
        omega = Word.of(self.frequency, formats["frequency"], cycles.time - 1)
        first = replace(offset.with_fraction(omega.fraction), time=omega.time)
        newest = add(p, select(p, due, first, omega), cycles.shifted(-2 * LOOP_GEAR - 2))
        newest = cast(p, newest, formats["frequency"], valid, "frequency")

        # The estimate has the phase of the middle of the preamble.
        start = constant_products(p, [(offset, frames + 1)], 1).with_fraction(bits)
        plain = replace(omega, time=STATIC)
        if pause:
            late = p.at(Word.flag(self.late, control=False), omega.time)
            missed = select(p, late, plain.shifted(tables.stage_count(pause)), ZERO)
            plain = add(p, plain, missed)
        advance = add(p, plain, step).with_fraction(bits)
        valid, due, newest, start, advance = p.align(valid, due, newest, start, advance)
        phase = Signal(bits, init=first_phase(formats))
        with m.If(valid.value):
            base, more = (
                Mux(due.value, phase.init, phase),
                Mux(due.value, start.value, advance.value),
            )
            m.d.sync += [phase.eq(base + more), self.frequency.eq(newest.value)]
        m.d.comb += self.angle.eq(phase[-len(self.angle) :])
        p.tally(flip_flops=bits + len(self.frequency), adder_bits=bits, mux_bits=2 * bits)
        self.latency, self.period = valid.time + 1, valid.time + 1 - omega.time

    def _old_error(self, formats: Formats) -> Word:
        """The ε that acts on the block, or 0 if that was measured ahead of the payload."""
        p, error = self.pipeline, Word.of(self.errors.payload, formats["phase_error"])
        ring, measured = p.memory(error.shape, LOOP_DELAY), Word.flag(self.errors.valid)
        p.write(ring, p.count(measured, LOOP_DELAY), error, measured)
        age = Signal(range(LOOP_DELAY + 1))
        with p.m.If(self.launched):
            p.m.d.sync += age.eq(Mux(self.due, 1, age + (age != LOOP_DELAY)))
        acts = Word.flag(~self.due & (age == LOOP_DELAY), control=False)
        old = p.read(ring, p.count(Word.flag(self.launched), LOOP_DELAY), error)
        return select(p, acts, old, ZERO)


class Rotator:
    """Products with the cosine and the sine of `angle`, as shifts and adds.

    A symbol has so many `parts`, and a sign for each, which is set for −1.
    """

    lead = 2  # The angle is needed so many clocks ahead of a symbol.

    def __init__(self, p: Pipeline, formats: Formats, angle: Word, parts: int = 1) -> None:
        self._p, self._angle, self._parts = p, angle, parts
        self._cos, self._sin = tables.rotations(formats).tolist()
        self._minus_sin = [-word for word in self._sin]
        self._point = formats["rotation"].fraction

    def rotated(self, z: ComplexWord) -> list[Word]:
        """Those parts of z·exp(−iφ)."""
        factors = (
            ((z.re, self._cos), (z.im, self._sin)),
            ((z.im, self._cos), (z.re, self._minus_sin)),
        )
        return [self._products(*pair) for pair in factors[: self._parts]]

    def phase_error(
        self, z: list[ComplexWord], signs: list[list[Word]], valid: Word, beats: int
    ) -> Word:
        """Σ Im(conj(b)·z·exp(−iφ)) over a block's count of bits, at its last beat."""
        p, sums = self._p, []

        def signed(sign: Word, x: Word, way: int) -> Word:
            x = p.at(x, sign.time)
            return select(p, sign, *(negated(p, x), x)[::way])

        for part, way in enumerate((1, -1)):
            terms = [signed(b[0], x[part], 1) for x, b in zip(z, signs, strict=True)]
            terms += [
                signed(q, x[1 - part], way) for x, b in zip(z, signs, strict=True) for q in b[1:]
            ]
            term = adder_tree(p, terms)
            first = p.strobe(valid, [1] + [0] * (beats - 1), term.time)
            sums.append(accumulate(p, term, first, beats))
        re, im = sums
        total = self._products((im, self._cos), (re, self._minus_sin))
        return total.shifted(-tables.stage_count(beats * len(z) * self._parts))

    def target_angle(self, *signs: Word) -> Word:
        """The angle that turns the symbol whose signs are all +1 into b·exp(iφ)."""
        *signs_now, angle = self._p.align(*signs, self._angle)
        turns = Cat(
            *(sign.value ^ signs_now[-1].value for sign in signs_now[:-1]), signs_now[-1].value
        )
        high = angle.bits[-len(turns) :]
        turned = high ^ turns if len(turns) == 1 else (high + turns)[: len(turns)]
        return replace(angle, value=Cat(angle.bits[: -len(turns)], turned))

    def phasor(self, angle: Word) -> ComplexWord:
        """That symbol times exp(2πi·angle)."""
        cos, sin, q = np.array(self._cos), np.array(self._sin), self._parts - 1
        words = (cos - q * sin).tolist(), (sin + q * cos).tolist()
        return ComplexWord(*(self._p.lookup(table, angle, self._point) for table in words))

    def _products(self, *factors: tuple[Word, list[int]]) -> Word:
        index = self._p.at(self._angle, max(x.time for x, _ in factors) - self.lead)
        return table_products(self._p, factors, self._point, index)
