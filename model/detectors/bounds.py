"""The detectors that know the channel: the exact MMSE bound, and SCE's diagonal equaliser."""

import functools
import warnings

import numpy as np

from scfde.model.detector import Complex, Detector, Int8, Real, SideInfo
from scfde.model.detectors import bins
from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.link.transmitter import spreading_codes
from scfde.model.settings import Settings


@functools.lru_cache(maxsize=8)
def phase_rotation(size: int, spreading: int) -> Complex:
    """The unitary T[n, j, p] that turns v[n] into the bins n + N·j of the M-point DFT."""
    wide = np.arange(size)[:, None] + size * np.arange(spreading)
    turns = wide[:, :, None] * np.arange(spreading) / (size * spreading)
    return np.asarray(np.exp(-2j * np.pi * turns) / np.sqrt(spreading))


def wide_spectrum(settings: Settings, taps: Complex | Real) -> Complex:
    """[…, n, j]: bin n + N·j of the unnormalised M-point DFT along the last axis."""
    spectrum = np.fft.fft(taps, settings.block_chips)
    return spectrum.reshape(*taps.shape[:-1], settings.spreading, -1).swapaxes(-1, -2)


def signatures(settings: Settings, channel: Complex, users: int) -> Complex:
    """g[k, n, p], such that v[n] = Σ_k g[k, n]·B_k[n] + noise, for a circular channel."""
    size, spreading = settings.block_size, settings.spreading
    codes = np.fft.fft(spreading_codes(settings)[:users], settings.block_chips)
    symbol = np.fft.ifft(codes * np.fft.fft(channel, settings.block_chips))
    return np.fft.fft(symbol.reshape(users, size, spreading), axis=1)


def mmse_weights(settings: Settings, truth: SideInfo) -> Complex:
    """conj((G·Gᴴ + σ²·I)⁻¹·g₀) in each bin, solved in the K dimensions of the users."""
    g = signatures(settings, truth.channel, truth.users).transpose(1, 2, 0)
    gram = g.conj().swapaxes(1, 2) @ g + _floored(truth) * np.eye(truth.users)
    return np.asarray((g @ np.linalg.inv(gram)[:, :, :1])[:, :, 0].conj())


def diagonal_weights(settings: Settings, truth: SideInfo) -> Complex:
    """Ĉᴴ and despreading as one filter, times K/Nc so that a symbol comes out near ±1."""
    channel = wide_spectrum(settings, truth.channel)
    code = wide_spectrum(settings, spreading_codes(settings)[0]) / np.sqrt(settings.spreading)
    equaliser = channel / (abs(channel) ** 2 + _floored(truth) * settings.spreading / truth.users)
    rotation = phase_rotation(settings.block_size, settings.spreading)
    return np.asarray(np.einsum("nj,njp->np", (equaliser * code).conj(), rotation))


def _floored(truth: SideInfo) -> float:
    """σ², kept large enough to solve with where the channel has a null."""
    return max(truth.noise_variance, 1e-14 * np.vdot(truth.channel, truth.channel).real, 1e-280)


class BoundDetector(Detector):
    """`mmse` and `sce-mmse`. Neither trains; both are told when users join."""

    def __init__(self, settings: Settings, side_info: SideInfo | None = None) -> None:
        super().__init__(settings, side_info)
        if side_info is None:
            raise InputError(
                f"{settings.algorithm} needs the true channel, which only a simulated link has; "
                "choose an adaptive algorithm such as da-rls"
            )
        if settings.doppler_hz or settings.carrier_offset_hz:
            message = "knows the channel of block 0 only, so it is no bound on one that changes"
            warnings.warn(f"{settings.algorithm} {message}", ScfdeWarning, stacklevel=1)
        design = mmse_weights if settings.algorithm == "mmse" else diagonal_weights
        channel, variance, users = side_info.channel, side_info.noise_variance, side_info.users
        self._before = self._after = design(settings, side_info)
        if settings.joining_users:
            joined = SideInfo(channel, variance, users + settings.joining_users)
            self._after = design(settings, joined)
        self._front = bins.make_front(settings.block_size, settings.spreading)

    def detect(self, frames: Complex, pilots: Int8, modes: Int8) -> Real:
        soft = np.empty((len(frames), self.settings.block_size))
        join = max(0, self.settings.join_block - self.blocks)
        for weights, rows in ((self._before, slice(join)), (self._after, slice(join, None))):
            self._front.weights[:] = bins.to_lanes(weights)
            bins.detect_frozen(self._front, frames[rows], soft[rows])
        return soft

    @property
    def weights(self) -> Complex:
        return (self._before if self.blocks < self.settings.join_block else self._after).copy()
