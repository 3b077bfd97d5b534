"""Which blocks can be trusted, and the test that notices when a signal's quality drops."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise

import numpy as np

from scfde.model.arrays import Int8, Real

EVIDENCE = 22.0  # the log-likelihood ratio that settles a change
MEMORY_SYMBOLS = 4096
SIGN_SYMBOLS = 128  # pilots that settle the sign again
SPANS_NAMED = 3


class BlockStatus(IntEnum):
    """Why a block cannot be trusted. The values are stored in users' files."""

    TRUSTED = 0
    SIGN_UNKNOWN = 1
    LOST_LOCK = 2
    NO_SIGNAL = 3
    GAP = 4
    WRONG_PILOTS = 5
    UNTRAINED = 6
    WRONG_SETTINGS = 7
    CUT = 8


LOSSES = (BlockStatus.LOST_LOCK, BlockStatus.NO_SIGNAL, BlockStatus.WRONG_PILOTS)


@dataclass(frozen=True)
class BurstStart:
    """Where a burst starts among the blocks and in the recording, and its gain to unit power."""

    first_block: int
    first_sample: float
    gain: float


class DropDetector:
    """A CUSUM test of whether a measure of each block is at its `level` or at its `floor`.

    The floor is what noise gives, and `variance` is that of a block of one symbol. The level is
    the highest running mean so far, so a slow decline counts as a drop too.

    Attributes:
        down: whether the latest block is at the floor.
    """

    def __init__(self, level: float, floor: float, variance: float, block_size: int) -> None:
        self.level, self.floor, self.down = level, floor, False
        self._variance, self._block_size = variance, block_size
        self._mean, self._sum = level, 0.0
        self._suspects: list[int] = []

    @property
    def threshold(self) -> float:
        """Halfway between the level and the floor."""
        return (self.level + self.floor) / 2

    @property
    def telling(self) -> bool:
        """Whether the level is far enough from the floor for a drop to show."""
        return (self.level - self.floor) ** 2 > self._variance / 25

    def reset(self) -> None:
        """Forget the evidence so far, but not the level."""
        self.down, self._sum, self._suspects = False, 0.0, []

    def feed(self, blocks: Sequence[int], values: Real, learn: bool = True) -> list[int]:
        """The blocks now known to be at the floor, which may include earlier ones."""
        found: list[int] = []
        margin = self.level - self.floor if self.telling else 0.0
        weight = margin * self._block_size / self._variance
        threshold, rate = self.threshold, min(self._block_size / MEMORY_SYMBOLS, 0.25)
        for block, value in zip(blocks, values.tolist(), strict=True):
            self._sum = min(max(self._sum + weight * (threshold - value), 0.0), EVIDENCE)
            if self._sum == 0:
                self.reset()
            else:
                self._suspects.append(block)
            if self.down or self._sum == EVIDENCE:
                found += self._suspects
                self.down, self._suspects = True, []
            elif learn:
                self._mean += rate * (value - self._mean)
        self.level = max(self.level, self._mean)
        return found


def settled(status: Int8, pilots: int, block_size: int) -> Int8:
    """The statuses of one burst, with what each loss of lock means for the blocks around it."""
    status = status.copy()
    for first, stop, reason in list(spans(status)):
        ended = reason == BlockStatus.NO_SIGNAL and stop == len(status)
        if reason in LOSSES and not ended and first and not status[first - 1]:
            status[first - 1] = reason  # A fault seldom starts on a block's boundary.
        # The carrier's phase cannot be predicted for longer than it has been observed.
        if reason == BlockStatus.GAP and stop - first > first and not status[stop:][:1].any():
            status[stop : stop + 1] = BlockStatus.LOST_LOCK
    confirming = np.flatnonzero(status[:pilots] == BlockStatus.TRUSTED)
    needed = math.ceil(SIGN_SYMBOLS / block_size)
    since = confirming[-needed] if len(confirming) >= needed else 0
    lost = np.isin(status[since:], LOSSES)
    if lost.any():
        later = status[max(since + int(lost.argmax()), pilots) :]
        later[later == BlockStatus.TRUSTED] = BlockStatus.SIGN_UNKNOWN
    return status


def spans(status: Int8) -> Iterator[tuple[int, int, BlockStatus]]:
    """The first block, the end and the status of each run of blocks that are not trusted."""
    edges = [0, *(np.flatnonzero(np.diff(status)) + 1).tolist(), len(status)]
    for first, stop in pairwise(edges):
        if first < stop and status[first]:
            yield first, stop, BlockStatus(status[first])


def named(chosen: Int8) -> str:
    """The blocks that are not 0, in words.

    >>> named(np.array([0, 1, 1, 0, 1], np.int8))
    '1 to 2, 4'
    """
    runs = [(first, stop - 1) for first, stop, _ in spans((chosen != 0).astype(np.int8))]
    words = [f"{first} to {last}" if first < last else f"{first}" for first, last in runs]
    return ", ".join(words[:SPANS_NAMED]) + (", …" if len(words) > SPANS_NAMED else "")


def remarks(status: Int8) -> Iterator[str]:
    """A warning for each kind of fault. Gaps and missing signal are reported where they arise."""
    texts = {
        BlockStatus.UNTRAINED: "the detector did not converge on its pilots, so block(s) {} cannot "
        "be trusted; check that the pilots are these blocks' own, with no row missing, and check "
        "--codes, --modulation, the block's sizes and the step size",
        BlockStatus.WRONG_PILOTS: "the pilots do not match the signal in block(s) {}, so the "
        "detector did not train there; look for a wrong or missing row, or for lost samples",
        BlockStatus.LOST_LOCK: "lock was lost in block(s) {}, so their bits cannot be trusted; "
        "look for lost samples, a step in phase or a changing channel",
        BlockStatus.SIGN_UNKNOWN: "after a loss of lock the sign is unknown until the next pilots "
        "or preamble: block(s) {} may be inverted, with QPSK also have I and Q swapped, or be "
        "out of place if whole blocks were lost",
        BlockStatus.CUT: "block(s) {} are of packets that stopped early or gave way to another, "
        "so they cannot be trusted; if all do, check --train or the pilots, --carrier, and that "
        "one crystal within the front end's range made both carrier and chips",
    }
    for reason, text in texts.items():
        if (chosen := status == reason).any():
            yield text.format(named(chosen.view(np.int8)))
