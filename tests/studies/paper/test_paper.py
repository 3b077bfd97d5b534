"""`scfde paper` on two channels, and that its verdicts follow from the results."""

import csv
import json

import numpy as np
import pytest

from scfde.model.settings import Settings
from scfde.scripts.main import main
from scfde.studies.paper import figures
from scfde.studies.paper.claims import CLAIMS, Evidence, evaluate_claims
from scfde.studies.paper.figures import Readings
from tests.tb.small import long


@pytest.mark.parametrize(("block_size", "rendered"), [(8, False), long(32, True)])
def test_the_command_writes_every_figure_with_its_data(
    tmp_path, capsys, request, block_size, rendered
):
    if not rendered:
        request.getfixturevalue("blank_figures")
    small = ["--realizations=2", f"--set=block_size={block_size}", "--workers=1"]
    assert main(["paper", *small, "--json", f"--out={tmp_path}"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert len(result["records"]) == len(CLAIMS)
    for name in (*(f"figure-{number}" for number in range(2, 9)), "table-2"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"{name}.csv").read_text(encoding="utf-8").count("\n") > 10
    with (tmp_path / "figure-7.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["panel"] == "DA"]
    bound, rls = (
        np.array([float(row["sinr_db"]) for row in rows if row["curve"] == name])
        for name in ("mmse", "da-rls")
    )
    assert (np.diff(bound) > 0).all()
    assert bound - rls == pytest.approx(0.15, abs=0.15)


def verdicts(sinr_db):
    """The verdicts on made-up results, in which SINR is the given function of the settings."""
    results = {}
    for run in (run for curve in figures.curves(Settings()) for run in curve.trainings):
        ones = np.ones((2, len(run.lengths)))
        level, users = sinr_db(run.settings), run.settings.users * ones
        results[run] = Readings(level * ones, 10.0**-level * ones, ones, users, users)
    return {v.claim: v.verdict for v in evaluate_claims(Evidence(Settings(), 2, 0, results))}


def as_the_paper_says(settings):
    scheme, _, rule = settings.algorithm.partition("-")
    level = {"lms": 0, "cg": 0.4 + settings.iterations / 40, "rls": 1}.get(rule, 1)
    return 10 + level + (scheme == "sce") - settings.users / 4


def test_verdicts_follow_the_results():
    claims = [
        "CG outperforms LMS",
        "CG comes close to RLS",
        "SCE performs better than DA",
        "CG improves with more iterations",
        "At every SNR, CG outperforms LMS and is close to RLS",
        "CG supports 2 users more than LMS",
    ]
    agreeing = verdicts(as_the_paper_says)
    opposed = verdicts(lambda s: 80 - 5 * as_the_paper_says(s) - 2 * s.users)
    mixed = verdicts(lambda s: as_the_paper_says(s) if s.algorithm.startswith("da") else 10)
    assert {agreeing[claim] for claim in claims} == {"holds"}
    assert {opposed[claim] for claim in claims} == {"does not hold"}
    assert mixed["CG outperforms LMS"] == "holds in part"


@pytest.mark.parametrize(
    ("setting", "message"), [("users=2", "set users themselves"), ("doppler_hz=9", "scfde ber")]
)
def test_settings_that_do_not_fit_are_refused(setting, message, tmp_path, capsys):
    assert main(["paper", "--set", setting, "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
