"""QPSK through the commands and what they call."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from scfde.model.settings import Settings
from scfde.studies.engines import Engine
from scfde.studies.plots.detector import detector_figure
from scfde.studies.trained import train_one
from scfde.studies.wordlength import standard_scenarios

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = "--workers 1 --json --realizations 2"


def result(shell, line):
    status, output, errors = shell(line)
    assert status == 0, errors
    return json.loads(output)


@pytest.mark.parametrize(
    "options",
    [
        "--out rx.npz",
        "--out rx.mat --algorithm sce-golay --packets 2",
        "--out rx.cs16 --front-end --algorithm sce-golay --crystal-ppm 20",
        pytest.param("--out rx.csv --front-end", marks=pytest.mark.long),
    ],
)
def test_the_printed_command_reads_it_back_and_the_other_modulation_does_not(shell, options):
    said = shell(f"transmit --modulation qpsk --blocks 60 --train 32 --sent s.npy {options}")[1]
    command = said.partition("To detect them: scfde ")[2].strip()
    found = result(shell, f"{command} --json")
    assert (found["errors"], found["untrusted_blocks"]) == (0, 0)
    assert found["bits"] == 64 * (found["blocks"] - found["pilot_blocks"]) > 0
    assert np.load("build/detect/detected.npz")["bits"].shape == np.load("s.npy").shape
    status, output, errors = shell(command.replace("qpsk", "bpsk").replace("--sent s.npy", ""))
    assert "--modulation" in errors
    assert status == 2, output


def test_a_sweep_counts_bits_and_packets_of_each_modulation(shell):
    link = "--channel awgn --users 1 --snr 2 --train 1000 --set forgetting=1 --test 200"
    line = f"ber --modulation bpsk,qpsk {link} --packet-bits 100 --code conv-k7 {SMALL}"
    records = result(shell, line)["records"]
    counts = [(r["modulation"], r["bits"], r["packets"]) for r in records]
    assert counts == [("bpsk", 12_800, 60), ("qpsk", 25_600, 120)]
    textbook = math.erfc(10**0.1) / 2
    for record in records:
        assert abs(record["ber"] - textbook) < 4 * math.sqrt(textbook / record["bits"])
        assert record["coded_ber"] < textbook / 10


def test_twice_the_bits_take_the_same_time_on_the_air(shell):
    line = f"ber --packets --algorithm sce-golay --channel awgn --snr 20 {SMALL}"
    bpsk, qpsk = (
        result(shell, f"{line} {options}")["records"][0]
        for options in ("--packet-bits 12000", "--packet-bits 24000 --modulation qpsk")
    )
    assert qpsk["goodput_mbit_s"] == pytest.approx(2 * bpsk["goodput_mbit_s"])
    assert qpsk["goodput_mbit_s"] > 540


@pytest.mark.parametrize("own", ["own_rule.py:Nlms", "own_detector.py:NormalisedLms"])
def test_a_users_own_class_detects_it(shell, own):
    line = f"ber --algorithm {EXAMPLES / own} --modulation qpsk --channel awgn --snr 16 --test 20"
    (record,) = result(shell, f"{line} {SMALL}")["records"]
    assert (record["bits"], record["errors"]) == (2 * 20 * 64, 0)


def test_the_paper_refuses_it(shell):
    status, _, errors = shell("paper --quick --set modulation=qpsk")
    assert (status, "about BPSK" in errors) == (2, True)


def test_the_constellation_marks_each_wrong_symbol():
    seen = train_one(Settings(algorithm="sce-golay", modulation="qpsk", snr_db=4), Engine(), 8, 20)
    symbols, wrong = detector_figure(seen).axes[3].lines
    np.testing.assert_array_equal(symbols.get_xydata().ravel(), seen.soft[8:].ravel())
    errors = (seen.soft[8:] * seen.sent[8:] < 0).reshape(-1, 2).any(axis=1)
    assert len(wrong.get_xdata()) == errors.sum() > 0


def test_every_scenario_of_the_search_has_the_modulation():
    scenarios = standard_scenarios(Settings(modulation="qpsk", carrier_loop=True), portable=True)
    assert {scenario.settings.modulation for scenario in scenarios} == {"qpsk"}
