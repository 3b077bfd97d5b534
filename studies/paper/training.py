"""The one experiment behind Figures 3 to 8: train a detector, and measure it along the way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Real
from scfde.model.detector import Detector
from scfde.model.detectors import StructuredDetector, open_detector
from scfde.model.detectors.sce.estimators import users_from_power
from scfde.model.link import Link
from scfde.model.prediction import predict
from scfde.model.settings import Settings
from scfde.studies.pool import Pool, Progress

CHUNK = 250


@dataclass(frozen=True)
class Training:
    """A detector, and the numbers of training blocks after which it is measured."""

    settings: Settings
    lengths: tuple[int, ...]


class Readings(NamedTuple):
    """What a `Training` shows, each as channels × lengths. The last three are for SCE only."""

    sinr_db: Real
    ber: Real  # semi-analytic
    noise_variance: Real  # the estimate, on the scale of the SNR
    users: Real  # the estimate, capped but not truncated
    informed_users: Real  # the paper's formula for K, given the true σ² and channel


def run_trainings(
    trainings: Sequence[Training], channels: range, seed: int, pool: Pool, progress: Progress | None
) -> dict[Training, Readings]:
    """Run each distinct training on each channel."""
    distinct = list(dict.fromkeys(trainings))
    # The workers inherit the kernels that this compiles or loads.
    for algorithm in {training.settings.algorithm for training in distinct}:
        train((Training(replace(distinct[0].settings, algorithm=algorithm), (1,)), seed, 0))
    results = pool.map(train, [(t, seed, r) for r in channels for t in distinct], progress)
    return {
        training: Readings(*np.moveaxis(np.array(results[index :: len(distinct)]), 2, 0))
        for index, training in enumerate(distinct)
    }


def train(task: tuple[Training, int, int]) -> list[list[float]]:
    """One row of `Readings` per length, for a (training, seed, realisation)."""
    training, seed, realization = task
    link = Link(training.settings, seed, realization)
    detector = open_detector(training.settings, link.side_info)
    rows, energy, adaptive = [], 0.0, training.settings.algorithm.adaptive
    for length in training.lengths:
        while link.position < length and adaptive:
            chips, pilots = link.send(min(CHUNK, length - link.position))
            detector.process(chips, pilots)
            parts = chips[:, training.settings.prefix :].view(np.float64)
            energy += float(np.einsum("ij,ij", parts, parts))
        predicted = predict(link, detector.weights)
        rows.append([predicted.sinr_db, predicted.ber, *_estimates(link, detector, energy)])
    return rows


def _estimates(link: Link, detector: Detector, energy: float) -> list[float]:
    if not isinstance(detector, StructuredDetector):
        return [0.0] * 3
    settings, truth = link.settings, link.side_info
    variance, users = detector.estimates
    power = energy / (link.position * settings.block_chips)
    channel_energy = float(np.vdot(truth.channel, truth.channel).real)
    informed = users_from_power(power, truth.noise_variance, channel_energy, settings.spreading)
    return [variance / link.gain**2, min(users, settings.max_users), informed]
