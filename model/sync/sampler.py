"""Taking chips from a recording: the matched filter, the chip clock and the mixer."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Real
from scfde.model.io.recordings import Recording
from scfde.model.link.pulse import matched_filter
from scfde.model.resampler import Resampler, rotation
from scfde.model.settings import Settings


@dataclass(frozen=True)
class ChipClock:
    """Chip k lies at `start` + k·(1 + `drift`), and is rotated by `phase` + k·`frequency`.

    Time is in nominal chips from the start of the recording, and angles are in radians.
    """

    start: float
    drift: float = 0.0
    phase: float = 0.0
    frequency: float = 0.0

    def after(self, chips: float) -> "ChipClock":
        """The same clock, for a segment that starts this many chips later."""
        start = self.start + chips * (1 + self.drift)
        return replace(self, start=start, phase=(self.phase + chips * self.frequency) % (2 * np.pi))


class Sampler:
    """Takes chips from a recording by any `ChipClock`, less `dc` and times `scale`."""

    def __init__(self, recording: Recording, settings: Settings, samples_per_chip: float) -> None:
        self.recording, self.settings, self.samples_per_chip = recording, settings, samples_per_chip
        self.length = len(recording) / samples_per_chip
        self.scale, self.dc = 1.0, 0j
        self._gaps = np.reshape(recording.gaps, (-1, 2)).T.astype(np.float64, order="C")
        self._matched = matched_filter(samples_per_chip, settings.rolloff)

    def chips(self, clock: ChipClock, count: int) -> Complex:
        """`count` chips, with the offsets that the clock knows of removed."""
        return self._sample(self._matched, clock, count, self.dc)

    def frames(self, clock: ChipClock, blocks: int) -> Complex:
        """Blocks × (prefix + M) chips."""
        return self.chips(clock, blocks * self.settings.frame_chips).reshape(blocks, -1)

    def slopes(self, clock: ChipClock, blocks: int) -> Complex:
        """How `frames` changes as the clock is made later, per chip."""
        slopes = self._sample(self._matched.derivative, clock, blocks * self.settings.frame_chips)
        return self.samples_per_chip * slopes.reshape(blocks, -1)

    def edges(self, clock: ChipClock, blocks: int) -> Real:
        """The sample at which each block from `clock` on starts, and where the last one ends."""
        frame = self.settings.frame_chips * (1 + clock.drift)
        return np.asarray(self.samples_per_chip * (clock.start + frame * np.arange(blocks + 1)))

    def missing(self, clock: ChipClock, blocks: int) -> NDArray[np.bool_]:
        """Which of the blocks from `clock` on have samples in a gap of the recording."""
        edges = self.edges(clock, blocks)
        begun = np.searchsorted(self._gaps[0], edges[1:])
        return np.asarray(begun > np.searchsorted(self._gaps[1], edges[:-1], "right"))

    def blocks_left(self, clock: ChipClock) -> int:
        """The whole blocks from `clock` on. The last may lack a channel's delay in chips."""
        slack = min(self.settings.prefix, self.settings.block_chips // 8) + 0.5
        chips = (self.length - clock.start) / (1 + clock.drift) + slack
        return max(0, int(chips // self.settings.frame_chips))

    def _sample(
        self, resampler: Resampler, clock: ChipClock, count: int, dc: complex = 0
    ) -> Complex:
        rate = self.samples_per_chip
        chips = resampler(self.recording, rate * clock.start, rate * (1 + clock.drift), count)
        if dc:
            chips -= dc
        chips *= self.scale * rotation(-clock.phase, -clock.frequency, count)
        return chips
