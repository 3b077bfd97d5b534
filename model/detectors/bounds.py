"""The detectors that know the channel: the MMSE and matched-filter bounds, and SCE's equalizer."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from scfde.model.algorithms import Scheme, algorithm_named
from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detector import SideInfo
from scfde.model.detectors import bins
from scfde.model.detectors.direct.widely_linear import augmented, halved
from scfde.model.detectors.filter import Block, Filter, FloatDetector, Trainer
from scfde.model.detectors.sce.equalizer import design, make_equalizer, phase_rotation
from scfde.model.errors import InputError, warn
from scfde.model.jit import no_alloc_kernel
from scfde.model.link.channel import folded
from scfde.model.link.transmitter import spreading_codes
from scfde.model.settings import Settings

# Interference between blocks below this share of the noise changes the bound by under 0.01 dB.
NEGLIGIBLE = 0.05
_PIECE_ENTRIES = 1 << 20


def signatures(settings: Settings, side_info: SideInfo) -> Complex:
    """g[k, n, p], such that v[n] = Σ_k g[k, n]·B_k[n] + noise, for a circular channel."""
    codes = np.fft.fft(spreading_codes(settings)[: side_info.users], settings.block_chips)
    channels = folded(side_info.responses, side_info.lead, settings.block_chips)
    symbol = np.fft.ifft(codes * np.fft.fft(channels))
    return np.fft.fft(symbol.reshape(-1, settings.block_size, settings.spreading), axis=1)


def whitened(
    settings: Settings, side_info: SideInfo, exact: bool = True
) -> tuple[Complex, Complex]:
    """A[n, p, k], the signatures, and Q⁻¹·A, where Q is the covariance of all else in a bin.

    That is the noise and, if it is to be `exact`, what interfering blocks add. For a real
    modulation, both are those of the `augmented` bins.
    """
    is_real = settings.modulation.is_real
    if exact and _blocks_interfere(settings, side_info):
        covariance, a = _moments(settings, side_info, is_real)
        return a, np.asarray(np.linalg.solve(covariance - a @ a.conj().swapaxes(1, 2), a))
    g = signatures(settings, side_info)
    a, noise = (augmented(g) if is_real else g).transpose(1, 2, 0), side_info.noise_variance
    return a, a / max(noise / 2 if is_real else noise, 1e-14 * np.abs(a).max() ** 2, 1e-280)


def matched_weights(settings: Settings, side_info: SideInfo) -> Complex:
    """The filter that is matched to the wanted user's symbol, and gives it the amplitude 1."""
    g = signatures(settings, side_info)[0]
    energy = max(float(np.vdot(g, g).real) / settings.block_size, 1e-280)
    return np.asarray(g.conj() / energy / settings.modulation.amplitude)


def mmse_weights(settings: Settings, side_info: SideInfo) -> Complex:
    """The paper's W_MMSE: conj((G·Gᴴ + σ²·I)⁻¹·g₀), solved in each bin for the K users."""
    if _blocks_interfere(settings, side_info):
        weights = _wiener_between_blocks(settings, side_info, widely_linear=False)
    else:
        weights = _wiener(signatures(settings, side_info), side_info.noise_variance)
    return weights / settings.modulation.amplitude


def widely_linear_weights(settings: Settings, side_info: SideInfo) -> Complex:
    """The weights that minimise the error of the real output."""
    if _blocks_interfere(settings, side_info):
        return halved(_wiener_between_blocks(settings, side_info, widely_linear=True))
    g = augmented(signatures(settings, side_info))
    return halved(_wiener(g, side_info.noise_variance / 2))


def _wiener(signatures: Complex, noise_variance: float) -> Complex:
    g = signatures.transpose(1, 2, 0)
    floor = max(noise_variance, 1e-14 * np.abs(g).max() ** 2, 1e-280)
    gram = g.conj().swapaxes(1, 2) @ g + floor * np.eye(len(signatures))
    return np.asarray((g @ np.linalg.inv(gram)[:, :, :1])[:, :, 0].conj())


