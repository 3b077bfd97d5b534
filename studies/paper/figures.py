"""Figures 2 to 8 and Table II: which curves each has, and their numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from scfde.model.algorithms import Scheme, algorithm_named
from scfde.model.arrays import Real
from scfde.model.complexity import paper_operations, structured_operations
from scfde.model.settings import Settings
from scfde.studies.paper.training import Readings, Training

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
