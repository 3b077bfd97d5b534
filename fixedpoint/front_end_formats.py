"""The formats and the constants that the bit-true front end shares with its RTL."""

import math

from scfde.fixedpoint.signals import Format, Rounding, Signal, SignalFormats
from scfde.model.errors import InputError
from scfde.model.front_end.layout import UNIT_MAGNITUDE
from scfde.model.settings import Settings

SIGNALS = {
    "sample": Signal("the converter's samples", max_width=16, is_input=True),
    "dc": Signal("the mean of the samples", max_width=20),
    "correlation": Signal("the sync word's correlation, ahead of its square", max_width=8),
    "midamble": Signal("a midamble's chips", max_width=8),
    "turn": Signal("the phase of a symbol or a midamble, in cycles", False, 4, 10, headroom=0),
    "phase": Signal("the carrier's phase as it gives the drift, in cycles", max_width=18),
    "frequency": Signal("its frequency as it gives the error, in cycles per frame", max_width=18),
    "crystal": Signal("the crystal's error, in ppm", max_width=24),
}
# A word of these stands for the middle of its step, so inverting its bits negates it.
MID_RISER = ("correlation", "midamble")
RATIO = Format(17, 16, signed=False)
"""The register that holds the chip rate over the carrier's frequency."""
MIN_RATIO_WORD = 64
GAIN_SHIFTS = range(-1, 3)
"""A packet's gain is 2 to one of these: the highest that keeps its level under `TOP_MAGNITUDE`."""
TOP_MAGNITUDE = 1.4 * UNIT_MAGNITUDE
MAGNITUDE_SCALE = 5 / 8  # about one over the gain of CORDIC
# Bits behind the binary point: in CORDIC's vector and phase, of the drift per frame, and of ppm.
VECTOR_GUARD, TURN_GUARD, SLIP_FRACTION, PPM_FRACTION = 2, 2, 24, 4


def front_end_formats(formats: dict[str, Format]) -> SignalFormats:
    """These words with the roundings that the front end has built in."""
    nearest = ("sample", "dc", "crystal")
    rounded = {
        name: Format(f.width, f.fraction, Rounding.HALF_UP if name in nearest else Rounding.FLOOR)
        for name, f in formats.items()
    }
    return SignalFormats(SIGNALS, rounded)


DEFAULT_FORMATS = front_end_formats(
    {
        "sample": Format(8, 5),
        "dc": Format(10, 7),
        "correlation": Format(6, 0),
        "midamble": Format(3, 1),
        "turn": Format(8, 8),
        "phase": Format(18, 5),
        "frequency": Format(18, 20),
        "crystal": Format(16, 6),
    }
)


def ratio_word(settings: Settings) -> int:
    """The word of `RATIO` for the settings' carrier."""
    word = round(settings.chip_rate / settings.carrier_hz / RATIO.lsb)
    if not MIN_RATIO_WORD <= word <= RATIO.largest:
        low, high = (settings.chip_rate / n / RATIO.lsb for n in (RATIO.largest, MIN_RATIO_WORD))
        raise InputError(
            f"at this chip rate the bit-true front end takes a carrier_hz from {low:.3g} to "
            f"{high:.3g}, not {settings.carrier_hz:g}"
        )
    return word


def ppm_word(settings: Settings) -> int:
    """The ppm that a drift of one chip per frame stands for, with `PPM_FRACTION` bits."""
    return round(1e6 / settings.frame_chips * (1 << PPM_FRACTION))


def arctangents(turn: Format) -> list[int]:
    """The angle of each of CORDIC's rotations, with `TURN_GUARD` more bits than `turn`."""
    scale = 2 ** (turn.width + TURN_GUARD) / math.tau
    return [round(scale * math.atan(2.0**-n)) for n in range(turn.width - 2)]
