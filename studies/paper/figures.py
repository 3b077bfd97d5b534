"""Figures 2 to 8 and Table II: which curves each has, and their numbers.

One experiment is behind Figures 3 to 8: train a detector, and measure it along the way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from scfde.model.algorithms import Scheme, algorithm_named
from scfde.model.arrays import Real
from scfde.model.complexity import paper_operations, structured_operations
from scfde.model.detector import Detector
from scfde.model.detectors import StructuredDetector, open_detector
from scfde.model.detectors.sce.estimators import users_from_power
from scfde.model.link import Link
from scfde.model.prediction import predict
from scfde.model.settings import Settings
from scfde.studies.pool import Pool, Progress

CHUNK = 250

Row = dict[str, Any]

SCHEMES = ("sce", "da")
PAPER_ALGORITHMS = tuple(f"{s}-{rule}" for s in SCHEMES for rule in ("lms", "rls", "cg"))
# The curves of a panel. They are listed here so that a new algorithm does not enter the figures.
VARIANTS = ("lms", "rls", "cg", "cg-geared", "cg-averaged")
SNR_DB = 16
SNRS_DB = tuple(range(0, 21, 2))
USERS = tuple(range(1, 8))
ITERATIONS = (1, 2, 4, 8, 16)
SPREADINGS = (1, 2, 4, 8, 16, 32, 64)
LEARNING = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000)
TRAINED = (500,)
ESTIMATORS = {"estimated": "ML", "simplified": "simplified", "subspace": "subspace"}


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
    trainings: Sequence[Training], channels: int, seed: int, pool: Pool, progress: Progress | None
) -> dict[Training, Readings]:
    """Run each distinct training on each channel."""
    distinct = list(dict.fromkeys(trainings))
    # The workers inherit the kernels that this compiles or loads.
    for algorithm in {training.settings.algorithm for training in distinct}:
        _train(Training(replace(distinct[0].settings, algorithm=algorithm), (1,)), seed, 0)
    calls = [(each, seed, channel) for channel in range(channels) for each in distinct]
    results = pool.starmap(_train, calls, progress)
    return {
        training: Readings(*np.moveaxis(np.array(results[index :: len(distinct)]), 2, 0))
        for index, training in enumerate(distinct)
    }


def _train(training: Training, seed: int, realization: int) -> list[list[float]]:
    """One row of `Readings` for each length."""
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


class Axes(NamedTuple):
    """A figure's title, and the columns of its data that it plots."""

    title: str
    x: str
    y: str


FIGURES = {
    2: Axes("Complex multiplications of an adapting block", "spreading", "multiplications"),
    3: Axes("BER against training, at 16 dB with 3 users", "blocks", "ber"),
    4: Axes("Estimates of the noise variance, after 500 blocks", "snr_db", "noise_variance"),
    5: Axes("Estimates of the number of users, at 16 dB with SCE-CG", "blocks", "estimated_users"),
    6: Axes("BER of CG with c iterations, at 16 dB with 3 users", "blocks", "ber"),
    7: Axes("BER against SNR, with 3 users, after 500 blocks", "snr_db", "ber"),
    8: Axes("BER against users, at 16 dB, after 500 blocks", "users", "ber"),
}


@dataclass(frozen=True)
class Curve:
    """One line of a figure: a training at each x, or a single one whose lengths are the x."""

    figure: int
    panel: str
    label: str
    x: tuple[int, ...]
    trainings: tuple[Training, ...]
    shows: str = "ber"  # the field of `Readings`


def training(base: Settings, algorithm: str, lengths: tuple[int, ...], **changes: Any) -> Training:
    """The paper's scenario, 3 users at 16 dB with σ² and K known, apart from `changes`."""
    stated: dict[str, Any] = {"snr_db": SNR_DB, "users": 3, "side_info": "known"} | changes
    row = algorithm_named(algorithm)
    if row.scheme != Scheme.SCE or not row.adaptive:
        stated["side_info"] = "known"  # it is not used, and equal runs then run once
    return Training(replace(base, algorithm=algorithm, **stated), lengths)


def curves(base: Settings) -> list[Curve]:
    """The simulated curves, of Figures 3 to 8."""
    return [*_learning(base), *_estimators(base), *_iterations(base), *_steady(base)]


def _algorithms(scheme: str) -> list[str]:
    bounds = ["mmse", "sce-mmse"] if scheme == "sce" else ["mmse"]
    return [*(f"{scheme}-{rule}" for rule in VARIANTS), *bounds]


def _learning(base: Settings) -> list[Curve]:
    return [
        Curve(3, scheme.upper(), name, LEARNING, (training(base, name, LEARNING),))
        for scheme in SCHEMES
        for name in _algorithms(scheme)
    ]


