"""How bits become symbols. Every layer asks this type, and none asks for a modulation's name.

A block has a pilot and a soft value for each of its bits, scaled to ±1, where +1 is the bit 0. The
bits of a symbol lie side by side, I before Q. A detector's complex output has the scale of those
values, and not the symbols' energy of 1.
"""

import math
from enum import StrEnum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


class Modulation(StrEnum):
    """A Gray-mapped constellation, with so many `bits` on so many real `parts` of a symbol.

    >>> Modulation.QPSK.points(np.array([1, -1, -1, -1]))
    array([ 1.-1.j, -1.-1.j])
    """

    bits: int
    parts: int
    code: int  # its number in a register, and in the check of a packet's header

    BPSK = "bpsk", 1, 1, 0
    QPSK = "qpsk", 2, 2, 1

    def __new__(cls, name: str, bits: int = 1, parts: int = 1, code: int = 0) -> Self:
        self = str.__new__(cls, name)
        self._value_, self.bits, self.parts, self.code = name, bits, parts, code
        return self

    def __repr__(self) -> str:
        return repr(self.value)

    @property
    def is_real(self) -> bool:
        """Whether Q carries nothing, which is what a widely linear detector gains from."""
        return self.parts == 1

    @property
    def amplitude(self) -> float:
        """The factor from `points` to symbols of energy 1."""
        return 1 / math.sqrt(self.parts)

    def noise_variance(self, snr_db: float) -> float:
        """σ² of a chip at this Eb/N0, beside symbols of energy 1."""
        return 10 ** (-snr_db / 10) / self.bits

    def points(self, values: NDArray[Any]) -> NDArray[Any]:
        """The symbols of the values along the last axis. Doubles in a row are only viewed."""
        doubles = np.ascontiguousarray(values, dtype=np.float64)
        return doubles if self.is_real else doubles.view(np.complex128)

    def values(self, points: NDArray[Any]) -> NDArray[np.float64]:
        """The inverse of `points`, which also gives the soft values of a complex output."""
        if self.is_real:
            return np.asarray(points.real, dtype=np.float64)
        return np.ascontiguousarray(points, dtype=np.complex128).view(np.float64)
