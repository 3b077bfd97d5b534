"""What a recorder would see of the link: any sample rate, a delay, and offsets of both clocks."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Int8
from scfde.model.errors import InputError
from scfde.model.front_end.layout import MAX_PILOT_BLOCKS
from scfde.model.io.recordings import Recording
from scfde.model.link import Link, Transmitter
from scfde.model.link.packets import PacketTransmitter
from scfde.model.link.pulse import matched_filter
from scfde.model.link.transmitter import Chips
from scfde.model.resampler import Resampler, rotation
from scfde.model.settings import MAX_PPM, Settings
from scfde.model.sync.synchroniser import MAX_SAMPLES_PER_CHIP

MAX_SAMPLES = 1 << 36
ENDLESS = 1 << 62


@dataclass(frozen=True, kw_only=True)
class Transmission:
    """A burst of `blocks`, of which the first `train` are pilots, and how it is recorded.

    The signal starts `delay` chips into the recording. The transmitter's carrier and its chip clock
    run fast by `carrier_ppm` and `clock_ppm`, on top of the settings' `crystal_ppm`. A `carrier`
    other than the default replaces their `carrier_hz`.

    If the algorithm has a preamble, that goes ahead of the `blocks`, and none of them is a pilot.
    It may then send several `packets`, each with new data, `gap_blocks` of the settings apart.
    With `front_end` in the settings it sends packets in that format, and their pilots too go ahead
    of the `blocks`.
    """

    blocks: int = 1000
    train: int = 200
    packets: int = 1
    samples_per_chip: float = 3
    delay: float = 0.0
    carrier: float = 4e9
    carrier_ppm: float = 0.0
    clock_ppm: float = 0.0
    seed: int = 0
    realization: int = 0

    def __post_init__(self) -> None:
        limits = {
            "blocks": (1, 10**7),
            "train": (0, 10**7),
            "packets": (1, 10**7 // max(self.blocks, 1)),
            "samples_per_chip": (1, MAX_SAMPLES_PER_CHIP),
            "delay": (0, 10**9),
            "carrier": (1, 10**12),
            "carrier_ppm": (-MAX_PPM, MAX_PPM),
            "clock_ppm": (-MAX_PPM, MAX_PPM),
        }
        for name, (least, most) in limits.items():
            if not least <= (value := getattr(self, name)) <= most:
                raise InputError(f"{name} must be from {least:g} to {most:g}, not {value:g}")

    @property
    def framed(self) -> bool:
        """Whether the recording is plain chips from the first prefix on."""
        return self.samples_per_chip == 1 and not (self.delay or self.carrier_ppm or self.clock_ppm)

    def training(self, settings: Settings) -> int:
        """The frames of the preamble, or the blocks of pilots."""
        return settings.preamble_frames if settings.algorithm.has_preamble else self.train

    def symbols(self, settings: Settings) -> Int8:
        """Blocks × bits: what the wanted user sends, pilots first, or every packet's payload."""
        transmitter = Transmitter(settings, self.seed, self.realization)
        first = self.training(settings) if _has_packets(settings) else 0
        stop = first + self.packets * self.blocks
        starts = range(first, stop, 4096)
        parts = [transmitter.symbols(at, min(4096, stop - at))[0].copy() for at in starts]
        return np.concatenate(parts)

    def record(self, settings: Settings) -> Recording:
        """The recording, made as it is read. Its chips have unit power after the matched filter."""
        if self.packets > 1 and not _has_packets(settings):
            raise InputError(
                "only packets with a preamble or a header come in a row; use sce-golay, or add "
                "--front-end"
            )
        least, most = (1, MAX_PILOT_BLOCKS) if settings.front_end else (0, self.blocks)
        if not (settings.algorithm.has_preamble or least <= self.train <= most):
            raise InputError(f"train must be from {least} to {most}, not {self.train}")
        plan = replace(
            self,
            carrier=settings.carrier_hz if self.carrier == Transmission.carrier else self.carrier,
            carrier_ppm=self.carrier_ppm + settings.crystal_ppm,
            clock_ppm=self.clock_ppm + settings.crystal_ppm,
        )
        settings, pilots = replace(settings, crystal_ppm=0), None
        if settings.front_end:
            pilots = PacketTransmitter(settings, self.training(settings), 1, self.seed).pilots
        elif not settings.algorithm.has_preamble:
            pilots = replace(self, blocks=max(self.train, 1)).symbols(settings)[: self.train]
        rate = self.samples_per_chip * settings.chip_rate
        # The front end finds its own frames, so any chips will do as its capture.
        framed = plan.framed or (settings.front_end and self.samples_per_chip == 1)
        return Recording(_Recorded(settings, plan), rate, plan.carrier, pilots, framed)


def _silence(settings: Settings, frames: int) -> NDArray[Any]:
    modulation = settings.modulation
    return modulation.points(np.zeros((frames, settings.frame_chips * modulation.parts)))


def _has_packets(settings: Settings) -> bool:
    return settings.front_end or settings.algorithm.has_preamble


