# amaranth: UnusedElaboratable=no
"""What the core achieves on a device: its clock, its sustained rate, and its time to train."""

from contextlib import closing
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from scfde.fixedpoint.detector import FixedDetector, quantize
from scfde.fixedpoint.formats import Formats
from scfde.flow.builds.core import core_timing
from scfde.flow.export.design import axi_design
from scfde.flow.framing import chips_per_beat
from scfde.flow.synth import Target, resources, route
from scfde.flow.synth.nextpnr import DEVICE
from scfde.flow.traffic import shortest_packet
from scfde.model.detectors import open_detector
from scfde.model.link import Link
from scfde.model.link.packets import Arrival, converter_samples
from scfde.model.preamble import NEW_PACKET
from scfde.model.prediction import predict
from scfde.model.settings import Settings, with_training
from scfde.rtl.arithmetic.pipeline import tally_only
from scfde.rtl.front_end import FrontEnd
from scfde.studies.ber.plan import PACKET_BITS
from scfde.studies.io.documents import document
from scfde.tb.harness import RtlDetector
from scfde.tb.harness.receiver import RtlReceiver

RATE_UPDATES, RATE_PACKETS = 64, 8
TRAINING_CHANNELS = 20
TRAINING_UPDATES = 1000
TRAINING_MARGIN_DB = 0.5


@dataclass(frozen=True)
class Throughput:
    """The core's timing in simulation, with chips offered on every clock while it adapts."""

    bits_per_clock: float
    stalled_clocks: int
    latency_clocks: int

    def at(self, mhz: float) -> dict[str, Any]:
        """Its fields, with the rate and the latency at that clock."""
        rates = {"mbit_per_s": mhz * self.bits_per_clock, "latency_us": self.latency_clocks / mhz}
        return asdict(self) | rates


@dataclass(frozen=True)
class TrainingTime:
    """The blocks until the mean SINR is within 0.5 dB of `goal`, whose SINR is `goal_db`."""

    blocks: int
    goal: str
    goal_db: float


def synthesis_report(
    settings: Settings, formats: Formats, family: str, target: Target | None, train: int
) -> dict[str, Any]:
    """The `synth` document of the exported core. Without a `target` it has no timing."""
    settings = with_training(settings, train)
    design = axi_design(settings, formats, training=train)
    facts: dict[str, Any] = {
        "algorithm": settings.algorithm,
        "symbols_per_clock": settings.symbols_per_clock,
        "modulation": settings.modulation,
        "front_end": settings.front_end,
        "update_interval": settings.update_interval,
        "device": {"ecp5": "ECP5", "xcup": "UltraScale+"}[family] + ", without timing",
        **asdict(resources(design, family)),
        "fmax_mhz": None,
        "mbit_per_s": None,
    }
    if target is not None:
        routed = route(design, target)
        facts |= asdict(routed.resources) | {
            "device": f"{DEVICE}-{target.speed_grade}",
            "seed": target.seed,
            "fmax_mhz": routed.fmax_mhz,
        }
        rates = _packet_rates if settings.algorithm.has_preamble else _stream_rates
        facts |= rates(settings, formats, routed.fmax_mhz) | {"critical_path": routed.critical_path}
    return document("synth", **facts, settings=settings, formats=formats)


def _stream_rates(settings: Settings, formats: Formats, mhz: float) -> dict[str, Any]:
    settings = replace(settings, front_end=False)  # These are the detector's own rates.
    rate = measure_throughput(replace(settings, train_interval=None), formats)
    in_training = replace(settings, update_interval=settings.intervals[1])
    pace = rate if in_training == settings else measure_throughput(in_training, formats)
    training = measure_training(settings, formats)
    training_us = training.blocks * settings.block_bits / pace.bits_per_clock / mhz
    link_us = training.blocks * settings.frame_chips * settings.chip_ns / 1000
    return rate.at(mhz) | {
        "training_blocks": training.blocks,
        "training_us": training_us,
        "training_goal": training.goal,
        "training_goal_db": training.goal_db,
        # A core that is faster than the link trains at the link's pace.
        "training_link_us": link_us if link_us >= training_us else None,
    }


