"""SCE's diagonal equalizer and its despreader, as one filter of N bins × Nc chip phases."""

import functools
from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.detectors.bins import Dft, make_dft, to_lanes, transform
from scfde.model.detectors.sce.toeplitz import dot
from scfde.model.jit import lanes, no_alloc_kernel
from scfde.model.jit.lanes import broadcast, conj, inner, load, store
from scfde.model.link.transmitter import spreading_codes
from scfde.model.settings import Settings


class DiagonalEqualizer(NamedTuple):
    """Tables and result of `design`, as lanes. Index j stands for bin n + N·j of the M bins."""

    weights: Real  # [g, p]
    rotation: Real  # [g, j, p]: `phase_rotation`
    code: Real  # [g, j]: the despreader's response
    phases: Real  # scratch [g, p]
    wide: Real  # scratch [g, j]
    padded: Complex  # scratch: the channel, M long
    dft: Dft


def make_equalizer(settings: Settings) -> DiagonalEqualizer:
    """An equalizer with zero weights."""
    size, spreading = settings.block_size, settings.spreading
    code = np.fft.fft(spreading_codes(settings)[0], size * spreading).reshape(spreading, size).T
    code /= settings.modulation.amplitude
    rotation, despreader = _rotation(size, spreading), to_lanes(code.conj() / np.sqrt(spreading))
    weights, phases, wide = lanes.zeros(3, len(rotation), spreading)
    padded = np.zeros(size * spreading, dtype=np.complex128)
    return DiagonalEqualizer(
        weights, rotation, despreader, phases, wide, padded, make_dft(settings)
    )


def phase_rotation(size: int, spreading: int) -> Complex:
    """The unitary T[n, j, p] that maps v[n] to the bins n + N·j of the M-point DFT."""
    wide = np.arange(size)[:, None] + size * np.arange(spreading)
    cycles = wide[:, :, None] * np.arange(spreading) / (size * spreading)
    return np.asarray(np.exp(-2j * np.pi * cycles) / np.sqrt(spreading))


@functools.lru_cache(maxsize=4)
def _rotation(size: int, spreading: int) -> Real:
    return to_lanes(phase_rotation(size, spreading))


@no_alloc_kernel
def design(equalizer: DiagonalEqualizer, taps: Complex, noise_per_user: float) -> None:
    """Set the weights to conj(H)/(|H|² + Nc·σ²/K) and despreading, given σ²/K."""
    weights, rotation, code, phases, wide, padded, dft = equalizer
    groups, spreading = weights.shape[:2]
    for lag in range(len(taps)):
        padded[lag] = taps[lag]
    transform(dft, padded, phases)
    floor = max(spreading * noise_per_user, 1e-14 * dot(taps, taps), 1e-280)
    for g in range(groups):
        for j in range(spreading):
            response = broadcast(0j)
            for p in range(spreading):
                response += load(rotation, (g, j, p)) * load(phases, (g, p))
            response *= np.sqrt(len(padded))
            scale = 1 / (inner(response, response) + floor)
            store(wide, (g, j), conj(response) * load(code, (g, j)) * scale)
        for p in range(spreading):
            summed = broadcast(0j)
            for j in range(spreading):
                summed += load(rotation, (g, j, p)) * load(wide, (g, j))
            store(weights, (g, p), summed)
