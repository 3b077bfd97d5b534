"""Soft cancellation: each round takes the expected symbols of all users off a block.

In bin n, A holds the users' signatures, and Q is the covariance of the noise and of what
interfering blocks add. BPSK takes each bin together with the conjugate of bin N − n. With
G = Aᴴ·Q⁻¹·A, y = Aᴴ·Q⁻¹·v and b̂ = 0 at first, a round computes for each user k:

1. ρ = max(1 − mean b̂², 10⁻³) over the block, and H = (G + diag(1/ρ))⁻¹ in each bin.
2. h, the mean of H[k, k] over the bins, and the filter's gain m = 1 − h/ρ.
3. The output s = b̂ + IDFT(H·(y − G·DFT b̂))/m, whose noise has the variance h/m.
4. b̂ = tanh(s·m/h).

The first round is the MMSE filter without its bias, and each further one is a pass.
"""

import numpy as np

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detectors.direct.widely_linear import augmented
from scfde.model.detectors.filter import HISTORY, FloatDetector
from scfde.model.errors import warn
from scfde.model.jit import kernel
from scfde.model.settings import Settings

LEAST_DOUBT = 1e-3  # of ρ


def cancelled(settings: Settings, a: Complex, whitened: Complex, chips: Complex) -> Real:
    """The wanted user's soft values after all passes, from A, Q⁻¹·A and blocks without prefixes."""
    modulation, matched = settings.modulation, whitened.conj()
    v = np.fft.fft(chips.reshape(len(chips), settings.block_size, -1), axis=1, norm="ortho")
    v = augmented(v) if modulation.is_real else v / modulation.amplitude
    gram = np.ascontiguousarray((matched.swapaxes(1, 2) @ a).transpose(1, 2, 0))
    y = np.ascontiguousarray((v.swapaxes(0, 1) @ matched).transpose(1, 2, 0))  # [block, k, n]
    expected = soft = np.zeros((*y.shape[:2], settings.block_bits))
    for done in range(settings.cancellation_passes + 1):
        loads = 1 / np.maximum(1 - (expected**2).mean(axis=2), LEAST_DOUBT)
        spectra = np.fft.fft(modulation.points(expected), norm="ortho")
        h = _filter_residual(gram, loads, y, spectra)
        gain = np.maximum(1 - h * loads, 1e-14)[..., None]
        soft = expected + modulation.values(np.fft.ifft(spectra, norm="ortho")) / gain
        expected = np.tanh(soft * gain / h[..., None])
        if (
            not done
            and settings.algorithm.has_preamble
            and _are_unequal(soft**2 - h[..., None] / gain)
        ):
            warn(
                f"the users arrive with unequal powers, and {settings.algorithm} assumes equal "
                "ones, so cancellation may do harm; compare it with cancellation_passes=0"
            )
    return soft[:, 0]


def _are_unequal(powers: Real) -> bool:
    """Whether one user clearly has twice another's power, from samples of each on the last axis."""
    mean = powers.mean(axis=(0, 2))
    doubt = 5 * powers.std(axis=(0, 2)) / np.sqrt(powers[:, 0].size)
    return bool(0 < (mean - doubt).max() > 2 * (mean + doubt).min())


class CancellingDetector(FloatDetector):
    """The filter runs as ever, for any carrier loop, and the passes then replace its output."""

    def _filter_frames(self, frames: Complex, pilots: Int8, modes: Int8, soft: Real) -> None:
        start = 0
        while start < len(frames):
            # What the trainer knows stays the same until it next pauses.
            count = min(HISTORY, self._pause - self._filtered) if self._pause else HISTORY
            rows, known, start = slice(start, start + count), self.trainer.known, start + count
            super()._filter_frames(frames[rows], pilots[rows], modes[rows], soft[rows])
            if known:
                turns = np.exp(-1j * self.trainer.phases(len(soft[rows])))[:, None]
                chips = frames[rows, self.settings.prefix :] * turns
                soft[rows] = cancelled(self.settings, *known, chips)

    @property
    def weights(self) -> Complex:
        raise NotImplementedError("soft cancellation is no filter")


@kernel
def _filter_residual(gram: Complex, loads: Real, y: Complex, spectra: Complex) -> Real:
    """Replace the `spectra` of b̂ by H·(y − G·DFT b̂), and return h. The last axis is the bin.

    H comes from Gauss-Jordan elimination, which needs no pivoting on a positive definite matrix.
    """
    blocks, users, size = y.shape
    h, inverse = np.zeros((blocks, users)), np.empty_like(gram)
    residual, factor = np.empty_like(gram[0]), np.empty_like(gram[0, 0])
    for row in range(blocks):
        is_new = row == 0
        for k in range(users):
            is_new |= loads[row, k] != loads[row - 1, k]
        if is_new:
            for k, j, n in np.ndindex(users, users, size):
                inverse[k, j, n] = gram[k, j, n] + loads[row, k] * (j == k)
            for k in range(users):
                for n in range(size):
                    factor[n], inverse[k, k, n] = 1 / inverse[k, k, n].real, 1
                for j, n in np.ndindex(users, size):
                    inverse[k, j, n] *= factor[n]
                for i in range(users):
                    if i != k:
                        for n in range(size):
                            factor[n], inverse[i, k, n] = inverse[i, k, n], 0
                        for j in range(users):
                            for n in range(size):
                                inverse[i, j, n] -= factor[n] * inverse[k, j, n]
        for k, n in np.ndindex(users, size):
            residual[k, n] = y[row, k, n]
            for j in range(users):
                residual[k, n] -= gram[k, j, n] * spectra[row, j, n]
        for k, n in np.ndindex(users, size):
            h[row, k] += inverse[k, k, n].real / size
            spectra[row, k, n] = 0
            for j in range(users):
                spectra[row, k, n] += inverse[k, j, n] * residual[j, n]
    return h
