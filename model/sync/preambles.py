"""Finding preambles in a recording, and what one tells of the clock, the channel and the codes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import minimum_filter1d
from scipy.optimize import minimize
from scipy.special import betaincinv

from scfde.model.arrays import Complex, Real
from scfde.model.detectors.golay import estimate_channel
from scfde.model.io.recordings.recording import Progress, quiet
from scfde.model.link.transmitter import walsh_rows
from scfde.model.preamble import WORDS
from scfde.model.settings import Settings
from scfde.model.sync.acquisition import ENERGY_COVERED, MAX_DRIFT, SAMPLING_PHASES, drift_penalty
from scfde.model.sync.sampler import ChipClock, Sampler
from scfde.model.sync.search import FALSE_ALARM, MAX_FREQUENCY, WINDOW
from scfde.model.sync.tracker import HOP_SYMBOLS

# A tone has the same share at every delay. That of a preamble dips below this within a word.
DIP = 0.85
FAINTEST = 1e-5  # Less energy than this, beside a chip of size 1, is rounding error.
LEAST_NOISE = 1e-4  # of a preamble's power
# As shares of the preamble's amplitude and power: a weaker part of it is missing, and frames that
# are nearer to it are more of it.
WEAKEST, NEAREST = 0.4, 0.3
# A code is in use above the first share of the strongest one's power, and silent below the second.
IN_USE, SILENT = 0.3, 0.1
CODE_ERRORS = 4  # standard errors, by which a code's power must clear those shares


class PreambleSearch:
    """Measures, at every delay and carrier offset, the share of the power that a preamble explains.

    That is the energy of its correlation at the lags of a prefix, over that of the chips.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, settings = sampler, sampler.settings
        frames, self._lags = settings.preamble_frames, settings.prefix + 1
        self._sent = settings.preamble.chips(settings.block_chips)
        self._sent -= self._sent.mean(axis=1, keepdims=True)  # DC cannot match, even if it steps.
        # The data of one user is the likeliest to pass for a preamble: it has the fewest values.
        fingers = math.ceil(self._lags / settings.spreading)
        others = self._sent.size / settings.spreading - fingers
        self._threshold = 1 - float(betaincinv(others / 2, fingers / 2, FALSE_ALARM))
        self._grid = np.linspace(-MAX_FREQUENCY, MAX_FREQUENCY, frames + 1)
        self._mixer = np.exp(-1j * np.outer(self._grid, np.arange(frames))).astype(np.complex64)

    def clocks(self, stop: float, progress: Progress = quiet) -> Iterator[ChipClock]:
        """A coarse clock for each preamble up to the chip `stop`, even if only a part is there."""
        first, length, lags = -self._sent.size, self._sent.size, self._lags
        while first < stop:
            progress(max(first, 0), self.sampler.length)
            above = np.flatnonzero(self._shares(first, WINDOW)[0] > self._threshold)
            if not len(above):
                first += WINDOW
                continue
            # The frames repeat, so lesser peaks come ahead of the true one.
            first += int(above[0]) - lags
            starts = range(first, first + length + lags, WINDOW)
            parts = [self._shares(at, min(first + length + lags - at, WINDOW)) for at in starts]
            shares, frequencies = np.concatenate(parts, axis=1)
            peak = int(shares.argmax())
            # A short channel fits at many delays; the middle one leaves a margin on both sides.
            worse = np.flatnonzero(np.pad(shares, 1) < ENERGY_COVERED * shares[peak]) - 1
            first += int(worse[worse < peak][-1] + worse[worse > peak][0]) // 2
            yield ChipClock(first, frequency=frequencies[peak] / self._sent.shape[1])
            first += length

    def _shares(self, first: int, count: int) -> Real:
        """Two rows for `count` delays: the highest share, and its offset in radians per block."""
        (frames, frame), word = self._sent.shape, self.sampler.settings.preamble.length
        delays, length = count + word + self._lags, self._sent.size
        chips = self.sampler.chips(ChipClock(first), delays + length)
        chips -= chips.mean()  # Single precision must not be spent on DC.
        chips /= np.abs(chips).max() or 1.0
        size = fft.next_fast_len(len(chips))
        patterns = fft.fft(self._sent[: len(WORDS)].astype(np.float32), size).conj()
        matched = fft.ifft(fft.fft(chips.astype(np.complex64), size) * patterns)
        sums = np.array([matched[at % len(WORDS), at * frame :][:delays] for at in range(frames)])
        span = length + self._lags - 1
        energy = _moving_sum(np.abs(chips) ** 2, span)
        energy -= np.abs(_moving_sum(chips, span)) ** 2 / span
        mixed = self._mixer @ sums
        explained = _moving_sum(np.square(mixed.real) + np.square(mixed.imag), self._lags)
        shares = explained.max(axis=0) / (np.sum(self._sent**2) * (energy[:-1] + FAINTEST))
        lowest = minimum_filter1d(shares, word, origin=-(word // 2))
        shares[lowest > DIP * shares] = 0
        return np.array([shares, self._grid[explained.argmax(axis=0)]])[:, :count]


def _moving_sum(values: NDArray[Any], width: int) -> NDArray[Any]:
    double = np.promote_types(values.dtype, np.float64)
    sums = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1, dtype=double)
    return np.asarray(sums[..., width:] - sums[..., :-width])


@dataclass(frozen=True)
class PreambleFit:
    """The `channel` from the first kept lag on, times the preamble's amplitude, and the `noise`
    that is left of a chip, by the `clock` of the first frame.
    """

    settings: Settings
    clock: ChipClock
    channel: Complex
    noise: float

    @classmethod
    def of(cls, sampler: Sampler, clock: ChipClock) -> Self:
        settings, preamble = sampler.settings, sampler.settings.preamble
        blocks = sampler.frames(clock, preamble.frames)[:, settings.prefix :]
        channel = np.roll(estimate_channel(preamble, blocks, 1).channel, preamble.margin)
        words = blocks[:, : settings.block_chips // preamble.length * preamble.length]
        power = float(np.mean(np.abs(words) ** 2))
        noise = power - float(np.vdot(channel, channel).real)
        return cls(settings, clock, channel, max(noise, 0) + LEAST_NOISE * power + 1e-30)

    @property
    def power(self) -> float:
        """That of a chip of the preamble, without the noise."""
        return float(np.vdot(self.channel, self.channel).real)

    def received(self, frames: Real | Complex) -> Complex:
        """These frames through the channel, without noise."""
        chips = np.convolve(frames.ravel(), self.channel)[self.settings.preamble.margin :]
        return np.asarray(chips[: frames.size].reshape(frames.shape))

    @property
    def expected(self) -> Complex:
        """The frames of the preamble, as they should arrive."""
        return self.received(self.settings.preamble.chips(self.settings.block_chips))

    def is_preamble(self, frames: Complex) -> bool:
        """Whether these are the first frames of a preamble, in any phase."""
        expected = self.expected[: len(frames)]
        energy, shared = np.vdot(expected, expected).real, abs(np.vdot(expected, frames))
        distance = (np.vdot(frames, frames).real + energy - 2 * shared) / frames.size
        return bool(distance < self.noise + NEAREST * self.power and shared > WEAKEST * energy)

    def has_its_length(self, sampler: Sampler) -> bool:
        """Whether every round of the four words is there, and none before or after them."""
        frames, step = self.settings.preamble_frames, len(WORDS)
        early = self.clock.after(-step * self.settings.frame_chips)
        rounds = sampler.frames(early, frames + 2 * step).reshape(frames // step + 2, step, -1)
        amplitudes = np.abs(np.sum(rounds[1:-1] * self.expected[:step].conj(), axis=(1, 2)))
        is_longer = self.is_preamble(rounds[0]) or self.is_preamble(rounds[-1])
        return bool(amplitudes.min() > WEAKEST * amplitudes.max()) and not is_longer

    def codes_in(self, payload: Complex) -> tuple[set[int], set[int]]:
        """The Walsh codes that these frames clearly carry, and those that they clearly do not.

        The square of a real symbol has the code's power as its mean, and that of noise has 0. Of
        complex symbols, the noise that the preamble showed is taken from their power instead.
        """
        settings, spreading = self.settings, self.settings.spreading
        lags = np.arange(len(self.channel)) - settings.preamble.margin
        taps = np.zeros(settings.block_chips, np.complex128)
        taps[lags] = self.channel
        response, codes = fft.fft(taps), walsh_rows(range(spreading), spreading)
        equalizer = response.conj() / (np.abs(response) ** 2 + self.noise)

        def despread(spectra: Complex) -> Complex:
            chips = fft.ifft(spectra * equalizer)
            return np.asarray(chips.reshape(len(spectra), -1, spreading) @ codes.T)

        pulses = despread(response * fft.fft(codes, settings.block_chips))
        symbols = despread(fft.fft(payload[:, settings.prefix :])).reshape(-1, spreading)
        if settings.modulation.is_real:
            leakage = (pulses**2).sum(axis=1).real
            hops = np.array_split(symbols**2, math.ceil(len(symbols) / HOP_SYMBOLS))
            squares = np.vstack([(hop * np.exp(-1j * np.angle(hop.sum()))).real for hop in hops])
        else:
            leakage = (np.abs(pulses) ** 2).sum(axis=1)
            gains = np.mean(np.abs(equalizer * fft.fft(codes, len(taps)).conj()) ** 2, axis=1)
            squares = np.abs(symbols) ** 2 - self.noise * gains
        powers = squares @ np.linalg.pinv(leakage)
        power, doubt = powers.mean(axis=0), CODE_ERRORS * powers.std(axis=0) / len(powers) ** 0.5
        strongest = power.max()
        if not (used := power - doubt > IN_USE * strongest).any():
            return set(), set()
        # A weak user's symbols are still most of what its code holds.
        total = np.mean(np.abs(symbols) ** 2, axis=0) + LEAST_NOISE * strongest * leakage.diagonal()
        silent = (power + doubt < SILENT * strongest) & (squares.mean(axis=0) < IN_USE * total)
        return set(np.flatnonzero(used).tolist()), set(np.flatnonzero(silent).tolist())


def fit_preamble(sampler: Sampler, clock: ChipClock) -> PreambleFit:
    """The offsets near a coarse clock that leave the least noise, and the best sampling phase."""
    settings = sampler.settings
    chips = settings.preamble_frames * settings.frame_chips

    def moved(by: Real) -> ChipClock:
        """With this slip in chips and turn in radians, about the middle of the preamble."""
        drift = float(np.clip(by[0] / chips, -2 * MAX_DRIFT, 2 * MAX_DRIFT))
        start, frequency = clock.start - drift * chips / 2, clock.frequency + float(by[1]) / chips
        return ChipClock(start, drift, 0.0, frequency)

    def cost(by: Real, /, *_: Any, **__: Any) -> float:
        fit = PreambleFit.of(sampler, moved(by))
        return chips * math.log(fit.noise / (fit.noise + fit.power)) + drift_penalty(by[0] / chips)

    # Chips are not to be interpolated without need.
    whole = sampler.samples_per_chip == 1
    simplex = np.array([[0, 0], [0.1, 0], [0, 0.5]])
    limits: Any = {"initial_simplex": simplex, "xatol": 0.003, "fatol": math.inf, "maxfev": 80}
    best = moved(minimize(cost, np.zeros(2), method="Nelder-Mead", options=limits).x)
    if whole:
        return PreambleFit.of(sampler, replace(best, start=clock.start))
    code = walsh_rows(settings.active_codes[:1], settings.spreading)[0]
    shifts = np.arange(SAMPLING_PHASES) / SAMPLING_PHASES - 0.5
    fits = (PreambleFit.of(sampler, best.after(shift)) for shift in shifts)
    return max(
        fits, key=lambda fit: np.linalg.norm(np.convolve(fit.channel, code)) ** 2 / fit.noise
    )
