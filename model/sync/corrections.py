"""Undoing what a radio does to its samples: a DC offset, which may move, and steps in its gain.

The samples alone cannot tell DC from a run of equal symbols, nor a step in gain from a user who
joins or a signal that ends. So their segments only propose a correction, and the output of the
synchroniser's filter decides.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scfde.model.arrays import Complex
from scfde.model.io.recordings import Recording
from scfde.model.io.recordings.recording import Filled
from scfde.model.modulation import Modulation
from scfde.model.sync.equalizer import amplitude, decisions, quality, upright
from scfde.model.sync.segments import Segment, segments

EVIDENCE = 15.0  # the log-likelihood that the symbols must gain by a correction
LEAST_STEP = 1.03  # A smaller change of gain is left alone.
MOST_GAIN = 1e4


class Correction(NamedTuple):
    """From the start of `segment` on, its line is subtracted and the rest multiplied by `gain`."""

    segment: Segment
    gain: float


class Symbols(NamedTuple):
    """The filter's output on the pilots: its mean size, and the `quality` that shows a signal."""

    amplitude: float
    least_quality: float
    modulation: Modulation


class Corrector:
    """The corrections of one recording. `piece` is as for `segments`.

    Attributes:
        raw: the recording as it is.
        levelled: with every proposal applied, to search for pilots in.
        corrected: with those applied that were accepted. The last holds until more are judged.
        dc: the largest offset that was removed from a signal.
        gain_steps: how many steps in gain were undone.
    """

    def __init__(self, recording: Recording, piece: int) -> None:
        self.raw = recorded = recording
        if isinstance(recording.samples, Filled):
            recorded = replace(recording, samples=recording.samples.recorded)
        self._segments = segments(recorded, piece)
        self._level = max(each.level for each in self._segments)
        self._proposed = [Correction(each, self._levelling(each)) for each in self._segments]
        self._applied = [Correction(Segment(0, 0, 0.0), 1.0)]
        self.levelled = _with(recording, _Corrected(recorded, self._proposed))
        self.corrected = _with(recording, _Corrected(recorded, self._applied))
        self.dc: complex = 0
        self.gain_steps = 0

    @property
    def proposes(self) -> bool:
        """Whether `levelled` differs from the recording."""
        return any(map(_changes, self._proposed))

    def begin(self, first: float, last: float) -> bool:
        """Apply the proposals for a burst's pilots, between these samples. Are there any?

        The level at `first` is the one that the burst keeps.
        """
        low, high = map(self._index, self._recorded([first, last]).tolist())
        self._level = self._segments[low].level
        # The burst's first chips may lie in the segment before, which is not to be raised.
        before = self._segments[max(low - 1, 0)]
        lead = Correction(before, min(self._levelling(before), 1))
        own = [Correction(each, self._levelling(each)) for each in self._segments[low : high + 1]]
        self._applied[:] = [lead, *own]
        return any(map(_changes, self._applied))

    def settle(self, last: float, accepted: bool) -> None:
        """Keep what `begin` applied, or else leave the samples up to `last` as they are."""
        if not accepted:
            self._applied[:] = [Correction(Segment(0, int(self._recorded(last)), 0.0), 1.0)]
        own = self._applied[1:]
        for before, after in pairwise(own[:1] + own):  # The first is no step, but may have DC.
            self._record(before, after)

    def judge(
        self, edges: ArrayLike, due: int, output: Callable[[], Complex], usual: Symbols
    ) -> None:
        """Decide on the proposals that begin within the first `due` of the next blocks.

        `edges` are the samples at which those blocks start and end, and `output` filters them.
        """
        places = self._recorded(edges)
        while (start := self._applied[-1].segment.stop) < min(places[due], self._segments[-1].stop):
            segment = self._segments[self._index(start)]
            segment = segment.between(start, segment.stop)
            inside = (places[:-1] >= start) & (places[1:] <= segment.stop) & (np.diff(places) > 0)
            self._decide(segment, min(int(places[-1]), segment.stop), inside, output, usual)

    def _decide(
        self,
        segment: Segment,
        seen: int,
        inside: NDArray[np.bool_],
        output: Callable[[], Complex],
        usual: Symbols,
    ) -> None:
        """Apply a proposal to its whole segment, or put it off until the sample `seen`."""
        modulation = usual.modulation

        def tried(correction: Correction) -> Complex:
            self._applied.append(correction)
            soft = output()[inside]
            self._applied.pop()
            return upright(soft, modulation)

        last, proposed = self._applied[-1], self._levelling(segment)
        dc = complex(last.segment.dc_at(segment.start))
        kept = Correction(replace(segment, dc=dc, slope=0), last.gain)
        moves = bool(segment.slope) or abs(segment.dc - dc) > segment.doubt
        steps = _is_step(proposed, last.gain)
        if not (inside.any() and (moves or steps)):
            self._applied.append(kept)
            return
        line = segment if moves else kept.segment
        soft, gain = tried(Correction(line, proposed)), last.gain
        if present := quality(soft, modulation).mean() > usual.least_quality:
            needed = proposed * usual.amplitude / float(amplitude(soft, modulation).mean())
            needed = float(np.median([last.gain, needed, proposed]))
            gain = needed if _is_step(needed, last.gain) else last.gain
        chosen = Correction(line, gain)
        if moves:
            ratio = _error(tried(kept), modulation) / _error(soft * gain / proposed, modulation)
            if soft.size * math.log(ratio) < EVIDENCE:
                chosen, present = kept, False
        if present:
            self._level = segment.level * gain if steps else self._level
            self._record(last, chosen)
        else:
            chosen = chosen._replace(segment=replace(chosen.segment, stop=seen))
        self._applied.append(chosen)

    def _record(self, before: Correction, after: Correction) -> None:
        self.gain_steps += _is_step(before.gain, after.gain)
        self.dc = max(self.dc, after.segment.dc, key=abs)

    def _levelling(self, segment: Segment) -> float:
        return min(self._level / segment.level, MOST_GAIN) if segment.level else 1.0

    def _index(self, sample: int) -> int:
        return max(bisect_right(self._segments, sample, key=lambda each: each.start) - 1, 0)

    def _recorded(self, samples: ArrayLike) -> NDArray[np.intp]:
        """Where samples lie among the recorded ones, which have no gaps."""
        places = np.asarray(samples, np.float64)
        if len(gaps := np.reshape(self.raw.gaps, (-1, 2))):
            lost = np.repeat(np.append(0, np.cumsum(np.diff(gaps))), 2)[1:-1]
            places = places - np.interp(places, gaps.ravel(), lost)
        return np.rint(places).astype(np.intp)


