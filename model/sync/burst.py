"""One burst: holding lock on it, noticing when lock is lost, and regaining it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import norm

from scfde.model.arrays import Complex, Real
from scfde.model.modulation import Modulation
from scfde.model.sync.acquisition import LONG_FIT, acquire_intact
from scfde.model.sync.alignment import EARLIEST, PrefixTest, locate_jump, realign
from scfde.model.sync.corrections import Corrector, Symbols
from scfde.model.sync.equalizer import (
    QUALITY_VARIANCE,
    STANDARD_ERRORS,
    LeastSquaresEqualizer,
    Points,
    amplitude,
    phase_error,
    quality,
    quality_test,
    upright,
)
from scfde.model.sync.sampler import ChipClock, Sampler
from scfde.model.sync.search import PilotSearch, match_pilots, pilots_repeat
from scfde.model.sync.tracker import Tracker
from scfde.model.sync.trust import BlockStatus, DropDetector

HOPS_PER_PART = 32  # As many again are held back, so that a late discovery can still mend them.
HOPS_PER_LOOK = 4
AGREEMENT_VARIANCE = 1.6  # for one symbol of noise
QUALITY_DIP = 0.07  # A hop this far below the last few is worth a closer look.
PHASE_JUMP = math.radians(15)
SPOILT = 1.5  # times the error of the fit
FADED = 0.95  # of the pilots' power


class BurstFollower:
    """The blocks from the pilots near `clock` up to the next pilots that follow a loss of lock.

    Cheap measures of every hop raise suspicion. The clock is changed only if the blocks that
    follow prove another one better, so a false suspicion costs time and nothing else.

    Attributes:
        status: a `BlockStatus` for each block so far. Those of blocks not yet given may change.
        start: the clock of the first block.
        following: a coarse clock for the next burst, once one is found.
    """

    def __init__(
        self, corrector: Corrector, search: PilotSearch, clock: ChipClock, pilots: Points
    ) -> None:
        self.settings, rate = search.sampler.settings, search.sampler.samples_per_chip
        self.sampler = sampler = Sampler(corrector.corrected, self.settings, rate)
        self._corrector = corrector
        self._modulation = modulation = self.settings.modulation
        self.pilots, size = pilots[: sampler.blocks_left(clock)], self.settings.block_size
        first = sampler.frames(clock, min(len(self.pilots), LONG_FIT))
        sampler.scale = math.sqrt(first.size) / float(norm(first.ravel()))
        self.gain = sampler.scale
        self.fit = fit = acquire_intact(sampler, clock, self.pilots)
        fitted = sampler.frames(fit.clock, len(fit.symbols))
        equalizer = LeastSquaresEqualizer(self.settings, fitted, fit.symbols)
        start = fit.clock.after(-fit.first * self.settings.frame_chips) if fit.first else fit.clock
        self.tracker = Tracker(sampler, start, equalizer, fit.first + len(fit.symbols))
        self.start, self.status = self.tracker.clock, bytearray()
        self.following: ChipClock | None = None
        self._search, self._distinct = search, not pilots_repeat(pilots)
        own = len(self._search.pilots) if self._distinct else len(pilots)
        self._searched = clock.start + (own - 0.5) * self.settings.frame_chips
        self._hop = self.tracker.hop
        room = (2 * HOPS_PER_PART + 1) * self._hop
        self._store = np.empty((room, self.settings.frame_chips), np.complex128)
        self._held = self._store[:0]
        self._look = HOPS_PER_LOOK * self._hop
        known = fit.symbols[: len(self.pilots) - fit.first]
        frames, soft = sampler.frames(fit.clock, len(known)), fit.soft[: len(known)]
        present = ~sampler.missing(fit.clock, len(known))
        if not present.any():
            present[:] = True
        self._power = float(np.mean(np.abs(frames[present]) ** 2))
        self._recent = float(quality(soft[present], modulation).mean())
        self._quality = quality_test(self._recent, self.settings)
        usual = float(amplitude(soft[present], modulation).mean())
        self._usual = Symbols(usual, self._quality.threshold, modulation)
        agreement = float(_agreement(soft, known, modulation)[present].mean())
        self._agreement = DropDetector(agreement, 0, AGREEMENT_VARIANCE, size)
        self._prefix = PrefixTest(self.settings, self.tracker.equalizer, frames)
        self._inspected = self._retry = 0
        self._resume, self._shaken = self._before_jump(), False

    def __iter__(self) -> Iterator[Complex]:
        """The frames, in parts."""
        part = HOPS_PER_PART * self._hop
        while blocks := min(self._hop, self._blocks_left(self.tracker.clock)):
            self._correct_ahead()
            self._step(blocks)
            ended = not self._blocks_left(self.tracker.clock)
            if ended or len(self.status) >= self._inspected + self._look:
                self._inspect(ended)
            if len(self._held) >= 2 * part:
                yield self._held[:part].copy()
                self._hold(self._held[part:], 0)
        if self.following:  # Blocks that were read before it was found belong to the next burst.
            ahead = (self.tracker.clock.start - self.following.start) / self.settings.frame_chips
            extra = min(max(round(ahead), 0), len(self._held), len(self.status) - 1)
            del self.status[len(self.status) - extra :]
            self._held = self._held[: len(self._held) - extra]
            flagged = len(self.status) - self.status.count(BlockStatus.TRUSTED)
            self.tracker.lost_blocks = min(self.tracker.lost_blocks, flagged)
        if len(self._held):
            yield self._held

    def _before_jump(self) -> int:
        """How many pilot blocks precede a jump that the acquisition has avoided."""
        if not (count := self.fit.first):
            return 0
        soft = self.tracker.equalizer(self.sampler.frames(self.start, count))
        errors = np.mean(np.abs(soft - self.pilots[:count]) ** 2, axis=1)
        excess = np.cumsum(errors - SPOILT * self.fit.error())
        return int(np.argmax(excess)) + 2 if excess.max() > 0 else 0

    def _hold(self, frames: Complex, at: int) -> None:
        """Make `frames` the last of the held ones, from place `at` on."""
        self._store[at : at + len(frames)] = frames
        self._held = self._store[: at + len(frames)]

    def _blocks_left(self, clock: ChipClock) -> int:
        left = self.sampler.blocks_left(clock)
        if self.following is None:
            return left
        ahead = (self.following.start - clock.start) / self.settings.frame_chips
        return max(min(left, round(ahead)), 0)

    def _clock_at(self, block: int) -> ChipClock:
        """The tracker's clock, carried to another block at its mean offsets."""
        return self.tracker.coasting.after((block - len(self.status)) * self.settings.frame_chips)

    def _correct_ahead(self) -> None:
        """Settle the DC and the gain of the next hop, and of the block that its filter reaches."""
        clock, due = self.tracker.clock, self._hop + 1

        def output() -> Complex:
            frames = self.sampler.frames(self.tracker.coasting, due + self._look)
            return self.tracker.equalizer(frames)

        edges = self.sampler.edges(clock, due + self._look)
        self._corrector.judge(edges, due, output, self._usual)

    def _step(self, count: int) -> None:
        """Read one hop, judge it and track on it."""
        tracker, first = self.tracker, len(self.status)
        blocks = np.arange(first, first + count)
        frames = self.sampler.frames(tracker.clock, count)
        frames[blocks < self._resume] = 0
        missing = self.sampler.missing(tracker.clock, count)
        status = np.where(missing, BlockStatus.GAP, BlockStatus.TRUSTED)
        status[blocks < self._resume] = BlockStatus.LOST_LOCK
        self.status += status.astype(np.int8).tobytes()
        self._hold(frames, len(self._held))
        soft, present = tracker.equalizer(frames), status == BlockStatus.TRUSTED
        if not present.any():
            tracker.coast(frames.size)
            return
        suspect = self._judge(blocks[present], frames[present], soft[present])
        down = self._quality.down or self._agreement.down
        known = self.pilots[first:][: 0 if down else count]
        before = tracker.coasting.after(frames.size), tracker.in_lock.copy(), tracker.lost_blocks
        tracker.track(first, frames, soft, known, in_lock=not down)
        if suspect or (down and first >= self._retry):
            self._retry = first + self._look
            self._recover(first, *before)

    def _judge(self, blocks: NDArray[np.intp], frames: Complex, soft: Complex) -> bool:
        """Flag the blocks that are clearly bad, and say whether the clock may have jumped."""
        was_down = self._quality.down or self._agreement.down
        unseen = blocks[0] >= self.fit.first + len(self.fit.symbols)  # by the filter's fit
        grades, training = quality(soft, self._modulation), blocks[blocks < len(self.pilots)]
        matches = _agreement(soft[: len(training)], self.pilots[training], self._modulation)
        wrong = self._agreement.feed(training.tolist(), matches, learn=False)
        if not len(training):
            self._agreement.reset()
        lost = self._quality.feed(blocks.tolist(), grades, learn=unseen)
        self._flag(wrong, BlockStatus.WRONG_PILOTS)
        if lost:
            powers = np.mean(np.abs(frames[blocks >= min(lost[0], blocks[-1])]) ** 2, axis=1)
            faded = np.quantile(powers, 0.25) < FADED * self._power
            self._flag(lost, BlockStatus.NO_SIGNAL if faded else BlockStatus.LOST_LOCK)
        dip = self._recent - float(grades.mean())
        self._recent -= dip / 4
        if was_down:
            return False
        return bool(lost or wrong) or dip > QUALITY_DIP or self._turned(soft, 0.8 * PHASE_JUMP)

    def _turned(self, soft: Complex, least: float) -> bool:
        angle, error = phase_error(soft, self._modulation)
        return abs(angle) > max(least, STANDARD_ERRORS * error)

    def _flag(self, blocks: list[int], reason: BlockStatus) -> None:
        self._shaken |= bool(blocks)
        for block in blocks:
            self.status[block] = reason

    def _recover(self, first: int, coasted: ChipClock, in_lock: Real, lost: int) -> None:
        """Look for new pilots, or else for a better clock than the one that `coasted` here."""
        better = self._better_clock(coasted)
        if (better or self._quality.down) and self._find_following(first - 2 * self._look):
            better = self._better_clock(coasted)
        if better:
            self.tracker.in_lock, self.tracker.lost_blocks = in_lock, lost  # as before this hop
            self._relock(better)

    def _find_following(self, block: int) -> bool:
        """Search for pilots from `block` to past the blocks that a recovery looks at."""
        if self.following:
            return False
        start = max(self._searched, self._clock_at(block).start)
        stop = self._clock_at(len(self.status) + self._look + self._hop).start
        stop = min(stop, self.sampler.length)
        found = self._search.find(start, stop)
        self._searched = max(self._searched, self._search.reach(start, stop))
        if found and self.sampler.blocks_left(found):
            self.following = found
        return self.following is not None

    def _better_clock(self, clock: ChipClock) -> ChipClock | None:
        """A clock for the next block, if the signal proves it better than `clock`."""
        sampler, equalizer = self.sampler, self.tracker.equalizer
        frame, left = self.settings.frame_chips, min(self._blocks_left(clock), self._look)
        if self.following and not left:
            return None
        back = min(max(self._hop // 2 - left, 0), len(self.status))  # near the end
        blocks, there = left + back, clock.after(-back * frame)
        if not blocks:
            return None

        def graded(shift: float) -> tuple[Complex, float]:
            soft = equalizer(sampler.frames(there.after(shift), blocks))
            return soft, float(quality(upright(soft, self._modulation), self._modulation).mean())

        shift = realign(sampler, equalizer, self._prefix, there, blocks)
        (old, was), (soft, grade) = graded(0), graded(shift)
        error = math.sqrt(QUALITY_VARIANCE / soft.size)
        if grade < was + STANDARD_ERRORS / 2 * error:
            shift, soft, grade = 0, old, was
        if grade < max(self._quality.threshold, self._quality.floor + STANDARD_ERRORS * error):
            return None
        jumped = bool(shift) or self._turned(soft[: self._hop], PHASE_JUMP)
        moved = clock.after(shift)
        angle = phase_error(soft[: 2 * self._hop], self._modulation)[0]
        moved = replace(moved, phase=moved.phase + angle)
        return self._by_pilots(moved, bool(shift)) or (moved if jumped else None)

    def _by_pilots(self, clock: ChipClock, slipped: bool) -> ChipClock | None:
        """The clock with the phase and the count of blocks put right, if pilots show them wrong."""
        frame, first = self.settings.frame_chips, max(len(self.status) - self._hop // 2, 0)
        if first >= len(self.pilots):
            return None
        there = clock.after((first - len(self.status)) * frame)
        soft = self.tracker.equalizer(self.sampler.frames(there, self._look))
        match = match_pilots(soft, self.pilots, self._modulation, first)
        if match is None:
            return None
        ahead, turn = match[0] - first, match[1]
        # With no slip beside it, a jump by whole blocks is more likely a fault in the pilots' file.
        if (ahead and not slipped) or not (ahead or turn):
            return None
        return replace(clock, phase=clock.phase + turn).after(-ahead * frame)

    def _relock(self, clock: ChipClock) -> None:
        """Go on with `clock`, and read the held blocks again from where the jump most likely is."""
        frame, count = self.settings.frame_chips, len(self._held)
        first = len(self.status) - count
        skipped = max(
            math.floor((self.tracker.clock.start - clock.start) / frame + 1 - EARLIEST), 0
        )
        there = clock.after((skipped - count) * frame)
        new = self.sampler.frames(there, count)
        known, equalizer = self.pilots[first:][: 0 if skipped else count], self.tracker.equalizer
        cut, doubt = locate_jump(equalizer, self._prefix, (self._held, new), known, self._hop)
        grades = quality(equalizer(new), self._modulation)
        self._resume = first + doubt.stop + skipped if skipped else 0
        self._hold(self.sampler.frames(clock.after(-count * frame), count)[cut:], cut)
        for at in range(doubt.start, count):
            if self.status[first + at] == BlockStatus.GAP:
                continue
            if at in doubt or first + at < self._resume:
                self.status[first + at] = BlockStatus.LOST_LOCK
            elif grades[at] > self._quality.threshold:
                self.status[first + at] = BlockStatus.TRUSTED
        self.status[first + min(cut, count - 1)] = BlockStatus.LOST_LOCK
        self.tracker.clock, self._shaken = clock, True
        self._inspected = len(self.status)
        self._prefix.reset(self._inspected)
        self._quality.reset()
        self._agreement.reset()

    def _inspect(self, ended: bool) -> None:
        """Test the latest blocks for a slip by whole symbols, and for new pilots."""
        end, opening = len(self.status), self.pilots[: self._hop]
        first = max(self._inspected - len(opening) - 1, end - len(self._held))
        frames, since = self._held[first - end :], max(self._inspected - 1, first)
        self._inspected = end
        if self._distinct and first >= len(self.pilots):
            match = match_pilots(opening, self.tracker.equalizer(frames), self._modulation)
            if match and (match[1] or self._shaken):
                self._find_following(first - 1)
        # A block is tested once the next one is there, since its prefix recurs across their border.
        scores = self._prefix.scores(frames)[since - first : -1]
        sound = np.flatnonzero(np.frombuffer(self.status[since : end - 1], np.int8) == 0)
        last = ended or self._quality.down
        slip = self._prefix.feed((since + sound).tolist(), scores[sound], last)
        if slip:
            self._prefix.reset(end)
            self._find_following(max(slip[1] - self._look, 0))
            if self._blocks_left(self._clock_at(slip[1] + self._look)) or not self.following:
                self._relock(self.tracker.coasting.after(slip[0]))


def _agreement(soft: Complex, pilots: Points, modulation: Modulation) -> Real:
    """For each block, 1 if every decision is its pilot, and about 0 if they are unrelated."""
    along = np.mean(soft * pilots.conj(), axis=1).real
    return np.asarray(along / (amplitude(soft, modulation) + 1e-30))
