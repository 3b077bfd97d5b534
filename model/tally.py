"""Counting errors and measuring the output SINR, a chunk at a time."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from scfde.model.arrays import Int8, Real
from scfde.model.errors import InputError
from scfde.model.jit import no_alloc_kernel

SINR_LIMIT_DB = 150.0


def sinr_db(amplitude: float, variance: float) -> float:
    """s²/(2·var r) in dB, held within ±150 dB so that it is always a finite number."""
    if amplitude == 0 or not math.isfinite(amplitude + variance):
        return -SINR_LIMIT_DB
    if variance <= 0:
        return SINR_LIMIT_DB
    ratio = 20 * math.log10(abs(amplitude)) - 10 * math.log10(2 * variance)
    return max(-SINR_LIMIT_DB, min(ratio, SINR_LIMIT_DB))


@no_alloc_kernel
def _sums(y: Real, b: Int8 | Real) -> tuple[int, float, float]:
    """The errors, Σ y·b and Σ y², in one pass."""
    errors, correlation, energy = 0, 0.0, 0.0
    for i in range(y.size):
        errors += (y[i] < 0) != (b[i] < 0)
        correlation += y[i] * b[i]
        energy += y[i] * y[i]
    return errors, correlation, energy


@dataclass(frozen=True)
class Tally:
    """Sums over soft symbols y and the symbols b that were sent. Tallies add.

    >>> tally = Tally.of([0.9, -1.1], [1, -1]) + Tally.of([-0.2, -1.0], [1, -1])
    >>> tally.errors, tally.bits
    (1, 4)
    """

    bits: int = 0
    errors: int = 0
    correlation: float = 0.0
    """Σ y·b"""
    energy: float = 0.0
    """Σ y²"""

    @classmethod
    def of(cls, soft: ArrayLike, symbols: ArrayLike) -> Self:
        """Count real soft symbols against ±1 symbols. A soft value of 0 decides +1."""
        if np.shape(soft) != np.shape(symbols):
            raise InputError(f"soft symbols of shape {np.shape(soft)} for {np.shape(symbols)} sent")
        y, b = np.asarray(soft, dtype=np.float64).ravel(), np.asarray(symbols).ravel()
        signs = b if b.dtype == np.int8 else b.astype(np.float64)
        return cls(y.size, *_sums(y, signs))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.bits + other.bits,
            self.errors + other.errors,
            self.correlation + other.correlation,
            self.energy + other.energy,
        )

    @property
    def ber(self) -> float:
        """Errors per bit; NaN if nothing was counted."""
        return self.errors / self.bits if self.bits else math.nan

    @property
    def sinr_db(self) -> float:
        """s²/(2·var r) in dB, where y = s·b + r; NaN if nothing was counted."""
        if not self.bits:
            return math.nan
        amplitude = self.correlation / self.bits
        return sinr_db(amplitude, self.energy / self.bits - amplitude * amplitude)
