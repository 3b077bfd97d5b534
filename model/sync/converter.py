"""A recording as the front end's converter would give it: one sample per chip."""

import math
from collections.abc import Iterator

import numpy as np

from scfde.model.arrays import Complex, Int8
from scfde.model.errors import InputError
from scfde.model.front_end.layout import UNIT_MAGNITUDE, Layout
from scfde.model.front_end.receiver import CHUNK_SAMPLES, Counts, FloatReceiver
from scfde.model.io.recordings import Recording
from scfde.model.io.recordings.recording import Progress, quiet
from scfde.model.settings import FRONT_END_PREFIXES, Settings
from scfde.model.sync.sampler import ChipClock, Sampler
from scfde.model.sync.synchroniser import likely_rates

PIECES = 8  # A level is the median of so many, so that a glitch does not count. A header has more.
MAX_DC = 2.0  # half the converter's full scale


class Converter:
    """Takes a recording through the matched filter at the nominal chip rate, and corrects nothing.

    Attributes:
        samples_per_chip: from the recording's sample rate, or else found by trial.
        gain: the factor that brings the strongest packets near unit power, if the DC leaves room.
    """

    def __init__(self, recording: Recording, settings: Settings, pilots: Int8 | None) -> None:
        self._recording, self._settings = recording, settings
        self._piece = Layout(settings.packet_format).level_block
        rates = (1.0,) if recording.framed else likely_rates(recording, settings)
        rejected = 0
        for self.samples_per_chip in rates:
            if len(rates) == 1 or (counts := self._trial(pilots)).found:
                break
            rejected += counts.rejected
        else:
            raise self.no_packet(Counts(rejected=rejected), *rates)
        levels = []
        for part in self.parts():
            rows = np.pad(part, (0, -len(part) % (PIECES * self._piece)), "edge")
            rows = rows.reshape(-1, PIECES, self._piece)
            means = rows.mean(axis=2, keepdims=True)
            magnitudes = 2 * np.abs((rows - means).view(np.float64)).mean(axis=2)
            sizes = np.maximum(magnitudes / UNIT_MAGNITUDE, np.abs(means[..., 0]) / MAX_DC)
            levels.append(float(np.median(sizes, axis=1).max()))
        self.gain = 1 / level if (level := max(levels, default=0)) > 1e-290 else 1.0

    def parts(self, progress: Progress = quiet) -> Iterator[Complex]:
        """The samples in parts, without the gain."""
        if self.samples_per_chip == 1:
            yield from self._recording.parts(CHUNK_SAMPLES, progress)
            return
        sampler = Sampler(self._recording, self._settings, self.samples_per_chip)
        for start in range(0, length := math.ceil(sampler.length), CHUNK_SAMPLES):
            progress(start, length)
            yield sampler.chips(ChipClock(start), min(CHUNK_SAMPLES, length - start))

    def no_packet(self, counts: Counts, *rates: float) -> InputError:
        """The error for a recording that gave no payload at these samples per chip."""
        name = self._recording.name
        if counts.found:
            return InputError(
                f"the {counts.found:,} packet(s) of {name} stop ahead of their payload; record "
                "longer, and check --train or the pilots, and the block's sizes"
            )
        tried = ", ".join(f"{rate:.6g}" for rate in sorted(rates))
        cure = (
            "that it was sent with --front-end, --modulation, --sample-rate and the block's sizes"
        )
        if counts.rejected:
            cure = f"that the first of --codes is in use, {cure}"
        return InputError(
            f"found no packet in {name} at {tried} sample(s) per chip, and rejected "
            f"{counts.rejected:,} alarm(s); check {cure}"
        )

    def _trial(self, pilots: Int8 | None) -> Counts:
        """The counts up to the first packet. Finding one needs no gain."""
        receiver = FloatReceiver(self._settings, pilots)
        for part in self.parts():
            receiver.receive(part)
            if receiver.counts.found:
                break
        return receiver.counts


def check_no_header(sampler: Sampler, first_sample: float) -> None:
    """Refuse a packet of the front end at this preamble, as its midambles would pass for data."""
    if sampler.settings.prefix not in FRONT_END_PREFIXES:
        return
    receiver = FloatReceiver(sampler.settings)
    ahead = receiver.layout.packets.length(0) + receiver.lead_in
    clock = ChipClock(first_sample / sampler.samples_per_chip - ahead)
    receiver.receive(sampler.chips(clock, ahead + receiver.lead_in))
    if receiver.counts.found:
        raise InputError(f"{sampler.recording.name} has packets with a header; add --front-end")
