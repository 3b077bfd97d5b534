"""Finding sync words and reading headers, from the signs of the samples.

Signs need no gain, so a packet is found at any level. An *alarm* is a step whose metric passes the
threshold. It stands for as long as a header lasts, unless a higher one replaces it, and then its
header is read. The reference symbols give the signs that a symbol has behind the channel, and each
later symbol is correlated with those.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Real
from scfde.model.front_end.layout import DITHER, GROUP, HEADER_SHARE, Arithmetic
from scfde.model.packet_format import REFERENCE, Header


class SampleBuffer:
    """The latest samples as rows of I and Q, by their index from the reset. Earlier ones are 0."""

    def __init__(self, history: int) -> None:
        self._rows, self._first, self.stop = np.zeros((history, 2)), -history, 0

    def __getitem__(self, span: slice) -> Real:
        if span.start < self._first or span.stop > self.stop:
            raise IndexError(f"samples {span.start} to {span.stop} are not in the buffer")
        return self._rows[span.start - self._first : span.stop - self._first]

    def extend(self, rows: Real, keep_from: int) -> None:
        """Add samples, and forget those that are no longer needed."""
        first = max(keep_from, self._first)
        self._rows = np.concatenate((self[first : self.stop], rows))
        self._first, self.stop = first, self.stop + len(rows)


class Alarm(NamedTuple):
    """A metric past the threshold, and its position in chips."""

    metric: float
    position: int


class Acquired(NamedTuple):
    """What a packet's header showed.

    `start` is the first chip behind the header. `reference` has 1, j, −1 or −j for each chip of a
    symbol, from the symbol's first chip on.
    """

    header: Header
    start: int
    dc: Real
    gain: float
    reference: Complex


class Verdict(NamedTuple):
    """The end of an alarm, which acts on the framer from chip `at` on. `packet` may be None."""

    at: int
    packet: Acquired | None


class Search:
    """The search through `samples`. A packet must have the `wanted` code, unless that is None."""

    def __init__(self, samples: SampleBuffer, arithmetic: Arithmetic, wanted: int | None) -> None:
        self._samples, self._arithmetic, self._wanted = samples, arithmetic, wanted
        self._layout = layout = arithmetic.layout
        self._next = -(-layout.metric_delay // layout.step)
        self._alarm: Alarm | None = None

    @property
    def settled(self) -> int:
        """No verdict that is still to come acts ahead of this chip."""
        return min(self._next - self._layout.takeover_steps, self._steps_in) * self._layout.step

    def verdicts(self) -> list[Verdict]:
        """Search the samples that have come since the last call."""
        layout, first, verdicts = self._layout, self._next, []
        if self._steps_in <= first:
            return []
        self._next = self._steps_in
        metric = self.metric(first * layout.step, self._next * layout.step)
        metric = metric.reshape(self._next - first, -1)
        for step in np.unique(np.flatnonzero(metric >= layout.threshold) // metric.shape[1]):
            verdicts += self._verdict_by(first + int(step))
            group = int(metric[step].argmax())
            if self._alarm is None or metric[step, group] > self._alarm.metric:
                position = (first + int(step)) * layout.step + GROUP * group
                self._alarm = Alarm(float(metric[step, group]), position)
        return verdicts + self._verdict_by(self._next)

    def metric(self, first: int, stop: int) -> Real:
        """The detector's metric at every `GROUP`th position of a range."""
        layout, groups = self._layout, self._layout.window_groups
        start, length = first - layout.metric_delay, len(layout.packets.sync)
        negative = self._negative(start, stop - layout.metric_delay + GROUP * groups + length - 2)
        # Each pair of chips is one number, since the sync word sends every chip twice.
        pairs = negative.view(np.int8).reshape(-1, 2, 2)
        a = b = np.ascontiguousarray((1 - pairs[:, 0] - pairs[:, 1]).T, dtype=np.int16)
        span = length // 2
        while span := span // 2:
            a, b = a[:, :-span] + b[:, span:], a[:, :-span] - b[:, span:]
        scaled = np.asarray(a * 2.0**-layout.correlation_fraction)
        energy = self._arithmetic.cast("correlation", scaled) ** 2
        both = energy[0] + energy[1]
        # The window has sloped edges, which keeps a short channel away from them.
        window = np.convolve(np.ones(groups), [1, 1])
        return np.asarray(np.convolve(both[::2] + both[1::2], window, "valid"))

    @property
    def _steps_in(self) -> int:
        """The steps whose samples have all come, with those that their metric looks ahead to."""
        return (self._samples.stop - GROUP * self._layout.window_groups) // self._layout.step

    def _earlier_means(self, rows: Callable[[int, int], Real], first: int, stop: int) -> Real:
        """For each of these chips, the mean of the `rows` of the block two ahead of its own."""
        size = self._layout.level_block
        low, high = first // size - 2, -(-stop // size) - 2
        blocks = rows(low * size, high * size)
        blocks = blocks.reshape(high - low, -1, blocks.shape[1])
        means = self._arithmetic.cast("dc", np.einsum("bnp->bp", blocks) / blocks.shape[1])
        return means.repeat(size, axis=0)[first % size :][: stop - first]

    def _centred(self, first: int, stop: int) -> Real:
        """The samples, less the running mean."""
        levels = self._earlier_means(lambda low, high: self._samples[low:high], first, stop)
        return self._samples[first:stop] - levels

    def _magnitudes(self, first: int, stop: int) -> Real:
        """A column of |I| + |Q| of one chip in Nc, a different one in each of these whole steps."""
        step = self._layout.step
        chips = self._centred(first, stop).reshape(-1, GROUP, step // GROUP, 2)
        steps = np.arange(len(chips))
        chosen = np.abs(chips[steps, :, (first // step + steps) % (step // GROUP)])
        return np.asarray(chosen[..., 0] + chosen[..., 1]).reshape(-1, 1)

    def _negative(self, first: int, stop: int) -> NDArray[np.bool_]:
        """The signs of the samples, from an even chip to another.

        Their thresholds alternate a little. Otherwise one strong path would change all signs in the
        same instant as its carrier turns, and that quarter turn could pass for a header's bit.
        """
        dither = self._earlier_means(lambda *span: self._magnitudes(*span) * DITHER, first, stop)
        centred = self._centred(first, stop)
        negative = centred < dither
        negative[1::2] = centred[1::2] <= -dither[1::2]  # So the pairs of silence sum to 0.
        return negative

    def _verdict_by(self, step: int) -> list[Verdict]:
        """The verdict on the standing alarm, if its header ends ahead of that step."""
        layout, alarm = self._layout, self._alarm
        if alarm is None or (end := alarm.position // layout.step + layout.header_steps) > step:
            return []
        self._alarm = None
        return [Verdict((end - layout.takeover_steps) * layout.step, self._read(alarm.position))]

    def _read(self, position: int) -> Acquired | None:
        layout, packets = self._layout, self._layout.packets
        first, begins = position - position % layout.step, position + layout.header_offset
        negative = self._negative(first, first + packets.header_chips)
        signs = np.where(negative, -1, 1).reshape(-1, len(packets.symbol), 2)
        reference = _reference(signs[: len(REFERENCE)])
        symbols = signs[len(REFERENCE) :] @ [1, 1j]
        sums = (symbols * reference.conj()).sum(axis=1)
        magnitudes, turns = self._arithmetic.polar(sums, "sign")
        header = packets.decode(((np.diff(turns) + 0.25) % 1 >= 0.5).astype(int).tolist())
        if header is None or magnitudes.sum() < HEADER_SHARE * symbols.size:
            return None
        if self._wanted is not None and self._wanted not in header.codes:
            return None
        # The header's symbols sum to 0, so their mean is the DC, whatever came before the packet.
        dc = self._samples[first : first + layout.measured_chips].mean(axis=0)
        magnitude = self._magnitudes(first, first + layout.measured_chips).mean()
        gain = self._arithmetic.gain(float(magnitude))
        start, reference = begins + packets.header_chips, np.roll(reference, first - begins)
        return Acquired(header, start, self._arithmetic.cast("dc", dc), gain, reference)


def _reference(signs: NDArray[np.int64]) -> Complex:
    """The majority of the reference symbols' signs, as the axis next to each quadrant.

    Ties alternate in pairs, so that an I or Q without signal correlates with nothing.
    """
    votes = np.tensordot(REFERENCE, signs, 1) - (np.arange(signs.shape[1]) // 2 % 2)[:, None]
    return np.asarray(np.where(votes < 0, -1, 1) @ [1, 1j] * (1 - 1j) / 2)
