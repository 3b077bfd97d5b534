# amaranth: UnusedElaboratable=no
"""Counters that are all copied in one clock, so that a host reads a consistent set."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.wrapper import COUNT_BITS, SUM_BITS, dropped_bits, error_format
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.exact import adder_tree, complex_mux_tree, multiply
from scfde.rtl.arithmetic.pipeline import Pipeline
from scfde.rtl.arithmetic.word import ComplexWord, Word
from scfde.rtl.axi.description import WORD_BITS
from scfde.rtl.axi.ports import resets_for_packets
from scfde.rtl.core.ports import (
    SATURATION_BITS,
    Geometry,
    chip_beat,
    symbol_beat,
    symbols_of,
)

SUMS = {
    "power_sum": SUM_BITS,
    "power_count": COUNT_BITS,
    "error_sum": SUM_BITS,
    "error_count": COUNT_BITS,
}


class Meters(wiring.Component):
    """Watches what enters and leaves the core.

    Ports:
        chips, symbols: in. The transfers of the core's streams, which count a few clocks later.
        misframed, clipped, saturations: in. Those of the core and of the input stage.
        overflows, packets, found, rejected, lost: in, as the options bring them. Pulses to count.
        snapshot: in. Copies all counters, and starts the sums of power and error afresh.
        readings: out. The copies, `latency` clocks after `snapshot`.
        was_misframed, overflowed: out. That has happened since the last snapshot.
    """

    latency = 1

    def __init__(self, settings: Settings, formats: Formats) -> None:
        self.settings, self.formats = settings, formats
        self._pulses = ["overflows", "packets"] if settings.takes_packets else ["overflows"]
        if settings.front_end:
            self._pulses += ["found", "rejected", "lost"]
        totals = ["blocks", "misframed", "saturations", "clipped", *self._pulses]
        self.widths = dict.fromkeys(totals, WORD_BITS) | SUMS
        super().__init__(
            {
                "chips": In(stream.Signature(chip_beat(settings, formats), always_ready=True)),
                "symbols": In(stream.Signature(symbol_beat(settings, formats), always_ready=True)),
                "misframed": In(1),
                "clipped": In(range(2 * Geometry.of(settings).lanes + 1)),
                "saturations": In(SATURATION_BITS),
                "snapshot": In(1),
                "readings": Out(wiring.Signature({n: Out(w) for n, w in self.widths.items()})),
                "was_misframed": Out(1),
                "overflowed": Out(1),
                **dict.fromkeys(self._pulses, In(1)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        p = Pipeline(m)
        error, last = self._error(p), symbols_of(self.symbols.payload)[-1].last
        steps = {
            # As late as the errors, so that the two agree in a snapshot.
            "blocks": p.at(Word.flag(self.symbols.valid & last), error.time - 1).value,
            "misframed": self.misframed,
            "clipped": self.clipped,
            **{name: getattr(self, name) for name in self._pulses},
        }
        live = {"saturations": self._saturations(m)}
        for name, step in steps.items():
            live[name] = Signal(WORD_BITS, name=name)
            m.d.sync += live[name].eq(live[name] + _delay(m, step))
        # A beat that ends a frame may hold padding.
        unpadded = Word.flag(self.chips.valid & ~self.chips.payload.last)
        live |= self._accumulate(p, "power", self._power(p), unpadded, 1)
        valid, width = Word.flag(self.symbols.valid), self.settings.symbols_per_clock
        live |= self._accumulate(p, "error", error, valid, width)

        with m.If(self.snapshot):
            m.d.sync += [getattr(self.readings, name).eq(value) for name, value in live.items()]
        misframed = _delay(m, self.misframed)
        m.d.sync += self.was_misframed.eq(self.was_misframed & ~self.snapshot | misframed)
        overflows = _delay(m, self.overflows)
        m.d.sync += self.overflowed.eq(self.overflowed & ~self.snapshot | overflows)
        return m

    def _saturations(self, m: Module) -> Value:
        """Where a packet resets the core, its count starts afresh a clock after `packets`."""
        if not resets_for_packets(self.settings):
            return self.saturations
        earlier = Signal(SATURATION_BITS)
        total = Signal(SATURATION_BITS)
        m.d.sync += total.eq(earlier + self.saturations)
        with m.If(_delay(m, self.packets)):
            m.d.sync += earlier.eq(total)
        return total

    def _power(self, p: Pipeline) -> Word:
        """|chip|² of one lane, a different one in each beat."""
        fmt = self.formats["input"]
        chips = [ComplexWord.of(lane, fmt) for lane in self.chips.payload.lanes]
        lane = p.count(Word.flag(self.chips.valid), len(chips))
        return _sum_of_squares(p, complex_mux_tree(p, lane, chips), fmt)

    def _error(self, p: Pipeline) -> Word:
        """Σ(soft − target)² over the I of a beat; a target bit of 1 stands for −1."""
        fmt, errors = error_format(self.formats), []
        one, shift = 1 << fmt.fraction, fmt.fraction - self.formats["soft"].fraction
        for x in symbols_of(self.symbols.payload)[:: self.settings.modulation.bits]:
            error = x.soft.shift_left(shift) + Mux(x.target, one, -one)
            errors.append(p.register(Word.of(error, fmt), "error"))
        return _sum_of_squares(p, errors, fmt)

    def _accumulate(
        self, p: Pipeline, name: str, term: Word, valid: Word, samples: int
    ) -> dict[str, Signal]:
        """Sum the terms, of so many samples each. One that comes with a snapshot opens the next."""
        m, counts = p.m, p.at(valid, term.time).value
        total = Signal(SUM_BITS, name=f"{name}_sum")
        count = Signal(COUNT_BITS, name=f"{name}_count")
        with m.If(self.snapshot):
            m.d.sync += [total.eq(Mux(counts, term.value, 0)), count.eq(Mux(counts, samples, 0))]
        with m.Elif(counts & ~total[-1] & ~count[-1]):
            m.d.sync += [total.eq(total + term.value), count.eq(count + samples)]
        return {f"{name}_sum": total, f"{name}_count": count}


def _delay(m: Module, value: Value) -> Value:
    later = Signal(value.shape(), name="_late")
    m.d.sync += later.eq(value)
    return later


def _sum_of_squares(p: Pipeline, words: Iterable[Word], fmt: Format) -> Word:
    """Of the words' leading bits. Each multiplier has a register of its own on both sides."""
    operands = (
        p.register(x.with_fraction(x.fraction - dropped_bits(fmt)), "operand") for x in words
    )
    squares = [replace(multiply(p, x, x), low=0) for x in operands]
    return adder_tree(p, squares) if len(squares) > 1 else p.register(squares[0], "square")
