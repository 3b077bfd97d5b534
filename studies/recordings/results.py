"""What a detection found: its counts, and its output file."""

import math
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from scfde.model.arrays import Int8, Real
from scfde.model.errors import InputError, warn
from scfde.model.io.files import atomic
from scfde.model.io.tables.arrays import add_array
from scfde.model.preamble import WORDS
from scfde.model.sync.trust import BlockStatus, BurstStart
from scfde.model.tally import Tally
from scfde.studies.io.documents import soft_counts

PART_SYMBOLS = 1 << 15
# Decisions of this SINR are wrong in under 1 % of the bits, so this BER has another cause.
CLEAN_DB, IMPLAUSIBLE_BER = 5.0, 0.05
NEARBY = 16  # A packet is first sought within so many of its lengths behind the last one.
CHANCE = 1e-3  # that a payload matches symbols that are not its own


@dataclass(frozen=True)
class Offsets:
    """What synchronisation found. `Synchroniser` explains the fields."""

    samples_per_chip: float
    first_sample: float
    carrier_offset_hz: float
    clock_offset_ppm: float
    lost_blocks: int


@dataclass(frozen=True)
class FrontEndCounts:
    """What the front end counted, and the crystal's error if a whole packet showed it."""

    samples_per_chip: float
    packets_found: int
    packets_rejected: int
    packets_lost: int
    crystal_ppm: float | None


@dataclass(frozen=True)
class PacketResult:
    """The rows of a packet's payload, and what its preamble showed.

    The offset is the detector's estimate, plus what synchronisation had removed. There is no SNR
    if the settings have the wrong users, on whose number it depends. The front end gives no clock
    offset for each packet, and with pilots nothing but the rows.
    """

    first_block: int
    blocks: int
    snr_db: float | None = None
    carrier_offset_hz: float | None = None
    clock_offset_ppm: float | None = None


@dataclass
class Detection:
    """What a run found. The counts cover the blocks after the pilots.

    `decided` treats the decisions as correct, so its SINR is too high once errors are common;
    `sent` counts against the symbols that were sent, where those are given, and `trusted`
    does so in the trusted blocks alone. `status` holds a `BlockStatus` for each block. `dc` is the
    largest offset that was taken from the samples, and `gain_steps` counts the steps in their gain
    that were undone. `loop_offset_hz` is where the carrier loop ended, on top of the offset that
    synchronisation removed.

    With a preamble, the blocks are the payloads' alone, and each of the `packets` is a burst. So it
    is with the front end, where `sent` counts whole packets only and leaves out `missed_blocks`.
    """

    blocks: int = 0
    pilot_blocks: int = 0
    gain: float = 1.0
    offsets: Offsets | None = None
    saturations: int | None = None
    decided: Tally = field(default_factory=Tally)
    sent: Tally = field(default_factory=Tally)
    histogram: NDArray[np.intp] = field(default_factory=lambda: soft_counts([]))
    status: Int8 = field(default_factory=lambda: np.zeros(0, np.int8))
    bursts: list[BurstStart] = field(default_factory=list)
    trusted: Tally = field(default_factory=Tally)
    dc: complex = 0
    loop_offset_hz: float | None = None
    gain_steps: int = 0
    packets: list[PacketResult] = field(default_factory=list)
    reception: FrontEndCounts | None = None
    missed_blocks: int | None = None


def count(result: Detection, spool: IO[bytes], pilots: Int8, sent: Int8 | None) -> None:
    """Tally the blocks after each burst's pilots."""
    size = pilots.shape[1]
    edges = [*(burst.first_block for burst in result.bursts), result.blocks]
    if result.reception and sent is not None:
        truths = _by_content(result, spool, sent, edges)
    elif result.packets:
        truths = _by_packet(sent, edges)
    else:
        truths = _by_burst(sent, pilots, len(edges) - 1)
    step = math.ceil(PART_SYMBOLS / size)
    for first, stop, truth in zip(edges[:-1], edges[1:], truths, strict=True):
        for at in range(first + len(pilots), stop, step):
            spool.seek(8 * size * at)
            data = np.frombuffer(spool.read(8 * size * min(step, stop - at))).reshape(-1, size)
            result.decided += Tally.of(data, np.where(data < 0, -1, 1))
            result.histogram += soft_counts(data)
            if len(known := truth[at - first :][: len(data)]):
                trusted = np.flatnonzero(result.status[at : at + len(known)] == BlockStatus.TRUSTED)
                result.sent += Tally.of(data[: len(known)], known)
                result.trusted += Tally.of(data[trusted], known[trusted])
    if sent is not None:
        _check_start(result, pilots, sent)
    counted = result.trusted
    if counted.errors > IMPLAUSIBLE_BER * counted.bits + size and result.decided.sinr_db > CLEAN_DB:
        warn(
            "the decisions are too clean for so many errors; check that --sent is this signal's, "
            "and look for a loss of whole blocks or a step of 180°, or of 90° in QPSK, which "
            "leave no trace"
        )


