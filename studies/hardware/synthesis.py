"""What the core achieves on a device: its clock, its sustained rate, and its time to train."""

from contextlib import closing
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Formats
from scfde.flow.export.design import axi_design
from scfde.flow.synth import Target, resources, route
from scfde.flow.synth.nextpnr import DEVICE
from scfde.model.detectors import open_detector
from scfde.model.link import Link
from scfde.model.prediction import predict
from scfde.model.settings import Settings
from scfde.studies.io.documents import document
from scfde.tb.harness import RtlDetector

RATE_UPDATES = 64
TRAINING_CHANNELS = 20
TRAINING_UPDATES = 1000
TRAINING_MARGIN_DB = 0.5


@dataclass(frozen=True)
class Throughput:
    """The core's timing in simulation, with chips offered on every clock while it adapts."""

    bits_per_clock: float
    stalled_clocks: int
    latency_clocks: int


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
    design = axi_design(settings, formats, training=train)
    facts: dict[str, Any] = {
        "algorithm": settings.algorithm,
        "symbols_per_clock": settings.symbols_per_clock,
        "update_interval": settings.update_interval,
        "device": {"ecp5": "ECP5", "xcup": "UltraScale+"}[family] + ", without timing",
        **asdict(resources(design, family)),
        "fmax_mhz": None,
        "mbit_per_s": None,
    }
    if target is not None:
        routed = route(design, target)
        rate = measure_throughput(replace(settings, train_interval=None), formats)
        in_training = replace(settings, update_interval=settings.intervals[1])
        pace = rate if in_training == settings else measure_throughput(in_training, formats)
        training, mhz = measure_training(settings, formats), routed.fmax_mhz
        facts |= asdict(routed.resources) | asdict(rate)
        facts |= {
            "device": f"{DEVICE}-{target.speed_grade}",
            "seed": target.seed,
            "fmax_mhz": mhz,
            "mbit_per_s": mhz * rate.bits_per_clock,
            "latency_us": rate.latency_clocks / mhz,
            "training_blocks": training.blocks,
            "training_us": training.blocks * settings.block_size / pace.bits_per_clock / mhz,
            "training_goal": training.goal,
            "training_goal_db": training.goal_db,
            "critical_path": routed.critical_path,
        }
        # A core that is faster than the link trains at the link's pace.
        link_us = training.blocks * settings.frame_chips * settings.chip_ns / 1000
        facts["training_link_us"] = link_us if link_us >= facts["training_us"] else None
    return document("synth", **facts, settings=settings, formats=formats)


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
    bound = settings.algorithm.bound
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