def _packet_rates(settings: Settings, formats: Formats, mhz: float) -> dict[str, Any]:
    """The training's time runs from a preamble's end to its taps."""
    solve = core_timing(settings, formats).solves[len(settings.active_codes) - 1]
    return measure_packets(settings, formats).at(mhz) | {
        "packet_bits": _payload_blocks(settings) * settings.block_bits,
        "training_blocks": settings.preamble_frames,
        "training_us": solve / mhz,
        "shortest_packet_blocks": shortest_packet(settings, formats, settings.preamble_frames),
    }


def _payload_blocks(settings: Settings) -> int:
    """A packet lasts as long with every modulation: 1,500 bytes of BPSK, or 3,000 of QPSK."""
    return -(-PACKET_BITS // settings.block_size)


def measure_packets(settings: Settings, formats: Formats) -> Throughput:
    """Run the RTL on packets without gaps, each on a channel of its own, and count the payload."""
    if settings.front_end:
        return measure_receiver(settings, formats)
    blocks = settings.preamble_frames + _payload_blocks(settings)
    packets = [Link(settings, 0, n).send(blocks) for n in range(RATE_PACKETS)]
    chips, symbols = map(np.concatenate, zip(*packets, strict=True))
    modes = np.zeros(len(chips), dtype=np.int8)
    modes[::blocks] = NEW_PACKET
    with closing(RtlDetector(settings, formats)) as detector:
        detector.detect_words(quantize(chips, formats), symbols, modes)
        counters = detector.counters
    bits_per_clock = (
        RATE_PACKETS * _payload_blocks(settings) * settings.block_bits / counters.input_clocks
    )
    return Throughput(bits_per_clock, counters.input_stalls, counters.latency)


def measure_receiver(settings: Settings, formats: Formats) -> Throughput:
    """The same from a converter's samples. The latency is that of the front end alone."""
    blocks = _payload_blocks(settings)
    arrivals = [
        Arrival(settings, settings.preamble_frames, blocks, 0, n) for n in range(RATE_PACKETS)
    ]
    samples = np.concatenate(list(converter_samples((0, each) for each in arrivals)))
    with closing(RtlReceiver(settings, formats=formats)) as receiver:
        packets, clocks = receiver.receive(samples), receiver.clocks
        whole = sum(not packet.is_cut for packet in packets + receiver.finish())
    stalls = clocks - (receiver.lead_in + len(samples)) // chips_per_beat(settings)
    with tally_only():
        latency = FrontEnd(settings, formats).latency
    return Throughput(whole * blocks * settings.block_bits / clocks, stalls, latency)


def measure_throughput(settings: Settings, formats: Formats) -> Throughput:
    """Run the RTL on a link, training for half of the blocks and tracking for the rest."""
    blocks = RATE_UPDATES * max(settings.update_interval, 8)
    chips, symbols = Link(settings, 0, 0).send(blocks)
    with closing(RtlDetector(replace(settings, track=True), formats)) as detector:
        soft = detector.process(chips, symbols[: blocks // 2])
        counters = detector.counters
    return Throughput(soft.size / counters.input_clocks, counters.input_stalls, counters.latency)


def measure_training(settings: Settings, formats: Formats) -> TrainingTime:
    """How long the bit-true detector trains to come near the MMSE bound, or else its own floor.

    Blocks between updates change nothing, so the curve is taken at D = 1 and stretched by T.
    """
    every_block = replace(settings, update_interval=1, train_interval=None, carrier_loop=False)
    lengths = np.unique(np.geomspace(1, TRAINING_UPDATES, 64).round().astype(int))
    curves, bounds = [], []
    bound = settings.bound
    for realization in range(TRAINING_CHANNELS):
        link, detector = Link(every_block, 0, realization), FixedDetector(every_block, formats)
        mmse = open_detector(replace(every_block, algorithm=bound), link.side_info)
        bounds.append(predict(link, mmse.weights).sinr_db)
        curve = []
        for length in lengths:
            detector.process(*link.send(int(length) - detector.blocks))
            curve.append(predict(link, detector.weights).sinr_db)
        curves.append(curve)
    mean, goal, level = np.mean(curves, axis=0), "the MMSE bound", float(np.mean(bounds))
    if mean.max() < level - TRAINING_MARGIN_DB:
        goal, level = "its own floor", float(mean[lengths > TRAINING_UPDATES // 2].mean())
    updates = lengths[np.argmax(mean >= level - TRAINING_MARGIN_DB)]
    return TrainingTime(int(updates) * settings.intervals[1], goal, level)
