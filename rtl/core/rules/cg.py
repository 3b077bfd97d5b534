# amaranth: UnusedElaboratable=no
"""DA-CG: a pass over the bins for each iteration. `scfde.fixedpoint.rules.cg` has the equations.

A pass takes two bins per clock. It applies the α and β of the pass before it to s, e and p, and
gathers the three sums from which the next α and β follow. The first pass runs as the errors
arrive, with α = β = 0; one more pass after the last iteration sends s out.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from amaranth import Cat, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In

from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.tables import MAX_GEAR, UPDATES_IN_FIRST_GEAR
from scfde.model.settings import Settings
from scfde.rtl.arithmetic import exact
from scfde.rtl.arithmetic.cast import cast, cast_lanes
from scfde.rtl.arithmetic.divider import Divider
from scfde.rtl.arithmetic.exact import accumulate, add, adder_tree, dot, multiply, select, subtract
from scfde.rtl.arithmetic.pipeline import BinOrder, Pipeline, fields
from scfde.rtl.arithmetic.word import STATIC, ZERO, ComplexWord, Word, per_part
from scfde.rtl.core.ports import shape, vector
from scfde.rtl.core.rules import UpdateRule
from scfde.rtl.streams import Fifo, SkidBuffer

LANES = 2
# The most clocks by which β can follow α: a product, a sum and a cast.
BETA_CLOCKS = 4


class _Lane(NamedTuple):
    """A bin's s, and its terms of Σ Re(conj(e)·t), Σ|t|² and Σq|t|²."""

    solution: ComplexWord
    slope: Word
    energy: Word
    weighted: Word


class _VectorRam:
    """A lane's vector of one signal, kept from pass to pass. Only signed signals are complex."""

    def __init__(self, p: Pipeline, fmt: Format, beats: int, valid: Word) -> None:
        self._p, self._format, self._beats, self._valid = p, fmt, beats, valid
        self._memories = [p.memory(shape(fmt), beats) for _ in range(2 if fmt.signed else 1)]

    def read(self) -> list[Word]:
        address, like = self._p.count(self._valid, self._beats), Word.of(None, self._format)
        return [self._p.read(memory, address, like) for memory in self._memories]

    def write(self, words: Sequence[Word], valid: Word) -> None:
        for memory, word in zip(self._memories, words, strict=True):
            late = self._p.at(valid, word.time)
            self._p.write(memory, self._p.count(late, self._beats), word, late)


