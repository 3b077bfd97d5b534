"""Cutting a packet into frames, while its chips drift against the sample clock.

One crystal makes a sender's carrier and its chip clock, so the carrier's phase tells the drift.
Each midamble measures that phase. The frames follow it in quarters of a chip: whole chips move a
frame's end, and the rest is interpolated between two samples.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from scfde.model.arrays import Complex
from scfde.model.front_end.acquisition import Acquired, SampleBuffer
from scfde.model.front_end.layout import MIDAMBLE_SHARE, QUARTERS, Arithmetic

Indices = NDArray[np.int64]


class Frame(NamedTuple):
    """A frame's last chip, its drift in quarters, and whether it follows a midamble's pause."""

    end: int
    quarters: int
    is_late: bool


class Framer:
    """Follows one packet, of `training` frames and then its payload.

    Attributes:
        frames: those that have come so far.
        is_framing: its last midamble has yet to come. `framed_to` is how far it has got.
        is_whole: None while it is open; then whether every midamble was there and in phase.
        crystal_ppm: the error that the midambles have shown, if there were two.
    """

    def __init__(
        self, samples: SampleBuffer, arithmetic: Arithmetic, packet: Acquired, training: int
    ) -> None:
        self._samples, self._arithmetic, self.packet = samples, arithmetic, packet
        self._layout = arithmetic.layout
        self.frames: list[Frame] = []
        self.is_framing, self.framed_to = True, packet.start
        self.is_whole: bool | None = None
        self.crystal_ppm: float | None = None
        self._slots = self._follow(training + packet.header.blocks)
        self._end = next(self._slots)

    def advance(self, stop: int) -> None:
        """Take the frames and midambles that end ahead of this chip."""
        while self.is_whole is None and self._end < stop:
            self._end = next(self._slots, stop)

    def chips(self) -> Complex:
        """Frames × (prefix + M), as the detector takes them."""
        ends, quarters, _ = np.reshape(self.frames, (-1, 3)).astype(np.int64).T
        return self._interpolated(ends, self._layout.packets.frame_chips, quarters)

    def _follow(self, count: int) -> Iterator[int]:
        """Gives the last chip of each slot, and deals with that slot when it is resumed.

        A slot is a frame, a midamble, or a frame's time of waiting behind the last midamble.
        """
        layout, packets, arithmetic = self._layout, self._layout.packets, self._arithmetic
        midambles, scheduled = packets.midambles(count), len(packets.scheduled(count))
        pause, lag, gains = packets.midamble_frames, layout.loop_lag, layout.loop_gains
        places = {frames + n: n for n, frames in enumerate(midambles)}
        end, quarters, phase, frequency, origin = self.packet.start - 1, 0, 0.0, 0.0, 0.0
        drift, errors = 0.0, dict[int, float | None]()
        for slot in range(max(places) + 1 + layout.closing_frames):
            index, before = places.get(slot), end
            if index is None:
                wanted = math.floor(QUARTERS * drift + 0.5)
                moved = quarters + (wanted > quarters) - (wanted < quarters)
                end, quarters = end - moved // QUARTERS + quarters // QUARTERS, moved
            frames = 1 if index is None else pause
            end += frames * packets.frame_chips
            yield end
            self.framed_to = end if self.is_framing else self.framed_to
            if index is not None:
                turn = self._measure(before, quarters)
                origin = origin if index or turn is None else turn
                error = (
                    None
                    if turn is None
                    else (turn - origin - arithmetic.turn(phase) + 0.5) % 1 - 0.5
                )
                # Once the frequency is known, a jump of the phase tells of lost samples.
                has_jumped = self.crystal_ppm is not None and not -0.25 <= (error or 0) < 0.25
                errors[index] = None if has_jumped else error
                self.is_framing = index < len(midambles) - 1
            elif self.is_framing:
                self.frames.append(Frame(end, quarters, slot > 1 and slot - 1 in places))
            drift, phase = arithmetic.drift(phase), phase + frames * frequency
            if (index := places.get(slot - lag)) is None:
                continue
            if (error := errors[index]) is None:
                self.is_framing = self.is_whole = False
                return
            if 0 < index < scheduled:
                change = error * gains[min(index, len(gains)) - 1]
                phase, frequency = phase + error + (pause + lag) * change, frequency + change
                self.crystal_ppm = arithmetic.crystal_ppm(frequency)
        self.is_whole = True

    def _measure(self, before: int, quarters: int) -> float | None:
        """The phase in cycles of the midamble behind that chip; None if it is not there."""
        step = self._layout.step
        first, count = (before // step + 1) * step, self._layout.midamble_steps * step
        chips = self._interpolated(np.array([first + count - 1]), count, np.array([quarters]))
        parts = self._arithmetic.cast("midamble", chips.view(np.float64))
        reference = self.packet.reference.take(np.arange(count) + first - before - 1, mode="wrap")
        total = (parts.view(np.complex128) * reference.conj()).sum(axis=1)
        magnitude, turn = self._arithmetic.polar(total, "midamble")
        return float(turn[0]) if magnitude[0] > MIDAMBLE_SHARE * np.abs(parts).sum() else None

    def _interpolated(self, ends: Indices, length: int, quarters: Indices) -> Complex:
        """So many chips up to each end, delayed by its quarters, without DC and after the gain."""
        if not len(ends):
            return np.empty((0, length), dtype=np.complex128)
        first = int(ends[0]) - length
        parts = (self._samples[first : int(ends[-1]) + 1] - self.packet.dc).ravel()
        rows = sliding_window_view(parts, 2 * length + 2)[2 * (ends - ends[0])]
        share = (quarters % QUARTERS / QUARTERS)[:, None]
        chips = (rows[:, 2:] + share * (rows[:, :-2] - rows[:, 2:])) * self.packet.gain
        return self._arithmetic.cast("input", chips).view(np.complex128)
