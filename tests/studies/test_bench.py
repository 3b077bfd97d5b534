"""The baselines do the job that they are timed on. No test here asserts a time."""

import json
import math
import os
import platform
import subprocess
import sys

import pytest

from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.scripts.main import main
from scfde.studies.bench import Figure, instruction_set
from scfde.studies.bench.baselines import DenseRls, NumpyLink, batched_errors
from scfde.studies.ber import Plan, run_study, sweep
from scfde.studies.pool import Pool
from tests.tb.small import long


def records(algorithms, realizations, blocks):
    plan = Plan(realizations=realizations, train=blocks, test=blocks)
    with Pool(1) as pool:
        return run_study(sweep(algorithms, snr_db=4, track=True), plan, pool).records


def test_the_dense_baseline_is_da_rls():
    dense, ours = records([DenseRls, "da-rls"], 1, 20)
    assert dense.errors == ours.errors > 0
    assert dense.sinr_db == pytest.approx(ours.sinr_db, abs=1e-8)


def test_the_batched_baseline_is_da_rls_on_either_link():
    (ours,) = records("da-rls", 4, 400)
    settings = Settings(snr_db=4, track=True)
    assert batched_errors([Link(settings, 0, r) for r in range(4)], 400, 400) == ours.errors
    own_data = batched_errors([NumpyLink(settings, 0, r) for r in range(4)], 400, 400)
    # Two independent counts, each with at most twice a Poisson count's variance.
    assert abs(own_data - ours.errors) < 4 * math.sqrt(4 * ours.errors)


def test_each_figure_comes_with_its_baseline(tmp_path, capsys):
    assert main(["bench", "--only=engines,own,workers", "--scale=0.01", f"--out={tmp_path}"]) == 0
    figures = json.loads((tmp_path / "bench.json").read_text())["records"]
    assert len(figures) == 7
    for figure in figures:
        slowdown = figure["value"] / figure["baseline"]
        wanted = slowdown if figure["name"].startswith("time of") else 1 / slowdown
        assert figure["ratio"] == pytest.approx(wanted)
    table = capsys.readouterr().out
    assert all(f"| {figure['name']} " in table for figure in figures)
    assert instruction_set() in table


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86 processors")
@pytest.mark.parametrize(("processor", "wanted"), [("haswell", "AVX2"), long("znver4", "AVX-512")])
def test_the_instruction_set_is_that_to_which_numba_is_held(processor, wanted):
    program = "from scfde.studies.bench import instruction_set; print(instruction_set())"
    held = os.environ | {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}
    printed = subprocess.check_output([sys.executable, "-c", program], env=held, text=True)
    assert printed.strip() == wanted


def test_a_figure_meets_its_aim_by_its_ratio_or_else_its_value():
    assert Figure("", "", 1, 300, 300, least=200).met is True
    assert Figure("", "", 300, 300, 1, least=200).met is False
    assert Figure("", "", 1, most=0).met is False
    assert Figure("", "", 1).met is None
