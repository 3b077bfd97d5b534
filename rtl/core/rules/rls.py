# amaranth: UnusedElaboratable=no
"""DA-RLS: Bierman's U·D·Uᴴ update, one column per clock. The bit-true rule has the equations.

A bin takes Nc clocks, its slots. Row a of U has entries in the columns after a, and row Nc−1−a has
a of them, so one unit serves both and Nc/2 units serve the triangle. In the RAM of unit a, slot
t > a holds U[a, t] and slot t < a holds U[Nc−1−a, Nc−a+t].

The gain vector needs no error, so all this runs while the block is still being detected.
"""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple

from amaranth import Signal

from scfde.fixedpoint import tables
from scfde.fixedpoint.formats import Formats
from scfde.model.settings import Settings
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.divider import Divider
from scfde.rtl.arithmetic.exact import (
    accumulate,
    conjugate_multiply,
    constant_products,
    less,
    multiply,
    select,
    subtract,
)
from scfde.rtl.arithmetic.pipeline import BinOrder, fields
from scfde.rtl.arithmetic.word import ZERO, ComplexWord, Word, per_part
from scfde.rtl.core.ports import shape, vector
from scfde.rtl.core.rules import UpdateRule
from scfde.rtl.streams import Burst, Fifo

# From an address to the stored word, with the value of a restart in its place the first time.
READ_CLOCKS = 3
# The clocks that a cast and a row's running sum usually take; they only save delay registers.
CAST_CLOCKS, ROW_CLOCKS = 2, 6


class _Unit(NamedTuple):
    """The two RAMs of a unit's entries of U, and those entries as they are read."""

    memories: list[Any]
    entries: ComplexWord


