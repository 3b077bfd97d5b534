"""Every experiment of Li and de Lamare's paper, and a verdict on each of its claims."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scfde.model.errors import InputError
from scfde.model.prediction import predictable
from scfde.model.settings import Settings
from scfde.studies.io.documents import document, save_csv, save_document
from scfde.studies.paper.claims import ClaimVerdict, Evidence, evaluate_claims
from scfde.studies.paper.figures import (
    Row,
    complexity_rows,
    curve_rows,
    curves,
    run_trainings,
    table_rows,
)
from scfde.studies.pool import Pool, Progress

PAPER_CHANNELS = 100
MAX_CHANNELS = 2000
VARIED = ("algorithm", "snr_db", "users", "side_info", "iterations")
"""The settings that the experiments choose for themselves."""


@dataclass(frozen=True)
class Reproduction:
    """The data of Figures 2 to 8 by number, Table II, and the verdicts."""

    settings: Settings
    channels: int
    seed: int
    figures: dict[int, list[Row]]
    table: list[Row]
    verdicts: list[ClaimVerdict]

    def to_dict(self) -> dict[str, Any]:
        """A result document, whose records are the verdicts."""
        shared = {name: v for name, v in self.settings.to_dict().items() if name not in VARIED}
        return document(
            "paper",
            settings=shared,
            seed=self.seed,
            realizations=self.channels,
            ber_method="semi-analytic",
            records=[verdict._asdict() for verdict in self.verdicts],
            table=self.table,
            figures=self.figures,
        )

    def save(self, folder: Path) -> None:
        """Write a CSV file for each figure, for the table and for the verdicts, and paper.json."""
        for number, rows in self.figures.items():
            save_csv(folder / f"figure-{number}.csv", rows)
        save_csv(folder / "table-2.csv", self.table)
        save_csv(folder / "verdicts.csv", [verdict._asdict() for verdict in self.verdicts])
        save_document(folder / "paper.json", self.to_dict())


def check_modulation(settings: Settings) -> None:
    """Refuse any but the paper's."""
    if settings.modulation != Settings.modulation:
        raise InputError(
            "the paper's figures and claims are about BPSK; "
            f"use scfde ber --modulation {settings.modulation}"
        )


def reproduce(
    settings: Settings | None = None,
    channels: int = PAPER_CHANNELS,
    seed: int = 0,
    pool: Pool | None = None,
    progress: Progress | None = None,
) -> Reproduction:
    """Run every experiment in floating point, in this process unless there is a `pool`.

    Of `settings`, those in `VARIED` are ignored. BERs are semi-analytic, with the weights frozen.
    """
    base = Settings.from_dict((settings or Settings()).to_dict() | {"iterations": 8})
    if not 2 <= channels <= MAX_CHANNELS:
        raise InputError(f"the experiments take 2 to {MAX_CHANNELS} channels, not {channels}")
    check_modulation(base)
    if not predictable(base):
        raise InputError(
            "the paper's experiments predict their BERs, which rules out a carrier offset, "
            "drift and an interferer; study those with scfde ber"
        )
    if base.uplink or base.cancellation_passes:
        raise InputError("the paper has no uplink and no cancellation; study those with scfde ber")
    every = curves(base)
    trainings = [training for curve in every for training in curve.trainings]
    results = run_trainings(trainings, channels, seed, pool or Pool(1), progress)
    data = {2: complexity_rows(base)}
    for curve in sorted(every, key=lambda curve: curve.figure):
        data.setdefault(curve.figure, []).extend(curve_rows(curve, results))
    verdicts = evaluate_claims(Evidence(base, channels, seed, results))
    return Reproduction(base, channels, seed, data, table_rows(base), verdicts)
