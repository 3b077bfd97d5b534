# amaranth: UnusedElaboratable=no
"""From spectra to symbols and errors: the filter, the inverse FFT, the slicer, the targets' FFT.

The filter has a complex product for each tap of a beat. The inverse FFT of a wide core pairs lanes
in two stages, and clocks in the others. For the few blocks that adapt, a serializer goes from the
width of the data path down to one bin per clock.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from amaranth import Cat, Const, Signal
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Formats
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.cast import cast, cast_lanes
from scfde.rtl.arithmetic.exact import complex_dot, mux, select, subtract
from scfde.rtl.arithmetic.pipeline import Pipeline, Pipelined, fields
from scfde.rtl.arithmetic.word import ZERO, ComplexWord, Word, pairs, parts, per_part
from scfde.rtl.core.carrier import Rotator
from scfde.rtl.core.fft import Fft
from scfde.rtl.core.ports import Geometry, complex_layout, shape, symbol_beat, symbols_of, vector
from scfde.rtl.streams import in_flight


class Equalizer(Pipelined):
    """Filters a block, transforms it back, slices it and measures its errors.

    Ports:
        valid: in. High for the clocks in a row that bring a block.
        spectrum, taps: in. Those of as many bins per clock as the width, in bit-reversed order.
        pilots: in. Those of as many symbols, set for −1: the targets where `train` is high.
        adapt, train: in. They hold through a block. Only a block that adapts gives errors.
        symbols: out. One beat per clock, from `latency` clocks after the first bin.
        errors: out, with `errors` only. One bin per clock, from `error_latency` clocks after the
            first bin.

    With the carrier loop it rotates the symbols, and has three more ports:
        angle, due: in. They hold through a block. Only a block that is due gives a phase error.
        phase_errors: out. ε, `phase_latency` clocks after the first bin.

    The loop of a packet has little time, so there `angle` comes only `angle_latency` clocks after
    the first bin, just ahead of the rotation.

    Blocks may follow each other without a gap, but those that adapt must start N clocks apart.
    """

    error_latency = angle_latency = 0

    def __init__(self, settings: Settings, formats: Formats, errors: bool = True) -> None:
        self._geometry = geometry = Geometry.of(settings)
        self._parts = settings.modulation.parts
        beat, optional = symbol_beat(settings, formats), {}
        if errors:
            error = complex_layout(formats["error"])
            optional["errors"] = Out(stream.Signature(error, always_ready=True))
        if settings.carrier_loop:
            epsilon = stream.Signature(shape(formats["phase_error"]), always_ready=True)
            optional |= {
                "angle": In(formats["angle"].width),
                "due": In(1),
                "phase_errors": Out(epsilon),
            }
        super().__init__(
            {
                "valid": In(1),
                "spectrum": In(vector(formats["spectrum"], geometry.lanes)),
                "taps": In(vector(formats["tap"], geometry.lanes)),
                "adapt": In(1),
                "train": In(1),
                "pilots": In(settings.beat_bits),
                "symbols": Out(stream.Signature(beat, always_ready=True)),
                **optional,
            }
        )
        p, valid = self.pipeline, Word.flag(self.valid)
        v = [ComplexWord.of(lane, formats["spectrum"]) for lane in self.spectrum]
        w = [ComplexWord.of(lane, formats["tap"]) for lane in self.taps]
        y = filtered(p.part("filter"), v, w, geometry, formats, valid)

        inverse = p.part("inverse_fft")
        symbols = Fft(inverse, geometry, formats, "ifft", valid).inverse(y)
        latest = max(x.time for x in symbols)
        inverse.describe("The inverse FFT of the estimates y.", latest - y[0].time)
        if settings.carrier_loop:
            rotator, targets = self._follow_carrier(symbols, valid, settings, formats)
            if errors:
                angles = [rotator.target_angle(*signs) for signs in self._by_symbol(targets)]
                self._measure_errors(y, angles, rotator.phasor, formats)
        else:
            targets = self._slice(soft := self._soft(inverse, symbols, valid, formats), valid)
            if errors and settings.algorithm.widely_linear:
                self._measure_real_errors(soft, targets, formats)
            elif errors:
                self._measure_errors(y, targets, _sign, formats)

    def _by_symbol(self, words: list[Word]) -> list[list[Word]]:
        return [words[at : at + self._parts] for at in range(0, len(words), self._parts)]

    def _soft(
        self, p: Pipeline, symbols: Sequence[Sequence[Word]], valid: Word, formats: Formats
    ) -> list[Word]:
        """The parts of the symbols that the modulation uses, as soft words in turn."""
        fmt, size = formats["soft"], self._geometry.size
        if self._parts == 1:
            return p.align(*cast_lanes(p, [x[0] for x in symbols], fmt, valid, "soft", size))
        both = [ComplexWord(*x) for x in symbols]
        return p.align(*parts(cast_lanes(p, both, fmt, valid, "soft", size)))

    def _follow_carrier(
        self, symbols: list[ComplexWord], valid: Word, settings: Settings, formats: Formats
    ) -> tuple[Rotator, list[Word]]:
        """Send the rotated symbols and the phase error; returns the targets too."""
        p, beats = self.pipeline.part("rotation"), self._geometry.beats
        size = self._geometry.size
        z = cast_lanes(p, symbols, formats["unrotated"], valid, "unrotated", size)
        z = pairs(p.align(*parts(z)))
        if settings.algorithm.has_preamble:
            self.angle_latency = z[0].time - Rotator.lead
        angle = Word(self.angle, 0, formats["angle"].largest, time=self.angle_latency)
        rotator = Rotator(p, formats, angle, self._parts)
        soft = self._soft(p, [rotator.rotated(x) for x in z], valid, formats)
        p.describe("Rotates the symbols z by −φ, and measures ε.", soft[0].time - z[0].time)
        targets = self._slice(soft, valid)

        # A misframed block does not adapt, and its pilots do not count here either.
        trains = Word.flag(self.train & self.adapt, control=False)
        bits = (Word.flag(x.value < 0, x.time, control=False) for x in soft)
        signs = [select(p, trains, *pair) for pair in zip(targets, bits, strict=True)]
        due, out = Word.flag(self.valid & self.due), self.phase_errors
        error = rotator.phase_error(z, self._by_symbol(signs), due, beats)
        last = p.strobe(due, [0] * (beats - 1) + [1], error.time)
        error = cast(p, error, formats["phase_error"], last, "phase_error")
        self.phase_latency = beats - 1 + p.send(out, last, (out.payload, error))
        return rotator, targets

    def _slice(self, softs: list[Word], valid: Word) -> list[Word]:
        """Send the symbols; returns their targets, set for −1."""
        p, time, targets = self.pipeline, softs[0].time, []
        train = p.at(Word.flag(self.train, control=False), time)
        last = p.strobe(valid, [0] * (self._geometry.beats - 1) + [1], time + 1)
        outputs = symbols_of(self.symbols.payload)
        words = [(outputs[-1].last, last)]
        for out, soft, pilot in zip(outputs, softs, self.pilots, strict=True):
            bit = Word.flag(soft.value < 0, time, control=False)
            targets.append(select(p, train, Word.flag(pilot, control=False), bit))
            words += [(out.soft, soft), (out.bit, bit), (out.target, targets[-1])]
        self.latency = p.send(self.symbols, valid, *words)
        return targets

    def _measure_errors(
        self,
        y: list[ComplexWord],
        targets: list[Word],
        value_of: Callable[..., ComplexWord],
        formats: Formats,
    ) -> None:
        """e = FFT(the targets' values) − y, at the one bin per clock that the rules take."""
        p, geometry = self.pipeline.part("target_fft"), self._geometry
        adapting, sizes = Word.flag(self.valid & self.adapt), (geometry.width, geometry.beats)
        estimate, _ = serialized(p, parts(y), adapting, *sizes)
        target, valid = serialized(p, targets, adapting, *sizes)
        (wanted,) = Fft(p, geometry, formats, "target", valid).forward([value_of(*target)])
        self._send_errors(p, per_part(subtract, p, wanted, ComplexWord(*estimate)), valid, formats)
        p.describe("The errors, e = FFT(targets) − y.", self.error_latency - targets[0].time)

    def _measure_real_errors(self, soft: list[Word], targets: list[Word], formats: Formats) -> None:
        """The same for a widely linear detector: e = FFT(targets − soft)."""
        p, geometry = self.pipeline.part("target_fft"), self._geometry
        lanes = [word for lane in zip(targets, soft, strict=True) for word in lane]
        adapting = Word.flag(self.valid & self.adapt)
        (target, x), valid = serialized(p, lanes, adapting, geometry.width, geometry.beats)
        residual = ComplexWord(subtract(p, _sign(target).re, x), ZERO)
        (e,) = Fft(p, geometry, formats, "target", valid).forward([residual])
        self._send_errors(p, e, valid, formats)
        p.describe("The errors, e = FFT(targets − soft).", self.error_latency - targets[0].time)

    def _send_errors(self, p: Pipeline, e: ComplexWord, valid: Word, formats: Formats) -> None:
        e = per_part(cast, p, e, formats["error"], valid, "error")
        self.error_latency = p.send(self.errors, valid, *fields([self.errors.payload], [e]))


def _sign(*bits: Word) -> ComplexWord:
    """For I and any Q: +1, or −1 where its bit is set."""
    signs = [Word(Cat(Const(1, 1), bit.value).as_signed(), -1, 1, 0, bit.time) for bit in bits]
    return ComplexWord(*[*signs, ZERO][:2])


def filtered(
    p: Pipeline,
    v: Sequence[ComplexWord],
    w: Sequence[ComplexWord],
    geometry: Geometry,
    formats: Formats,
    valid: Word,
) -> list[ComplexWord]:
    """y = vᵀ·w, an `estimate`, for each bin of a beat."""
    taps = geometry.phases
    sums = [complex_dot(p, v[at : at + taps], w[at : at + taps]) for at in range(0, len(v), taps)]
    estimates = cast_lanes(p, sums, formats["estimate"], valid, "estimate", geometry.size)
    p.describe("The filter: in each bin, the estimate y = vᵀ·w.", estimates[0].time)
    return estimates


def serialized(
    p: Pipeline, words: Sequence[Word], valid: Word, width: int, beats: int
) -> tuple[list[Word], Word]:
    """Takes the words of `width` bins per clock, and gives those of one, with their valid flag.

    There is room for `beats` clocks of input. The times that the results carry are those of a
    block that finds the serializer empty; one that does not follows the other without a gap.
    """
    if width == 1:
        return list(words), valid
    valid, *words = p.align(valid, *words)
    finished = Signal(name="beat_finished")
    stored = in_flight(p.m, valid.value, finished, beats, "beats_stored")
    reading = Word.flag(stored != 0, valid.time + 1)
    index, bits = p.count(reading, beats * width), width.bit_length() - 1
    p.m.d.comb += finished.eq(reading.value & index.bits[:bits].all())
    address = p.register(replace(index, value=index.bits[bits:], high=beats - 1), "address")
    lanes = []
    for x in words:
        memory = p.memory(x.shape, beats)
        p.write(memory, p.count(valid, beats), x, valid)
        lanes.append(p.read(memory, address, x))
    lane, per_bin = replace(index, value=index.bits[:bits], high=width - 1), len(words) // width
    return [mux(p, lane, lanes[at::per_bin]) for at in range(per_bin)], reading
