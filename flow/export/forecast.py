"""What an exported core will do, and the refusal of one that cannot work."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.front_end import FixedReceiver
from scfde.flow.builds.core import full_rate_interval
from scfde.flow.packets import PacketLimits, packet_limits
from scfde.flow.synth.nextpnr import CAPACITY, DEVICE
from scfde.model.errors import InputError, ScfdeWarning, quantity
from scfde.model.link import Link
from scfde.model.link.packets import Arrival, check_crystal, converter_samples
from scfde.model.prediction import predictable
from scfde.model.settings import Settings, default_training, with_training
from scfde.model.tally import Tally
from scfde.rtl.axi.buffer import has_buffer
from scfde.rtl.axi.top import memory_usage
from scfde.rtl.core.top import queue_usage
from scfde.rtl.cost import Resources, export_resources, family_named

CRYSTAL_PPM, OFFSET_HZ = 20.0, 80e3  # an ordinary crystal, and what it does to 4 GHz
# A measurement takes as many channels as this many chips allow.
CHIPS, FEWEST_CHANNELS, MOST_CHANNELS = 30_000_000, 4, 20
CHUNK_CHIPS = 1 << 18
MOST_UPDATES = 2000  # By then every rule has settled.
DATA_BLOCKS, TRACKED_UPDATES = 500, 1000
# A detector fails if its BER rises by this much, on this share of the channels.
FAILED_RISE, FAILED_SHARE = 0.1, 0.1


@dataclass(frozen=True)
class Forecast:
    """The figures of a core that trains on `training` blocks.

    `sinr_db` is the mean SINR of its data over so many `channels` of `link`, or None without a
    training. `limits` are for a source that never waits, where the buffer allows one. The core
    keeps up with its source at intervals from `least_interval` on.
    """

    link: Settings
    training: int
    sinr_db: float | None
    channels: int
    family: str
    resources: Resources
    limits: PacketLimits | None
    least_interval: int

    def sentences(self) -> list[str]:
        """The forecast in words."""
        return [text for text in (self._quality(), self._size(), self._pace()) if text]

    @property
    def _training(self) -> str:
        kind = "preamble frame" if self.link.algorithm.has_preamble else "pilot block"
        return quantity(self.training, kind)

    def _quality(self) -> str:
        link = self.link
        if self.sinr_db is None:
            return "It does not train after a reset: a processor must load weights or set TRAINING."
        kilohertz = link.offset_hz / 1e3
        offset = f" and a carrier offset of {kilohertz:g} kHz" if kilohertz else ""
        if link.front_end:
            offset = f" and a crystal that is off by {link.crystal_ppm:g} ppm"
        return (
            f"After {self._training} its SINR is {self.sinr_db:.2f} dB, "
            f"with {quantity(link.users, 'user')} at an Eb/N0 of {link.snr_db:g} dB"
            f"{offset} (the mean of {self.channels} draws)."
        )

    def _size(self) -> str:
        luts, flip_flops, multipliers, block_rams = map(int, self.resources)
        device = family_named(self.family).device
        excess = _excess(self.resources) if self.family == "ecp5" else []
        size = (
            f"For an {device} it takes about {round(luts, -2):,} LUTs, {round(flip_flops, -2):,} "
            f"flip-flops, {multipliers} multipliers and {block_rams} block RAMs of 18 kbit."
        )
        return f"{size} That device has too few {' and '.join(excess)}." if excess else size

    def _pace(self) -> str:
        link, least = self.link, self.least_interval
        if self.limits:
            told = (
                f", {quantity(len(link.active_codes), 'code')}"
                if link.algorithm.has_preamble
                else ""
            )
            return f"With {self._training}{told} and a beat in every clock, {self.limits}."
        lost = "so the source must wait for TREADY; lost chips set STATUS.OVERFLOW"
        if link.algorithm.has_preamble:
            return f"Without a buffer it stalls its source while it solves, {lost}."
        if (link.track or link.carrier_loop) and link.update_interval < least:
            return f"At an update interval below {least} it stalls its source, {lost}."
        if link.packets:
            return f"Without a buffer it stalls its source at the start of each packet, {lost}."
        if not self.training or link.intervals[1] >= least:
            return "It takes a beat in every clock, while it trains too."
        stalls = f"Without a buffer it stalls its source while it trains, {lost}."
        if link.carrier_loop:
            return f"{stalls} A source that cannot wait needs --packets, which adds one."
        longer = default_training(replace(link, train_interval=least))
        return (
            f"{stalls} For a continuous source that cannot wait, give --train-interval {least}: "
            f"it then trains on {longer:,} blocks. For packets, give --packets."
        )


def forecast(settings: Settings, formats: Formats, training: int, family: str = "ecp5") -> Forecast:
    """Measure the bit-true detector on the link of `settings`, and estimate the core's size.

    A carrier loop is tried at the link's offset, or else at 80 kHz. Raises InputError if no packet
    fits the buffer, if the buffer outgrows the ECP5, or if tracking or the loop loses lock.
    """
    if settings.algorithm.has_preamble:
        settings = replace(with_training(settings, training), track=False, train_interval=1)
    resources = export_resources(settings, formats, training, family)
    limits = _limits(settings, formats, training)
    if family == "ecp5":
        _check_buffer(settings, formats, training, resources)
    link, tallies = settings, []
    if settings.front_end:
        link = replace(settings, crystal_ppm=settings.crystal_ppm or CRYSTAL_PPM)
        check_crystal(link)
    elif settings.carrier_loop and not settings.offset_hz:
        link = replace(settings, carrier_offset_hz=OFFSET_HZ)
    if training:
        data = DATA_BLOCKS
        if limits and limits.longest_blocks:
            data = min(data, limits.longest_blocks - training)
        if link.track:
            _check_tracking(link, formats, training)
        tallies = _measure(link, formats, training, data)
        if link.carrier_loop:
            _check_loop(link, formats, training, tallies)
    tallies = [tally for tally in tallies if tally.energy or not link.front_end]
    sinr_db = float(np.mean([tally.sinr_db for tally in tallies])) if tallies else None
    least = full_rate_interval(settings, formats)
    return Forecast(link, training, sinr_db, len(tallies), family, resources, limits, least)


def _limits(settings: Settings, formats: Formats, training: int) -> PacketLimits | None:
    if not has_buffer(settings):
        return None
    limits = packet_limits(settings, formats, training)
    if limits.longest_blocks is None or limits.longest_blocks > training:
        return limits
    if not settings.buffer_blocks:  # The user has said that the source waits.
        return None
    raise InputError(
        f"no packet fits: a buffer of {settings.buffer_blocks} blocks overflows after "
        f"{limits.longest_blocks} blocks, and the pilots alone are {training}; lower --train, "
        "raise --buffer-blocks, or give --buffer-blocks 0 for a source that waits for TREADY"
    )


def _excess(resources: Resources) -> list[str]:
    """The kinds of which the ECP5 has too few."""
    names = ("LUTs", "flip-flops", "multipliers", "block RAMs")
    rows = zip(names, resources, vars(CAPACITY).values(), strict=True)
    return [name for name, used, there in rows if used > there]


def _check_buffer(settings: Settings, formats: Formats, training: int, used: Resources) -> None:
    """A core that is too large even without its buffer must be meant for another device."""

    def block_rams(blocks: int) -> int:
        other = replace(settings, buffer_blocks=blocks)
        return (memory_usage(other, formats, training) + queue_usage(other, formats)).block_rams

    room = CAPACITY.block_rams - used.block_rams + block_rams(settings.buffer_blocks)
    if _excess(used) == ["block RAMs"] and block_rams(0) <= room:
        most = next(n for n in range(settings.buffer_blocks, -1, -1) if block_rams(n) <= room)
        raise InputError(
            f"with a buffer of {settings.buffer_blocks} blocks the core needs {used.block_rams} "
            f"block RAMs, and the {DEVICE} of its floorplan has {CAPACITY.block_rams}; give "
            f"--buffer-blocks {most} or fewer, or --family xcup for a larger device"
        )


def _check_tracking(link: Settings, formats: Formats, training: int) -> None:
    """The link is held still, so that a failure is the rule's own."""
    still = replace(_ideal(link), doppler_hz=0)
    still = replace(still, update_interval=1, train_interval=1)
    updates = -(-training // link.intervals[1])
    tracked = _measure(still, formats, updates, DATA_BLOCKS // 5, skipped=TRACKED_UPDATES)
    if failed := _failures(tracked, replace(still, track=False), formats, updates):
        geared = {"da-cg": "da-cg-geared", "wl-cg": "wl-cg-geared"}.get(link.algorithm)
        cure = f"choose {geared}" if geared else "train for longer"
        raise InputError(
            f"with --track, {link.algorithm} collapses on {failed} at {link.snr_db:g} dB; leave "
            f"out --track, {cure}, or give your link's --snr, --users and --channel if it is a "
            "better one"
        )


def _check_loop(link: Settings, formats: Formats, training: int, tallies: list[Tally]) -> None:
    if failed := _failures(tallies, _ideal(link), formats, training):
        if link.front_end:
            raise InputError(
                f"with a crystal that is off by {link.crystal_ppm:g} ppm, the receiver fails on "
                f"{failed}; if you steer your crystal, give what is left with --set crystal_ppm=X"
            )
        data, pilots = link.intervals
        cure = "give --train-interval 1" if pilots > 1 else "train for longer"
        if pilots == 1 and data > 1:
            cure += ", lower --update-interval"
        pace = f"at intervals of {pilots} for pilots and {data} for data"
        if link.algorithm.has_preamble:
            pace, cure = f"after a preamble of {training} frames", "lower --train"
        raise InputError(
            f"{pace}, the carrier loop fails to lock to {link.offset_hz / 1e3:g} kHz on "
            f"{failed}; {cure}, or give a smaller offset with "
            "--set carrier_offset_hz=HZ if yours never exceeds it"
        )


def _ideal(link: Settings) -> Settings:
    """The link with its frames marked and its clocks locked."""
    return replace(link, front_end=False, carrier_loop=False, carrier_offset_hz=0, crystal_ppm=0)


def _failures(tallies: list[Tally], sound: Settings, formats: Formats, training: int) -> str:
    """On how many channels the BER is far above that of the `sound` settings, if on too many."""
    references = _measure(sound, formats, training, DATA_BLOCKS // 5, channels=len(tallies))
    failed = sum(a.ber - b.ber > FAILED_RISE for a, b in zip(tallies, references, strict=True))
    return f"{failed} of {len(tallies)} channels" if failed >= FAILED_SHARE * len(tallies) else ""


def _measure(
    settings: Settings,
    formats: Formats,
    training: int,
    data: int,
    skipped: int = 0,
    channels: int | None = None,
) -> list[Tally]:
    """For each of a study's first channels, the `data` blocks after the pilots and `skipped`."""
    interval = settings.intervals[1]
    training = min(training, MOST_UPDATES * interval)
    if predictable(settings) and not settings.joining_users:
        # On a steady link, the pilots between two updates change nothing.
        settings, training = replace(settings, train_interval=1), -(-training // interval)
    affordable = CHIPS // ((training + skipped + data) * settings.frame_chips)
    chunk, tallies = max(CHUNK_CHIPS // settings.frame_chips, 1), []
    channels = channels or min(max(affordable, FEWEST_CHANNELS), MOST_CHANNELS)
    if settings.front_end:
        return [
            _received(Arrival(settings, training, data, 0, n), formats) for n in range(channels)
        ]
    for channel in range(channels):
        # The result says more than a warning of what might go wrong.
        with warnings.catch_warnings(action="ignore", category=ScfdeWarning):
            link, detector = Link(settings, 0, channel), FixedDetector(settings, formats)
        for blocks, are_pilots in ((training, True), (skipped, False), (data, False)):
            tally = Tally()
            for start in range(0, blocks, chunk):
                chips, sent = link.send(min(chunk, blocks - start))
                tally += Tally.of(detector.process(chips, sent if are_pilots else None), sent)
        tallies.append(tally)
    return tallies


def _received(packet: Arrival, formats: Formats) -> Tally:
    """The payload of a packet behind the front end. If it is lost, all its symbols are 0."""
    sent = packet.transmitter
    with warnings.catch_warnings(action="ignore", category=ScfdeWarning):
        receiver = FixedReceiver(packet.settings, sent.pilots, formats)
        found = receiver.receive(np.concatenate(list(converter_samples([(0, packet)]))))
        whole = [each.soft for each in found + receiver.finish() if not each.is_cut]
    return Tally.of(whole[0] if whole else np.zeros(sent.payload.shape), sent.payload)