class Cg(UpdateRule):
    """The conjugate-gradient update: the direction is the spectrum v, and the step the solution s.

    A pass takes N/2 clocks, and the next starts when the divider has its α. So the `latency`, from
    the first error to the first step, grows with the input `iterations`, which must hold through an
    update. One update runs at a time.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        super().__init__(settings, formats, "spectrum", iterations=In(4, init=settings.iterations))
        p, m, algorithm = self.pipeline, self.pipeline.m, settings.algorithm
        self.folds = min(2, self.taps)
        # A wide core fills the chip, and leaves the queues too far from the weights to share a
        # handshake with them.
        directions, steps, buffering = self.directions, self.steps, 0
        if settings.symbols_per_clock > 1:  # These cost a clock, and cut the critical path.
            directions = self._buffered("direction_buffer", directions)
            steps, buffering = self._buffered("step_buffer", steps), SkidBuffer.latency
        self.forward(self.queued("spectrum_queue", self.spectra), directions)
        self._beats = self.bins // LANES
        self._valid = Word.flag(Signal(name="active"))
        self._first, self._final = Signal(name="first", init=1), Signal(name="final")
        self._iterating = Word.flag(self._valid.value & ~self._final)
        self._alpha, self._beta = (Signal(shape(formats[n]), name=n) for n in ("alpha", "beta"))

        errors, powers = self._paired_errors(), self._paired_powers(algorithm.widely_linear)
        lanes = []
        for lane, (e, q) in enumerate(zip(errors.payload, powers.payload, strict=True)):
            given = ComplexWord.of(e, formats["error"]), Word.of(q, formats["power"])
            with p.carrying(samples := BinOrder(range(lane, self.bins, LANES), iterates=True)):
                lanes.append(self._lane(*given, samples))
        with p.carrying(BinOrder([0], iterates=True)):
            ready = self._coefficients(lanes)
        sent = self._send_steps(lanes, steps, geared=algorithm.geared)
        self._sequence([errors, powers], ready, sent)
        with m.If(sent.value):
            m.d.sync += [self._alpha.eq(0), self._beta.eq(0)]
        p.tally(flip_flops=len(self._alpha) + len(self._beta))

        passes = settings.iterations * (ready.time + self._beats) - (self._beats - 1)
        self.latency = self.bins - 1 + Fifo.latency + passes + sent.time + Fifo.latency + buffering

    def _buffered(self, name: str, output: Any) -> Any:
        """A stream that drives an output of the rule through a skid buffer."""
        buffer = self.pipeline.include(name, SkidBuffer(output.payload.shape()))
        self.forward(buffer.o, output)
        return wiring.flipped(buffer.i)

    def _cast(self, x: Word, signal: str, valid: Word) -> Word:
        return cast(self.pipeline, x, self.formats[signal], valid, signal)

    def _last(self, valid: Word, time: int) -> Word:
        return self.pipeline.strobe(valid, [0] * (self._beats - 1) + [1], time)

    def _sequence(self, inputs: list[Any], ready: Word, sent: Word) -> None:
        """Start the first pass when its inputs are there, and each other when its α is."""
        p, m, valid = self.pipeline, self.pipeline.m, self._valid
        loading = Signal(init=1)
        running = Signal()
        left = Signal.like(self.iterations)
        load = loading & Cat(source.valid for source in inputs).all()
        m.d.comb += [valid.value.eq(load | running), *(source.ready.eq(load) for source in inputs)]
        with m.If(valid.value & (p.count(valid, self._beats).value == self._beats - 1)):
            m.d.sync += [loading.eq(0), running.eq(0)]
        with m.If(loading):
            m.d.sync += left.eq(self.iterations)
        with m.If(ready.value):
            m.d.sync += [running.eq(1), self._first.eq(0), self._final.eq(left <= 1)]
            m.d.sync += left.eq(left - 1)
        with m.If(sent.value):
            m.d.sync += [loading.eq(1), self._first.eq(1), self._final.eq(0)]

    def _paired_errors(self) -> Any:
        p, fmt = self.pipeline, self.formats["error"]
        fifo = self.fifo("error_queue", vector(fmt, LANES), LANES)
        e, valid = ComplexWord.of(self.errors.payload, fmt), Word.flag(self.errors.valid)
        odd = p.both(valid, p.count(valid, LANES))
        p.send(fifo.i, odd, *fields(fifo.i.payload, [e.earlier(1), e]))
        return fifo.o

    def _paired_powers(self, widely_linear: bool) -> Any:
        """q, summed over four clocks per bin while the block is being detected."""
        p, folds = self.pipeline, min(4, self.taps)
        spectra = self.queued("power_spectrum_queue", self.spectra)
        valid = Word.flag(spectra.valid)
        fold = p.count(valid, folds)
        p.m.d.comb += spectra.ready.eq(fold.value == folds - 1)
        v = [ComplexWord.of(lane, self.formats["spectrum"]) for lane in spectra.payload]
        chosen = [exact.complex_mux(p, fold, v[at : at + folds]) for at in range(0, len(v), folds)]
        term = adder_tree(p, [dot(p, x, x) for x in chosen])
        first = p.strobe(valid, [1] + [0] * (folds - 1), term.time)
        whole = p.strobe(valid, [0] * (folds - 1) + [1], term.time + 1)
        q = self._cast(accumulate(p, term, first, folds, valid=valid), "power", whole)
        if widely_linear:
            mean, whole = mirror_mean(p, q, whole, self.bins)
            q = self._cast(mean, "power", whole)

        fifo = self.fifo(
            "power_queue", data.ArrayLayout(shape(self.formats["power"]), LANES), LANES
        )
        odd = p.strobe(whole, [0, 1], max(q.time, whole.time + 1))
        even = p.hold(p.at(q, odd.time), whole).earlier(1)
        clock = p.send(fifo.i, odd, (fifo.i.payload[0], even), (fifo.i.payload[1], q))
        self.period = folds * self.bins
        self.spectrum_latency = 2 * Fifo.latency + self.period + self.bins * widely_linear + clock
        return fifo.o

    def _stored(self, signal: str) -> _VectorRam:
        return _VectorRam(self.pipeline, self.formats[signal], self._beats, self._valid)

    def _lane(self, error: ComplexWord, power: Word, samples: BinOrder) -> _Lane:
        p, formats, going = self.pipeline, self.formats, self._iterating
        first = Word.flag(self._first, STATIC)
        alpha = Word.of(self._alpha, formats["alpha"], STATIC)
        beta = Word.of(self._beta, formats["beta"], STATIC)
        e, d, t, s = (self._stored(name) for name in ("error", "direction", "image", "solution"))
        q = self._stored("power")

        direction = ComplexWord(*d.read())
        solution = per_part(select, p, first, ZERO, ComplexWord(*s.read()))
        solution = per_part(add, p, solution, per_part(multiply, p, alpha, direction))
        with p.carrying(samples._replace(rows=-1)):
            solution = per_part(self._cast, solution, "solution", self._valid)
        error = per_part(select, p, first, error, ComplexWord(*e.read()))
        error = per_part(subtract, p, error, per_part(multiply, p, alpha, ComplexWord(*t.read())))
        error = per_part(self._cast, error, "error", going)
        kept = per_part(
            multiply, p, beta, per_part(p.at, direction, max(BETA_CLOCKS, direction.time))
        )
        direction = per_part(self._cast, per_part(add, p, error, kept), "direction", going)
        power = select(p, first, power, *q.read())
        image = per_part(self._cast, per_part(multiply, p, power, direction), "image", going)
        energy = self._cast(dot(p, image, image), "energy", going)
        for stored, words in ((e, error), (d, direction), (t, image), (s, solution), (q, [power])):
            stored.write(words, going)
        return _Lane(solution, dot(p, error, image), energy, exact.multiply_wide(p, energy, power))

    def _coefficients(self, lanes: list[_Lane]) -> Word:
        """Load α, and β after it; returns the flag that loads α."""
        p, m, formats, going = self.pipeline, self.pipeline.m, self.formats, self._iterating

        def summed(terms: list[Word]) -> Word:
            term = adder_tree(p, terms)
            first = p.strobe(going, [1] + [0] * (self._beats - 1), term.time)
            return accumulate(p, term, first, self._beats, valid=going)

        energy = summed([lane.energy for lane in lanes])
        divider, done = Divider(p, energy, formats), self._last(going, energy.time)
        alpha = divider.quotient(summed([x.slope for x in lanes]), formats["alpha"], done, "alpha")
        weighted = summed([x.weighted for x in lanes])
        curvature = divider.quotient(weighted, formats["curvature"], done, "curvature")
        alpha, curvature = p.align(alpha, curvature)
        beta = self._cast(
            subtract(p, multiply(p, alpha, curvature), Word.constant(1)), "beta", done
        )
        for register, word in ((self._alpha, alpha), (self._beta, beta)):
            with m.If(p.at(done, word.time).value):
                m.d.sync += register.eq(word.value)
        return p.at(done, alpha.time)

    def _send_steps(self, lanes: list[_Lane], output: Any, *, geared: bool) -> Word:
        """Queue the final s; returns the flag of its last beat."""
        p, m, fmt = self.pipeline, self.pipeline.m, self.formats["step"]
        valid = Word.flag(self._valid.value & self._final)
        gear, next_gear = self._gear() if geared else (ZERO, Signal())
        steps = []
        for lane in lanes:
            options = [per_part(Word.shifted, lane.solution, -g) for g in range(gear.high + 1)]
            steps.append(exact.complex_mux(p, gear, options) if geared else lane.solution)
        steps = cast_lanes(p, steps, fmt, valid, "step", self.bins)
        fifo = self.fifo("step_queue", vector(fmt, LANES), LANES)
        sent = self._last(valid, p.send(fifo.i, valid, *fields(fifo.i.payload, steps)))

        lane = p.count(Word.flag(output.valid & output.ready), LANES).value
        m.d.comb += [
            output.valid.eq(fifo.o.valid),
            output.payload.eq(fifo.o.payload[lane]),
            fifo.o.ready.eq(output.ready & lane),
            next_gear.eq(sent.value),
        ]
        return sent

    def _gear(self) -> tuple[Word, Signal]:
        """The shift of the step, and the input that counts an update."""
        m = self.pipeline.m
        updated = Signal()
        updates = Signal(range((UPDATES_IN_FIRST_GEAR << MAX_GEAR - 1) + 1))
        gear = Signal(range(MAX_GEAR + 1))
        with m.If(updated & ~updates[-1]):
            m.d.sync += updates.eq(updates + 1)
        for shift, bit in enumerate(updates[-MAX_GEAR:], start=1):
            with m.If(bit):
                m.d.sync += gear.eq(shift)
        return Word(gear, 0, MAX_GEAR, time=STATIC), updated


RULE = Cg


def mirror_mean(p: Pipeline, x: Word, valid: Word, bins: int) -> tuple[Word, Word]:
    """(x[n] + x[N − n])/2 and its valid flag, in a burst once the last bin of a block has come.

    The widely linear detectors pair their bins in this way.
    The times of the results count from that last bin. There is room for two blocks.
    """
    valid, x = p.align(valid, x)
    start, reading = p.strobe(valid, [0] * (bins - 1) + [1], valid.time + 1), Signal(name="pairing")
    burst = Word.flag(reading, start.time + 1)
    index = p.count(burst, 2 * bins)
    position, bank = index.bits[:-1], index.bits[-1]
    p.m.d.sync += reading.eq(start.value | reading & ~position.all())
    # In bit-reversed order, N − n has the bits below the leading one inverted.
    mirrored = Cat(*(bit ^ position[at + 1 :].any() for at, bit in enumerate(position)), bank)
    words = []
    for address in (index, replace(index, value=mirrored)):
        memory = p.memory(x.shape, 2 * bins)
        p.write(memory, p.count(valid, 2 * bins), x, valid)
        words.append(p.read(memory, address, x))
    return add(p, *words).shifted(-1), burst