def _estimators(base: Settings) -> list[Curve]:
    found = []
    for how, name in ESTIMATORS.items():
        for users in (1, 3, 5):
            at = {"users": users, "side_info": how}
            runs = tuple(training(base, "sce-cg", TRAINED, snr_db=snr, **at) for snr in SNRS_DB)
            found.append(Curve(4, name, f"K = {users}", SNRS_DB, runs, "noise_variance"))
    for panel, how, shows in (
        ("true σ² and channel", "estimated", "informed_users"),
        ("ML σ² and estimated channel", "estimated", "users"),
        ("subspace", "subspace", "users"),
    ):
        for users in (2, 3, 4):
            run = training(base, "sce-cg", LEARNING, users=users, side_info=how)
            found.append(Curve(5, panel, f"K = {users}", LEARNING, (run,), shows))
    return found


def _iterations(base: Settings) -> list[Curve]:
    runs = [
        (scheme, f"c = {c}", training(base, f"{scheme}-cg", LEARNING, iterations=c))
        for scheme in SCHEMES
        for c in ITERATIONS
    ]
    estimated = training(base, "sce-cg", LEARNING, iterations=8, side_info="estimated")
    runs.append(("sce", "c = 8, σ² and K estimated", estimated))
    return [Curve(6, scheme.upper(), label, LEARNING, (run,)) for scheme, label, run in runs]


def _steady(base: Settings) -> list[Curve]:
    lines = [(s.upper(), name, name, "estimated") for s in SCHEMES for name in _algorithms(s)]
    lines.append(("SCE", "sce-rls, subspace", "sce-rls", "subspace"))
    found = []
    for figure, varied, values in ((7, "snr_db", SNRS_DB), (8, "users", USERS)):
        for panel, label, name, how in lines:
            runs = [training(base, name, TRAINED, side_info=how, **{varied: v}) for v in values]
            found.append(Curve(figure, panel, label, values, tuple(runs)))
    return found


def curve_rows(curve: Curve, results: Mapping[Training, Readings]) -> list[Row]:
    """A row for each point: the mean over the channels, and that mean's standard error."""
    axes = FIGURES[curve.figure]
    points = [(run, n) for run in curve.trainings for n in range(len(run.lengths))]
    rows = []
    for x, (run, n) in zip(curve.x, points, strict=True):
        values: Real = getattr(results[run], curve.shows)[:, n]
        row = {"panel": curve.panel, "curve": curve.label, axes.x: x, axes.y: values.mean()}
        row["standard_error"] = values.std(ddof=1) / len(values) ** 0.5
        if curve.shows == "ber":
            row["sinr_db"] = results[run].sinr_db[:, n].mean()
        else:
            noise = 10 ** (-run.settings.snr_db / 10)
            row["true"] = noise if curve.shows == "noise_variance" else run.settings.users
        rows.append(row)
    return rows


def multiplications(base: Settings, algorithm: str, spreading: int, iterations: int = 8) -> int:
    """Table II's count at another spreading gain."""
    counted = paper_operations(_resized(base, algorithm, spreading, iterations))
    assert counted is not None
    return counted.multiplications


def complexity_rows(base: Settings) -> list[Row]:
    """Figure 2, and beside it the same for the structured forms."""
    rows = []
    for name in PAPER_ALGORITHMS:
        iterates = algorithm_named(name).uses("iterations")
        for c in (2, 8) if iterates else (8,):
            label = f"{name}, c = {c}" if iterates else name
            for nc in SPREADINGS:
                ours = structured_operations(_resized(base, name, nc, c)).multiplications
                counts = {"Table II": multiplications(base, name, nc, c), "structured forms": ours}
                rows += [
                    {"panel": panel, "curve": label, "spreading": nc, "multiplications": count}
                    for panel, count in counts.items()
                ]
    return rows


def table_rows(base: Settings) -> list[Row]:
    """Table II at the sizes of `base`, beside the counts of the structured forms."""
    rows = []
    for name in (f"{scheme}-{rule}" for scheme in SCHEMES for rule in VARIANTS):
        settings = replace(base, algorithm=name)
        paper, ours = paper_operations(settings), structured_operations(settings)
        rows.append(
            {
                "algorithm": name,
                "paper_additions": paper.additions if paper else None,
                "paper_multiplications": paper.multiplications if paper else None,
                "structured_additions": ours.additions,
                "structured_multiplications": ours.multiplications,
            }
        )
    return rows


def _resized(base: Settings, algorithm: str, spreading: int, iterations: int) -> Settings:
    sizes = {"block_size": base.block_size, "spreading": spreading, "prefix": 0}
    taps = min(base.taps, base.block_size * spreading)
    return Settings.from_dict(
        {"algorithm": algorithm, "iterations": iterations, "taps": taps, **sizes}
    )
