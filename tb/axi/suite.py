"""The runs that the bench plays, and the call that runs it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.wrapper import GAIN_STEPS
from scfde.flow.beats import CROWDED_PACKETS, AxiJob
from scfde.flow.builds import Design
from scfde.flow.builds.core import core_timing, full_rate_interval
from scfde.flow.export import axi_design
from scfde.flow.export.vectors import (
    AxiRun,
    link_frames,
    make_vectors,
    mode_after_training,
    pilot_words,
)
from scfde.flow.framing import chips_per_beat
from scfde.flow.packets import packet_limits
from scfde.flow.traffic import Traffic
from scfde.model.arrays import Int8
from scfde.model.detector import Mode
from scfde.model.settings import Settings, with_training
from scfde.rtl.axi.buffer import has_buffer
from scfde.rtl.axi.ports import FILLER, USER_BITS
from scfde.rtl.axi.registers import register_map
from scfde.tb.axi import receiver_suite
from scfde.tb.axi.receptions import Receptions
from scfde.tb.runner import Bench, run_bench

TRAINING = 3
# The most training blocks that a run plays, however many the core asks for.
MAX_TRAINING = 2000
MOST_PILOTS = 8  # in each of the many packets that a receiver gets
OFFSET_HZ = 160e3
LONG_PACKET_BITS = 12_000
BENCH = "scfde.tb.axi.bench"


def check_axi(
    settings: Settings,
    formats: Formats | None = None,
    simulator: str = "verilator",
    training: int | None = None,
    *,
    design: Design | None = None,
    pilots: Int8 | None = None,
    listener: Callable[[dict[str, Any]], object] | None = None,
) -> list[str]:
    """Run the bench, and return the names of its tests. Raises CheckError if one fails.

    `design` stands in for a fresh export with these arguments, whose pilot RAM holds `pilots`.
    `listener` hears of each `test` as it ends, and whether it `passed`.
    """
    formats = checked_formats(settings, formats)
    if training is None:
        training = settings.preamble_frames if settings.algorithm.has_preamble else TRAINING
    design = design or axi_design(settings, formats, training=training, pilots=pilots)
    return run_tests(design, axi_bench(settings, formats, training, pilots), simulator, listener)


def axi_bench(
    settings: Settings, formats: Formats, training: int, pilots: Int8 | None = None
) -> Bench:
    """The tests of the core with these settings, or of the receiver if it has a front end."""
    if settings.front_end:
        frames = training if settings.algorithm.has_preamble else min(training, MOST_PILOTS)
        job = receiver_suite.receiver_job(Receptions(settings, frames), formats)
        return Bench(receiver_suite.BENCH, job)
    return Bench(BENCH, make_job(settings, formats, training, pilots))


def run_tests(
    design: Design,
    bench: Bench,
    simulator: str = "verilator",
    listener: Callable[[dict[str, Any]], object] | None = None,
) -> list[str]:
    """Run such a bench, tell `listener` of each test, and return their names."""

    def heard(facts: dict[str, Any]) -> None:
        if listener and "test" in facts:
            listener(facts)

    return [
        facts["test"] for facts in run_bench(design, bench, simulator, heard) if "test" in facts
    ]


def make_job(
    settings: Settings, formats: Formats, training: int = TRAINING, pilots: Int8 | None = None
) -> AxiJob:
    """The runs of a core that trains on `training` blocks after a reset, or on these `pilots`."""
    settings, has_preamble = with_training(settings, training), settings.algorithm.has_preamble
    registers = register_map(settings, formats, training, pilots is not None)
    lanes, weight = chips_per_beat(settings), formats.weight
    # Other values than after a reset, so that each register is seen to reach the core.
    other = replace(
        settings,
        update_interval=3 if settings.update_interval == 2 else 2,
        train_interval=2 if settings.intervals[1] == 1 else 1,
        iterations=3 if settings.iterations == 2 else 2,
        mu_w=settings.mu_w * 0.75,
    )
    if has_preamble:
        codes = tuple((code + 1) % settings.spreading for code in settings.active_codes[:2])
        other = replace(settings, codes=codes, users=len(codes), joining_users=0)
    interval = full_rate_interval(settings, formats)
    changes = {n + 1: {"GAIN": step} for n, step in enumerate(GAIN_STEPS)}
    for block, mode in ((4, Mode.FROZEN), (6, Mode.TRAIN), (9, Mode.TRACK)):
        changes[block]["MODE"] = mode.value
    changes[12]["TRAINING"] = 3
    shape = (settings.block_size, settings.spreading, 2)
    loaded = np.random.default_rng(0).integers(weight.smallest, weight.largest + 1, shape)
    after, played = mode_after_training(settings), min(training, MAX_TRAINING)
    from_reset = AxiRun(blocks=played + 3, training=training, mode=after)
    if pilots is not None:
        sent = link_frames(settings, from_reset.blocks, from_reset.seed)
        from_reset = replace(from_reset, frames=replace(sent, pilots=pilots[: from_reset.blocks]))
    runs = {
        "from_reset": (settings, from_reset),
        "free_running": (
            replace(settings, update_interval=interval, train_interval=None),
            AxiRun(blocks=4 * interval + 8, training=2 * interval + 4),
        ),
        "plain": (other, AxiRun(blocks=12, training=7, seed=1)),
        "padded": (other, AxiRun(blocks=5, training=3, padded=True)),
        "misframed": (
            replace(other, update_interval=1),
            AxiRun(blocks=11, training=5, slips={1: -lanes - 1, 4: None, 7: 2 * lanes + 1}),
        ),
        "changing": (other, AxiRun(blocks=len(changes) + 1, training=2, changes=changes)),
        "late_gain": (other, AxiRun(blocks=3, training=3, gain=-1, changes={1: {"GAIN": 3}})),
        "overload": (
            replace(other, update_interval=4),
            AxiRun(blocks=6, training=1, level=4, gain=2, weights=loaded),
        ),
    }
    if has_preamble:
        runs = {
            name: (chosen, _behind_preamble(run, training, name))
            for name, (chosen, run) in runs.items()
        }
    gaps, training = {}, max(played, TRAINING)
    for name, run in _packet_runs(settings, formats, training, after).items():
        needs_offset = settings.carrier_loop and not settings.offset_hz
        offset = OFFSET_HZ if needs_offset else settings.carrier_offset_hz
        runs[name] = replace(settings, carrier_offset_hz=offset), run
        gaps[name] = packet_limits(settings, formats, training, run.blocks).gap_clocks
    vectors = {name: make_vectors(chosen, formats, run) for name, (chosen, run) in runs.items()}
    if (
        "PILOT_STORE" in registers and registers["TRAINING"].reset >= TRAINING
    ):  # The RAM holds its pilots.
        vectors["stored"] = vectors["short"]
    if pilots is not None:
        vectors["from_reset"].pilots.clear()
    stored = [] if pilots is None else pilot_words(pilots)
    filler = sum(1 << FILLER + USER_BITS * lane for lane in range(settings.beat_bits))
    crowded = 0
    if settings.takes_packets and "packets" in runs:
        gaps["crowded"], crowded = _crowding(settings, formats, runs["short"][1])
    period = core_timing(settings, formats).period
    return AxiJob(registers, vectors, gaps, stored, period, filler, crowded)


def _behind_preamble(run: AxiRun, frames: int, name: str) -> AxiRun:
    """The run as the payload of a packet. A core with a preamble can change only its gain."""
    first = frames if name == "changing" else 0
    changes = {first + block: {"GAIN": change["GAIN"]} for block, change in run.changes.items()}
    payload = min(run.blocks, 4) if name in ("from_reset", "free_running") else run.blocks
    return replace(run, blocks=frames + payload, training=frames, changes=changes, weights=None)


def _crowding(settings: Settings, formats: Formats, run: AxiRun) -> tuple[int, int]:
    """A gap too short for these packets, in clocks, and how many of them the timing model loses."""
    packets = Traffic(settings, formats, run.training, run.blocks - run.training)
    packets = replace(packets, settings=replace(settings, gap_blocks=packets.shortest_gap // 4))
    lanes = chips_per_beat(settings)
    gap = packets.period(packets.gap) + run.blocks * settings.frame_chips // -lanes
    return gap, sum(map(packets.is_lost, range(CROWDED_PACKETS)))


def _packet_runs(
    settings: Settings, formats: Formats, training: int, mode: Mode
) -> dict[str, AxiRun]:
    """Packets with half as many data blocks again as pilots, and the longest that are promised."""
    if not has_buffer(settings):
        return {}
    # A packet that the buffer cannot limit must still be longer than the buffer.
    limits = packet_limits(settings, formats, training)
    longest = limits.longest_blocks
    if longest is None and settings.algorithm.has_preamble:
        longest = training + -(-LONG_PACKET_BITS // settings.block_bits)
    longest = 2 * (training + settings.buffer_blocks) if longest is None else longest
    usual = AxiRun(
        blocks=limits.shortest_blocks or min(5 * training // 2, longest),
        training=training,
        mode=mode,
        seed=2,
    )
    runs = {
        "packets": replace(usual, packets=3 if settings.takes_packets else 1),
        "longest": replace(usual, blocks=longest, packets=2 if settings.takes_packets else 1),
    }
    # With its output blocked, a core holds under 100 blocks beside those in the buffer.
    too_long = AxiRun(blocks=2 * settings.buffer_blocks + 100, training=training, mode=mode)
    return (runs if longest > 0 else {}) | {
        "too_long": too_long,
        "short": replace(usual, blocks=training + 2),
    }
