"""The input gain: a shift and one addition, in steps of about 3 dB."""

from dataclasses import replace

from scfde.fixedpoint.arithmetic import cast_words
from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.fixedpoint.tables import Words
from scfde.model.errors import InputError

GAIN_STEPS = range(-8, 8)
GAIN_FRACTION = 5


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
