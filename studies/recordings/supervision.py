"""Judging a detector by its own output: whether it converged, and whether it then kept lock."""

import math

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Int8, Real
from scfde.model.settings import Settings
from scfde.model.sync.trust import BlockStatus, DropDetector, settled

VARIANCE = 0.12  # of `_quality`, for one symbol of noise
TRACKING_MARGIN = 0.11  # A tracking filter survives any dip that stays clear of noise.
REFERENCE_SYMBOLS = 1024
CLEAR_AGREEMENT = 0.25  # That is a BER of 0.375.
LEGIBLE = 0.7  # the `_quality` at an SINR of −1.5 dB


class Supervisor:
    """Watches the soft symbols of one burst."""

    def __init__(self, settings: Settings) -> None:
        self._size, self._track = settings.block_bits, settings.track
        self._pilots, self._status = 0, bytearray()
        self._agreements: list[float] = []
        self._grades: list[float] = []
        self._drops: DropDetector | None = None

    def watch(self, soft: Real, pilots: Int8, usable: NDArray[np.intp]) -> None:
        """Take the next blocks. The first have `pilots`, and only the `usable` ones count."""
        first, soft = len(self._status), np.where(np.isfinite(soft), soft, 0)
        self._status += bytes(len(soft))
        self._pilots += len(pilots)
        training, data = usable[usable < len(pilots)], usable[usable >= len(pilots)]
        self._agreements += np.mean(np.sign(soft[training]) * pilots[training], axis=1).tolist()
        self._grades += _quality(soft[training]).tolist()
        if not len(data) or not self._grades:
            return
        self._drops = self._drops or self._drop_test()
        for block in self._drops.feed((first + data).tolist(), _quality(soft[data]), learn=False):
            self._status[block] = BlockStatus.LOST_LOCK

    def _drop_test(self) -> DropDetector:
        later = self._grades[len(self._grades) // 2 :]
        level = float(np.mean(later[-math.ceil(REFERENCE_SYMBOLS / self._size) :]))
        noise = 2 / np.pi + (1 - 2 / np.pi) / self._size
        level = min(level, noise + TRACKING_MARGIN) if self._track else level
        return DropDetector(level, noise, VARIANCE, self._size)

    def status(self, steady: bool) -> Int8:
        """A `BlockStatus` for each block.

        A frozen detector cannot lose lock on a `steady` signal, however poor its last update was.
        """
        if not _converged(np.array(self._agreements), self._size):
            return np.full(len(self._status), BlockStatus.UNTRAINED, np.int8)
        if steady and not self._track:
            return np.zeros(len(self._status), np.int8)
        return settled(np.frombuffer(self._status, np.int8), self._pilots, self._size)


def is_like_noise(soft: Real) -> bool:
    """Whether a whole payload shows no symbols."""
    return not _quality(soft.reshape(1, -1))[0] > LEGIBLE


def _quality(soft: Real) -> Real:
    """The share of each block's power that lies in symbols ±a: 1 if clean, near 2/π for noise."""
    sizes = np.abs(soft) / (np.abs(soft).max(axis=1, keepdims=True) + 1e-300)
    return np.asarray(sizes.mean(axis=1) ** 2 / (np.mean(sizes**2, axis=1) + 1e-300))


def _converged(agreements: Real, block_bits: int) -> bool:
    """Whether the decisions came to agree with the pilots, and still did so at their end.

    A block is detected before the detector learns from it, so agreement cannot be overfitting.
    """
    count = len(agreements)
    if count < 2:  # The first block is detected by a filter of zeros, which shows nothing.
        return bool(count)
    later = agreements[count // 2 :]
    if later.mean() < min(4 / math.sqrt(later.size * block_bits), CLEAR_AGREEMENT):
        return False
    sums, cuts = np.concatenate([[0], np.cumsum(agreements)]), np.arange(1, count)
    before = (sums[cuts] - sums[cuts // 2]) / (cuts - cuts // 2)
    after = (sums[-1] - sums[cuts]) / (count - cuts)
    error = np.sqrt((1 / (count - cuts) + 1 / (cuts - cuts // 2)) / block_bits)
    return not np.any((after < before / 3) & (before - after > 5 * error))
