"""`sce-golay`: the widely linear MMSE taps, from a preamble's estimate of the channel.

1. Each half of the preamble is folded to one word of A and one of B, and correlated with the pair.
   The sum of the halves gives the channel h, and the turn between them the carrier's offset. Their
   difference, at the lags that the channel does not reach, gives the noise.
2. With H the M-point DFT of h, frequency f gets the weight D[f] = (|H[f]|² + |H[−f]|² + σ²)/2.
   QPSK has no widely linear gain, and takes D[f] = |H[f]|² + σ².
3. Walsh codes are even or odd about their middle, so each has a real spectrum q_k. In each bin n,
   which holds the Nc frequencies n + N·j, x = Q·(Qᵀ·D·Q)⁻¹·e₀ passes the wanted code alone.
4. The taps are conj(H)·x, taken from those frequencies to the chip phases.

The taps then stay for the whole packet. Its carrier loop starts from the estimated offset. Every
block measures ε = mean(b·Im s), and `LOOP_DELAY` blocks later φ += 2⁻⁴·ε and ω += 2⁻¹⁰·ε.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detector import Mode, SideInfo
from scfde.model.detectors import bins, rules
from scfde.model.detectors.bounds import whitened
from scfde.model.detectors.direct import carrier
from scfde.model.detectors.filter import FREQUENCY, HISTORY, PHASE, Block, Filter, Trainer
from scfde.model.jit import no_alloc_kernel
from scfde.model.link.transmitter import walsh_rows
from scfde.model.preamble import SIGNS, WORDS, PacketEstimate, PacketPosition, Preamble
from scfde.model.settings import Settings
from scfde.model.tally import SINR_LIMIT_DB

LOOP_DELAY, LOOP_GEAR = 8, 4
_LEAST_NOISE = 1e-12  # of the signal's power; it keeps a channel with nulls solvable


class ChannelEstimate(NamedTuple):
    """The kept lags of the channel and σ², both times the preamble's amplitude or power, and ω."""

    channel: Complex
    noise: float
    frequency: float


