"""`scfde detect` and `scfde transmit`, as a user types them."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from scfde.fixedpoint.formats import Formats
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.scripts.main import main
from tests.tb.small import long

LOG = Path(__file__).resolve().parents[3] / "shared" / "data" / "decaranging-apartment.log"
SMALL = "--block-size 8 --spreading 2 --prefix 3 --set taps=3"
GOLAY = f"--algorithm sce-golay --carrier-loop {SMALL}"

pytestmark = pytest.mark.filterwarnings("default::scfde.model.errors.ScfdeWarning")


@pytest.fixture
def scfde(tmp_path, monkeypatch, capsys):
    """Runs a command line in a scratch folder; returns its output and its remarks."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert code == status, err
        return out, err

    return run


@pytest.fixture(scope="module")
def arrays():
    chips, symbols = Link(Settings()).send(12)
    return {"samples": chips, "pilots": symbols[:8]}


def output(name="soft"):
    with np.load("build/detect/detected.npz") as saved:
        return saved[name]


def test_every_engine_detects_a_capture(scfde):
    scfde(f"transmit --out take.npz --blocks 80 --train 40 --snr 14 --sent sent.csv {SMALL}")
    soft = {}
    for engine in ("float", "fixed", "rtl", "board --virtual"):
        out, _ = scfde(f"detect take.npz --engine {engine} --sent sent.csv --json {SMALL}")
        result = json.loads(out)
        assert (result["blocks"], result["bits"], result["errors"]) == (80, 320, 0)
        assert result == json.loads(Path("build/detect/detected.json").read_text())
        soft[engine] = output()
    np.testing.assert_array_equal(soft["rtl"], soft["fixed"])
    np.testing.assert_array_equal(soft["board --virtual"], soft["fixed"])
    assert 0 < np.abs(soft["fixed"] - soft["float"])[40:].max() < 0.1


def test_every_engine_detects_the_payloads_of_packets(scfde):
    link = "--blocks 13 --packets 3 --gap-blocks 2 --snr 16 --codes 1,0 --sent sent.npy"
    scfde(f"transmit --out take.npz --algorithm sce-golay {link} {SMALL}")
    soft, packets = {}, {}
    for engine in ("float", "fixed", "rtl", "board --virtual"):
        line = f"detect take.npz --engine {engine} --codes 1,0 --sent sent.npy --json {GOLAY}"
        result = json.loads(scfde(line)[0])
        assert (result["blocks"], result["bits"], result["errors"]) == (39, 39 * 8, 0)
        assert output("bursts").tolist() == [0, 13, 26]
        soft[engine], packets[engine] = output(), result["packets"]
    for engine in ("rtl", "board --virtual"):
        np.testing.assert_array_equal(soft[engine], soft["fixed"])
        assert packets[engine] == packets["fixed"]
    assert 0 < np.abs(soft["fixed"] - soft["float"]).max() < 0.1


def test_packets_come_back_by_the_command_that_transmit_prints(scfde):
    link = "--snr 20 --delay 321.5 --carrier-ppm 20 --clock-ppm -20 --users 5 --sent sent.npy"
    out, err = scfde(
        f"transmit --out a.cs16 --algorithm sce-golay --train 12 {link} --blocks 20 --packets 2"
    )
    assert (err, sorted(path.name for path in Path().glob("[!.]*"))) == ("", ["a.cs16", "sent.npy"])
    line = out.split("scfde ")[-1].strip()
    table, err = scfde(line)
    rows = dict(map(str.strip, line.split("|")[1:3]) for line in table.splitlines())
    assert (rows["blocks, all of them payload"], rows["errors"]) == ("40", "0")
    assert err == "Wrote build/detect/detected.npz and build/detect/detected.json\n"
    assert re.fullmatch(r"SNR \d\d\.\d dB, offset \+[78]\d kHz", rows["packet 2: blocks 20 to 39"])
    np.testing.assert_array_equal(output("bits"), np.load("sent.npy") < 0)
    assert "leave out --pilots" in scfde(f"{line} --pilots sent.npy", status=2)[1]
    assert "codes 0,1,2,3,4, not 0,1,2;" in scfde(line.replace("users 5", "users 3"), status=2)[1]


@pytest.mark.parametrize("recorded", [True, long(False)])
def test_the_readme_of_an_export_with_a_preamble_reproduces_its_words(scfde, recorded):
    link = "--blocks 20 --packets 2 --snr 16 --delay 40.5 --clock-ppm 20"
    scfde(f"transmit --out a.sigmf-meta --algorithm sce-golay {link} {SMALL}")
    _, err = scfde(f"export --out . {GOLAY} {'--capture a.sigmf-meta' if recorded else ''}")
    assert ("the vectors hold only the first" in err) == recorded
    scfde(re.search("^scfde (detect .*)", Path("README.md").read_text(), re.MULTILINE)[1])
    lines = Path("sim/symbols.hex").read_text().splitlines()[1:]
    words = np.array([int(line.split("_")[-1], 16) for line in lines], np.uint16).view(np.int16)
    with np.load("words.npz") as saved:
        soft = saved["soft"].ravel() / Formats.default("sce-golay")["soft"].lsb
    np.testing.assert_array_equal(soft, words)


