"""The converter: the one place where floating point becomes words."""

import numpy as np
from numpy.typing import ArrayLike

from scfde.fixedpoint.arithmetic import SATURATIONS, cast, single_format
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.tables import Words
from scfde.model.arrays import Real
from scfde.model.errors import InputError
from scfde.model.jit import no_alloc_kernel

__all__ = ["quantize"]

_RANGE = 2.0**29  # far past any input format, and within the 32 bits that AVX2 converts to


def quantize(chips: ArrayLike, formats: Formats) -> Words:
    """Round and saturate chips to the format `input`; I and Q form a new last axis."""
    return convert(chips, formats)[0]


def convert(chips: ArrayLike, formats: Formats) -> tuple[Words, int]:
    """The words of `quantize`, and how many of them were clipped."""
    fmt = formats["input"]
    samples = np.ascontiguousarray(chips, dtype=np.complex128)
    words, table = np.empty((*samples.shape, 2), dtype=np.int64), single_format(fmt)
    if _quarters(samples.reshape(-1).view(np.float64), 2 / fmt.lsb, words.reshape(-1)):
        raise InputError("the chips hold NaNs")
    cast(table, 0, words.reshape(-1), fmt.fraction + 2)
    return words, int(table.entries[0, SATURATIONS])


@no_alloc_kernel
def _quarters(values: Real, scale: float, words: Words) -> int:
    """Values in quarters of a word, odd unless exact: every rounding mode can be told from that.

    Returns the count of NaNs.
    """
    nans = 0
    for i in range(values.size):
        halves = min(max(values[i] * scale, -_RANGE), _RANGE)
        words[i] = np.int32(np.floor(halves) + np.ceil(halves))
        nans += values[i] != values[i]
    return nans
