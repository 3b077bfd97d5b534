"""Test vectors for the exported core: what a bench sends and expects back, as plain numbers.

The chips come from the link or from a user's recording, and the answers from the bit-true models.
"""

import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from amaranth.lib.data import ArrayLayout
from numpy.typing import ArrayLike

from scfde.fixedpoint.detector import FixedDetector, quantize
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats, code_words, setting_words
from scfde.fixedpoint.solver_tables import OFFSET, Report
from scfde.fixedpoint.tables import Words
from scfde.fixedpoint.wrapper import amplify, error_energy, input_power
from scfde.flow import framing
from scfde.flow.beats import Beat, Vectors, Weights, ended
from scfde.flow.payloads import integers
from scfde.model.arrays import Complex, Int8
from scfde.model.detector import Mode
from scfde.model.detectors.golay import LOOP_DELAY
from scfde.model.errors import InputError, warn
from scfde.model.io.recordings import Recording
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.sync import Packets, Synchroniser
from scfde.model.sync.capture import MAX_LEVEL, Capture, checked_pilots
from scfde.rtl.axi.ports import DECISION, TARGET, USER_BITS, packet_bits, slot_bits
from scfde.rtl.axi.registers import SETTING_REGISTERS, register_map

BENCH_PACKETS = 3
MAX_VECTOR_CHIPS = 20_000_000
_Parts = Iterator[tuple[Complex, Int8]]


@dataclass(frozen=True)
class Frames:
    """Blocks × (prefix + M) `chips`, the `pilots` of the first blocks, and the `gain` that takes
    the chips to the core's input."""

    chips: Complex
    pilots: Int8
    gain: float = 1.0

    def npz(self) -> bytes:
        """A capture for `scfde detect`."""
        np.savez_compressed(file := io.BytesIO(), samples=self.chips.ravel(), pilots=self.pilots)
        return file.getvalue()


@dataclass(frozen=True, kw_only=True)
class AxiRun:
    """A run of `blocks` frames at `level` times the nominal amplitude.

    `changes[n]` sets GAIN or MODE from block n on, or TRAINING with a RETRAIN. `padded` starts
    each frame in lane 0. `slips[n]` moves the TLAST of frame n by that many chips; None drops it.
    A core with `packets` gets that many such runs in a row, each marked, on channels of their own
    and with the carrier's offset alternating in sign. `frames` stands in for the link. A
    preamble is among the `blocks`, and `training` must be its length.
    """

    blocks: int
    training: int
    mode: Mode = Mode.TRACK
    gain: int = 0
    level: float = 1.0
    seed: int = 0
    padded: bool = False
    changes: dict[int, dict[str, int]] = field(default_factory=dict)
    slips: dict[int, int | None] = field(default_factory=dict)
    weights: Words | None = None
    packets: int = 1
    frames: Frames | None = None


def make_vectors(settings: Settings, formats: Formats, run: AxiRun) -> Vectors:
    """What the core must answer when its registers hold these settings."""
    formats = checked_formats(settings, formats)
    made = [_packet(settings, formats, run, index) for index in range(run.packets)]
    packets = [vectors for vectors, *_ in made]
    _, beats, soft, targets = zip(*made, strict=True)
    chips = [beat for packet in packets for beat in packet.chips]
    counters = {name: sum(p.counters[name] for p in packets) for name in packets[0].counters}
    marked = np.array([beat.last for beat in chips]) == 1
    power = input_power(np.concatenate(beats), marked, formats)
    counters["POWER_SUM"], counters["POWER_COUNT"] = power
    metered = (np.concatenate(x)[:, :: settings.modulation.bits] for x in (soft, targets))
    errors = error_energy(next(metered), next(metered), formats, settings.symbols_per_clock)
    counters["ERROR_SUM"], counters["ERROR_COUNT"] = errors
    if settings.carrier_loop:
        counters["FREQUENCY"] = packets[-1].counters["FREQUENCY"]
    return replace(
        packets[-1],
        chips=chips,
        pilots=[word for packet in packets for word in packet.pilots],
        symbols=[beat for packet in packets for beat in packet.symbols],
        counters=counters,
    )