class Rls(UpdateRule):
    """The RLS update in U·D·Uᴴ form: the direction is the gain vector k, and the step e/α.

    An update takes N·Nc clocks, and `period` a few more.

    In this diagram Nc is 4, a column is one clock, and the bins are a, b and c. The rows are drawn
    without the pipeline's delays between them. Unit 1 takes the slot that it has free at the start
    of the next bin for its second row, so a bin's gain vector k is whole half a bin later.

        slot              0    1    2    3    0    1    2    3    0
        h, g, d and α     a0   a1   a2   a3   b0   b1   b2   b3   c0
        unit 0 updates    ·    aU01 aU02 aU03 ·    bU01 bU02 bU03 ·
        unit 1 updates    ·    ·    aU12 aU13 aU23 ·    bU12 bU13 bU23
        1/α is queued                    a                   b
        k is queued                                     a

    The step e/α of a bin follows its error by `latency` clocks, or else waits for its 1/α.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        super().__init__(settings, formats, "gain")
        p, m = self.pipeline, self.pipeline.m
        self._constants = tables.rls_constants(settings, formats)
        self._slots = self.bins * self.taps
        self._valid = Word.flag(Signal(name="active"))
        self._fresh = Word.flag(Signal(name="fresh", init=1))
        self._written = 0

        spectra = self.queued("spectrum_queue", self.spectra)
        units = [self._load_unit() for _ in range(self.taps // 2)]
        with p.carrying(self._each_bin(range(self.taps))):
            h = self._innovations(spectra, units)
            g, pivot = self._scale_and_pivots(h)
        g = per_part(p.at, g, max(g.time, pivot.time - ROW_CLOCKS - 1))
        rows = [self._update_rows(a, unit, g, pivot.earlier(1)) for a, unit in enumerate(units)]
        last_gain = self._send_gains(rows, g)
        self._send_steps(pivot.re)

        # A block must not overtake the writes of the last, nor start on its last spectrum.
        self.period = max(self._slots + READ_CLOCKS + Burst.latency, self._written + self.taps + 2)
        self.spectrum_latency = Fifo.latency + Burst.latency + self._slots + last_gain
        self.folds = max(1, self.taps // 2)
        burst = p.include("burst", Burst(self._slots, self.period))
        m.d.comb += [burst.want.eq(spectra.valid), self._valid.value.eq(burst.active)]
        with m.If(burst.last):
            m.d.sync += self._fresh.value.eq(0)

    def _slot(self, slots: Container[int], time: int, *, late: bool = False) -> Word:
        """Flags some slots of each bin, at `time`; with `late`, a whole bin later."""
        valid = self._valid.earlier(self.taps if late else 0)
        return self.pipeline.strobe(valid, (t in slots for t in range(self.taps)), time)

    def _each_bin(self, rows: Sequence[int]) -> BinOrder:
        return BinOrder([n for n in range(self.bins) for _ in rows], [*rows] * self.bins)

    def _last(self, time: int) -> Word:
        return self._slot([self.taps - 1], time)

    def _address(self, time: int, *, late: bool = False) -> Word:
        valid = self._valid.earlier(self.taps if late else 0)
        return self.pipeline.count(self.pipeline.at(valid, time), self._slots)

    def _cast(self, x: Word, signal: str, valid: Word | None = None) -> Word:
        return cast(self.pipeline, x, self.formats[signal], valid or self._valid, signal)

    def _load(self, memory: Any, signal: str, start: Word, time: int) -> Word:
        like = Word.of(None, self.formats[signal])
        stored = self.pipeline.read(memory, self._address(time), like)
        return select(self.pipeline, self._fresh, start, self.pipeline.at(stored, time + 2))

    def _load_unit(self) -> _Unit:
        memories = [self.pipeline.memory(shape(self.formats["factor"]), self._slots) for _ in "ri"]
        return _Unit(
            memories, ComplexWord(*(self._load(part, "factor", ZERO, 0) for part in memories))
        )

    def _innovations(self, spectra: Any, units: list[_Unit]) -> ComplexWord:
        """h, one column per slot."""
        p, time = self.pipeline, READ_CLOCKS - 1
        v = [ComplexWord.of(lane, self.formats["spectrum"], time) for lane in spectra.payload]
        p.m.d.comb += spectra.ready.eq(self._last(time).value)
        terms = [exact.complex_mux(p, p.count(p.at(self._valid, time), self.taps), v)]
        for a, unit in enumerate(units):
            in_first, in_second = range(a + 1, self.taps), range(a)
            operand = per_part(select, p, self._slot(in_second, time), v[-1 - a], v[a])
            product = exact.complex_multiply(p, unit.entries, operand)
            terms.append(per_part(select, p, self._slot(in_first, product.time), product, ZERO))
            if a:
                second = per_part(select, p, self._slot(in_second, product.time), product, ZERO)
                terms.append(second.earlier(self.taps - a))
        return per_part(self._cast, exact.complex_adder_tree(p, terms), "innovation")

    def _scale_and_pivots(self, h: ComplexWord) -> tuple[ComplexWord, ComplexWord]:
        """Update D. Returns g, and in slot j the pivot h_{j+1}/α_j, or 1/α_j in the last."""
        p, formats, valid = self.pipeline, self.formats, self._valid
        memory = p.memory(shape(formats["scale"]), self._slots)
        start = Word.constant(self._constants.start, formats["scale"].fraction)
        d = self._load(memory, "scale", start, max(h.time - READ_CLOCKS - CAST_CLOCKS, 0))
        operand = self._cast(d, "scale_operand")
        g = per_part(self._cast, per_part(multiply, p, operand, h), "gain")
        energy = self._cast(exact.dot(p, g, h), "energy")

        first = self._slot([0], energy.time)
        forgetting = Word.constant(self._constants.forgetting, formats["energy"].fraction)
        alpha = accumulate(p, energy, first, self.taps, start=forgetting)
        p.wire(alpha, "alpha")
        before = select(p, first, forgetting, alpha.earlier(1))
        divider = Divider(p, alpha, formats)
        small = less(p, energy, before)
        ratio = divider.quotient(select(p, small, energy, before), formats["ratio"], valid, "ratio")
        self._store_scale(memory, d, multiply(p, operand, ratio), small)

        one = ComplexWord(Word.constant(1), ZERO)
        numerator = per_part(select, p, self._last(alpha.time + 1), one, h.earlier(-1))
        return g, per_part(divider.quotient, numerator, formats["pivot"], valid, "pivot")

    def _store_scale(self, memory: Any, d: Word, share: Word, small: Word) -> None:
        p, constants = self.pipeline, self._constants
        rest = subtract(p, d, share)
        negative = Word.flag(rest.bits[-1], rest.time, control=False) if rest.low < 0 else ZERO
        kept = select(p, small, select(p, negative, ZERO, rest), share)
        growth = (1 << constants.growth_fraction) + constants.growth
        d = self._cast(constant_products(p, [(kept, growth)], constants.growth_fraction), "scale")
        floor, cap = (Word.constant(word, d.fraction) for word in (constants.floor, constants.cap))
        d = select(p, less(p, cap, d), cap, select(p, less(p, d, floor), floor, d))
        self._written = max(self._written, p.write(memory, self._address(d.time), d, self._valid))

    def _update_rows(self, a: int, unit: _Unit, g: ComplexWord, pivot: ComplexWord) -> ComplexWord:
        """Update the rows of unit a; returns the running sums k of those rows.

        The second row's columns come last in their bin, so it takes the first slots of the next,
        a clocks behind its g and its pivots.
        """
        p, in_first, in_second = self.pipeline, range(a + 1, self.taps), range(a)

        def second(time: int) -> Word:
            return self._slot(in_second, time, late=True)

        def either(now: Sequence[int], late: Sequence[int], time: int) -> Word:
            flags = self._slot(now, time), self._slot(late, time, late=True)
            return Word.flag(flags[0].value | flags[1].value, time)

        def pick(x: ComplexWord, lag: int, time: int) -> ComplexWord:
            x = per_part(p.at, x, time)
            return per_part(select, p, second(time), x.earlier(lag), x)

        u, opener = pick(unit.entries, self.taps, g.time), pick(g.earlier(1), a, g.time)
        term = conjugate_multiply(p, u, pick(g, a, g.time))
        opening = p.register(either(in_first[:1], in_second[:1], term.time - 1))
        busy = p.register(either(in_first, in_second, term.time))
        sums = per_part(lambda x, y: accumulate(p, x, opening, self.taps, start=y), term, opener)
        # U counts column after column, and the sums k count behind the Nc values of g.
        rows = (a, self.taps - 1 - a)
        entries = [j * (j - 1) // 2 + i for i in rows for j in range(i + 1, self.taps)]
        with p.carrying(self._each_bin([self.taps + entry for entry in entries])):
            k = per_part(self._cast, sums, "gain", busy)

        so_far = per_part(select, p, opening, opener, k.earlier(1))
        change = conjugate_multiply(p, so_far, pick(pivot, a, pivot.time))
        with p.carrying(self._each_bin(entries)):
            u = per_part(self._cast, per_part(subtract, p, u, change), "factor", busy)
        time = u.time - 1
        address = select(p, second(time), self._address(time, late=True), self._address(time))
        for memory, part in zip(unit.memories, u, strict=True):
            self._written = max(self._written, p.write(memory, address, part, busy))
        return k

    def _send_gains(self, rows: list[ComplexWord], g: ComplexWord) -> int:
        """Catch each row's last sum, and queue the whole vector; returns the clock of that."""
        p = self.pipeline
        time = max(x.time for x in (g, *rows))
        upper = [per_part(p.hold, k, self._last(time)) for k in rows]
        lower = [per_part(p.hold, g, self._last(time))]
        for a, k in list(enumerate(rows))[1:]:
            lower.append(per_part(p.hold, k, self._slot([a - 1], time, late=True)))
        whole = self._slot([self.taps // 2], time, late=True)
        fifo = self.fifo("gain_queue", vector(self.formats["gain"], self.taps))
        self.forward(fifo.o, self.directions)
        held = [k.earlier(1) for k in upper + lower[::-1]]
        return p.send(fifo.i, whole, *fields(fifo.i.payload, held)) + self.taps + Fifo.latency

    def _send_steps(self, pivot: Word) -> None:
        """Queue 1/α until the error of its bin arrives."""
        p, fmt = self.pipeline, self.formats["pivot"]
        inverses = self.fifo("inverse_queue", shape(fmt))
        p.send(inverses.i, self._last(pivot.time), (inverses.i.payload, pivot))
        errors = self.queued("error_queue", self.errors)
        valid = Word.flag(errors.valid & inverses.o.valid)
        p.m.d.comb += [errors.ready.eq(valid.value), inverses.o.ready.eq(valid.value)]
        error = ComplexWord.of(errors.payload, self.formats["error"])
        step = per_part(multiply, p, error, Word.of(inverses.o.payload, fmt))
        self.latency = Fifo.latency + self.send_steps(
            per_part(self._cast, step, "step", valid), valid
        )


RULE = Rls
