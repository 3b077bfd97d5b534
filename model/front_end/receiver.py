"""The whole receiver, from a converter's samples to packets of soft symbols."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scfde.model.arrays import Complex, Real
from scfde.model.detector import Detector, Mode, schedule
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError
from scfde.model.front_end.acquisition import SampleBuffer, Search
from scfde.model.front_end.framer import Framer
from scfde.model.front_end.layout import MAX_PILOT_BLOCKS, Arithmetic, Layout
from scfde.model.preamble import PacketEstimate
from scfde.model.settings import Settings

CHUNK_SAMPLES = 1 << 16
DC_STEPS = 256  # in 1.0: few enough for sums of that level to be exact


@dataclass(frozen=True)
class Packet:
    """The soft symbols of a payload, blocks × N, and what else the receiver knows of its packet.

    A packet that `is_cut` stopped early or gave way to another; its last blocks may be noise.
    `estimate` is that of a preamble. `start` is the sample at which the sync word began, which
    the RTL does not tell.
    """

    soft: Real
    is_cut: bool
    estimate: PacketEstimate | None = None
    start: int | None = None


class Counts(NamedTuple):
    """Packets whose header was good; alarms between packets whose header was not; packets cut."""

    found: int = 0
    rejected: int = 0
    lost: int = 0


class Receiver(ABC):
    """A front end and a detector. Its source waits, so no packet is lost to timing.

    `pilots`, blocks × N of ±1, lead every packet's payload unless the detector has a preamble.

    Attributes:
        training: the frames of that preamble, or the blocks of pilots.
        counts: what has become of all alarms so far.
        crystal_ppm: the sender's crystal against the receiver's, from the latest whole packet.
    """

    def __init__(self, settings: Settings, pilots: ArrayLike | None = None) -> None:
        self.settings = settings = replace(settings, front_end=True)
        self.layout = Layout(settings.packet_format)
        if settings.algorithm.has_preamble != (pilots is None):
            problem = "needs its pilots" if pilots is None else "has a preamble, and no pilots"
            raise InputError(f"{settings.algorithm} {problem}")
        self.training = settings.preamble_frames if pilots is None else len(np.asarray(pilots))
        if self.training > MAX_PILOT_BLOCKS:
            raise InputError(f"a packet has at most {MAX_PILOT_BLOCKS:,} blocks of pilots")
        self.pilots = schedule(settings, self.training, pilots, None)[0]
        self.counts, self.crystal_ppm = Counts(), 0.0
        # The search starts with a whole window, so silence goes ahead of a packet at sample 0.
        self.lead_in = self._silence = 2 * self.layout.level_block
        self._latest = np.zeros(self.layout.level_block, np.complex128)

    def receive(self, samples: ArrayLike) -> list[Packet]:
        """Take the next samples, one per chip, and return the packets that they complete.

        A sample of 4 is the full scale of the default converter.
        """
        given = np.asarray(samples, dtype=np.complex128)
        if given.ndim != 1 or not np.isfinite(given).all():
            raise InputError("the samples must be one row of finite numbers")
        packets = self.take(np.zeros(self._silence, np.complex128)) if self._silence else []
        self._silence, kept = 0, len(self._latest)
        self._latest = np.concatenate((self._latest, given[-kept:]))[-kept:]
        for start in range(0, len(given), CHUNK_SAMPLES):
            packets += self.take(np.ascontiguousarray(given[start : start + CHUNK_SAMPLES]))
        return packets

    def finish(self) -> list[Packet]:
        """Follow the samples with silence, until every packet in them has ended."""
        layout = self.layout
        # It keeps the DC, since a step could raise an alarm.
        level = np.round(self._latest.mean() * DC_STEPS) / DC_STEPS
        silence = np.full(layout.packets.length(layout.loop_lag) + 4 * layout.level_block, level)
        packets = self.receive(silence)
        while self.is_busy:
            packets += self.receive(silence)
        return packets

    @abstractmethod
    def take(self, samples: Complex) -> list[Packet]:
        """As `receive`, for samples that have been checked."""

    @property
    @abstractmethod
    def is_busy(self) -> bool:
        """Whether a packet has been found, and not yet returned."""

    def close(self) -> None:  # noqa: B027
        """Release any simulator."""


class FloatReceiver(Receiver):
    """The receiver in floating point.

    Attributes:
        acquisition: its search, which gives the detector's metric.
        latest: the framer and the detector of the latest packet that has ended.
    """

    def __init__(self, settings: Settings, pilots: ArrayLike | None = None) -> None:
        super().__init__(settings, pilots)
        layout, settings = self.layout, self.settings
        self._history = layout.metric_delay + layout.packets.header_chips + 6 * layout.level_block
        self._samples, self._arithmetic = SampleBuffer(self._history), self.arithmetic()
        wanted = settings.active_codes[0] if settings.algorithm.has_preamble else None
        self.acquisition = Search(self._samples, self._arithmetic, wanted)
        self._framer: Framer | None = None
        self.latest: tuple[Framer, Detector] | None = None

    def arithmetic(self) -> Arithmetic:
        """The arithmetic of its front end."""
        return Arithmetic(self.layout, self.settings.chip_rate / self.settings.carrier_hz)

    def open_detector(self, settings: Settings) -> Detector:
        """A fresh detector, for one packet."""
        return open_detector(settings)

    @property
    def is_busy(self) -> bool:
        return self._framer is not None

    def take(self, samples: Complex) -> list[Packet]:
        rows = self._arithmetic.cast("sample", samples.view(np.float64).reshape(-1, 2))
        needed = self._framer.packet.start if self._framer else self._samples.stop
        self._samples.extend(rows, needed - self._history)
        packets = []
        for at, acquired in self.acquisition.verdicts():
            packets += self._advance(at, gives_way=acquired is not None)
            if acquired:
                self._count("found")
                self._framer = Framer(self._samples, self._arithmetic, acquired, self.training)
            elif not self._may_cause_alarm(at):
                self._count("rejected")
        return packets + self._advance(self.acquisition.settled, gives_way=False)

    def _may_cause_alarm(self, at: int) -> bool:
        """Whether the latest packet's own chips may be behind an alarm that ends there."""
        framer, step = self._framer or (self.latest and self.latest[0]), self.layout.step
        if not framer:
            return False
        return framer.is_framing or at // step <= framer.framed_to // step + self.layout.quiet_steps

    def _count(self, name: str) -> None:
        self.counts = self.counts._replace(**{name: getattr(self.counts, name) + 1})

    def _advance(self, stop: int, gives_way: bool) -> list[Packet]:
        """Frame the open packet up to that chip, and detect it if it has ended."""
        if (framer := self._framer) is None:
            return []
        framer.advance(stop)
        if framer.is_whole is None and not gives_way:
            return []
        self._framer = None
        if not framer.is_whole:
            self._count("lost")
        elif framer.crystal_ppm is not None:
            self.crystal_ppm = framer.crystal_ppm
        soft, detector = self.detect(framer)
        self.latest = framer, detector
        if len(soft) <= self.training:
            return []
        packets = self.layout.packets
        start = framer.packet.start - packets.header_chips - len(packets.sync) - self.lead_in
        return [Packet(soft[self.training :], not framer.is_whole, detector.estimate, start)]

    def detect(self, framer: Framer) -> tuple[Real, Detector]:
        """The soft symbols of all frames of a packet that has ended, and its detector."""
        settings, frames = self.settings, framer.chips()
        if settings.algorithm.has_preamble:
            wanted = settings.active_codes[0]
            codes = wanted, *(code for code in framer.packet.header.codes if code != wanted)
            settings = replace(settings, codes=codes, users=len(codes), joining_users=0)
        detector = self.open_detector(settings)
        pilots, modes = schedule(settings, len(frames), self.pilots[: len(frames)], None)
        pauses = [n for n, frame in enumerate(framer.frames) if frame.is_late]
        soft = np.empty((len(frames), settings.block_bits))
        for first, stop in pairwise([0, *pauses, len(frames)]):
            if first:
                detector.skip(self.layout.packets.midamble_frames)
            rows = slice(first, stop)
            given = pilots[rows][modes[rows] == Mode.TRAIN]
            soft[rows] = detector.process(frames[rows], given, modes[rows])
        return soft, detector
