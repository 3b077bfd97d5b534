"""From a measurement to the link's taps: finding each first path, and changing the rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from scfde.model.arrays import Complex, Real
from scfde.model.io.channels.measurement import Paths, Sampled, check_size
from scfde.model.io.channels.reading import FileReading
from scfde.model.io.recordings import Recording
from scfde.model.resampler import Resampler

NARROW = 0.9  # of the chip rate
STENCIL = 16
FITTED_BAND = 0.6  # of the tap rate; the link fills at most 2/3 of it, and half by default
RIDGE = 1e-5
OCCUPIED = 0.99
PATH_LEVEL = 0.01  # of the strongest tap's power
STRONG_LEVEL = 0.25
NOISE_MARGIN = 14.0  # Noise passes this many times its mean once in a million taps.
MIN_NOISE_TAPS = 16
EARLY_TAPS = 8
MIN_TAPS_WITH_NOISE = 256  # A shorter response may be paths from end to end.


@dataclass(frozen=True)
class FileResponse:
    """One response's gains as the file has them, and what turns such gains into the link's taps."""

    gains: Complex
    resampled: Callable[[Complex], Complex]

    def with_random_phases(self, random: np.random.Generator) -> Complex:
        """The link's taps, after each of the file's paths has got a uniform phase of its own."""
        return self.resampled(self.gains * np.exp(2j * np.pi * random.random(len(self.gains))))


def from_paths(lists: list[Paths], rate: float) -> list[FileResponse]:
    """The responses of these lists, for taps at `rate`."""
    longest = rate * max(np.ptp(paths.delays) for paths in lists)
    check_size(len(lists) * longest, longest)
    return [FileResponse(paths.gains, partial(_on_taps, paths.delays, rate)) for paths in lists]


def from_samples(reading: FileReading, sampled: Sampled) -> list[FileResponse]:
    """The responses of these rows, each from its first path on."""
    taps, factor = sampled.taps, reading.rate / sampled.rate
    check_size(taps.size * max(factor, 1), max(len(taps), taps.shape[1] * max(factor, 1)))
    power = np.abs(_normalised(taps)) ** 2
    starts = _first_paths(power)
    if len(noise := np.flatnonzero(_only_noise(power))):
        which = ", ".join(map(str, noise[:8])) + (", …" if len(noise) > 8 else "")
        reading.doubt(
            f"no path stands out from the noise in realisation(s) {which}; consider deleting them"
        )
    if sampled.rate >= NARROW * reading.settings.chip_rate and sampled.first_paths is None:
        times = np.arange(taps.shape[1]) / sampled.rate
        return [
            FileResponse(row[at:], partial(_on_taps, times[at:], reading.rate))
            for row, at in zip(taps, starts, strict=True)
        ]
    # Taps further apart than chips are samples of a pulse, which starts to rise a tap earlier.
    rises = starts - 1.0
    if sampled.first_paths is not None:
        rises = np.where(np.isnan(sampled.first_paths), rises, sampled.first_paths)
    resampler = Resampler.low_pass(min(factor, 1))

    def interpolated(start: float, row: Complex) -> Complex:
        return resampler(Recording(row), start, 1 / factor, math.ceil((len(row) - start) * factor))

    return [
        FileResponse(row, partial(interpolated, start))
        for row, start in zip(taps, rises, strict=True)
    ]


def occupied_fraction(taps: Complex) -> float:
    """The fraction of the sampled band that holds 99 % of the first rows' energy."""
    size = fft.next_fast_len(max(taps.shape[1], 256))
    spectra = np.abs(fft.fft(_normalised(taps[:256]), size)) ** 2
    below = np.cumsum(fft.fftshift(np.mean(spectra / spectra.sum(axis=1, keepdims=True), axis=0)))
    low, high = np.searchsorted(below, [(1 - OCCUPIED) / 2, (1 + OCCUPIED) / 2])
    return float(high - low + 1) / size


def _normalised(taps: Complex) -> Complex:
    return np.asarray(taps / np.abs(taps).max(axis=1, keepdims=True))


def _on_taps(delays: Real, rate: float, gains: Complex) -> Complex:
    """Taps from the earliest path on, with the paths' frequency response across the link's band.

    A sinc would ring before the first path, where there are no taps. So each path is shared
    between the nearest taps that exist, by least squares over the band.
    """
    positions = (delays - delays.min()) * rate
    nearest = np.rint(positions).astype(np.intp)
    if np.abs(positions - nearest).max() < 1e-6:
        at = nearest
    else:
        stencil = np.arange(STENCIL)
        taps = np.maximum(nearest - STENCIL // 2, 0)[:, None] + stencil
        gram = np.sinc(FITTED_BAND * (stencil[:, None] - stencil)) + RIDGE * np.eye(STENCIL)
        distance = taps - positions[:, None]
        # The ridge pulls towards a sinc, so that a path on a tap stays on that tap alone.
        wanted = np.sinc(FITTED_BAND * distance) + RIDGE * np.sinc(distance)
        at = taps.ravel()
        gains = (np.linalg.solve(gram, wanted.T).T * gains[:, None]).ravel()
    return np.asarray(np.bincount(at, gains.real) + 1j * np.bincount(at, gains.imag))


def _first_paths(power: Real) -> NDArray[np.intp]:
    """For each row, the first tap within 20 dB of its strongest and clear of the noise before.

    A set in which most rows have such a tap at the start is aligned already. It loses only
    leading zeros, because a weak first arrival is still the first.
    """
    found = np.array([_first_path(row) for row in power])
    if np.mean(found < EARLY_TAPS) >= 2 / 3:
        return np.asarray(np.argmax(power > 0, axis=1))
    return found


def _first_path(power: Real) -> int:
    peak = power.max()
    level = np.clip(NOISE_MARGIN * _noise(power), PATH_LEVEL * peak, STRONG_LEVEL * peak)
    return int(np.argmax(power >= level))


def _noise(power: Real) -> float:
    """The mean power of the noise. Weak early paths look the same, but noise fills both ends."""
    power = np.trim_zeros(power, "b")
    ahead = power[: np.argmax(power >= STRONG_LEVEL * power.max())]
    if len(ahead) < MIN_NOISE_TAPS or len(power) < MIN_TAPS_WITH_NOISE:
        return 0.0
    return float(min(np.median(ahead), np.median(power[-len(power) // 8 :])) / np.log(2))


def _only_noise(power: Real) -> NDArray[np.bool_]:
    """Which rows are long, and have no tap that stands out from the rest."""
    level = np.median(power, axis=1) / np.log(2)
    flat = power.max(axis=1) < NOISE_MARGIN * level
    return np.asarray(flat & (power.shape[1] >= MIN_TAPS_WITH_NOISE))
