"""Measuring the values that the signals of the bit-true model take."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from scfde.fixedpoint.core import Core
from scfde.fixedpoint.signals import Format, SignalFormats
from scfde.fixedpoint.tables import Words
from scfde.model.arrays import Int8, Real
from scfde.model.jit import no_alloc_kernel
from scfde.model.jit.words import top_bit
from scfde.model.settings import Settings

OCTAVES = range(-48, 24)
TRACED_BLOCKS = 4  # so few that the trace stays in the processor's cache
_LOWEST, _ZEROS = OCTAVES[0], len(OCTAVES)
# Values from floating point are put in a trace buffer with so many fraction bits.
_FRACTION = 36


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


class WatchedCore(Core):
    """A core that gathers the `ranges` of its signals."""

    def __init__(self, settings: Settings, formats: SignalFormats) -> None:
        super().__init__(settings, formats)
        self._trace = self.start_trace(TRACED_BLOCKS)
        self._counts = np.zeros((len(formats), _ZEROS + 1), dtype=np.int64)
        self._extremes = np.tile([np.inf, -np.inf], (len(formats), 1))
        for name, value in self.trainer.inputs.items():
            self.watch(name, np.array([value]))

    def run(self, words: Words, pilots: Int8, modes: Int8) -> Words:
        soft = np.empty(np.shape(pilots), dtype=np.int64)
        for at in range(0, len(words), TRACED_BLOCKS):
            part = slice(at, at + TRACED_BLOCKS)
            soft[part] = super().run(words[part], pilots[part], modes[part])
            _scan(self._trace, self._counts, self._extremes)
            self._trace[0] = 1
        return soft

    @property
    def ranges(self) -> dict[str, Range]:
        """The range of each signal that has had a value; tables have none."""
        saturations, ranges = self.saturations, {}
        for row, name in enumerate(self.formats):
            counts, (low, high) = (a[row].tolist() for a in (self._counts, self._extremes))
            if any(counts):
                ranges[name] = Range(sum(counts), low, high, saturations[name], tuple(counts[:-1]))
        return ranges

    def watch(self, name: str, values: Real) -> None:
        """Add values that reach a signal from floating point."""
        limit = 2.0 ** OCTAVES[-1]
        words = (values.clip(-limit, limit) * 2.0**_FRACTION).astype(np.int64)
        row = list(self.formats).index(name)
        trace = np.concatenate(([4 + words.size, row, _FRACTION, words.size], words))
        _scan(trace, self._counts, self._extremes)


@no_alloc_kernel
def _scan(trace: Words, counts: Words, extremes: Real) -> None:
    at = 1
    while at < trace[0]:
        row, fraction, size = trace[at], trace[at + 1], trace[at + 2]
        words, at = trace[at + 3 : at + 3 + size], at + 3 + size
        if size == 0:
            continue
        low = high = words[0]
        for i in range(size):
            low, high = min(low, words[i]), max(high, words[i])
            octave = top_bit(abs(words[i])) + 1 - fraction - _LOWEST
            counts[row, min(max(octave, 0), _ZEROS - 1) if words[i] else _ZEROS] += 1
        extremes[row, 0] = min(extremes[row, 0], low * 2.0**-fraction)
        extremes[row, 1] = max(extremes[row, 1], high * 2.0**-fraction)
