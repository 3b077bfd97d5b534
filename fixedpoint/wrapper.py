"""Bit-true models of what the AXI wrapper adds to the core.

The input gain is a shift and one addition, in steps of about 3 dB. The meters measure input power
and error energy.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from scfde.fixedpoint.arithmetic import cast_words
from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.fixedpoint.tables import Words
from scfde.model.errors import InputError

GAIN_STEPS = range(-8, 8)
GAIN_FRACTION = 5
# Only so many leading bits of a word are squared, which leaves room for many terms in a sum.
OPERAND_BITS = 11
# A meter stops when the top bit of either is set, so that their ratio stays right.
SUM_BITS = 32
COUNT_BITS = 24


def gain_value(step: int) -> float:
    """The factor that the register GAIN stands for.

    >>> [gain_value(step) for step in range(-2, 4)]
    [0.5, 0.75, 1.0, 1.5, 2.0, 3.0]
    """
    if step not in GAIN_STEPS:
        raise InputError(f"the gain's steps are {GAIN_STEPS[0]} to {GAIN_STEPS[-1]}, not {step}")
    return (1.5 if step % 2 else 1.0) * 2.0 ** (step // 2)


def gain_format(formats: Formats) -> Format:
    """The format after the gain. Ties are frequent here, so rounding them up would add DC."""
    return replace(formats["input"], rounding=Rounding.HALF_EVEN)


def amplify(words: Words, step: int, formats: Formats) -> tuple[Words, int]:
    """The converter's words after the gain, and how many of them it clipped."""
    factor = round(gain_value(step) * 2**GAIN_FRACTION)
    fmt = gain_format(formats)
    return cast_words(words * factor, fmt.fraction + GAIN_FRACTION, fmt)


def error_format(formats: Formats) -> Format:
    """Holds a soft symbol minus ±1 exactly."""
    soft = formats["soft"]
    fraction = max(soft.fraction, 0)
    return Format(max(soft.width - soft.fraction, 1) + 1 + fraction, fraction)


def dropped_bits(fmt: Format) -> int:
    """The low bits of a word that a meter ignores."""
    return max(fmt.width - OPERAND_BITS, 0)


def power_fraction(formats: Formats) -> int:
    """The fraction bits of POWER_SUM."""
    return 2 * (formats["input"].fraction - dropped_bits(formats["input"]))


def error_fraction(formats: Formats) -> int:
    """The fraction bits of ERROR_SUM."""
    fmt = error_format(formats)
    return 2 * (fmt.fraction - dropped_bits(fmt))


def input_power(beats: Words, marked: NDArray[np.bool_], formats: Formats) -> tuple[int, int]:
    """POWER_SUM and POWER_COUNT of beats × lanes × 2 words. Each beat gives the next lane."""
    index = np.flatnonzero(~marked)
    chips = beats[index, index % beats.shape[1]] >> dropped_bits(formats["input"])
    return _measure((chips**2).sum(axis=1, keepdims=True))


def error_energy(soft: Words, targets: Words, formats: Formats, width: int = 1) -> tuple[int, int]:
    """ERROR_SUM and ERROR_COUNT of soft words and their targets, ±1, `width` per clock."""
    fmt = error_format(formats)
    errors = (soft << fmt.fraction - formats["soft"].fraction) - targets * (1 << fmt.fraction)
    return _measure((errors.reshape(-1, width) >> dropped_bits(fmt)) ** 2)


def _measure(terms: Words) -> tuple[int, int]:
    """The sum and the count of beats × samples terms. A meter stops only between beats."""
    width = terms.shape[1]
    sums = np.concatenate([[0], np.cumsum(terms[: (1 << COUNT_BITS - 1) // width].sum(axis=1))])
    beats = min(int(np.searchsorted(sums, 1 << SUM_BITS - 1)), len(sums) - 1)
    return int(sums[beats]), beats * width
