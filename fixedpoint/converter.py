"""The converter: the one place where floating point becomes words."""

import numpy as np
from numpy.typing import ArrayLike

from scfde.fixedpoint.arithmetic import SATURATIONS, FormatTable, cast, point, single_format
from scfde.fixedpoint.signals import SignalFormats
from scfde.fixedpoint.tables import Words
from scfde.model.arrays import Real
from scfde.model.errors import InputError
from scfde.model.jit import no_alloc_kernel

_RANGE = 2.0**29  # far past any input format, and within the 32 bits that AVX2 converts to
_PIECE = 1024  # so few words that the cast finds them in the processor's cache


def quantize(chips: ArrayLike, formats: SignalFormats) -> Words:
    """Round and saturate chips to the format `input`; I and Q form a new last axis."""
    return convert(chips, formats)[0]


def convert(chips: ArrayLike, formats: SignalFormats) -> tuple[Words, int]:
    """The words of `quantize`, and how many of them were clipped."""
    fmt = formats["input"]
    samples = np.ascontiguousarray(chips, dtype=np.complex128)
    words, table = np.empty((*samples.shape, 2), dtype=np.int64), single_format(fmt)
    if _convert(table, samples.reshape(-1).view(np.float64), 2 / fmt.lsb, words.reshape(-1)):
        raise InputError("the chips hold NaNs")
    return words, int(table.entries[0, SATURATIONS])


@no_alloc_kernel
def _convert(table: FormatTable, values: Real, scale: float, words: Words) -> int:
    """Cast the values to the table's format, and return the count of NaNs.

    They go through quarters of a word, odd unless exact: every rounding mode can be told from that.
    """
    nans = 0
    for start in range(0, values.size, _PIECE):
        piece, quarters = values[start : start + _PIECE], words[start : start + _PIECE]
        for i in range(piece.size):
            halves = min(max(piece[i] * scale, -_RANGE), _RANGE)
            quarters[i] = np.int32(np.floor(halves) + np.ceil(halves))
            nans += piece[i] != piece[i]
        cast(table, 0, quarters, point(table, 0) + 2)
    return nans
