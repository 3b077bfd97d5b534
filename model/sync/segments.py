"""Where the level and the mean of a recording change, found by binary segmentation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Real
from scfde.model.io.recordings import Recording
from scfde.model.io.recordings.recording import PART_SAMPLES

WINDOW = 2048  # pieces that are segmented together, so that a short event is not diluted
FEWEST_PIECES = 12  # from which their scatter can be estimated
# A split must explain so many variances of a piece, and a mean or a slope so many.
SPLIT_EVIDENCE, TERM_EVIDENCE = 30.0, 12.0
FAINTEST = 1e-6  # A level below this share of the highest counts as silence.


@dataclass(frozen=True)
class Segment:
    """Samples that scatter by `level` about a straight line, which is 0 if chance explains it.

    The line has the value `dc` at `start`. Chance may have moved it by as much as `doubt`.
    """

    start: int
    stop: int
    level: float
    dc: complex = 0
    slope: complex = 0
    doubt: float = 0

    def dc_at(self, samples: int | NDArray[np.intp]) -> Complex:
        """The line at these samples. Outside the segment it stays as at the nearer end."""
        return np.asarray(
            self.dc + self.slope * (np.clip(samples, self.start, self.stop) - self.start)
        )

    def between(self, start: int, stop: int) -> "Segment":
        """The same line, with other ends."""
        return replace(self, start=start, stop=stop, dc=self.dc + self.slope * (start - self.start))


def segments(recording: Recording, piece: int) -> list[Segment]:
    """Segments that cover the recording. Means over `piece` samples must be nearly independent."""
    count = len(recording) // piece
    if count < FEWEST_PIECES:
        return [Segment(0, len(recording), 0.0)]
    edges = np.linspace(0, count, math.ceil(count / WINDOW) + 1).astype(int).tolist()
    found = [each for span in pairwise(edges) for each in _fitted(recording, piece, *span)]
    cuts = [0, *(_border(recording, *pair) for pair in pairwise(found)), len(recording)]
    return [each.between(*ends) for each, ends in zip(found, pairwise(cuts), strict=True)]


def _fitted(recording: Recording, piece: int, first: int, stop: int) -> Iterator[Segment]:
    """The segments of these pieces, without the pieces in which a change may lie."""
    means, levels = _moments(recording, piece, first, stop)
    unit = float(max(levels.max(), np.abs(means).max())) or 1.0
    means, logs = means / unit, np.log(np.maximum(levels / unit, FAINTEST))
    for steady in _runs(logs, 0, len(logs), sloped=False):
        level = unit * float(np.exp(logs[slice(*steady)].mean()))
        for start, end in _runs(means, *steady, sloped=True):
            middle, slope, doubt = _line(means[start:end])
            ends = (first + start) * piece, (first + end) * piece
            dc = middle - slope * (end - start) / 2
            yield Segment(*ends, level, unit * dc, unit * slope / piece, unit * doubt)


def _moments(recording: Recording, piece: int, first: int, stop: int) -> tuple[Complex, Real]:
    """The mean and the standard deviation of each piece."""
    means, levels, step = [], [], max(PART_SAMPLES // piece, 1)
    for at in range(first, stop, step):
        pieces = recording.read(at * piece, min(at + step, stop) * piece).reshape(-1, piece)
        unit = np.abs(pieces.view(np.float64)).max() or 1.0  # Squares must not overflow.
        pieces /= unit
        means.append(unit * pieces.mean(axis=1))
        levels.append(unit * pieces.std(axis=1))
    return np.concatenate(means), np.concatenate(levels)


def _runs(values: Real | Complex, start: int, stop: int, sloped: bool) -> list[tuple[int, int]]:
    """The spans that one constant fits, or one line. The two values beside a split are in none."""
    runs, pending = [], [(start, stop)]
    while pending:
        start, stop = pending.pop()
        if stop - start >= FEWEST_PIECES:
            centred = values[start:stop] - values[start:stop].mean()
            ahead, behind = _explained(centred, sloped), _explained(centred[::-1], sloped)[::-1]
            gains = (ahead[:-1] + behind[1:] - ahead[-1])[1:-1]
            if gains.max() > SPLIT_EVIDENCE * _variance(centred):
                split = start + 2 + int(gains.argmax())
                pending += [(split + 1, stop), (start, split - 1)]
                continue
        runs.append((start, stop))
    return runs


def _explained(values: Real | Complex, sloped: bool) -> Real:
    """The energy in the best constant, or the best line, through the first 1, 2, … values."""
    counts, sums = np.arange(1.0, len(values) + 1), np.cumsum(values)
    energy = np.abs(sums) ** 2 / counts
    if sloped:
        moments = np.cumsum(counts * values) - sums * (counts + 1) / 2
        energy += np.abs(moments) ** 2 / np.maximum(counts * (counts**2 - 1) / 12, 0.5)
    return np.asarray(energy)


def _variance(values: Real | Complex) -> float:
    """From differences, which a step or a slope hardly raises. Neighbours share a few symbols."""
    return float(np.mean(np.abs(values[2:] - values[:-2]) ** 2)) / 2 + FAINTEST**2


def _line(means: Complex) -> tuple[complex, complex, float]:
    """The line's middle and its slope, each 0 if chance explains it, and what chance explains."""
    middle, times = complex(means.mean()), np.arange(len(means)) - (len(means) - 1) / 2
    if len(means) < 3:
        return middle, 0, 0
    least, spread = TERM_EVIDENCE * _variance(means), float(times @ times)
    slope, doubt = complex(times @ means) / spread, (least / len(means)) ** 0.5
    has_dc, has_slope = abs(middle) > doubt, abs(slope) ** 2 * spread > least
    return middle if has_dc else 0j, slope if has_slope else 0j, doubt


def _border(recording: Recording, before: Segment, after: Segment) -> int:
    """The likeliest sample between two segments at which the second takes over."""
    samples = recording.read(before.stop, after.start)
    before_cost, after_cost = (
        np.abs((samples - each.dc_at(before.stop)) / each.level) ** 2 + 2 * np.log(each.level)
        for each in (before, after)
    )
    return before.stop + int(np.argmin(np.cumsum(np.append(0, before_cost - after_cost))))