@pytest.mark.parametrize(
    ("change", "words", "said"),
    [
        ({"samples": None}, "", "no array 'samples'; it holds pilots"),
        ({"pilots": None}, "", "no pilots"),
        ({"samples": np.r_[np.ones(600), np.nan, 1j]}, "", "sample 600 is NaN"),
        ({"samples": np.ones(290, complex)}, "", "less than one block of 291"),
        ({"samples": np.ones((2, 3, 291), complex)}, "", "shape (2, 3, 291)"),
        ({"samples": np.ones((9, 256), complex)}, "", "rows of 256 samples"),
        ({"pilots": np.ones((4, 31))}, "", "(4, 31), not T × 32"),
        ({"pilots": np.zeros((4, 32))}, "", "must be +1 or -1"),
        ({"pilots": np.full((4, 32), np.nan)}, "", "is nan"),
        ({}, "--users 9", "9 users but only 8 codes"),
        ({}, "--prefix 257", "prefix = 257"),
        ({}, "--set taps=257", "taps = 257"),
        ({}, "--set forgetting=1.5", "forgetting"),
        ({}, "--algorithm sce-rls --engine rtl", "use --engine float"),
        ({}, "--algorithm mmse", "needs the true channel"),
        ({}, "--algorithm sce-mmse", "needs the true channel"),
        ({}, "--algorithm sce-golay", "found no preamble"),
        ({}, "--gain nan", "gain must be"),
        ({}, "--gain 1e300", "overflows"),
        ({}, "--out take.npz", "would overwrite"),
        ({}, "--pilots none.csv", "no such file"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(scfde, arrays, change, words, said):
    np.savez("take.npz", **{k: v for k, v in (arrays | change).items() if v is not None})
    out, err = scfde(f"detect take.npz {words}", status=2)
    assert said in err
    assert (out, err.count("\n")) == ("", 1)
    assert not Path("build").exists()


def test_a_trailing_part_of_a_block_is_dropped_with_a_warning(scfde, arrays):
    np.savez("take.npz", **arrays | {"samples": arrays["samples"].ravel()[:-5]})
    assert "warning: the last 286 samples" in scfde("detect take.npz")[1]
    assert output("bits").shape == (11, 32)


def test_the_table_and_the_output_name_the_untrusted_blocks(scfde):
    scfde("transmit --out a.sigmf-meta --blocks 150 --train 50 --snr 14 --sent sent.npy")
    samples = np.fromfile("a.sigmf-data", "<c8") + np.complex64(0.2)
    np.delete(samples, range(87_700, 87_724)).tofile("a.sigmf-data")
    metadata = json.loads(Path("a.sigmf-meta").read_text())
    del metadata["global"]["core:sha512"]
    metadata["captures"].append({"core:sample_start": 87_700, "core:global_index": 87_724})
    Path("a.sigmf-meta").write_text(json.dumps(metadata))
    out, err = scfde("detect a.sigmf-meta --pilots a-pilots.npy --sent sent.npy")
    rows = dict(map(str.strip, line.split("|")[1:3]) for line in out.splitlines())
    assert (rows["lost samples filled"], rows["block 100: in a gap"]) == ("24", "1")
    assert float(rows["DC removed from I"]) == pytest.approx(0.2, abs=0.02)
    assert rows["errors in trusted blocks"] == "0"
    assert "24 lost samples" in err
    assert np.flatnonzero(~output("trusted")).tolist() == [100]
    assert (output("status")[100], output("bursts").tolist()) == (4, [0])


@pytest.mark.parametrize(
    "name", ["a.sigmf-meta", "a.sigmf.zip", "my take.cs16", "a.npy", "a.mat", "a.csv"]
)
def test_the_command_that_transmit_prints_recovers_the_bits(scfde, name):
    link = "--channel cm1 --snr 20 --delay 321.5 --carrier-ppm 20 --clock-ppm -20 --codes 0,1,4"
    out, _ = scfde(f"transmit --out '{name}' --blocks 60 --train 40 --sent sent.npy {link}")
    table, _ = scfde(out.split("scfde ")[-1])
    assert "carrier offset" in table
    np.testing.assert_array_equal(output("bits")[40:], np.load("sent.npy")[40:] < 0)


def test_one_signal_in_every_datatype_gives_the_same_bits(scfde):
    for datatype in ("cu8", "ci8", "ci16_be", "ci32_le", "cf32_le", "cf64_le"):
        scfde(f"transmit --out a.sigmf --datatype {datatype} --blocks 50 --train 30 --sent s.npy")
        scfde("detect a.sigmf --pilots a-pilots.npy")
        np.testing.assert_allclose(output()[30:], np.load("s.npy")[30:], atol=0.05)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--out a.npz --delay 5", "no oversampling, delay or offsets"),
        ("--out a.wav", "no known format"),
        ("--out a.npy --pilots a.npy", "different files"),
        ("--out a.npy --datatype ci16", "for SigMF and raw"),
        ("--out a.iq --datatype ci12", "ci16_le"),
        ("--blocks 10 --train 20", "train must be from 0 to 10"),
        ("--packets 2", "only packets with a preamble"),
        ("--algorithm sce-golay --train 6", "a multiple of 4"),
        ("--algorithm sce-golay --pilots p.npy", "leave out --pilots"),
    ],
)
def test_transmit_refuses_before_it_writes(scfde, words, said):
    assert said in scfde(f"transmit {words}", status=2)[1]
    assert not list(Path().iterdir())


@pytest.mark.skipif(not LOG.is_file(), reason="the reference DecaRanging log is absent")
def test_a_decaranging_log_is_plotted_and_studied_on_every_engine(scfde):
    channel = f"--channel {shlex.quote(str(LOG))}"
    assert json.loads(scfde(f"channel {channel} --plot log.png --json")[0])["realizations"] == 133
    assert Path("log.png").stat().st_size > 10_000
    study = "--engine float,fixed,rtl --users 1 --snr 4 --train 30 --test 10 --workers 1 --json"
    records = json.loads(scfde(f"ber {channel} {study} {SMALL}")[0])["records"]
    floating, fixed, rtl = (record["errors"] for record in records)
    assert {record["bits"] for record in records} == {133 * 10 * 8}
    assert rtl == fixed == pytest.approx(floating, rel=0.1)