def _packet(
    settings: Settings, formats: Formats, run: AxiRun, index: int
) -> tuple[Vectors, Words, Words, Words]:
    """One packet's vectors, and what the meters see: beats after the gain, soft words, targets."""
    given = run.frames or link_frames(settings, run.blocks, run.seed, index)
    frames = quantize(given.gain * given.chips * run.level, formats)
    sent = np.pad(given.pilots, ((0, run.blocks - len(given.pilots)), (0, 0)), constant_values=1)
    lanes = framing.chips_per_beat(settings)
    stream = framing.join_frames(frames, lanes, framing.pad_with(1) if run.padded else None)
    slips = {n: slip for n in range(run.blocks) if (slip := run.slips.get(n, 0)) is not None}
    stream = replace(stream, ends=np.array([stream.ends[n] + slip for n, slip in slips.items()]))
    pilots, (gains, modes) = sent[list(slips)], _schedule(run, len(slips))
    last, last_lane = stream.beat_table().T[-2:]
    # The beats after the last TLAST, if any, keep its gain.
    pieces = np.split(stream.chips.reshape(-1, lanes, 2), stream.ends[:-1] // lanes + 1)
    scaled = [amplify(piece, gain, formats) for piece, gain in zip(pieces, gains, strict=True)]
    beats = np.concatenate([piece for piece, _ in scaled])

    model = FixedDetector(settings, formats)
    if run.weights is not None:
        model.load_weight_words(run.weights)
    table = framing.symbol_table(model, replace(stream, chips=beats.reshape(-1, 2)), pilots, modes)
    has_preamble = settings.algorithm.has_preamble
    table = table[settings.preamble_frames :] if has_preamble else table
    soft, _, target, _ = np.moveaxis(table, -1, 0)

    counters = {
        "BLOCKS": len(table),
        "MISFRAMED": int(stream.misframed(settings.frame_chips).sum()),
        "SATURATIONS": model.saturations,
        "CLIPPED": sum(clipped for _, clipped in scaled),
        "OVERFLOWS": 0,
    }
    counters |= {"FREQUENCY": model.frequency_word} if settings.carrier_loop else {}
    chip_data = integers(ArrayLayout(slot_bits(formats["input"]), 2 * lanes), stream.chips)
    if settings.takes_packets:
        # A mark would clear the weights that have just been loaded.
        counters["PACKETS"] = int(run.weights is None)
        last_lane[0] |= counters["PACKETS"] << packet_bits(settings)[0]
    symbols = symbol_beats(settings, formats, soft, target, model.reports)
    vectors = Vectors(
        registers=_registers(settings, formats, run),
        loaded=[] if run.weights is None else _pairs(run.weights),
        changes=run.changes,
        chips=_beats(chip_data, last, last_lane),
        pilots=[] if has_preamble else pilot_words(pilots[modes == Mode.TRAIN]),
        symbols=ended(symbols) if settings.takes_packets else symbols,
        counters=counters,
        weights=_pairs(model.weight_words),
    )
    return vectors, beats, soft, 1 - 2 * target


def symbol_beats(
    settings: Settings, formats: Formats, soft: Words, targets: ArrayLike, reports: Sequence[Report]
) -> list[Beat]:
    """The beats of a run or a packet, from its soft words and its targets, which are 1 for −1."""
    width = settings.beat_bits
    data = integers(ArrayLayout(slot_bits(formats["soft"]), width), soft)
    flags = (soft < 0) << DECISION | np.asarray(targets) << TARGET
    user = integers(ArrayLayout(USER_BITS, width), flags)
    user[0] |= settings.takes_packets << packet_bits(settings)[1]
    report = (reports[-1].snr, reports[-1].offset % (1 << OFFSET.width)) if reports else ()
    beats = settings.block_bits // width
    rows = enumerate(zip(data, user, strict=True))
    return [
        Beat(word, int(n % beats == beats - 1), bits, report=report) for n, (word, bits) in rows
    ]


def link_frames(settings: Settings, blocks: int, seed: int, packet: int = 0) -> Frames:
    """A packet from the link, with all its symbols as pilots."""
    hertz, ppm = (x * (-1) ** packet for x in (settings.carrier_offset_hz, settings.crystal_ppm))
    signed = replace(settings, carrier_offset_hz=hertz, crystal_ppm=ppm)
    return Frames(*Link(signed, seed, packet).send(blocks))


def shipped_vectors(
    settings: Settings, formats: Formats, stored: int, blocks: int | None = None, seed: int = 0
) -> tuple[Vectors, Frames]:
    """The exported vectors, and the chips that the detector gets in them, after a gain.

    Two thirds of the `blocks` train, or by default enough for four updates, ahead of data for two.
    A packet has no more pilots than the `stored` blocks of the pilot RAM.
    """
    data, pilots = settings.intervals
    training = -(-2 * blocks // 3) if blocks else max(16, 4 * pilots)
    if settings.algorithm.has_preamble:
        training, data = settings.preamble_frames, 2 * LOOP_DELAY
    blocks = blocks or training + max(8, 2 * data)
    training = min(training, max(stored, 1)) if settings.packets else training
    sent, mode = link_frames(settings, blocks, seed), mode_after_training(settings)
    run = AxiRun(blocks=blocks, training=training, mode=mode, gain=1, level=2 / 3, frames=sent)
    words, _ = amplify(quantize(sent.chips * run.level, formats), run.gain, formats)
    chips = words @ np.array([1, 1j]) * formats["input"].lsb
    return _repeated(settings, formats, run), Frames(chips, sent.pilots[:training])


def recorded_vectors(settings: Settings, formats: Formats, frames: Frames) -> Vectors:
    """The vectors of a user's own frames, which train on their pilots."""
    blocks, training, mode = len(frames.chips), len(frames.pilots), mode_after_training(settings)
    run = AxiRun(blocks=blocks, training=training, mode=mode, frames=frames)
    return _repeated(settings, formats, run)


def bench_packets(settings: Settings) -> int:
    """How many times in a row the exported bench sends its vectors."""
    return BENCH_PACKETS if settings.takes_packets and not settings.front_end else 1


def _repeated(settings: Settings, formats: Formats, run: AxiRun) -> Vectors:
    """The streams of one packet, with the counters of all that the exported bench sends."""
    if settings.algorithm.has_preamble and run.blocks <= run.training:
        raise InputError(f"the vectors need a payload after {run.training} frames; raise --blocks")
    vectors = make_vectors(settings, formats, run)
    if (packets := bench_packets(settings)) == 1:
        return vectors
    counters = make_vectors(settings, formats, replace(run, packets=packets)).counters
    return replace(vectors, counters=counters)


def mode_after_training(settings: Settings) -> Mode:
    """The register MODE after a reset."""
    return Mode.TRACK if settings.track else Mode.FROZEN


def pilot_words(pilots: Int8) -> list[int]:
    """A number for each block of ±1, whose bit n is set where pilot n is −1."""
    return integers(ArrayLayout(1, pilots.shape[1]), pilots < 0)


def _schedule(run: AxiRun, blocks: int) -> tuple[list[int], Int8]:
    """The gain and the mode of each block."""
    now = {"GAIN": run.gain, "MODE": run.mode, "TRAINING": run.training}
    gains, modes = [], []
    for block in range(blocks):
        now |= run.changes.get(block, {})
        gains.append(now["GAIN"])
        modes.append(Mode.TRAIN if now["TRAINING"] > 0 else now["MODE"])
        now["TRAINING"] -= 1
    return gains, np.array(modes, dtype=np.int8)


def _registers(settings: Settings, formats: Formats, run: AxiRun) -> dict[str, int]:
    if settings.algorithm.has_preamble:
        codes = {name.upper(): word for name, word in code_words(settings.active_codes).items()}
        return {"GAIN": run.gain} | codes
    source = {"PILOT_SOURCE": 0} if settings.packets else {}
    return (
        {"GAIN": run.gain} | detector_registers(settings, formats, run.training, run.mode) | source
    )


def detector_registers(
    settings: Settings, formats: Formats, training: int, mode: Mode
) -> dict[str, int]:
    """The registers that give a detector with pilots these settings."""
    words, registers = setting_words(settings, formats), register_map(settings, formats)
    own = {name: words[port] for port, name in SETTING_REGISTERS.items() if name in registers}
    return {"TRAINING": training, "MODE": int(mode)} | own


def _beats(data: list[int], last: Words, user: Words) -> list[Beat]:
    return list(map(Beat, data, last.ravel().tolist(), user.ravel().tolist()))


def _pairs(weights: Words) -> Weights:
    return [(re, im) for re, im in weights.reshape(-1, 2).tolist()]


def most_blocks(settings: Settings) -> int:
    """The limit of the test vectors, which a simulator holds in memory whole."""
    return MAX_VECTOR_CHIPS // settings.frame_chips


def recorded_frames(
    recording: Recording, settings: Settings, blocks: int | None = None, gain: float | None = None
) -> Frames:
    """The first `blocks` frames of a recording, or all, as `scfde detect` gives them to a detector.

    `gain` scales them; by default, to unit mean power. Only the first burst or packet is taken.
    """
    name, most = recording.name, most_blocks(settings)
    first = _first_packet if settings.algorithm.has_preamble else _first_burst
    pilots, usual, source = first(recording, settings)
    if gain is not None and not (math.isfinite(gain) and 0 < abs(gain / usual) <= MAX_LEVEL):
        raise InputError(f"a gain of {gain:g} is impossible; try {usual:.3g}")
    parts, flags, count = [], [], 0
    for frames, status in source:
        parts.append(frames)
        flags.append(status)
        if (count := count + len(frames)) >= (blocks or most + 1):
            break
    if blocks is None and count > most:
        raise InputError(f"{name} has over {most} blocks; take its first ones with --blocks")
    if blocks is not None and count < blocks:
        raise InputError(f"{name} has {count} blocks, not {blocks}; lower --blocks")
    if untrusted := np.count_nonzero(np.concatenate(flags)[:blocks]):
        warn(
            f"{untrusted} blocks of {name} are not to be trusted. The core adapts to them, as "
            "it cannot know; `scfde detect` on this recording does not, so its words may differ"
        )
    chips = np.concatenate(parts)[:blocks]
    return Frames(chips, pilots[: len(chips)], float(usual if gain is None else gain))


def _first_burst(recording: Recording, settings: Settings) -> tuple[Int8, float, _Parts]:
    """The pilots, the gain to unit power, and the frames with their status."""
    name = recording.name
    if recording.pilots is not None and not recording.pilots.size:
        raise InputError(f"{name} has no pilot blocks, so every symbol would be 0; give --pilots")
    pilots = checked_pilots(recording, settings)
    kind = Capture if recording.framed else Synchroniser
    source = kind(recording, settings, pilots, lambda done, total: None)

    def parts() -> _Parts:
        for part in source.parts():
            if len(source.bursts) > 1:
                warn(f"{name} has more than one burst, and the vectors hold only the first")
                return
            yield part

    return pilots, source.gain, parts()


def _first_packet(recording: Recording, settings: Settings) -> tuple[Int8, float, _Parts]:
    """The same for a packet. No block is flagged, since the core does not adapt to any."""
    packets = (packet for packet in Packets(recording, settings) if not packet.problem)
    packet = next(packets)
    if next(packets, None):
        warn(f"{recording.name} has more than one packet, and the vectors hold only the first")
    parts = ((frames, np.zeros(len(frames), np.int8)) for frames in packet.frames())
    return np.ones((settings.preamble_frames, settings.block_bits), np.int8), packet.gain, parts
