"""The bit-true detector, and the base that it shares with the engines that run hardware."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from scfde.fixedpoint import carrier, tables
from scfde.fixedpoint.arithmetic import Cast, traced_casts
from scfde.fixedpoint.converter import convert, quantize
from scfde.fixedpoint.core import Core
from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.ranges import Range, WatchedCore
from scfde.fixedpoint.solver_tables import Report
from scfde.fixedpoint.tables import Words
from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detector import Detector
from scfde.model.errors import InputError, unknown
from scfde.model.preamble import PacketEstimate
from scfde.model.settings import Settings

__all__ = ["FixedDetector", "RangeProbe", "WordDetector", "quantize"]


class WordDetector(Detector):
    """A detector of words behind the converter.

    Attributes:
        clipped: how many I and Q the converter has clipped.
        codes: the active codes that the next payload is solved for, if there is a preamble.
        reports: one for each payload that has begun, if there is a preamble.
    """

    def __init__(self, settings: Settings, formats: Formats | None = None) -> None:
        super().__init__(settings)
        settings.check_hardware()
        self.formats = checked_formats(settings, formats)
        carrier.check_range(settings, self.formats)
        self.clipped, self.codes = 0, settings.active_codes
        self.reports: list[Report] = []

    def use_codes(self, codes: Sequence[int]) -> None:
        """Change the active codes, the wanted one first, as a core with a preamble lets you."""
        if not self.settings.algorithm.has_preamble:
            raise InputError(f"{self.settings.algorithm} learns from pilots, and is told no codes")
        self.codes = replace(
            self.settings, codes=tuple(codes), users=len(codes), joining_users=0
        ).active_codes

    def detect(self, frames: Complex, pilots: Int8, modes: Int8) -> Real:
        words, clipped = convert(frames, self.formats)
        self.clipped += clipped
        return np.asarray(self.detect_words(words, pilots, modes) * self.formats["soft"].lsb)

    @abstractmethod
    def detect_words(self, words: Words, pilots: Int8, modes: Int8) -> Words:
        """As `detect`, from the converter's words, blocks × (prefix + M) × 2, to soft words."""

    @property
    @abstractmethod
    def weight_words(self) -> Words:
        """The weights as words, N × Nc × 2, any pending update included.

        The taps of a preamble are made when the first block of its payload comes.
        """

    @property
    @abstractmethod
    def saturations(self) -> int:
        """How many words the casts behind the converter have clipped."""

    def checked_weights(self, words: ArrayLike) -> Words:
        """A caller's weights, once it is clear that they can be loaded."""
        settings = self.settings
        if settings.algorithm.has_preamble:
            raise InputError(f"{settings.algorithm} makes its taps anew for each packet; load none")
        shape = settings.block_size, settings.spreading, 2
        return checked_words("weight", words, shape, self.formats.weight)

    @property
    def frequency_word(self) -> int:
        """The carrier loop's newest ω; 0 without the loop."""
        return 0

    @property
    def carrier_hz(self) -> float | None:
        if not self.settings.carrier_loop:
            return None
        return self.frequency_word * self.formats["frequency"].lsb * self.settings.block_rate

    @property
    def estimate(self) -> PacketEstimate | None:
        return self.reports[-1].estimate(self.settings, self.formats) if self.reports else None

    @property
    def weights(self) -> Complex:
        values = self.weight_words * self.formats.weight.lsb
        return np.asarray(values[..., 0] + 1j * values[..., 1])


class FixedDetector(WordDetector):
    """The bit-true model of the core, in integers only."""

    _core_type: type[Core] = Core

    def __init__(self, settings: Settings, formats: Formats | None = None) -> None:
        super().__init__(settings, formats)
        self._core = self._core_type(settings, self.formats)
        self.reports = self._core.trainer.reports

    def detect_words(self, words: Words, pilots: Int8, modes: Int8) -> Words:
        self._core.trainer.codes = self.codes
        return self._core.run(words, pilots, modes)

    def skip(self, frames: int) -> None:
        oscillator = self._core.filter.oscillator
        if oscillator.phase_bits:
            finer = oscillator.phase_bits - self.formats["frequency"].fraction
            oscillator.words[carrier.PHASE] += frames * oscillator.words[carrier.IN_USE] << finer

    def trace(self, words: Words, pilots: Int8, modes: Int8) -> list[Cast]:
        """Run as `detect_words` does, and return every cast that was made, in order."""
        plain = self._core.table
        trace = self._core.start_trace(len(words))
        try:
            self.detect_words(words, pilots, modes)
        finally:
            self._core.table = plain
        return traced_casts(trace, self.formats)

    def record(self, signal: str, words: Words, pilots: Int8, modes: Int8) -> list[Words]:
        """Run as `detect_words` does, and return the words of each cast to one signal."""
        if signal not in self.formats:
            raise unknown("signal", signal, self.formats)
        return [cast.words for cast in self.trace(words, pilots, modes) if cast.signal == signal]

    @property
    def weight_words(self) -> Words:
        order = tables.bit_reversed(self.settings.block_size)
        return self._core.trainer.weights.transpose(2, 0, 1)[order]

    def load_weight_words(self, words: ArrayLike) -> None:
        """Replace the newest weights: they apply at once, or else when a pending update would."""
        given = self.checked_weights(words)
        order = tables.bit_reversed(self.settings.block_size)
        self._core.trainer.load_weights(given[order].transpose(1, 2, 0))

    @property
    def frequency_word(self) -> int:
        return self._core.trainer.frequency_word

    @property
    def saturations(self) -> int:
        return sum(self.saturations_by_signal.values())

    @property
    def saturations_by_signal(self) -> dict[str, int]:
        """`saturations`, for each signal."""
        return self._core.saturations


class RangeProbe(FixedDetector):
    """Detects as `FixedDetector` does, and gathers the `ranges` of its signals.

    >>> from scfde.model.link import Link
    >>> probe = RangeProbe(Settings())
    >>> soft = probe.process(*Link(Settings()).send(20))
    >>> probe.ranges["soft"].count
    640
    """

    _core_type = WatchedCore
    _core: WatchedCore

    def detect(self, frames: Complex, pilots: Int8, modes: Int8) -> Real:
        soft = super().detect(frames, pilots, modes)
        self._core.watch("input", np.ascontiguousarray(frames).view(np.float64).ravel())
        return soft

    @property
    def ranges(self) -> dict[str, Range]:
        """The range of each signal that has had a value; tables have none."""
        ranges = self._core.ranges
        if "input" in ranges:
            ranges["input"] = replace(ranges["input"], saturations=self.clipped)
        return ranges


def checked_words(what: str, words: ArrayLike, shape: tuple[int, ...], fmt: Format) -> Words:
    """A caller's words, once it is clear that they have this shape and fit the format."""
    given = np.asarray(words)
    if given.shape != shape or given.dtype.kind not in "iu":
        raise InputError(f"{what} words must be integers in the shape {shape}")
    if given.size and (given.min() < fmt.smallest or given.max() > fmt.largest):
        raise InputError(f"{what} words must lie from {fmt.smallest} to {fmt.largest}")
    return given.astype(np.int64, copy=False)
