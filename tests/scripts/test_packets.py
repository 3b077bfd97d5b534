"""The options for packets, on the command line."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from scfde import Link
from scfde.flow.tools import require
from scfde.studies.hardware.hil import free_running
from tests.tb.small import OPTIONS, long, small

pytestmark = pytest.mark.usefixtures("blank_figures")

SIZES = " ".join(OPTIONS)
STUDY = f"ber {SIZES} --snr 8 --realizations 2 --train 40 --test 20 --workers 1 --json"


@pytest.mark.long
def test_a_wide_export_with_every_option_passes_its_own_bench(shell):
    np.save("pilots.npy", Link(small(block_size=16)).send(5)[1])
    options = "--symbols-per-clock 4 --carrier-loop --train-interval 1 --buffer-blocks 20 --packets"
    sizes = SIZES.replace("size 8", "size 16")
    status, out, _ = shell(
        f"export --algorithm da-lms {sizes} {options} --pilots pilots.npy --blocks 30 --out x"
    )
    assert status == 0
    limits = out.split("every clock, ")[1].strip()
    assert "With 5 pilot blocks" in out
    assert limits in Path("x/README.md").read_text()
    icarus = require("icarus")
    icarus.run("-g2005", "-o", "b.vvp", "sim/scfde_axi_tb.v", "rtl/scfde_axi.v", cwd=Path("x"))
    played = subprocess.run([icarus.sibling("vvp"), "b.vvp"], cwd="x", capture_output=True)
    assert b"PASS: 1440 symbols" in played.stdout


@pytest.mark.parametrize("engine", ["float", "fixed", long("rtl")])
def test_detect_prints_the_offset_in_hertz(shell, engine):
    """A frame of 19 chips is so short that 1 MHz is only 0.007 cycles in each."""
    settings = small("da-rls", carrier_offset_hz=1e6, users=1, snr_db=20, channel="awgn")
    chips, sent = Link(settings).send(400)
    np.savez("capture.npz", samples=chips.ravel(), pilots=sent)
    _, out, _ = shell(f"detect capture.npz {SIZES} --carrier-loop --engine {engine}")
    (row,) = (line for line in out.splitlines() if "in the loop, Hz" in line)
    assert float(row.split("|")[2].replace(",", "")) == pytest.approx(1e6, rel=0.02)


def test_a_study_takes_the_intervals_of_the_core_or_says_that_it_stalls(shell):
    least = free_running(small()).update_interval
    study = f"{STUDY} --algorithm da-lms --engine fixed"
    assert "stall" not in shell(study)[2]
    study += " --track"
    err = shell(f"{study} --algorithm da-lms,da-rls --snr 8,10")[2]
    assert (err.count("stall"), f"{least} for da-lms" in err) == (1, True)
    _, out, err = shell(f"{study} --core-intervals")
    assert "stall" not in err
    by_hand = json.loads(shell(f"{study} --update-interval {least}")[1])
    assert json.loads(out)["records"][0]["sinr_db"] == by_hand["records"][0]["sinr_db"]
    assert "stall" not in shell(f"{STUDY} --algorithm da-lms --track")[2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{STUDY} --algorithm sce-rls --carrier-loop", "da- detectors"),
        (f"{STUDY} --algorithm sce-rls --core-intervals", "has no core"),
        (f"{STUDY} --core-intervals --update-interval 3", "not both"),
        (f"{STUDY} --engine fixed --train-interval 256", "train_interval up to 255"),
        (f"export {SIZES} --pilots pilots.npy", "only a core with --packets"),
        (f"export {SIZES} --packets --pilots pilots.npy --train 4", "fill 3 blocks"),
        (f"export {SIZES} --packets --train 20000", "up to 16384 blocks"),
        ("hil --virtual --symbols-per-clock 4", "one symbol per clock"),
        ("board build --set symbols_per_clock=4", "one symbol per clock"),
    ],
)
def test_bad_use_is_refused(shell, line, message):
    np.save("pilots.npy", np.ones((3, 8)))
    status, _, err = shell(line)
    assert status == 2
    assert message in err