def folded(preamble: Preamble, blocks: NDArray[np.generic]) -> NDArray[np.generic]:
    """Halves × words × chips: the sum of all that carries each chip of A and B, without its sign.

    `blocks` is frames × M, with any further axes behind those.
    """
    length, rest = preamble.length, blocks.shape[2:]
    periods = blocks[:, : blocks.shape[1] // length * length]
    frames = periods.reshape(preamble.frames, -1, length, *rest).sum(axis=1)
    sums = np.zeros((2, 2, length, *rest), dtype=blocks.dtype)
    for index, frame in enumerate(frames):
        half, place = 2 * index // preamble.frames, index % len(WORDS)
        sums[half, WORDS[place]] += SIGNS[place] * frame
    return sums


def estimate_channel(preamble: Preamble, blocks: Complex, users: int) -> ChannelEstimate:
    """Step 1, from the frames of the preamble without their prefixes."""
    chips = preamble.frames * (blocks.shape[1] // preamble.length * preamble.length)
    spectra = np.fft.fft(folded(preamble, blocks)) * np.fft.fft(preamble.pair).conj()
    early, late = np.fft.ifft(spectra.sum(axis=1)) / chips
    channel, change, kept = early + late, late - early, preamble.kept
    noise = chips * preamble.power(users) * np.mean(np.abs(change[~kept]) ** 2)
    energy = np.vdot(channel[kept], channel[kept]).real
    half_turn = math.atan2(np.vdot(channel[kept], change[kept]).imag, energy)
    return ChannelEstimate(channel[kept], float(noise), 4 * half_turn / preamble.frames)


def bin_frequencies(size: int, spreading: int) -> NDArray[np.int64]:
    """[n, j]: the frequency n + N·j."""
    return np.arange(size)[:, None] + size * np.arange(spreading)


@lru_cache(maxsize=8)
def phase_transform(size: int, spreading: int) -> Complex:
    """[n, j, p]: the unitary matrix of each bin, from chip phases about the middle of a symbol."""
    offsets = np.arange(spreading) - (spreading - 1) / 2
    angles = bin_frequencies(size, spreading)[..., None] * offsets / (size * spreading)
    return np.asarray(np.exp(-2j * np.pi * angles) / math.sqrt(spreading))


def is_odd(code: int) -> bool:
    """Whether a Walsh code changes its sign when it is reversed."""
    return code.bit_count() % 2 == 1


def code_spectra(size: int, spreading: int, codes: Sequence[int]) -> Real:
    """[n, j, k]: q_k. A code's spectrum is that if the code is even, and else −i times that."""
    rows = walsh_rows(codes, spreading) / math.sqrt(spreading)
    spectra = phase_transform(size, spreading) @ rows.T
    return np.asarray(spectra.real - spectra.imag)


def solve_taps(settings: Settings, estimate: ChannelEstimate, codes: Sequence[int]) -> Complex:
    """Steps 2 to 4: the taps, N × Nc, for the first of these active codes."""
    size, spreading, preamble = settings.block_size, settings.spreading, settings.preamble
    channel = np.zeros(settings.block_chips, dtype=np.complex128)
    channel[preamble.lags[preamble.kept]] = estimate.channel
    response = np.fft.fft(channel)
    power = np.abs(response) ** 2
    noise = max(estimate.noise, _LEAST_NOISE * power.mean(), rules.TINY)
    frequencies = bin_frequencies(size, spreading)
    weights = power[frequencies] + noise
    if settings.modulation.is_real:
        weights = (weights + power[-frequencies]) / 2
    q = code_spectra(size, spreading, codes)
    gram = q.swapaxes(1, 2) @ (weights[..., None] * q)
    x = q @ np.linalg.inv(gram)[:, :, :1] * math.sqrt(preamble.power(len(codes)))
    x /= settings.modulation.amplitude
    equalizer = response[frequencies].conj() * x[..., 0] * (1j if is_odd(codes[0]) else 1)
    return np.asarray((equalizer[:, None] @ phase_transform(size, spreading))[:, 0])


class GolayTrainer(Trainer):
    """It keeps the frames of a preamble from the filter, and writes the taps after the last."""

    state: "_Loop"

    def __init__(self, settings: Settings, side_info: SideInfo | None, bin_filter: Filter) -> None:
        super().__init__(settings, side_info, bin_filter)
        carrier.check_offset(settings)
        self._position = PacketPosition(settings.preamble_frames)
        self._blocks = np.zeros((settings.preamble_frames, settings.block_chips), np.complex128)
        self.state = _Loop(
            settings.carrier_loop,
            errors=np.zeros(LOOP_DELAY),
            phases=np.zeros(HISTORY),
            measured=np.zeros(1, dtype=np.int64),
            targets=(targets := np.zeros(settings.block_bits)),
            symbols=settings.modulation.points(targets),
            spectrum=bins.zeros(settings, 1),
        )

    def stretches(self, frames: Complex, modes: Int8) -> Iterator[tuple[slice, Complex]]:
        for rows, position in self._position.stretches(modes):
            if position >= len(self._blocks):
                yield rows, frames[rows]
                continue
            blocks = frames[rows, self.settings.prefix :]
            self._blocks[position : position + len(blocks)] = blocks
            yield rows, frames[rows] * 0
            if position + len(blocks) == len(self._blocks) and np.isfinite(self._blocks).all():
                self._train()

    def phases(self, blocks: int) -> Real:
        return np.roll(self.state.phases, blocks - self.state.measured[0])[:blocks]

    def _train(self) -> None:
        settings, codes = self.settings, self.settings.active_codes
        found = estimate_channel(settings.preamble, self._blocks, len(codes))
        self.filter.taps[:] = bins.to_lanes(solve_taps(settings, found, codes))
        if settings.cancels:
            power, margin = settings.preamble.power(len(codes)), settings.preamble.margin
            taps = np.roll(found.channel, margin) / math.sqrt(power)
            estimated = SideInfo(taps, found.noise / power, len(codes), taps, margin)
            self.known = whitened(replace(settings, other_users_db=()), estimated, exact=False)
        energy = float(np.sum(np.abs(found.channel) ** 2)) / settings.modulation.bits
        snr_db = 10 * math.log10(max(energy, rules.TINY) / max(found.noise, rules.TINY))
        self.estimate = PacketEstimate(
            min(max(snr_db, -SINR_LIMIT_DB), SINR_LIMIT_DB),
            found.frequency / math.tau * settings.block_rate,
        )
        if settings.carrier_loop:
            # The estimate has the phase of the middle of the preamble.
            self.filter.oscillator[PHASE] = found.frequency * (len(self._blocks) + 1) / 2
            self.filter.oscillator[FREQUENCY] = found.frequency
            self.state.errors[:] = 0


class _Loop(NamedTuple):
    is_on: bool
    errors: Real  # a ring of the measurements that have yet to act
    phases: Real  # a ring of the φ of the latest blocks
    measured: NDArray[np.int64]  # how many blocks have been
    targets: Real
    symbols: Real | Complex  # the same memory
    spectrum: Real

    @no_alloc_kernel
    def before_block(self, bin_filter: Filter, block: Block) -> None:
        error = self.errors[self.measured[0] % LOOP_DELAY]
        bin_filter.oscillator[PHASE] += error / (1 << LOOP_GEAR)
        bin_filter.oscillator[FREQUENCY] += error / (4 << 2 * LOOP_GEAR)
        self.phases[self.measured[0] % HISTORY] = bin_filter.oscillator[PHASE]

    @no_alloc_kernel
    def after_block(self, bin_filter: Filter, block: Block) -> bool:
        if self.is_on:
            rules.choose_targets(self.targets, Mode.TRACK, block.pilots, block.soft)
            bins.transform(bin_filter.dft, self.symbols, self.spectrum)
            error = carrier.quadrature(self.spectrum, bin_filter.output) / len(self.targets)
            self.errors[self.measured[0] % LOOP_DELAY] = error
            self.measured[0] += 1
        return False