def _check_start(result: Detection, pilots: Int8, sent: Int8) -> None:
    """Refuse symbols that do not start with the pilots, unless the pilots are the ones at fault."""
    shared = min(len(sent), len(pilots))
    if not (differ := (sent[:shared] != pilots[:shared]).any(axis=1)).any():
        return
    problem = (
        f"--sent does not start with the pilots (they first differ in block {differ.argmax()})"
    )
    trained = (result.status != BlockStatus.UNTRAINED).any()
    if trained and not result.sent.ber < IMPLAUSIBLE_BER:
        raise InputError(
            f"{problem}, so its errors cannot be counted; give all the symbols that were sent, "
            f"with the {len(pilots)} pilot blocks ahead of the data"
        )
    warn(f"{problem}; check the pilots")


def _by_packet(sent: Int8 | None, edges: list[int]) -> list[Int8]:
    """What was sent in each payload. Only their lengths tell where one starts within `sent`."""
    if sent is None:
        sent = np.zeros((0, 0), np.int8)
    elif len(sent) > edges[-1] and (sent[: len(WORDS)] == 1).all():
        raise InputError("--sent starts with the frames of a preamble; give the payloads alone")
    elif len(sent) != edges[-1]:
        warn(
            f"the recording has {edges[-1]} blocks of payload but --sent has {len(sent)}, so "
            "errors are counted in the first packet alone; give the symbols of all payloads in turn"
        )
        sent = sent[: edges[1]]
    return np.split(sent, edges[1:-1])


def _by_content(result: Detection, spool: IO[bytes], sent: Int8, edges: list[int]) -> list[Int8]:
    """What was sent in each whole packet. If any are missing, their bits tell where the rest are.

    Leaving out a packet for its errors would flatter the BER, so then nothing is counted.
    """
    if len(sent) == edges[-1] and not (result.status == BlockStatus.CUT).any():
        return np.split(sent, edges[1:-1])
    truths, missed, at = [], np.ones(len(sent), np.bool_), 0
    for first, stop in pairwise(edges):
        truths.append(sent[:0])
        if result.status[first] == BlockStatus.CUT:
            continue
        spool.seek(8 * sent.shape[1] * first)
        soft = np.frombuffer(spool.read(8 * sent.shape[1] * (stop - first)))
        if (row := _place(np.sign(soft).reshape(stop - first, -1), sent, at)) is not None:
            at = row + stop - first
            truths[-1], missed[row:at] = sent[row:at], False
        elif not result.status[first:stop].all():
            warn(
                f"the packet at block {first} has no clear place in --sent, so no errors are "
                "counted; give the payloads of all packets in turn, without pilots"
            )
            return [sent[:0]] * (len(edges) - 1)
    result.missed_blocks = int(missed.sum())
    if result.missed_blocks:
        warn(
            f"{result.missed_blocks:,} of the {len(sent):,} blocks of --sent came in no whole "
            "packet, and the errors and the BER leave them out"
        )
    return truths


def _place(signs: Real, sent: Int8, expected: int) -> int | None:
    """The row of `sent` from which it matches best, if that is too well for chance."""
    least = math.sqrt(2 * signs.size * math.log(2 * max(len(sent), 1) / CHANCE))
    for first, stop in ((expected, expected + NEARBY * len(signs)), (0, len(sent))):
        if (places := len(rows := sent[first:stop]) - len(signs) + 1) > 0:
            size = fft.next_fast_len(len(rows))
            pairs = zip(rows.T, signs.T, strict=True)
            spectrum = sum(fft.rfft(a, size) * fft.rfft(b, size).conj() for a, b in pairs)
            if (scores := np.abs(fft.irfft(np.asarray(spectrum), size)[:places])).max() > least:
                return first + int(scores.argmax())
    return None


def _by_burst(sent: Int8 | None, pilots: Int8, bursts: int) -> list[Int8]:
    """What was sent in each burst. Within `sent`, a burst starts wherever the pilots recur."""
    if sent is None:
        return [pilots[:0]] * bursts
    if bursts == 1:
        return [sent]
    starts = [0]
    for at in np.flatnonzero((sent == pilots[0]).all(axis=1)).tolist():
        if at >= starts[-1] + len(pilots) and np.array_equal(sent[at : at + len(pilots)], pilots):
            starts.append(at)
    if len(starts) != bursts:
        warn(
            f"the recording has {bursts} bursts but --sent has {len(starts)}, so errors are "
            "counted in the first alone; give the symbols of every burst in turn"
        )
        return [np.split(sent, starts[1:2])[0], *[pilots[:0]] * (bursts - 1)]
    return np.split(sent, starts[1:])


def save(path: Path, spool: IO[bytes], result: Detection, block_bits: int) -> None:
    """Write the .npz file of the soft symbols in `spool`."""

    def parts() -> Iterable[Real]:
        spool.seek(0)
        return map(np.frombuffer, iter(lambda: spool.read(8 * PART_SYMBOLS), b""))

    shape, starts = (result.blocks, block_bits), [burst.first_block for burst in result.bursts]
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        add_array(archive, "soft", (shape, np.float64), parts())
        add_array(archive, "bits", (shape, np.int8), (soft < 0 for soft in parts()))
        add_array(archive, "trusted", (shape[:1], np.bool_), [result.status == BlockStatus.TRUSTED])
        add_array(archive, "status", (shape[:1], np.int8), [result.status])
        add_array(archive, "bursts", ((len(starts),), np.int64), [np.array(starts)])
