"""The bit-true front end, and the receiver that it makes with the bit-true detector.

It takes the steps of `scfde.model.front_end`, and rounds where the hardware does. Every value is a
word times a power of two, and short enough for a double to hold it exactly.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from scfde.fixedpoint import front_end_formats as constants
from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.fixedpoint.limits import checked_formats
from scfde.model.arrays import Complex, Real
from scfde.model.front_end.layout import Arithmetic, Layout
from scfde.model.front_end.receiver import FloatReceiver
from scfde.model.settings import Settings


class WordArithmetic(Arithmetic):
    """The front end's arithmetic in these formats."""

    def __init__(self, settings: Settings, formats: Formats) -> None:
        ratio = constants.ratio_word(settings) * constants.RATIO.lsb
        super().__init__(Layout(settings.packet_format), ratio)
        chips = replace(formats["input"], rounding=Rounding.HALF_UP)
        self._formats = {**formats.front_end, "input": chips}
        self._ppm = constants.ppm_word(settings) * 2.0**-constants.PPM_FRACTION

    def cast(self, signal: str, values: Real) -> Real:
        fmt = self._formats[signal]
        words = values * (1 / fmt.lsb)
        if fmt.rounding == Rounding.HALF_UP:
            words += 0.5
        np.clip(np.floor(words, out=words), fmt.smallest, fmt.largest, out=words)
        if signal in constants.MID_RISER:
            words += 0.5
        words *= fmt.lsb
        return words

    def polar(self, z: Complex, signal: str) -> tuple[Real, Real]:
        """By CORDIC."""
        turn = self._formats["turn"]
        lsb = (2 if signal == "sign" else self._formats[signal].lsb) * 2.0**-constants.VECTOR_GUARD
        x, y = ((part / lsb).astype(np.int64) for part in (z.real, z.imag))
        angle = (x < 0) * (1 << turn.width + constants.TURN_GUARD - 1)
        x, y = np.abs(x), np.where(x < 0, -y, y)
        for shift, step in enumerate(constants.arctangents(turn)):
            way = np.where(y < 0, -1, 1)
            x, y, angle = x + way * (y >> shift), y - way * (x >> shift), angle + way * step
        magnitude = np.asarray(x * (constants.MAGNITUDE_SCALE * lsb))
        return magnitude, (angle >> constants.TURN_GUARD) * turn.lsb % 1

    def gain(self, magnitude: float) -> float:
        fitting = (n for n in constants.GAIN_SHIFTS if magnitude * 2.0**n < constants.TOP_MAGNITUDE)
        return 2.0 ** max(fitting, default=constants.GAIN_SHIFTS[0])

    def turn(self, phase: float) -> float:
        lsb = self._formats["turn"].lsb
        return math.floor(phase / lsb) * lsb

    def drift(self, phase: float) -> float:
        return _cast(phase, self._formats["phase"]) * self.ratio

    def crystal_ppm(self, frequency: float) -> float:
        slip, lsb = _cast(frequency, self._formats["frequency"]), 2.0**-constants.SLIP_FRACTION
        return _cast(
            math.floor(slip * self.ratio / lsb) * lsb * self._ppm, self._formats["crystal"]
        )


class FixedReceiver(FloatReceiver):
    """The bit-true model of the receiver."""

    def __init__(
        self, settings: Settings, pilots: ArrayLike | None = None, formats: Formats | None = None
    ) -> None:
        self.formats = checked_formats(replace(settings, front_end=True), formats)
        self._clipped = 0
        self._detector: FixedDetector | None = None
        super().__init__(settings, pilots)

    def arithmetic(self) -> Arithmetic:
        return WordArithmetic(self.settings, self.formats)

    def open_detector(self, settings: Settings) -> FixedDetector:
        self._clipped, self._detector = self.saturations, FixedDetector(settings, self.formats)
        return self._detector

    @property
    def saturations(self) -> int:
        """How many words the casts of its detector have clipped."""
        return self._clipped + (self._detector.saturations if self._detector else 0)


def _cast(value: float, fmt: Format) -> float:
    word = math.floor(value / fmt.lsb + (fmt.rounding == Rounding.HALF_UP) / 2)
    return min(max(word, fmt.smallest), fmt.largest) * fmt.lsb
