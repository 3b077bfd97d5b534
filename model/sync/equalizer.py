"""The synchroniser's own least-squares filter, and what its output says about a clock."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.modulation import Modulation
from scfde.model.settings import Settings
from scfde.model.sync.trust import DropDetector

RIDGE = 0.25  # for chips of unit power
QUALITY_VARIANCE = 0.2  # for one symbol of noise
FAINTEST = 1e-3  # Symbols of less power are an echo of the signal, however clean they look.
STANDARD_ERRORS = 7  # A change of so many is no chance.

Points = NDArray[Any]
"""Blocks × N symbols of energy 1, real or complex. The filter's output has their scale."""


def _spectra(settings: Settings, frames: Complex) -> Complex:
    """N bins × blocks × Nc: the unitary DFT of each chip phase of each block."""
    phases = frames[:, settings.prefix :].reshape(len(frames), settings.block_size, -1)
    return np.asarray(fft.fft(phases.transpose(1, 0, 2), axis=0, norm="ortho"))


class LeastSquaresEqualizer:
    """The direct-adaptation filter, solved in one step from its training blocks."""

    def __init__(self, settings: Settings, frames: Complex, symbols: Points) -> None:
        self.settings = settings
        self._covariance = self._correlation = np.zeros((), np.complex128)
        self.train(frames, symbols)

    def train(self, frames: Complex, symbols: Points, forgetting: float = 1.0) -> None:
        """Add blocks and their symbols to the earlier ones, which are weighted by `forgetting`."""
        inputs = _spectra(self.settings, frames)
        adjoint = inputs.conj().transpose(0, 2, 1)
        targets = fft.fft(symbols.T, axis=0, norm="ortho")[..., None]
        self._covariance = forgetting * self._covariance + adjoint @ inputs
        self._correlation = forgetting * self._correlation + adjoint @ targets
        floor = RIDGE * np.eye(self.settings.spreading)
        self._weights = np.linalg.solve(self._covariance + floor, self._correlation)

    def __call__(self, frames: Complex) -> Complex:
        """Blocks × N complex soft symbols."""
        outputs = _spectra(self.settings, frames) @ self._weights
        return np.asarray(fft.ifft(outputs[..., 0].T, norm="ortho"))

    @property
    def explained(self) -> float:
        """Σ b·y over the training blocks."""
        return float(np.vdot(self._correlation, self._weights).real)

    def slide(self, chips: Complex) -> Complex:
        """The soft symbol that would start at each chip, with no regard for blocks."""
        settings, size = self.settings, self.settings.block_chips
        cyclic = fft.fft(self._weights[..., 0], axis=0, norm="forward").ravel()
        # The taps gather round the channel, which lies within a prefix of the symbol's start.
        lead = max(size - settings.spreading - min(settings.prefix, settings.taps), 0) // 2
        length = fft.next_fast_len(len(chips) + size)
        response = fft.fft(np.roll(cyclic, lead)[::-1], length)
        output = fft.ifft(fft.fft(chips, length) * response)
        return np.asarray(output[size - 1 - lead :][: len(chips)])


def held_out(settings: Settings, frames: Complex, symbols: Points) -> Complex:
    """Each block's soft symbols from the filter that is fitted to all the other blocks."""
    inputs = _spectra(settings, frames)
    adjoint = inputs.conj().transpose(0, 2, 1)
    solved = np.linalg.solve(adjoint @ inputs + RIDGE * np.eye(settings.spreading), adjoint)
    targets = fft.fft(symbols.T, axis=0, norm="ortho")
    fitted = (inputs @ (solved @ targets[..., None]))[..., 0]
    leverage = np.einsum("nbp,npb->nb", inputs, solved).real
    return np.asarray(fft.ifft(((fitted - leverage * targets) / (1 - leverage)).T, norm="ortho"))


def fit_error(settings: Settings, frames: Complex, pilots: Points) -> float:
    """The best filter's cost per symbol: |y − b|² + RIDGE·‖w‖², which equals 1 − b·y."""
    return 1 - LeastSquaresEqualizer(settings, frames, pilots).explained / pilots.size


def unit_points(values: Int8 | Real, modulation: Modulation) -> Points:
    """The symbols of these values ±1."""
    return values if modulation.is_real else modulation.amplitude * modulation.points(values)


def decisions(soft: Points, modulation: Modulation) -> Points:
    """The nearest symbols."""
    return unit_points(np.where(modulation.values(soft) < 0, -1.0, 1.0), modulation)


def amplitude(soft: Complex, modulation: Modulation) -> Real:
    """The mean size of each block's symbols, along their decisions."""
    return np.asarray(np.mean(np.abs(modulation.values(soft)), axis=-1) / modulation.amplitude)


def quality(soft: Complex, modulation: Modulation) -> Real:
    """How much of each block's power lies in symbols of one size: 1 if clean, near 1/π for noise.

    Noise has the share 1/π in each part that is in use, so the scale is stretched for two parts.
    """
    share = amplitude(soft, modulation) ** 2 / (np.mean(np.abs(soft) ** 2, axis=-1) + FAINTEST)
    stretch = (modulation.parts - 1) / (np.pi - modulation.parts)
    return np.asarray(np.maximum(share - stretch * (1 - share), 0))


def quality_test(level: float, settings: Settings) -> DropDetector:
    """The test of whether blocks still have that `quality`, or only that of noise."""
    noise = 1 / np.pi + (0.5 - 1 / np.pi) * settings.modulation.parts / settings.block_size
    return DropDetector(level, noise, QUALITY_VARIANCE, settings.block_size)


def symmetry(modulation: Modulation) -> int:
    """In how many phases the constellation looks the same."""
    return 2 * modulation.parts


def folded(soft: Complex, modulation: Modulation) -> Complex:
    """|y|² at `symmetry` times y's angle from the nearest symbol, which is free of the data."""
    squares = soft**2
    return squares if modulation.is_real else -(squares**2) / (np.abs(squares) + 1e-30)


def phase_error(soft: Complex, modulation: Modulation) -> tuple[float, float]:
    """The symbols' angle from the constellation, within ±π/`symmetry`, and its standard error."""
    powers, order = folded(soft.ravel(), modulation), symmetry(modulation)
    total = powers.sum()
    angle = float(np.angle(total))
    scatter = np.linalg.norm((powers * np.exp(-1j * angle)).imag)
    return angle / order, float(scatter / (order * abs(total) + 1e-30))


def upright(soft: Complex, modulation: Modulation) -> Complex:
    """The symbols without their `phase_error`."""
    return np.asarray(soft * np.exp(-1j * phase_error(soft, modulation)[0]))
