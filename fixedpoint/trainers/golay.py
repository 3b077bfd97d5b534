"""Bit-true `sce-golay`; `scfde.model.detectors.golay` has its equations.

Gram-Schmidt under the weights D stands in for the inverse. It takes the other active codes in
falling order, and the wanted one last. For each such pivot q_k and every code q_i that is left:

    q_i ← q_i − q_k·(q_kᵀ·D·q_i)/(q_kᵀ·D·q_k)

and then x = q₀/(q₀ᵀ·D·q₀). The taps are made when a packet's first block of payload comes, so a
packet without one costs nothing. That is once a packet, and so this is NumPy and not a kernel.
Arrays are in the order of the hardware, and complex words have their two parts last.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scfde.fixedpoint import arithmetic, carrier, fft
from scfde.fixedpoint.arithmetic import FormatTable
from scfde.fixedpoint.fft import BUTTERFLIES
from scfde.fixedpoint.filter import Block, Filter, Trainer
from scfde.fixedpoint.signals import ONE, RECIPROCAL, Bits, Bounds, Signal, SignalFormats
from scfde.fixedpoint.solver_tables import (
    AMPLITUDE_FRACTION,
    OFFSET,
    Report,
    Scale,
    solver_tables,
)
from scfde.fixedpoint.tables import LOOP_GAIN_FRACTION, Words, stage_count
from scfde.model.algorithms import Algorithm
from scfde.model.arrays import Int8
from scfde.model.detector import Mode
from scfde.model.detectors.golay import LOOP_DELAY, LOOP_GEAR, folded, is_odd
from scfde.model.detectors.rules import choose_targets
from scfde.model.jit import no_alloc_kernel
from scfde.model.jit.words import zeros
from scfde.model.preamble import PacketPosition
from scfde.model.settings import Settings

SIGNALS = {
    "channel": Signal("h, and the change between the halves of the preamble"),
    # No loss shows what these four need, since they make the SNR and the offset that are reported.
    "energy": Signal("‖h‖²", False, 12, is_square=True, in_divisor=True),
    "variance": Signal("σ², the noise of a chip", False, 16, is_square=True),
    "snr": Signal("the Eb/N0 that a packet reports", False, 18, 18, whole_bits=14),
    "tangent": Signal("tan of half the turn between the halves", True, 9, 10, whole_bits=1),
    "channel_fft": Signal("inside the FFT of h"),
    "response": Signal("H, the channel's spectrum"),
    "power": Signal("|H|²/2", False, is_square=True, in_divisor=True),
    "density": Signal("D, the weight of a frequency", False, is_square=True, in_divisor=True),
    "basis": Signal("q, the spectra of the codes as they are made orthogonal"),
    "weighted": Signal("D·q of the pivot", is_square=True, in_divisor=True),
    "product": Signal("qᵀ·D·q of two codes", is_square=True, in_divisor=True),
    "projection": Signal("the share of the pivot that a code loses"),
    "gain": Signal("a bin's gain, 1/(qᵀ·D·q) of the wanted code", False),
    "solution": Signal("x, the real weight of a frequency"),
    "equalizer": Signal("H·x"),
    "tap_fft": Signal("inside the transform from frequencies to chip phases"),
    **RECIPROCAL,
}
CONJUGATE = np.array([1, -1], dtype=np.int64)


class Exact(NamedTuple):
    """Words that stand for words·2^−fraction."""

    words: Words
    fraction: int

    def plus(self, other: "Exact") -> "Exact":
        """The sum."""
        fraction = max(self.fraction, other.fraction)
        a, b = (x.words << fraction - x.fraction for x in (self, other))
        return Exact(a + b, fraction)

    def times(self, other: "Exact") -> "Exact":
        """The product, of which at least one factor is real."""
        return Exact(self.words * other.words, self.fraction + other.fraction)

    def scaled(self, scale: Scale) -> "Exact":
        """The product with a constant."""
        return Exact(self.words * scale.word, self.fraction + scale.fraction)

    def rotated(self, other: "Exact") -> "Exact":
        """The product of two complex values."""
        (a, b), (c, d) = (np.moveaxis(x.words, -1, 0) for x in (self, other))
        words = np.stack((a * c - b * d, a * d + b * c), axis=-1)
        return Exact(words, self.fraction + other.fraction)

    def summed(self, axis: int | None = -1) -> "Exact":
        """The sums along an axis, or the sum of all."""
        return Exact(self.words.sum(axis=axis), self.fraction)

    def at(self, *index: object) -> "Exact":
        """The words that NumPy gives for this index."""
        return Exact(self.words[index], self.fraction)  # type: ignore[index]


class _Solver:
    """The steps from a preamble to its taps, with the casts of one `FormatTable`."""

    def __init__(self, settings: Settings, formats: SignalFormats, table: FormatTable) -> None:
        self._settings, self._formats, self._table = settings, formats, table
        self._tables, self._rows = solver_tables(settings, formats), list(formats)

    def estimate(self, blocks: Words, users: int) -> tuple[Exact, Exact, Report]:
        """The channel at all lags, the noise as it enters D, and the report."""
        preamble, tables = self._settings.preamble, self._tables
        a, b = folded(preamble, blocks).swapaxes(0, 1)
        for stage in range(stage_count(preamble.length)):
            a, b = a + b, np.roll(a - b, -(preamble.length >> stage + 1), axis=1)
        early, late = a + b
        both = Exact(np.stack((early + late, late - early), 1), self._formats["input"].fraction)
        both = self._cast("channel", both.scaled(tables.channel_scale))
        kept, change = both.at(preamble.kept, 0), both.at(preamble.kept, 1)
        energy = self._cast("energy", kept.times(kept).summed(None))

        residue = both.at(~preamble.kept, 1)
        variance = residue.times(residue).summed(None).scaled(tables.variance_scale)
        # One word more, so that a link without noise neither divides by 0 nor reports an SNR of 0.
        least = Exact(np.array(1), self._formats["variance"].fraction)
        variance = self._cast("variance", variance.plus(least))
        noise = variance.times(Exact(tables.loads[users], stage_count(preamble.spreading)))
        per_bit = Exact(energy.words, energy.fraction + stage_count(self._settings.modulation.bits))
        snr = self._divide("snr", per_bit, noise)

        turn = kept.times(Exact(change.words[:, ::-1] * CONJUGATE, change.fraction)).summed(None)
        offset = tables.offsets[self._divide("tangent", turn, energy).words]
        return both.at(..., 0, slice(None)), noise, Report(int(snr.words), int(offset))

    def transform(self, channel: Exact, noise: Exact) -> tuple[Exact, Exact]:
        """H at all frequencies, and D in the solved bins."""
        tables, length = self._tables, len(channel.words)
        shifted = self._cast("channel_fft", channel.rotated(self._twiddles(tables.shifts)))
        words, fraction = self._fft("channel_fft", shifted, inverse=False)
        halvings = (stage_count(length) + 1) // 2
        response = self._cast("response", Exact(words.reshape(-1, 2), fraction - halvings))
        squares = response.times(response).summed()
        power = self._cast("power", Exact(squares.words, squares.fraction + 1))
        if self._settings.modulation.is_real:
            total = power.plus(power.at(tables.mirrors)).plus(
                Exact(noise.words, noise.fraction + 1)
            )
        else:
            total = power.plus(power).plus(noise)
        in_bins = total.words.reshape(self._settings.block_size, -1)[tables.solved]
        return response, self._cast("density", Exact(in_bins, total.fraction))

    def orthogonalise(self, density: Exact, codes: Sequence[int]) -> tuple[Exact, Exact]:
        """What is left of the wanted code in each solved bin, and the gain of that bin."""
        order = [*sorted(codes[1:], reverse=True), codes[0]]
        q = Exact(self._tables.codes[order].swapaxes(0, 1), self._formats["basis"].fraction)
        pivot_of_all = slice(None), slice(0, 1)
        rest_of_all = slice(None), slice(1, None)
        while True:
            pivot = q.at(*pivot_of_all)
            weighted = self._cast("weighted", pivot.times(density.at(slice(None), None)))
            products = self._cast("product", q.times(weighted).summed())
            norm = Exact(products.words[:, :1].clip(0), products.fraction)
            if q.words.shape[1] == 1:
                amplitude = Exact(self._tables.amplitudes[len(codes)], AMPLITUDE_FRACTION)
                return pivot.at(slice(None), 0), self._divide("gain", amplitude, norm)
            share = self._divide("projection", products.at(*rest_of_all), norm)
            change = pivot.times(Exact(-share.words[..., None], share.fraction))
            q = self._cast("basis", q.at(*rest_of_all).plus(change))

    def taps(self, response: Exact, wanted: Exact, gain: Exact, code: int) -> Words:
        """N × Nc × 2 words of `tap`."""
        tables, size = self._tables, self._settings.block_size
        q = wanted.words[tables.sources]
        is_mirrored = tables.solved[tables.sources] != np.arange(size)
        q[is_mirrored] = q[is_mirrored, ::-1]
        x = self._cast("solution", Exact(q, wanted.fraction).times(gain.at(tables.sources)))
        equalizer = response.times(Exact(x.words.reshape(-1, 1), x.fraction))
        centring = self._twiddles(tables.centring[int(is_odd(code))])
        words, fraction = self._cast(
            "tap_fft", self._cast("equalizer", equalizer).rotated(centring)
        )
        words, fraction = self._fft("tap_fft", Exact(words.reshape(size, -1, 2), fraction), True)
        conjugates = Exact(words * CONJUGATE, fraction)
        return self._cast("tap", conjugates.rotated(self._twiddles(tables.phases))).words

    def _twiddles(self, words: Words) -> Exact:
        return Exact(words, self._formats["twiddle"].fraction)

    def _row(self, signal: str) -> int:
        return np.int64(self._rows.index(signal))  # type: ignore[return-value]

    def _cast(self, signal: str, x: Exact) -> Exact:
        words = np.array(x.words, dtype=np.int64, order="C")
        arithmetic.cast(self._table, self._row(signal), words.reshape(-1), x.fraction)
        return Exact(words, self._formats[signal].fraction)

    def _divide(self, signal: str, x: Exact, by: Exact) -> Exact:
        pair = np.broadcast_arrays(x.words, by.words)
        words, divisors = (np.array(each, dtype=np.int64, order="C") for each in pair)
        flat = words.reshape(-1), divisors.reshape(-1)
        arithmetic.divide(self._table, self._row(signal), *flat, x.fraction - by.fraction)
        return Exact(words, self._formats[signal].fraction)

    def _fft(self, signal: str, x: Exact, inverse: bool) -> Exact:
        """Transform each row of transforms × size × 2."""
        transforms, size, _ = x.words.shape
        if size == 1:
            return x
        words = zeros(2, size * transforms)
        words[:] = x.words.T.reshape(2, -1)
        twiddles = fft.twiddles(size, transforms, self._formats)
        run = fft.inverse if inverse else fft.forward
        fraction = run(self._table, self._row(signal), twiddles, words, x.fraction)
        return Exact(words.reshape(2, size, transforms).T, fraction)


class GolayTrainer(Trainer):
    """It keeps the frames of a preamble from the filter, and makes the taps of the payload."""

    state: "_PacketLoop"

    def __init__(self, settings: Settings, formats: SignalFormats, bin_filter: Filter) -> None:
        super().__init__(settings, formats, bin_filter)
        self._position = PacketPosition(settings.preamble_frames)
        self._blocks = np.zeros((settings.preamble_frames, settings.block_chips, 2), np.int64)
        targets = zeros(settings.block_bits)
        self.state = _PacketLoop(carrier.make_loop(), zeros(LOOP_DELAY), targets)

    @staticmethod
    def signals(algorithm: Algorithm) -> dict[str, Signal]:
        return SIGNALS

    @staticmethod
    def bounds(settings: Settings, formats: SignalFormats, x: Mapping[str, Bits]) -> Bounds:
        length, chips = settings.preamble.length, settings.preamble_frames * settings.block_chips
        tables = solver_tables(settings, formats)
        squares = (x["channel"] * x["channel"]).summed(2 * length)
        yield "channel", x["input"].summed(chips) * tables.channel_scale.bits
        yield "energy", squares
        yield "variance", squares * tables.variance_scale.bits + x["variance"]
        yield "channel_fft", (x["channel"] * x["twiddle"]).summed(2)
        yield fft.bound(x, "channel_fft", x["channel_fft"])
        yield "response", x["channel_fft"] * BUTTERFLIES * Bits(stage_count(length), 0)
        yield "power", (x["response"] * x["response"] * Bits(0, 1)).summed(2)
        noise = x["variance"] * Bits(2, stage_count(settings.spreading) + 1)
        yield "density", x["power"].summed(2) + noise
        yield "weighted", x["density"] * x["basis"]
        yield "product", (x["weighted"] * x["basis"]).summed(settings.spreading)
        yield "basis", x["basis"] + x["projection"] * x["basis"]
        yield "solution", x["gain"] * x["basis"]
        yield "equalizer", x["response"] * x["solution"]
        yield "tap_fft", (x["equalizer"] * x["twiddle"]).summed(2)
        yield fft.bound(x, "tap_fft", x["tap_fft"])
        yield "tap", (x["tap_fft"] * BUTTERFLIES * x["twiddle"]).summed(2)
        if "frequency" in x:
            change = x["phase_error"] * Bits(0, LOOP_GAIN_FRACTION + 2 * LOOP_GEAR + 2)
            yield "frequency", x["frequency"] + ONE + change

    @property
    def traced_words(self) -> int:
        spreading = self.settings.spreading
        return self.settings.block_chips * (spreading**2 + 4 * spreading + 48) + 512

    @property
    def frequency_word(self) -> int:
        return int(self.state.loop.words[carrier.NEWEST])

    def stretches(
        self, table: FormatTable, words: Words, modes: Int8
    ) -> Iterator[tuple[slice, Words]]:
        for rows, position in self._position.stretches(modes):
            if position < len(self._blocks):
                blocks = words[rows, self.settings.prefix :]
                self._blocks[position : position + len(blocks)] = blocks
                yield rows, np.zeros_like(words[rows])
                continue
            if position == len(self._blocks):
                self._train(_Solver(self.settings, self.formats, table))
            yield rows, words[rows]

    def _train(self, solver: _Solver) -> None:
        channel, noise, report = solver.estimate(self._blocks, len(self.codes))
        response, density = solver.transform(channel, noise)
        wanted, gain = solver.orthogonalise(density, self.codes)
        self.filter.taps[:] = solver.taps(response, wanted, gain, self.codes[0]).transpose(1, 2, 0)
        self.reports.append(report)
        if bits := self.filter.oscillator.phase_bits:
            # The estimate has the phase of the middle of the preamble.
            phase = report.offset * (len(self._blocks) + 1) << bits >> OFFSET.fraction + 1
            self.filter.oscillator.words[carrier.PHASE] = carrier.first_phase(self.formats) + phase
            up = self.formats["frequency"].fraction - OFFSET.fraction
            frequency = report.offset << up if up > 0 else report.offset >> -up
            self.state.loop.words[carrier.NEWEST] = frequency
            self.state.errors[:] = 0


class _PacketLoop(NamedTuple):
    loop: carrier.Loop
    errors: Words  # a ring of the measurements that have yet to act
    targets: Words

    @no_alloc_kernel
    def before_block(self, table: FormatTable, bin_filter: Filter, block: Block) -> None:
        if bin_filter.oscillator.phase_bits:
            error = self.errors[self.loop.words[carrier.MEASURED] % LOOP_DELAY]
            carrier.measure(table, self.loop, error, LOOP_GEAR, 1)
            carrier.steer(table, self.loop, bin_filter.oscillator)

    @no_alloc_kernel
    def after_block(self, table: FormatTable, bin_filter: Filter, block: Block) -> None:
        if bin_filter.oscillator.phase_bits:
            choose_targets(self.targets, Mode.TRACK, block.pilots, block.soft)
            error = carrier.phase_error(table, bin_filter.oscillator, bin_filter.z, self.targets)
            self.errors[(self.loop.words[carrier.MEASURED] - 1) % LOOP_DELAY] = error


TRAINER = GolayTrainer