def _blocks_interfere(settings: Settings, side_info: SideInfo) -> bool:
    """Whether so much of the channel lies outside the prefix that the filter should know."""
    sent = (spreading_codes(settings)[: side_info.users] ** 2).mean(axis=1, keepdims=True)
    power = (sent * np.abs(side_info.responses) ** 2).sum(axis=0)
    outside = power.sum() - power[side_info.lead : side_info.lead + settings.prefix + 1].sum()
    return bool(outside > max(NEGLIGIBLE * side_info.noise_variance, 1e-12 * power.sum()))


def _wiener_between_blocks(settings: Settings, side_info: SideInfo, widely_linear: bool) -> Complex:
    """conj(R⁻¹·p) in each bin, where R sums over every symbol that reaches the block.

    This is the filter on which DA-RLS settles.
    """
    covariance, correlation = _moments(settings, side_info, widely_linear)
    return np.asarray(np.linalg.solve(covariance, correlation[:, :, :1])[:, :, 0].conj())


def _moments(
    settings: Settings, side_info: SideInfo, widely_linear: bool
) -> tuple[Complex, Complex]:
    """R in each bin, and a column p for each user."""
    size, taps = settings.block_size, settings.spreading * (2 if widely_linear else 1)
    noise_variance = side_info.noise_variance / (2 if widely_linear else 1)
    covariance = np.zeros((size, taps, taps), dtype=np.complex128)
    correlation = np.zeros((size, taps, side_info.users), dtype=np.complex128)
    for symbols, spectra in _symbol_spectra(settings, side_info):
        v = augmented(spectra) if widely_linear else spectra
        columns = v.reshape(-1, size, taps).transpose(1, 2, 0)
        covariance += columns @ columns.conj().swapaxes(1, 2)
        twiddles = np.exp(2j * np.pi * np.outer(symbols, np.arange(size)) / size) / np.sqrt(size)
        correlation += np.einsum("in,kinp->npk", twiddles, v[:, :, 0])
    covariance += max(noise_variance, 1e-14 * np.abs(covariance).max()) * np.eye(taps)
    return covariance, correlation


def _symbol_spectra(
    settings: Settings, side_info: SideInfo
) -> Iterator[tuple[NDArray[np.intp], Complex]]:
    """Some of a block's symbols at a time, and the v[n, p] that each leaves in every block.

    The array is users × symbols × blocks × N × Nc, and the symbol's own block comes first.
    """
    size, spreading, frame = settings.block_size, settings.spreading, settings.frame_chips
    codes, responses = spreading_codes(settings)[: side_info.users], side_info.responses
    blocks = math.ceil(side_info.lead / frame) + 1 + math.ceil(responses.shape[1] / frame)
    length = scipy.fft.next_fast_len(blocks * frame)
    transfer = scipy.fft.fft(responses, length)[:, None]
    pieces = math.ceil(len(codes) * size * length / _PIECE_ENTRIES)
    for symbols in np.array_split(np.arange(size), min(pieces, size)):
        chips = np.einsum("kp,is->kisp", codes, np.eye(size)[symbols])
        chips = chips.reshape(len(codes), len(symbols), -1)
        sent = np.concatenate((chips[..., chips.shape[-1] - settings.prefix :], chips), axis=-1)
        received = scipy.fft.ifft(scipy.fft.fft(sent, length) * transfer)[..., : blocks * frame]
        # What comes before lag 0 wraps round to the last block.
        frames = np.roll(received, -side_info.lead, axis=-1).reshape(-1, blocks, frame)
        phases = frames[..., settings.prefix :].reshape(*chips.shape[:2], blocks, size, spreading)
        yield symbols, scipy.fft.fft(phases, axis=-2, norm="ortho")


