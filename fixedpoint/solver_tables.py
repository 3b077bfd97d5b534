"""The constants of `sce-golay` that the bit-true model and the RTL share.

Frequencies come in the order of an FFT's output, so index i stands for the frequency whose bits are
those of i reversed. Nc neighbours then make one bin, and the bins are in the order of the taps.
BPSK needs only one bin of each pair n and N − n solved; the other is its mirror image.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scfde.fixedpoint.signals import Bits, Format, SignalFormats
from scfde.fixedpoint.tables import Words, bit_reversed, stage_count
from scfde.model.arrays import Complex, Real
from scfde.model.detectors.golay import code_spectra
from scfde.model.modulation import Modulation
from scfde.model.preamble import PacketEstimate, Preamble
from scfde.model.settings import Settings

OFFSET = Format(16, 17)
"""The carrier's offset that a preamble shows, in cycles per block."""
SCALE_BITS = 8
AMPLITUDE_FRACTION = 9


class Report(NamedTuple):
    """What a packet says of its link: a word of `snr`, and an `OFFSET`."""

    snr: int
    offset: int

    def estimate(self, settings: Settings, formats: SignalFormats) -> PacketEstimate:
        """The same in dB and Hz. An SNR of 0 stands for anything under its last bit."""
        snr = max(self.snr, 0.5) * formats["snr"].lsb
        return PacketEstimate(10 * math.log10(snr), self.offset * OFFSET.lsb * settings.block_rate)


class Scale(NamedTuple):
    """A factor of word·2^−fraction. For a power of two, the word is 1."""

    word: int
    fraction: int

    @classmethod
    def of(cls, value: float) -> "Scale":
        """The nearest with `SCALE_BITS` bits."""
        fraction = SCALE_BITS - math.frexp(value)[1]
        word = round(value * 2**fraction)
        zeros = (word & -word).bit_length() - 1
        return cls(word >> zeros, fraction - zeros)

    @property
    def bits(self) -> Bits:
        """The bits before and after its binary point."""
        return Bits(self.word.bit_length() - self.fraction, self.fraction)


class SolverTables(NamedTuple):
    """Complex constants have their two parts last, and are words of `twiddle`.

    Attributes:
        channel_scale, variance_scale: from the correlation to the channel, and from the energy of
            the lags that hold only noise to σ².
        loads, amplitudes: for each count of active codes, Nc times the preamble's power, and its
            amplitude with the scale of the transform to chip phases.
        offsets: an `OFFSET` for each word of `tangent`, read as unsigned.
        shifts: [t, lag], which make transform t of a word's length give its share of all M
            frequencies. They are 0 for the lags that hold only noise.
        mirrors: the index of −f for each index of f.
        solved: the bins that are solved, in their order.
        sources: for each bin, the place in `solved` of itself or of its mirror image.
        codes: [code, solved bin, frequency], the spectra q as words of `basis`.
        centring: [whether the wanted code is odd, index], the phase of that code's spectrum. It
            has the sign of the mirror image in it.
        phases: [bin, phase], the twiddles that follow the transform to chip phases.
    """

    channel_scale: Scale
    variance_scale: Scale
    loads: Words
    amplitudes: Words
    offsets: Words
    shifts: Words
    mirrors: Words
    solved: Words
    sources: Words
    codes: Words
    centring: Words
    phases: Words


def solver_tables(settings: Settings, formats: SignalFormats) -> SolverTables:
    """The tables for these sizes, this preamble and these formats."""
    return _tables(settings.preamble, settings.block_size, settings.modulation, formats)


@lru_cache(maxsize=16)
def _tables(
    preamble: Preamble, size: int, modulation: Modulation, formats: SignalFormats
) -> SolverTables:
    spreading, chips = preamble.spreading, size * preamble.spreading
    frequencies, bins = bit_reversed(chips), bit_reversed(size)
    mirror_bins = bins[-bins] if modulation.is_real else np.arange(size)
    is_solved = mirror_bins <= np.arange(size)
    solved = np.flatnonzero(is_solved)

    def twiddles(values: Complex) -> Words:
        parts = np.stack((values.real, values.imag), axis=-1)
        return np.asarray(np.rint(parts / formats["twiddle"].lsb).astype(np.int64))

    def turned(steps: Words | Real) -> Complex:
        return np.asarray(np.exp(-2j * np.pi * steps / chips))

    q = code_spectra(size, spreading, range(spreading))[bins[solved]][:, bit_reversed(spreading)]
    basis, tangent = formats["basis"], formats["tangent"]
    codes = np.rint(q.transpose(2, 0, 1) / basis.lsb).clip(basis.smallest, basis.largest)
    centre = turned(frequencies * (spreading - 1) / 2)
    # About the middle of a symbol, which lies between two chips, f and M − f differ in sign.
    even_sign = np.where(is_solved.repeat(spreading) | (spreading == 1), 1, -1)
    powers = np.array([preamble.power(count) for count in range(spreading + 1)])
    amplitudes = np.sqrt(powers / 2 ** (stage_count(spreading) % 2)) * 2**AMPLITUDE_FRACTION
    amplitudes /= modulation.amplitude
    tangents = np.fft.ifftshift(np.arange(tangent.smallest, tangent.largest + 1)) * tangent.lsb
    offsets = np.rint(4 * np.arctan(tangents) / (math.tau * preamble.frames) / OFFSET.lsb)
    first_frequencies = bit_reversed(chips // preamble.length)
    return SolverTables(
        channel_scale=Scale.of(1 / (preamble.frames * chips)),
        variance_scale=Scale.of(preamble.frames * chips / np.count_nonzero(~preamble.kept)),
        loads=np.rint(powers * spreading).astype(np.int64),
        amplitudes=np.rint(amplitudes).astype(np.int64),
        offsets=offsets.clip(OFFSET.smallest, OFFSET.largest).astype(np.int64),
        shifts=twiddles(turned(np.outer(first_frequencies, preamble.lags)) * preamble.kept),
        mirrors=frequencies[-frequencies],
        solved=solved,
        sources=np.searchsorted(solved, np.maximum(mirror_bins, np.arange(size))),
        codes=codes.astype(np.int64),
        centring=twiddles(np.array([centre * even_sign, centre * -1j])),
        phases=twiddles(turned(np.outer(bins, np.arange(spreading)))),
    )