class _FrontEndTransmitter(Transmitter):
    """Sends packets in the format of the front end, which last `length` chips with their gaps."""

    def __init__(self, settings: Settings, plan: Transmission) -> None:
        super().__init__(settings, plan.seed, plan.realization)
        draw = plan.training(settings), plan.blocks, plan.seed, plan.realization
        self._packet = lru_cache(2)(partial(PacketTransmitter, settings, *draw))
        self._plan, gap = plan, (settings.gap_blocks or 0) * settings.frame_chips
        self._period = len(self._packet(0).chips) + gap
        self.length = plan.packets * self._period - gap

    def blocks(self, first: int, count: int) -> tuple[Chips, Int8]:
        frame, period = self.settings.frame_chips, self._period
        chips, start = _silence(self.settings, count).ravel(), first * frame
        stop = min(start + len(chips), self.length)
        for number in range(max(start // period, 0), -(-stop // period)):
            at = number * period - start
            sent = self._packet(number * self._plan.blocks).chips[max(-at, 0) : len(chips) - at]
            chips[max(at, 0) :][: len(sent)] = sent
        return chips.reshape(count, frame), np.zeros((count, self.settings.block_bits), np.int8)


class _PreambleTransmitter(Transmitter):
    """Sends the preamble again ahead of each packet's share of the data, and then nothing."""

    def __init__(self, settings: Settings, plan: Transmission) -> None:
        super().__init__(settings, plan.seed, plan.realization)
        self._payload, gap = plan.blocks, settings.gap_blocks or 0
        self._period = settings.preamble_frames + plan.blocks + gap
        self._blocks = plan.packets * self._period - gap
        self.length = self._blocks * settings.frame_chips

    def blocks(self, first: int, count: int) -> tuple[Chips, Int8]:
        settings, frames = self.settings, self.settings.preamble_frames
        chips = _silence(settings, count)
        symbols = np.zeros((count, settings.block_bits), np.int8)
        blocks = np.arange(first, first + count)
        packet, place = np.divmod(blocks, self._period)
        is_sent = (blocks >= 0) & (blocks < self._blocks) & (place < frames + self._payload)
        is_data = is_sent & (place >= frames)
        for rows, sources in (
            (is_sent & ~is_data, place),
            (is_data, place + packet * self._payload),
        ):
            if len(wanted := sources[rows]):
                low, high = int(wanted.min()), int(wanted.max())
                made = super().blocks(low, high - low + 1)
                chips[rows], symbols[rows] = (each[wanted - low] for each in made)
        return chips, symbols


class _Sent:
    """The link's own samples, by their index from the first prefix."""

    def __init__(self, link: Link, lead: int) -> None:
        self._link, self._lead = link, lead
        self._length = link.settings.frame_chips

    def __len__(self) -> int:
        return ENDLESS

    def __getitem__(self, span: slice) -> Complex:
        if self._link.settings.oversampling > 1:
            return self._link.read(span.start - self._lead, span.stop - self._lead)
        first, skip = divmod(span.start - self._lead, self._length)
        size = span.stop - span.start
        count = math.ceil((skip + size) / self._length)
        self._link.position = first
        return self._link.send(count)[0].ravel()[skip : skip + size]


class _Recorded:
    """The samples of a `Transmission`."""

    def __init__(self, settings: Settings, burst: Transmission) -> None:
        factor = 1 if burst.framed else min(max(math.ceil(burst.samples_per_chip), 2), 16)
        if factor > 1 and settings.interferer_db is not None:
            raise InputError("only plain chips can carry an interferer; write a .npz capture")
        kind = _FrontEndTransmitter if settings.front_end else _PreambleTransmitter
        packets = kind(settings, burst) if _has_packets(settings) else None
        length = packets.length if packets else burst.blocks * settings.frame_chips
        link = Link(replace(settings, oversampling=factor), burst.seed, burst.realization, packets)
        speed = 1 + 1e-6 * burst.clock_ppm
        self._step = factor * speed / burst.samples_per_chip
        # The link's samples are shifted so that the noise ahead of the signal has indices too.
        lead = math.ceil(burst.delay * factor * speed) + 256
        self._sent = Recording(_Sent(link, lead))
        self._start = lead - burst.delay * factor * speed
        ratio = factor / burst.samples_per_chip
        self._scale, self._filter = math.sqrt(ratio), Resampler.low_pass(min(1 / ratio, 1))
        if burst.samples_per_chip == 1:
            self._scale, self._filter = 1.0, matched_filter(factor, settings.rolloff)
        hertz = 1e-6 * burst.carrier_ppm * burst.carrier
        if factor > 1:  # The link puts its own offset on chips, but not on a waveform.
            hertz += settings.carrier_offset_hz
        self._frequency = 2 * np.pi * hertz / (burst.samples_per_chip * settings.chip_rate)
        # Through a channel the last block ends late, so the recording runs on a little.
        echoes = settings.channel != "awgn" and not burst.framed
        tail = min(settings.prefix, settings.block_chips // 8) if echoes else 0
        chips = burst.delay + (length + tail) / speed
        self._count = math.ceil(chips * burst.samples_per_chip - 1e-6)
        if self._count > MAX_SAMPLES:
            raise InputError(f"{self._count:,} samples are past the limit of 2³⁶; lower --blocks")

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, span: slice) -> Complex:
        first, stop, _ = span.indices(self._count)
        start, count = self._start + first * self._step, stop - first
        if self._step == 1 and start % 1 == 0:
            samples = self._sent.read(int(start), int(start) + count)
        else:
            samples = self._filter(self._sent, start, self._step, count)
        return samples * (self._scale * rotation(first * self._frequency, self._frequency, count))
