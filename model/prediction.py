"""The output SINR and the BER that a set of weights gives on a known link, without counting."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from scfde.model.arrays import Complex, Real
from scfde.model.detector import SideInfo
from scfde.model.detectors.bounds import signatures
from scfde.model.errors import InputError
from scfde.model.jit import kernel
from scfde.model.link import Link, spreading_codes
from scfde.model.settings import Settings
from scfde.model.tally import sinr_db

_MAX_ENTRIES = 1 << 25  # of the matrix from symbols to chips, when blocks interfere


@dataclass(frozen=True)
class Prediction:
    """A soft symbol as s·b + Σ a_i·b_i + n, for equally likely symbols and Gaussian noise n.

    There is one row if all symbols of a block behave alike, and N rows if blocks interfere. With
    QPSK, b is the bit in I; the one in Q fares the same.
    """

    amplitudes: Real
    """s"""
    interference: Real
    """The a_i of the other bits, of all users."""
    noise_variance: float
    """The variance of n."""

    @property
    def sinr_db(self) -> float:
        """s²/(2·var r) in dB, as `Tally.sinr_db` measures it."""
        residual = self._variances().mean() + self.amplitudes.var()
        return sinr_db(float(self.amplitudes.mean()), float(residual))

    @property
    def gaussian_ber(self) -> float:
        """The BER if the interference were Gaussian. Pessimistic where interference dominates."""
        deviations = np.sqrt(np.maximum(self._variances(), 1e-300))
        return float(ndtr(-self.amplitudes / deviations).mean())

    @property
    def ber(self) -> float:
        """The semi-analytic BER, with the interference as the sum of ±a_i that it is."""
        rows = zip(self.amplitudes, self.interference, strict=True)
        return float(np.mean([_error_rate(s, a, self.noise_variance) for s, a in rows]))

    def _variances(self) -> Real:
        return np.asarray((self.interference**2).sum(axis=1) + self.noise_variance)


def predictable(settings: Settings) -> bool:
    """Whether `predict` can describe this link: it is time-invariant and has no interferer."""
    changing = settings.offset_hz or settings.crystal_ppm or settings.doppler_hz
    return not (changing or settings.carrier_loop) and settings.interferer_db is None


def predict(link: Link, weights: Complex) -> Prediction:
    """What `weights`, N × Nc as `Detector.weights` gives them, do to the link's next block.

    On a link whose algorithm is `mf-bound`, the other symbols are known and do not interfere.
    """
    settings = link.settings
    side_info = replace(link.side_info, users=settings.users_at(link.position))
    if not predictable(settings):
        raise InputError("under a carrier offset or loop, drift or a tone, errors must be counted")
    if np.shape(weights) != (settings.block_size, settings.spreading):
        raise InputError(f"weights must be N × Nc, not of the shape {np.shape(weights)}")
    if not (np.abs(weights) < 1e100).all():
        weights = np.zeros_like(weights)  # A detector that diverged only guesses.
    is_alone = settings.algorithm.knows_symbols
    if not is_alone and (side_info.lead or side_info.responses[:, settings.prefix + 1 :].any()):
        gains = _linear_response(settings, side_info, weights)
    else:
        gains = np.fft.ifft((signatures(settings, side_info) * weights).sum(axis=2)).reshape(1, -1)
    rows = settings.modulation.amplitude * settings.modulation.values(gains)
    noise = side_info.noise_variance * np.vdot(weights, weights).real / (2 * settings.block_size)
    return Prediction(rows[:, 0], rows[:, 1 : 1 if is_alone else None], float(noise))


def _linear_response(settings: Settings, side_info: SideInfo, weights: Complex) -> Complex:
    """[m, i]: the gain from symbol i, of any block, to output m. Column 0 is m's own."""
    responses, lead, users = side_info.responses, side_info.lead, side_info.users
    size, length, frame = settings.block_size, settings.block_chips, settings.frame_chips
    before, after = math.ceil(responses.shape[1] / frame), math.ceil(lead / frame)
    blocks = before + 1 + after
    if size * blocks * frame > _MAX_ENTRIES:
        raise InputError("blocks this long that interfere are too large to predict; count errors")
    # Soft symbol m is Σ filters[m, t]·y[t], and so Σ overall[m, t]·x[t] over the chips x sent.
    response = np.fft.ifft(weights, axis=0)
    filters = response[np.subtract.outer(np.arange(size), np.arange(size))].reshape(size, length)
    span, end = length + responses.shape[1] - 1, (before + 1) * frame + lead
    spectra, gains = np.fft.fft(filters, 2 * span), []
    senders = np.split(spreading_codes(settings)[:users], len(responses))
    for taps, codes in zip(responses, senders, strict=True):
        cascade = np.fft.ifft(spectra * np.fft.fft(taps[::-1], 2 * span))[:, :span]
        seen = cascade.real if settings.modulation.is_real else cascade
        overall = np.zeros((size, blocks, frame), seen.dtype)
        overall.reshape(size, -1)[:, end - span : end] = seen
        overall[:, :, length:] += overall[:, :, : settings.prefix]
        chips = np.roll(overall[:, :, settings.prefix :], -before, axis=1)
        gains.append(chips.reshape(size, blocks * size, -1) @ codes.T)
    return np.array([np.roll(row.ravel(), -m * users) for m, row in enumerate(np.dstack(gains))])


@kernel
def _error_rate(amplitude: float, gains: Real, noise: float) -> float:
    """P(s + Σ a_i·b_i + n < 0), by Helstrom's integral of the moment-generating function.

    With M(z) = exp(−s·z + var(n)·z²/2)·Π cosh(a_i·z), it is ∫ Re(M(z)/z) dω/π up the line
    z = c + iω. Through the saddle point c the integrand hardly oscillates.
    """
    if amplitude == 0:
        return 0.5
    a = np.abs(gains) / abs(amplitude)
    # A trace of noise lets the integral end when there is none.
    variance = max(noise / amplitude**2, 1e-5 * (a**2).sum(), 1e-12)
    negligible = a**2 < 1e-6 * variance
    variance, a = variance + (a[negligible] ** 2).sum(), a[~negligible]
    low, high = 0.0, 1 / variance + 1 / math.sqrt(variance)
    for _ in range(30):
        c = (low + high) / 2
        rising = variance * c + (a * np.tanh(a * c)).sum() > 1 + 1 / c
        low, high = (low, c) if rising else (c, high)
    slopes = np.tanh(a * c)
    peak = math.exp(variance * c * c / 2 - c + (a * c - np.log1p(slopes)).sum())
    step = 0.3 * min(c, 1 / math.sqrt(variance + (a**2 * (1 - slopes**2)).sum()))
    integral, rotation, phase = 0.5 / c, np.exp(1j * step * a), np.ones(len(a), dtype=np.complex128)
    for k in range(1, int(7 / math.sqrt(variance) / step) + 1 if peak > 0 else 0):
        omega = k * step
        term = np.exp(complex(-variance * omega**2 / 2, (variance * c - 1) * omega))
        for i in range(len(a)):
            phase[i] *= rotation[i]
            term *= complex(phase[i].real, phase[i].imag * slopes[i])
        integral += (term / complex(c, omega)).real
    rate = max(0.0, peak * integral * step / math.pi)
    return rate if amplitude > 0 else 1 - rate
