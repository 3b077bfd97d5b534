"""Moving responses to the link's tap rate."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from scfde.model.arrays import Complex, Real
from scfde.model.io.recordings import Recording
from scfde.model.io.recordings.resampler import Resampler

STENCIL = 16
FITTED_BAND = 0.6  # of the tap rate; the link fills at most 2/3 of it, and half by default
RIDGE = 1e-5
OCCUPIED = 0.99


def from_paths(delays: Real, rate: float, gains: Complex) -> Complex:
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


def interpolator(factor: float) -> Callable[[float, Complex], Complex]:
    """What gives taps from a fractional start on, band-limited, at `factor` times their rate."""
    resampler = Resampler.low_pass(min(factor, 1))

    def interpolated(start: float, taps: Complex) -> Complex:
        count = math.ceil((len(taps) - start) * factor)
        return resampler(Recording(taps), start, 1 / factor, count)

    return interpolated


def occupied_fraction(taps: Complex) -> float:
    """The fraction of the sampled band that holds 99 % of the rows' energy."""
    size = fft.next_fast_len(max(taps.shape[1], 256))
    spectra = np.abs(fft.fft(taps, size)) ** 2
    below = np.cumsum(fft.fftshift(np.mean(spectra / spectra.sum(axis=1, keepdims=True), axis=0)))
    low, high = np.searchsorted(below, [(1 - OCCUPIED) / 2, (1 + OCCUPIED) / 2])
    return float(high - low + 1) / size
