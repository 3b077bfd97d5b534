"""The IEEE 802.15.4a channel models CM1 to CM9, sampled at 8 GHz around 6 GHz.

After A. F. Molisch et al., "IEEE 802.15.4a channel model - final report", IEEE 802.15-04-0662.
Where the report's text and its reference program differ, this follows the program. Times are in
ns and rates in 1/ns.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.jit import kernel

RATE = 8e9
"""Taps per second."""

_TAPS_PER_NS = 8
_CENTRE_GHZ = 6
_FINE = 16  # rays fall on a grid this much finer than the taps
_HALF_FILTER = 580  # fine samples on either side of the decimation filter's peak
_HALF_TAPS = _HALF_FILTER // _FINE + 1


class Environment(NamedTuple):
    """The parameters of one model."""

    clusters: float  # mean count
    cluster_rate: float  # Λ
    ray_rates: tuple[float, float, float] | None  # λ1, λ2, P(λ1); None for a ray on every tap
    cluster_decay: float  # Γ
    ray_decay: tuple[float, float]  # γ0, and its slope with the cluster's delay
    shadowing_db: float  # σ of a cluster's energy
    log_m: tuple[float, float]  # mean and σ of the logarithm of Nakagami's m
    kappa: float  # frequency exponent
    late_start: bool = False  # the first cluster arrives after a random delay
    onset: tuple[float, float, float] | None = None  # a soft first cluster: χ, rise, decay


# fmt: off
MODELS = {
    "cm1": Environment(3, .047, (1.54, .15, .095), 22.61, (12.53, 0), 2.75, (.67, .28), 1.12),
    "cm2": Environment(3.5, .12, (1.77, .15, .045), 26.27, (17.5, 0), 2.93, (.69, .32), 1.53, True),
    "cm3": Environment(5.4, .016, (.19, 2.97, .0184), 14.6, (6.4, 0), 3, (.42, .31), 0),
    "cm4": Environment(3.1, .19, (.11, 2.09, .0096), 19.8, (11.2, 0), 3, (.5, .25), 0,
                       onset=(.78, 15.21, 11.84)),
    "cm5": Environment(13.6, .0448, (.13, 2.41, .0078), 31.7, (3.7, 0), 3, (.77, .78), 0),
    "cm6": Environment(10.5, .0243, (.15, 1.13, .062), 104.7, (9.3, 0), 3, (.56, .25), 0, True),
    "cm7": Environment(4.75, .0709, None, 3.1, (.15, .21), 4.32, (.36, 1.13), -5.6),
    "cm8": Environment(0, .089, None, 5.83, (.3, .44), 2.88, (.3, 1.15), -7.82,  # one cluster
                       onset=(.99, 4, 19.7)),
    "cm9": Environment(3.31, .0305, (.0225, .0225, 1), 56, (.92, 0), 3, (4.1, 2.5), -1, True),
}
# fmt: on


class Realization(NamedTuple):
    """One channel: taps of unit energy from time 0, the first ray's time, and the ray count."""

    taps: Complex
    first_arrival: float
    rays: int

    @property
    def from_first_arrival(self) -> Complex:
        """The taps from the one that holds the first ray."""
        return self.taps[int(_TAPS_PER_NS * self.first_arrival) :]


def draw(model: str, rng: np.random.Generator) -> Realization:
    """Draw a channel of the model "cm1" … "cm9", without path loss or overall shadowing."""
    environment = MODELS[model]
    times, powers = _rays(environment, rng)
    m = rng.lognormal(*environment.log_m, len(times))
    taps = sample_rays(times, np.sqrt(rng.gamma(m, powers / m)), environment.kappa)
    taps *= np.exp(2j * np.pi * rng.random(len(taps)))
    return Realization(taps, float(times[0]), len(times))


def sample_rays(times: Real, amplitudes: Real, kappa: float) -> Complex:
    """Taps of unit energy from rays: low-pass filtered, then weighted by (f/fc)^(−2κ)."""
    count = int(_TAPS_PER_NS * times.max()) + 129
    padded, frequencies = np.zeros(count + _HALF_TAPS), np.empty(2 * count)
    _add_rays(padded, times, amplitudes, _decimator())
    real = padded[_HALF_TAPS:]
    if kappa:
        _relative_frequencies(frequencies)
        taps = np.fft.ifft(np.fft.fft(real, 2 * count) * frequencies ** (-2 * kappa))[:count]
    else:
        taps = real.astype(np.complex128)
    return np.asarray(taps / np.linalg.norm(taps))


@kernel
def _add_rays(taps: Real, times: Real, amplitudes: Real, decimator: Real) -> None:
    for ray in range(len(times)):
        tap, phase = divmod(int(_TAPS_PER_NS * _FINE * times[ray]), _FINE)
        around = taps[tap : tap + decimator.shape[1]]
        for i in range(len(around)):
            around[i] += amplitudes[ray] * decimator[phase, i]


@kernel
def _relative_frequencies(out: Real) -> None:
    """f/fc in each bin of a DFT of the taps."""
    for k in range(len(out)):
        offset = (k - 1 if 2 * k <= len(out) else k - 1 - len(out)) / len(out)
        out[k] = 1 + offset * _TAPS_PER_NS / _CENTRE_GHZ


@functools.cache
def _decimator() -> Real:
    """Row p: what a ray p fine steps after a tap adds to the taps around that one."""
    offsets = _FINE * np.arange(-_HALF_TAPS, _HALF_TAPS + 1) - np.arange(_FINE)[:, None]
    window = np.kaiser(2 * _HALF_FILTER + 1, 5.653).take(offsets + _HALF_FILTER, mode="clip")
    return np.where(abs(offsets) <= _HALF_FILTER, window * np.sinc(offsets / _FINE), 0)


def _rays(environment: Environment, rng: np.random.Generator) -> tuple[Real, Real]:
    """The arrival times and mean powers of all rays, the earliest first."""
    gaps = rng.exponential(1 / environment.cluster_rate, max(1, rng.poisson(environment.clusters)))
    gaps[0] *= environment.late_start
    times, powers = [], []
    for cluster, start in enumerate(np.cumsum(gaps)):
        energy = math.exp(-start / environment.cluster_decay)
        energy *= 10 ** (rng.normal(0, environment.shadowing_db) / 10)
        depth, rise, decay = 0.0, 1.0, environment.ray_decay[0] + environment.ray_decay[1] * start
        if cluster == 0 and environment.onset:
            depth, rise, decay = environment.onset
        delays = _ray_delays(environment, 10 * decay, rng)
        profile = (1 - depth * np.exp(-delays / rise)) * np.exp(-delays / decay)
        times.append(start + delays)
        powers.append(energy * profile * (decay + rise) / (decay * (decay + rise * (1 - depth))))
    return np.concatenate(times), np.concatenate(powers)


def _ray_delays(environment: Environment, limit: float, rng: np.random.Generator) -> Real:
    """The delays below `limit` within a cluster: a mixture of two Poisson processes."""
    if environment.ray_rates is None:
        return np.arange(math.ceil(limit * _TAPS_PER_NS), dtype=np.float64) / _TAPS_PER_NS
    first, second, beta = environment.ray_rates
    batch = 16 + int(1.5 * limit / (beta / first + (1 - beta) / second))
    delays = np.zeros(1)
    while delays[-1] < limit:
        gaps = rng.standard_exponential(batch) / np.where(rng.random(batch) < beta, first, second)
        delays = np.concatenate([delays, delays[-1] + np.cumsum(gaps)])
    return delays[delays < limit]
