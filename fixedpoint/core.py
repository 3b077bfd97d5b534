"""The bit-true core: the filter with the trainer of an algorithm, and the limits of both.

It takes formats as they are given. `FixedDetector` adds the converter, defaults and all checks.
"""

from functools import lru_cache

import numpy as np

from scfde.fixedpoint.arithmetic import SATURATIONS, format_table
from scfde.fixedpoint.filter import filter_bounds, make_filter, run
from scfde.fixedpoint.signals import MAX_EXACT_BITS, SignalFormats
from scfde.fixedpoint.tables import Words
from scfde.fixedpoint.trainers import trainer_of
from scfde.model.arrays import Int8
from scfde.model.errors import InputError
from scfde.model.settings import Settings

BLOCK_SIZES = (8, 16, 32, 64, 128, 256, 512)
SPREADINGS = (1, 2, 4, 8, 16, 32)
MIN_BLOCK_CLOCKS = 4  # the core's scheduler takes so long to decide on a block


class Core:
    """The state of a detector in integers. Its sizes and words must pass the checks below."""

    def __init__(self, settings: Settings, formats: SignalFormats) -> None:
        self.settings, self.formats = settings, formats
        self.table = format_table(formats)
        self.filter = make_filter(settings, formats)
        self.trainer = trainer_of(settings.algorithm)(settings, formats, self.filter)

    def run(self, words: Words, pilots: Int8, modes: Int8) -> Words:
        """Soft words from the converter's words, blocks × (prefix + M) × 2."""
        blocks, settings = len(words), self.settings
        shapes = (blocks, settings.frame_chips, 2), (blocks, settings.block_bits), (blocks,)
        if (np.shape(words), np.shape(pilots), np.shape(modes)) != shapes:
            raise InputError(f"words, pilots and modes must have the shapes {shapes}")
        soft = np.empty(shapes[1], dtype=np.int64)
        pilots, modes = np.array(pilots, np.int8, order="C"), np.array(modes, np.int8, order="C")
        words = np.require(words, np.int64, ["C", "W"])
        for rows, seen in self.trainer.stretches(self.table, words, modes):
            data = seen, pilots[rows], modes[rows], soft[rows]
            run(self.table, self.filter, self.trainer.state, data)
        return soft

    def start_trace(self, blocks: int) -> Words:
        """Record all casts from now on, in a buffer with room for so many blocks."""
        of_filter = self.settings.block_size * (16 * self.settings.spreading + 34)
        trace = np.empty(1 + blocks * (of_filter + self.trainer.traced_words), dtype=np.int64)
        trace[0] = 1
        self.table = self.table._replace(trace=trace)
        return trace

    @property
    def saturations(self) -> dict[str, int]:
        """How many words the casts to each signal have clipped."""
        return dict(zip(self.formats, self.table.entries[:, SATURATIONS].tolist(), strict=True))


def check_sizes(settings: Settings) -> None:
    """Refuse a block that the bit-true engines cannot run."""
    for name, allowed in (("block_size", BLOCK_SIZES), ("spreading", SPREADINGS)):
        if getattr(settings, name) not in allowed:
            raise InputError(
                f"the bit-true engines need {name} to be a power of two from {allowed[0]} to "
                f"{allowed[-1]}, not {getattr(settings, name)}"
            )
    if settings.block_size < (least := MIN_BLOCK_CLOCKS * settings.symbols_per_clock):
        raise InputError(
            f"a block must last {MIN_BLOCK_CLOCKS} clocks, so {settings.symbols_per_clock} symbols "
            f"per clock need a block_size of at least {least}, not {settings.block_size}"
        )


@lru_cache(maxsize=64)  # Every draw of a study opens a detector.
def check_words(settings: Settings, formats: SignalFormats) -> None:
    """Refuse formats that cannot hold a setting, or whose exact values the model cannot hold."""
    x, trainer = {name: fmt.bits for name, fmt in formats.items()}, trainer_of(settings.algorithm)
    for name, exact in (*filter_bounds(settings, x), *trainer.bounds(settings, formats, x)):
        bits = exact.whole + max(exact.fraction, formats[name].fraction)
        if max(bits, exact.fraction - formats[name].fraction) > MAX_EXACT_BITS:
            raise InputError(
                f"the exact value behind '{name}' is past the limit of {MAX_EXACT_BITS} bits; "
                "shorten it or the words that it is computed from"
            )