def equalized_mmse_weights(settings: Settings, side_info: SideInfo) -> Complex:
    """The same bound in SCE's form: C_MMSE = (Λ·F·D·Dᴴ·Fᴴ·Λᴴ + σ²·I)⁻¹·Λ, then despreading.

    C_MMSE couples only the Nc bins n + N·j that share an n. It has one channel, so it is for a
    downlink.
    """
    size, spreading = settings.block_size, settings.spreading
    codes = np.fft.fft(spreading_codes(settings)[: side_info.users], size * spreading)
    codes = codes.reshape(-1, spreading, size).T / np.sqrt(spreading)  # [n, j, k]
    channel = np.fft.fft(side_info.channel, size * spreading).reshape(spreading, size).T[:, :, None]
    received, identity = channel * codes, np.eye(spreading)
    covariance = received @ received.conj().swapaxes(1, 2) + side_info.noise_variance * identity
    equalizer = np.linalg.solve(covariance, channel * identity)
    despread = (equalizer @ codes[:, :, :1]).conj() / settings.modulation.amplitude
    return np.asarray((despread * phase_rotation(size, spreading)).sum(axis=1))


def diagonal_weights(settings: Settings, side_info: SideInfo) -> Complex:
    """SCE's filter, from the wanted user's true channel."""
    equalizer = make_equalizer(settings)
    taps = np.array(side_info.channel, dtype=np.complex128)
    design(equalizer, taps, side_info.noise_variance / side_info.users)
    return bins.from_lanes(equalizer.weights, settings.block_size)


_SOLVERS = {Scheme.DA: mmse_weights, Scheme.SCE: diagonal_weights}


def solver(bound: str) -> Callable[[Settings, SideInfo], Complex]:
    """The function that gives the weights of a bound."""
    algorithm = algorithm_named(bound)
    if algorithm.knows_symbols:
        return matched_weights
    return widely_linear_weights if algorithm.widely_linear else _SOLVERS[algorithm.scheme]


class BoundTrainer(Trainer):
    """It writes the taps of a bound, and writes them again when users join."""

    def __init__(self, settings: Settings, side_info: SideInfo | None, bin_filter: Filter) -> None:
        super().__init__(settings, side_info, bin_filter)
        if side_info is None:
            raise InputError(
                f"{settings.algorithm} needs the true channel, which only a simulated link has; "
                "choose an adaptive algorithm such as da-rls"
            )
        if np.ndim(side_info.channel) != 1 or len(side_info.channel) > settings.block_chips:
            raise InputError(
                f"the true channel must be a vector of at most {settings.block_chips} taps"
            )
        if not 1 <= side_info.users <= settings.users:
            raise InputError(f"side information of {side_info.users} users needs as many in users")
        told = 1 if side_info.uplink is None else len(side_info.uplink)
        if settings.uplink and told < len(settings.active_codes):
            raise InputError("the side information of an uplink needs a response for each user")
        if settings.doppler_hz or settings.offset_hz or settings.crystal_ppm:
            message = "knows the channel of block 0 only, so it is no bound on one that changes"
            warn(f"{settings.algorithm} {message}")
        stages = [side_info]
        if settings.joining_users:
            stages.append(replace(side_info, users=side_info.users + settings.joining_users))
        self._weights = [solver(settings.algorithm)(settings, stage) for stage in stages]
        self._known = [whitened(settings, s) if settings.cancels else None for s in stages]
        self.state = _Idle()

    def between_blocks(self, block: int) -> int | None:
        joined = block >= self.settings.join_block
        stage = -1 if joined else 0
        self.filter.taps[:], self.known = bins.to_lanes(self._weights[stage]), self._known[stage]
        return None if joined else self.settings.join_block


class MatchedFilterBound(FloatDetector):
    """Each symbol as if it were sent alone, in the noise that it really met.

    It takes the link's true signal off the chips, and gives each symbol back behind the filter. So
    it must see the link's blocks in order, from block 0 on.
    """

    def detect(self, frames: Complex, pilots: Int8, modes: Int8) -> Real:
        if not (self.side_info and self.side_info.signal):
            raise InputError(f"{self.settings.algorithm} needs the `side_info` of a `Link`")
        signal, symbols = self.side_info.signal(self.blocks, len(frames))
        return super().detect(frames - signal, pilots, modes) + symbols


class _Idle(NamedTuple):
    """A bound learns nothing from the blocks."""

    @no_alloc_kernel
    def before_block(self, bin_filter: Filter, block: Block) -> None:
        pass

    @no_alloc_kernel
    def after_block(self, bin_filter: Filter, block: Block) -> bool:
        return False