def _changes(correction: Correction) -> bool:
    segment, gain = correction
    return bool(segment.dc or segment.slope) or _is_step(gain, 1)


def _is_step(one: float, other: float) -> bool:
    return max(one, other) > LEAST_STEP * min(one, other)


def _error(soft: Complex, modulation: Modulation) -> float:
    """The mean squared distance from the decisions."""
    return float(np.mean(np.abs(soft - decisions(soft, modulation)) ** 2)) + 1e-12


def _with(recording: Recording, samples: "_Corrected") -> Recording:
    """The recording with other samples. Its gaps stay at zero."""
    if isinstance(recording.samples, Filled):
        return replace(recording, samples=Filled(samples, recording.samples.losses))
    return replace(recording, samples=samples)


@dataclass(frozen=True)
class _Corrected:
    recording: Recording
    corrections: list[Correction]

    def __len__(self) -> int:
        return len(self.recording)

    def __getitem__(self, span: slice) -> Complex:
        samples, start = self.recording.read(span.start, span.stop), span.start
        first, last = (
            max(bisect_right(self.corrections, at, key=lambda each: each.segment.start) - 1, 0)
            for at in (span.start, span.stop)
        )
        stops = [each.segment.start for each in self.corrections[first + 1 : last + 1]]
        for index, stop in enumerate([*stops, span.stop], first):
            segment, gain = self.corrections[index]
            part = samples[start - span.start : stop - span.start]
            if segment.dc or segment.slope:
                part -= segment.dc_at(np.arange(start, stop)) if segment.slope else segment.dc
            if gain != 1:
                part *= gain
            start = stop
        return samples
