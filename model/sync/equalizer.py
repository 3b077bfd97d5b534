"""The synchroniser's own least-squares filter, and what its output says about a clock."""

import numpy as np
from scipy import fft

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.settings import Settings
from scfde.model.sync.trust import DropDetector

RIDGE = 0.25  # for chips of unit power
QUALITY_VARIANCE = 0.2  # for one symbol of noise
FAINTEST = 1e-3  # Symbols of less power are an echo of the signal, however clean they look.
STANDARD_ERRORS = 7  # A change of so many is no chance.


def _spectra(settings: Settings, frames: Complex) -> Complex:
    """N bins × blocks × Nc: the unitary DFT of each chip phase of each block."""
    phases = frames[:, settings.prefix :].reshape(len(frames), settings.block_size, -1)
    return np.asarray(fft.fft(phases.transpose(1, 0, 2), axis=0, norm="ortho"))


class LeastSquaresEqualizer:
    """The direct-adaptation filter, solved in one step from its training blocks."""

    def __init__(self, settings: Settings, frames: Complex, symbols: Int8) -> None:
        self._settings = settings
        self._covariance = self._correlation = np.zeros((), np.complex128)
        self.train(frames, symbols)

    def train(self, frames: Complex, symbols: Int8 | Real, forgetting: float = 1.0) -> None:
        """Add blocks and their symbols to the earlier ones, which are weighted by `forgetting`."""
        inputs = _spectra(self._settings, frames)
        adjoint = inputs.conj().transpose(0, 2, 1)
        targets = fft.fft(symbols.T, axis=0, norm="ortho")[..., None]
        self._covariance = forgetting * self._covariance + adjoint @ inputs
        self._correlation = forgetting * self._correlation + adjoint @ targets
        floor = RIDGE * np.eye(self._settings.spreading)
        self._weights = np.linalg.solve(self._covariance + floor, self._correlation)

    def __call__(self, frames: Complex) -> Complex:
        """Blocks × N complex soft symbols."""
        outputs = _spectra(self._settings, frames) @ self._weights
        return np.asarray(fft.ifft(outputs[..., 0].T, norm="ortho"))

    @property
    def explained(self) -> float:
        """Σ b·y over the training blocks."""
        return float(np.vdot(self._correlation, self._weights).real)

    def slide(self, chips: Complex) -> Complex:
        """The soft symbol that would start at each chip, with no regard for blocks."""
        settings, size = self._settings, self._settings.block_chips
        cyclic = fft.fft(self._weights[..., 0], axis=0, norm="forward").ravel()
        # The taps gather round the channel, which lies within a prefix of the symbol's start.
        lead = max(size - settings.spreading - min(settings.prefix, settings.taps), 0) // 2
        length = fft.next_fast_len(len(chips) + size)
        response = fft.fft(np.roll(cyclic, lead)[::-1], length)
        output = fft.ifft(fft.fft(chips, length) * response)
        return np.asarray(output[size - 1 - lead :][: len(chips)])


def held_out(settings: Settings, frames: Complex, symbols: Int8) -> Complex:
    """Each block's soft symbols from the filter that is fitted to all the other blocks."""
    inputs = _spectra(settings, frames)
    adjoint = inputs.conj().transpose(0, 2, 1)
    solved = np.linalg.solve(adjoint @ inputs + RIDGE * np.eye(settings.spreading), adjoint)
    targets = fft.fft(symbols.T, axis=0, norm="ortho")
    fitted = (inputs @ (solved @ targets[..., None]))[..., 0]
    leverage = np.einsum("nbp,npb->nb", inputs, solved).real
    return np.asarray(fft.ifft(((fitted - leverage * targets) / (1 - leverage)).T, norm="ortho"))


def fit_error(settings: Settings, frames: Complex, pilots: Int8) -> float:
    """The best filter's cost per symbol: |y − b|² + RIDGE·‖w‖², which equals 1 − b·y."""
    return 1 - LeastSquaresEqualizer(settings, frames, pilots).explained / pilots.size


def decisions(soft: Complex) -> Real:
    """The nearest symbols, ±1."""
    return np.where(soft.real < 0, -1.0, 1.0)


def quality(soft: Complex) -> Real:
    """The share of each block's power that lies in symbols ±a: 1 if clean, near 1/π for noise."""
    power = np.mean(np.abs(soft) ** 2, axis=-1)
    return np.asarray(np.mean(np.abs(soft.real), axis=-1) ** 2 / (power + FAINTEST))


def quality_test(level: float, block_size: int) -> DropDetector:
    """The test of whether blocks still have that `quality`, or only that of noise."""
    noise = 1 / np.pi + (0.5 - 1 / np.pi) / block_size
    return DropDetector(level, noise, QUALITY_VARIANCE, block_size)


def phase_error(soft: Complex) -> tuple[float, float]:
    """The symbols' angle from the real axis, within ±π/2, and its standard error."""
    squares = soft.ravel() ** 2
    total = squares.sum()
    angle = float(np.angle(total))
    scatter = np.linalg.norm((squares * np.exp(-1j * angle)).imag)
    return angle / 2, float(scatter / (2 * abs(total) + 1e-30))


def upright(soft: Complex) -> Complex:
    """The symbols without their `phase_error`."""
    return np.asarray(soft * np.exp(-1j * phase_error(soft)[0]))
