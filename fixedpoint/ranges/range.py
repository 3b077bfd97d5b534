"""The values that one signal took."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from scfde.fixedpoint.formats import Format

OCTAVES = range(-48, 24)


@dataclass(frozen=True)
class Range:
    """What a signal's casts were given, before rounding; I and Q count singly. Ranges add.

    `histogram` counts the values with 2^(k−1) ≤ |x| < 2^k for each k of `OCTAVES`; its two ends
    take what lies beyond. Zeros are in `count` alone.
    """

    count: int = 0
    low: float = math.inf
    high: float = -math.inf
    saturations: int = 0
    histogram: tuple[int, ...] = (0,) * len(OCTAVES)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.count + other.count,
            min(self.low, other.low),
            max(self.high, other.high),
            self.saturations + other.saturations,
            tuple(a + b for a, b in zip(self.histogram, other.histogram, strict=True)),
        )

    def underflows(self, fmt: Format) -> int:
        """How many values were not zero, but less than half of the format's last bit."""
        return sum(self.histogram[: max(-fmt.fraction - OCTAVES[0], 0)])

    def whole_bits(self, share: float = 0) -> int:
        """The least k for which at most `share` of the values reach 2^k; 0 if all were zero."""
        if not any(self.histogram):
            return 0
        from_top = np.cumsum(self.histogram[::-1])
        allowed = min(share * self.count, from_top[-1] - 1)
        return OCTAVES[-1 - int(np.argmax(from_top > allowed))]
