"""The bit-true detector, and the base that it shares with the engines that run hardware."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from scfde.fixedpoint import carrier, datapath, fft, tables
from scfde.fixedpoint.arithmetic import SATURATIONS, cast_words, format_table
from scfde.fixedpoint.converter import convert, quantize
from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.rules import bit_true_rule
from scfde.fixedpoint.tables import Words
from scfde.fixedpoint.trace import Cast, trace_buffer, traced_casts
from scfde.model.algorithms import algorithm_named
from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detector import Detector
from scfde.model.errors import InputError, unknown
from scfde.model.jit.words import zeros
from scfde.model.settings import Settings

__all__ = ["FixedDetector", "WordDetector", "quantize"]


class WordDetector(Detector):
    """A detector of words behind the converter. `clipped` counts the I and Q that it clipped."""

    def __init__(self, settings: Settings, formats: Formats | None = None) -> None:
        super().__init__(settings)
        self.formats = checked_formats(settings, formats)
        carrier.check_range(settings, self.formats)
        self.clipped = 0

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
        """The weights as words, N × Nc × 2, any pending update included."""

    @property
    @abstractmethod
    def saturations(self) -> int:
        """How many words the casts behind the converter have clipped."""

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
    def weights(self) -> Complex:
        values = self.weight_words * self.formats["weight"].lsb
        return np.asarray(values[..., 0] + 1j * values[..., 1])


class FixedDetector(WordDetector):
    """The bit-true model of the core, in integers only."""

    def __init__(self, settings: Settings, formats: Formats | None = None) -> None:
        super().__init__(settings, formats)
        bins, taps, formats = settings.block_size, settings.spreading, self.formats
        rule = bit_true_rule(settings.algorithm)
        self._order = tables.bit_reversed(bins)
        self._table = format_table(formats)
        self._setup = datapath.Setup(
            direction_row=list(formats).index(rule.direction),
            intervals=settings.intervals,
            chip_fft=fft.twiddles(bins, taps, formats),
            symbol_fft=fft.twiddles(bins, 1, formats),
            widely_linear=algorithm_named(settings.algorithm).widely_linear,
        )
        self._state = datapath.DatapathState(
            weights=zeros(taps, 2, bins),
            taps=zeros(2, taps, 2, bins),
            counts=np.zeros(4, dtype=np.int64),
            block=datapath.empty_block(bins, taps),
            rule=rule.start(settings, formats),
            loop=carrier.start(formats),
        )

    def detect_words(self, words: Words, pilots: Int8, modes: Int8) -> Words:
        blocks, settings = len(words), self.settings
        shapes = (blocks, settings.frame_chips, 2), (blocks, settings.block_size), (blocks,)
        if (np.shape(words), np.shape(pilots), np.shape(modes)) != shapes:
            raise InputError(f"words, pilots and modes must have the shapes {shapes}")
        soft = np.empty(shapes[1], dtype=np.int64)
        data = (
            np.require(words, np.int64, ["C", "W"]),
            np.require(pilots, np.int8, ["C", "W"]),
            np.require(modes, np.int8, ["C", "W"]),
            soft,
        )
        datapath.run(self._table, self._setup, self._state, data)
        return soft

    def trace(self, words: Words, pilots: Int8, modes: Int8) -> list[Cast]:
        """Run as `detect_words` does, and return every cast that was made, in order."""
        plain = self._table
        trace = trace_buffer(self.settings, len(words))
        self._table = plain._replace(trace=trace)
        try:
            self.detect_words(words, pilots, modes)
        finally:
            self._table = plain
        return traced_casts(trace, self.formats)

    def record(self, signal: str, words: Words, pilots: Int8, modes: Int8) -> list[Words]:
        """Run as `detect_words` does, and return the words of each cast to one signal."""
        if signal not in self.formats:
            raise unknown("signal", signal, self.formats)
        return [cast.words for cast in self.trace(words, pilots, modes) if cast.signal == signal]

    @property
    def weight_words(self) -> Words:
        return self._state.weights.transpose(2, 0, 1)[self._order]

    def load_weight_words(self, words: ArrayLike) -> None:
        """Replace the newest weights: they apply at once, or else when a pending update would."""
        fmt, state = self.formats["weight"], self._state
        given = checked_words("weight", words, self.weight_words.shape, fmt)
        state.weights[:] = given[self._order].transpose(1, 2, 0)
        taps, _ = cast_words(state.weights, fmt.fraction, self.formats["tap"])
        state.taps[state.counts[datapath.NEWEST]] = taps

    @property
    def frequency_word(self) -> int:
        return int(self._state.loop.words[carrier.NEWEST])

    @property
    def saturations(self) -> int:
        return sum(self.saturations_by_signal.values())

    @property
    def saturations_by_signal(self) -> dict[str, int]:
        """`saturations`, for each signal."""
        return dict(zip(self.formats, self._table.entries[:, SATURATIONS].tolist(), strict=True))


def checked_words(what: str, words: ArrayLike, shape: tuple[int, ...], fmt: Format) -> Words:
    """A caller's words, once it is clear that they have this shape and fit the format."""
    given = np.asarray(words)
    if given.shape != shape or given.dtype.kind not in "iu":
        raise InputError(f"{what} words must be integers in the shape {shape}")
    if given.size and (given.min() < fmt.smallest or given.max() > fmt.largest):
        raise InputError(f"{what} words must lie from {fmt.smallest} to {fmt.largest}")
    return given.astype(np.int64, copy=False)
