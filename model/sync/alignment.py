"""Where the symbols and the blocks lie in a stream of chips, found without pilots."""

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfde.model.arrays import Complex, Real
from scfde.model.settings import Settings
from scfde.model.sync.equalizer import (
    QUALITY_VARIANCE,
    LeastSquaresEqualizer,
    Points,
    folded,
    phase_error,
    quality,
    upright,
)
from scfde.model.sync.sampler import ChipClock, Sampler

# A jump is known only up to whole blocks. Recorders lose samples far more often than they add
# them, so it is taken to lie between this share of a frame early and the rest of one late.
EARLIEST = 0.8
SAMPLING_PHASES = 4
MIN_REPETITION, MAX_REPETITION = 0.15, 0.9
# The log-likelihood ratio that proves a slip. The test at a signal's end is made only once.
PROOF, LAST_PROOF = 16.0, 9.0
# Data that repeats fits several shifts equally well. This handicap keeps the present one.
HANDICAP = 0.15
DOUBT = 7.0  # A jump may lie wherever its log-likelihood is within this of the best place.


class PrefixTest:
    """Notices a slip by whole symbols, which leaves the filter's output as clean as before.

    The symbols of the prefix recur M chips later. The test finds where they do.

    Attributes:
        shifts: the slips that it considers, in chips.
    """

    def __init__(
        self, settings: Settings, equalizer: LeastSquaresEqualizer, aligned: Complex
    ) -> None:
        self._settings, self._equalizer = settings, equalizer
        step, frame = settings.spreading, settings.frame_chips
        early = math.floor(EARLIEST * frame / step)
        self.shifts = step * np.arange(-early, max(frame // step - early, 1))
        self._unshifted = early
        # The share of each symbol that the prefix holds; the first may be cut.
        symbols = max(math.ceil(settings.prefix / step), 1)
        self._shares = np.minimum(settings.prefix / step - np.arange(symbols)[::-1], 1)
        first = settings.prefix - symbols * step + self.shifts[0]
        self._places = first + step * np.arange(len(self.shifts) + symbols - 1)
        overlaps = np.correlate(self._shares, self._shares, "full")[symbols - 1 :]
        overlap = np.append(overlaps, 0)[np.minimum(np.abs(self.shifts) // step, symbols)]
        # The symbols at the prefix's edges recur least exactly, and a slip shows in those.
        means = self._products(aligned)[:, early : early + symbols].mean(axis=0)
        repetition = min(means[self._shares == self._shares.max()].min(), MAX_REPETITION)
        self._weight = math.atanh(repetition) if repetition > MIN_REPETITION else 0.0
        self._weight *= settings.modulation.parts
        self._handicap = 2 * HANDICAP * self._weight * repetition * (overlaps[0] - overlap)
        self._sums = np.zeros(len(self.shifts))
        self._onsets = np.zeros(len(self.shifts), np.intp)

    def scores(self, frames: Complex) -> Real:
        """Blocks × `shifts`: the log-likelihood of each slip, up to a constant."""
        windows = sliding_window_view(self._products(frames), len(self._shares), axis=1)
        return np.asarray(self._weight * (windows @ self._shares))

    def fit(self, frames: Complex) -> Real:
        """Each block's score as it stands."""
        return self.scores(frames)[:, self._unshifted]

    def reset(self, block: int) -> None:
        """Forget the evidence before `block`."""
        self._sums[:], self._onsets[:] = 0, block

    def feed(self, blocks: list[int], scores: Real, last: bool) -> tuple[int, int] | None:
        """The slip in chips and its first block, once the `scores` of the blocks prove one."""
        gains = scores - scores[:, self._unshifted, None] - self._handicap
        for block, gain in zip(blocks, gains, strict=True):
            self._sums = np.maximum(self._sums + gain, 0)
            self._onsets[self._sums == 0] = block + 1
        best = int(np.argmax(self._sums))
        if self._sums[best] < (LAST_PROOF if last else PROOF):
            return None
        return int(self.shifts[best]), int(self._onsets[best])

    def _products(self, frames: Complex) -> Real:
        """Blocks × places: each nearly hard decision times the one M chips later, per part."""
        settings, modulation = self._settings, self._settings.modulation
        margin = 2 * settings.frame_chips
        soft = np.pad(self._equalizer.slide(frames.ravel()), margin)
        stream = modulation.values(soft).reshape(len(soft), modulation.parts)
        starts = margin + settings.frame_chips * np.arange(len(frames))[:, None]
        body = stream[
            starts + settings.prefix + settings.spreading * np.arange(settings.block_size)
        ]
        # Between the blocks' grids the other users leak through, and may be far stronger.
        stream = np.clip(2 * stream / (np.abs(body).mean() + 1e-30), -1, 1)
        places = starts + self._places
        return np.asarray(np.mean(stream[places] * stream[places + settings.block_chips], axis=-1))


def realign(
    sampler: Sampler,
    equalizer: LeastSquaresEqualizer,
    prefix: PrefixTest,
    clock: ChipClock,
    blocks: int,
) -> float:
    """The shift in chips that makes the `blocks` from `clock` on look most like symbols."""
    settings, frame = sampler.settings, sampler.settings.frame_chips
    modulation = settings.modulation
    symbols = settings.prefix + settings.spreading * np.arange(settings.block_size)
    places = (np.arange(frame)[:, None] + symbols) % frame
    found = []
    for fraction in np.arange(SAMPLING_PHASES) / SAMPLING_PHASES:
        chips = sampler.chips(clock.after(fraction), blocks * frame)
        squares = folded(equalizer.slide(chips).reshape(blocks, frame), modulation)
        # For these folded values q, |Σq|²/Σ|q|² is highest for clean symbols, whatever their phase.
        second, fourth = squares.sum(axis=0), np.sum(np.abs(squares) ** 2, axis=0)
        metric = np.abs(second[places].sum(axis=1)) ** 2 / (fourth[places].sum(axis=1) + 1e-30)
        found.append((metric.max(), fraction + int(metric.argmax())))
    nearest = (max(found)[1] + frame / 2) % frame - frame / 2

    def grade(shift: float) -> float:
        soft = equalizer(sampler.frames(clock.after(shift), blocks))
        return float(quality(upright(soft, modulation), modulation).mean())

    nearest = max(nearest + np.arange(-1, 2) / (2 * SAMPLING_PHASES), key=grade)
    # That leaves whole symbols open, so the prefix decides among the nearby ones.
    moved = clock.after(nearest)
    angle = phase_error(equalizer(sampler.frames(moved, blocks)), modulation)[0]
    scores = prefix.scores(sampler.frames(replace(moved, phase=moved.phase + angle), blocks))
    totals = scores.sum(axis=0) - 1e-6 * np.abs(prefix.shifts)
    nearby = np.abs(prefix.shifts) <= frame * (1 - EARLIEST)
    grid = settings.prefix % settings.spreading == 0  # The filter fits at any whole symbol.
    shift = nearest + prefix.shifts[np.argmax(np.where(nearby | grid, totals, -np.inf))]
    return float((shift + EARLIEST * frame) % frame - EARLIEST * frame)


def locate_jump(
    equalizer: LeastSquaresEqualizer,
    prefix: PrefixTest,
    readings: tuple[Complex, Complex],
    pilots: Points,
    hop: int,
) -> tuple[int, range]:
    """The first block that the second reading suits better, and all where the jump may lie.

    The `readings` are the same blocks by the old clock and by the new. The first have `pilots`.
    """
    old, new = map(equalizer, readings)
    modulation = equalizer.settings.modulation
    gains = quality(new, modulation) - quality(old, modulation)
    # The weight makes this a log-likelihood ratio, for the gain that the last blocks show.
    gains *= np.abs(gains[-hop:]).max() * old.shape[1] / QUALITY_VARIANCE
    gains += prefix.fit(readings[1]) - prefix.fit(readings[0])
    gains[: len(pilots)] += np.sum((new - old)[: len(pilots)] * pilots.conj(), axis=1).real
    sums = np.concatenate([[0], np.cumsum(gains)])
    possible = np.flatnonzero(sums <= sums.min() + DOUBT)
    return int(np.argmin(sums)), range(max(possible[0] - 1, 0), possible[-1] + 1)
