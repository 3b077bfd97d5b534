"""`--front-end` in `transmit`, `detect` and `view`, as a user types it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from scfde import Engine, Settings
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.signals import CARRIER_LOOP
from scfde.studies.trained import receive_one

pytestmark = [
    pytest.mark.usefixtures("blank_figures"),
    pytest.mark.filterwarnings("default::scfde.model.errors.ScfdeWarning"),
]

GOLAY = "--front-end --algorithm sce-golay"
LINK = "--blocks 40 --packets 2 --snr 20 --delay 77.5 --crystal-ppm 30 --sent s.npy"


@pytest.mark.parametrize(
    ("sent", "engine"),
    [
        (f"{GOLAY} --out a.cs16 --train 12 --codes 4,1 --carrier 8e9 --channel cm2-paper", "fixed"),
        (f"{GOLAY} --out a.npz --gap-blocks 3 --set carrier_hz=6e9", "float"),
        ("--front-end --out a.sigmf-meta --train 60 --set preamble_frames=16", "fixed"),
        ("--front-end --algorithm da-cg --out a.mat --samples-per-chip 2.5", "float"),
    ],
)
def test_the_command_that_transmit_prints_recovers_the_packets(shell, sent, engine):
    status, out, err = shell(f"transmit {sent} {LINK}")
    assert (status, err) == (0, "")
    status, table, err = shell(f"{out.split('scfde ')[-1]} --engine {engine}")
    assert (status, "warning" in err) == (0, False), err
    rows = dict(map(str.strip, line.split("|")[1:3]) for line in table.splitlines())
    assert (rows["packets found"], rows["bits counted"], rows["errors"]) == ("2", "2,560", "0")
    assert float(rows["crystal error, ppm"]) == pytest.approx(30, abs=1)
    assert "packet 2: blocks 40 to 79" in rows
    with np.load("build/detect/detected.npz") as saved:
        assert (saved["bursts"].tolist(), saved["trusted"].all()) == ([0, 40], True)
        np.testing.assert_array_equal(saved["bits"], np.load("s.npy") < 0)


def test_the_recording_gives_the_carrier_unless_it_is_set(shell):
    shell(f"transmit {GOLAY} {LINK} --out a.sigmf-meta --carrier 8e9")
    for option, carrier_hz, ppm in (("", 8e9, 30), ("--set carrier_hz=4e9", 4e9, 60)):
        result = json.loads(shell(f"detect a.sigmf-meta {GOLAY} {option} --json")[1])
        assert result["settings"]["carrier_hz"] == carrier_hz
        assert result["crystal_ppm"] == pytest.approx(ppm, abs=2)


def test_a_files_formats_of_the_carrier_loop_are_kept(shell):
    formats = Formats.default("sce-golay").with_carrier_loop(True)
    name = next(name for name in CARRIER_LOOP if not formats.signals[name].is_table)
    formats = formats.replace(**{name: replace(formats[name], width=formats[name].width - 1)})
    formats.save("f.toml")
    shell(f"transmit {GOLAY} --blocks 2 --out a.npz")
    result = json.loads(shell(f"detect a.npz {GOLAY} --engine fixed --formats f.toml --json")[1])
    assert result["formats"] == formats.to_dict()


@pytest.mark.parametrize("rate", [1, 2])
def test_an_unknown_sample_rate_is_found(shell, rate):
    shell(f"transmit {GOLAY} {LINK} --out a.cf32 --samples-per-chip {rate}")
    result = json.loads(shell(f"detect a.cf32 {GOLAY} --json")[1])
    assert (result["samples_per_chip"], result["packets_found"]) == (rate, 2)


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        (f"transmit {GOLAY} --blocks 4096", 2, "1 to 4,095 blocks"),
        ("transmit --front-end --train 0", 2, "train must be from 1 to 16384"),
        ("transmit --blocks 2 --carrier 5e9 --set carrier_hz=6e9", 0, "--carrier replaces it"),
        (f"transmit {GOLAY} --blocks 2 --set level_db=3", 0, "level_db has no effect"),
        (f"detect a.npy {GOLAY} --users 2", 0, "header gives its codes"),
        (f"detect a.npy {GOLAY} --engine board --virtual", 2, "board has no front end"),
        (f"detect a.npy {GOLAY} --prefix 100", 2, "found no packet in a.npy at 1, 2, 3, 4"),
        ("detect a.npy --algorithm sce-golay", 2, "with a header; add --front-end"),
        ("detect a.npy --front-end", 2, "give --pilots"),
        (f"view {GOLAY} --engine rtl", 2, "--engine fixed gives the same words"),
    ],
)
def test_what_cannot_work_or_has_no_effect_is_named(shell, line, status, said):
    shell(f"transmit {GOLAY} --blocks 2 --samples-per-chip 1 --out a.npy")
    found, _, err = shell(line)
    assert (found, said in err) == (status, True), err


@pytest.mark.parametrize(("snr", "found", "bits"), [(10, 1, 640), (-20, 0, 0)])
def test_a_packet_is_drawn_even_if_it_is_missed(shell, snr, found, bits):
    status, out, err = shell(f"view {GOLAY} --snr={snr} --test 20 --out v.png --json")
    result = json.loads(out)
    assert (status, result["packets_found"], result["bits"]) == (0, found, bits)
    assert ("was missed" in err, Path("v.png").is_file()) == (not found, True)


@pytest.mark.parametrize(("algorithm", "ppm"), [("sce-golay", 40), ("da-rls", -40)])
def test_the_views_estimates_lie_on_its_truth(algorithm, ppm):
    settings = Settings(algorithm=algorithm, crystal_ppm=ppm, snr_db=20)
    seen = receive_one(settings, Engine("fixed"), 8, 150, realization=1)
    chips, metric = seen.metric
    assert chips[metric.argmax()] == pytest.approx(len(settings.packet_format.sync), abs=64)
    _, estimated, true = seen.channel
    assert np.linalg.norm(estimated - true) < 0.1 * np.linalg.norm(true)
    _, followed, early = seen.drift
    assert (abs(early[-1]) > 1.8, np.abs(followed - early).max() < 0.2) == (True, True)
