"""The data of the core's streams: frames as beats, block descriptors, symbols and weights.

The cocotb benches, the fast harness, the board's host side and the exported vectors all frame
their data here. The results are tables, which `scfde.flow.payloads` packs into bits.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scfde.fixedpoint.detector import WordDetector, quantize
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.tables import Words
from scfde.model.arrays import Complex, Int8
from scfde.model.detector import Mode
from scfde.model.settings import Settings
from scfde.rtl.axi.ports import slot_bits
from scfde.rtl.core.ports import Geometry

Padding = Callable[[int, int], Words]
"""Given a frame's index and the spare lanes of its last beat, the chips to put after it."""


def chips_per_beat(settings: Settings) -> int:
    """The number of lanes of the core's input."""
    return Geometry.of(settings).lanes


@dataclass(frozen=True)
class ChipStream:
    """Whole beats of `lanes` chips.

    `chips` has a row of I and Q for every lane of every beat. `ends` holds the index of the last
    chip of each frame.
    """

    chips: Words
    ends: Words
    lanes: int

    def beat_table(self) -> Words:
        """The table of `chip_beat`s: the lanes, then `last` and the `lane` of the end of frame."""
        beats = self.chips.reshape(-1, 2 * self.lanes)
        table = np.pad(beats.astype(np.int64, copy=False), ((0, 0), (0, 2)))
        beat, lane = np.divmod(self.ends, self.lanes)
        table[beat, -2], table[beat, -1] = 1, lane
        return table

    def windows(self, length: int, history: Words | None = None) -> Words:
        """The `length` chips up to each end of frame, which are all that the core uses.

        A short first frame reaches back into `history`, the chips before this stream, or zeros.
        """
        past = np.zeros((length, 2), dtype=np.int64) if history is None else history[-length:]
        indices = self.ends[:, None] + 1 + np.arange(length)
        return np.take(np.concatenate((past, self.chips)), indices, axis=0)

    def misframed(self, length: int) -> NDArray[np.bool_]:
        """Which frames do not have `length` chips, from the next lane or from the next beat."""
        starts, previous = self.ends + 1 - length, np.concatenate(([0], self.ends[:-1] + 1))
        return np.asarray((starts != previous) & (starts != previous + -previous % self.lanes))


def join_frames(frames: Iterable[Words], lanes: int, padding: Padding | None = None) -> ChipStream:
    """Frames of any lengths in a row, without gaps unless `padding` adds them.

    Zeros complete the last beat.

    >>> join_frames(np.ones((2, 3, 2), dtype=int), lanes=4, padding=pad_with(0)).ends.tolist()
    [2, 6]
    """
    pieces, ends, length = [], [], 0
    for index, frame in enumerate(frames):
        pieces.append(frame)
        length += len(frame)
        ends.append(length - 1)
        if padding:
            pieces.append(padding(index, -length % lanes))
            length += len(pieces[-1])
    pieces.append(np.zeros((-length % lanes, 2), dtype=np.int64))
    return ChipStream(np.concatenate(pieces), np.array(ends), lanes)


def pad_with(word: int) -> Padding:
    """The padding that starts every frame in lane 0, with `word` in the unused lanes."""
    return lambda index, spare: np.full((spare, 2), word)


def sample_bytes(samples: Complex, formats: Formats) -> bytes:
    """What a converter gives for these samples: I and then Q, each in its slot, low byte first."""
    fmt = formats.front_end["sample"]
    words = quantize(samples, formats.replace(input=fmt))
    return words.astype(f"<i{slot_bits(fmt) // 8}").tobytes()


def descriptor_table(pilots: Int8, modes: Int8) -> Words:
    """The table of `block_descriptor`s."""
    return np.column_stack((pilots < 0, modes)).astype(np.int64)


def access_table(weights: Words, write: bool) -> Words:
    """The table of `weight_access`es that visits `weights`, N × Nc × 2, bin by bin."""
    bins, phases = np.indices(weights.shape[:2]).reshape(2, -1)
    return np.column_stack((weights.reshape(-1, 2), phases, bins, np.full_like(bins, write)))


def symbol_table(
    model: WordDetector, stream: ChipStream, pilots: Int8, modes: Int8, history: Words | None = None
) -> Words:
    """The `symbol`s that the core must give for `stream`, as blocks × bits × 4, from `model`.

    The four columns are the soft word, the decision, the target and the end of the block. A
    misframed block does not adapt, but its targets are still those of its mode. Behind a preamble,
    misframed blocks count as any others, and the targets are the decisions.
    """
    length, has_pilots = model.settings.frame_chips, not model.settings.algorithm.has_preamble
    applied = np.where(stream.misframed(length) & has_pilots, Mode.FROZEN, modes).astype(np.int8)
    soft = model.detect_words(stream.windows(length, history), pilots, applied)
    target = np.where((modes == Mode.TRAIN)[:, None] & has_pilots, pilots, soft) < 0
    last = np.broadcast_to(np.arange(soft.shape[1]) == soft.shape[1] - 1, soft.shape)
    return np.stack((soft, soft < 0, target, last), axis=-1)
