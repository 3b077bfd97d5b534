"""An export's words from `detect`, its vectors from a capture, and `verify axi` on its files."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from scfde.fixedpoint.formats import Format, Formats
from scfde.flow.tools import require, run
from scfde.model.link import Link
from scfde.scripts.exported import read_export
from scfde.scripts.given import CommandOptions
from scfde.tb.axi import suite
from scfde.tb.runner import run_bench
from tests.tb.small import OPTIONS, small

SIZES = " ".join(OPTIONS)
LMS = f"--algorithm da-lms {SIZES} --update-interval 2"


def expected_words(folder):
    rows = Path(folder, "sim/symbols.hex").read_text().splitlines()[1:]
    beats = (bytes.fromhex(row.split("_")[2])[::-1] for row in rows)
    return np.frombuffer(b"".join(beats), "<i2")


def detected_words(shell, line, folder):
    assert shell(line)[0] == 0
    return np.load("words.npz")["soft"].ravel() / Formats.load(f"{folder}/formats.toml")["soft"].lsb


def bench(folder):
    icarus = require("icarus")
    icarus.run("-o", "bench.vvp", "-f", "rtl/scfde_axi.f", "sim/scfde_axi_tb.v", cwd=Path(folder))
    return run([icarus.sibling("vvp"), "bench.vvp"], Path(folder))


@pytest.fixture
def capture(tmp_path):
    chips, symbols = Link(small(), seed=3).send(14)
    np.savez(tmp_path / "take.npz", samples=37.1 * chips.ravel(), pilots=symbols[:3])


@pytest.mark.parametrize(
    "options",
    [
        f"{LMS} --train 3",
        f"{LMS} --track --channel awgn --train-interval 0 --set mu_w=0.03 --formats mine.toml",
    ],
)
def test_the_readmes_command_gives_the_words_of_the_vectors(shell, options, monkeypatch):
    Formats.default("da-lms").replace(soft=Format(12, 8)).save("mine.toml")
    assert shell(f"export {options} --out x")[0] == 0
    monkeypatch.chdir("x")
    (line,) = re.findall(r"^scfde (detect .*)", Path("README.md").read_text(), re.M)
    words = expected_words(".")
    assert np.array_equal(detected_words(shell, line, "."), words)
    assert np.count_nonzero(words) > 150
    assert not np.array_equal(detected_words(shell, f"{line} --train-interval 3", "."), words)


def test_a_capture_becomes_the_vectors(shell, capture):
    assert shell(f"export {LMS} --capture take.npz --split --out x")[0] == 0
    assert "PASS: 112 symbols" in bench("x")
    assert read_export(Path("x")).training == 3
    for options in (f"take.npz {LMS}", "x/sim/capture.npz --config x/settings.toml"):
        line = f"detect {options} --engine fixed --out words.npz"
        assert np.array_equal(detected_words(shell, line, "x"), expected_words("x"))


def test_a_recording_is_synchronised_first(shell):
    sizes = f"{SIZES} --users 1 --channel awgn --snr 15"
    assert shell(f"transmit {sizes} --out rx.sigmf-meta --blocks 200 --train 100")[0] == 0
    files = "rx.sigmf-meta --pilots rx-pilots.npy"
    assert shell(f"export {LMS} --train 3 --capture {files} --blocks 150 --out x")[0] == 0
    line = f"detect {files} --config x/settings.toml --engine fixed --out words.npz"
    assert np.array_equal(detected_words(shell, line, "x")[: 150 * 8], expected_words("x"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--capture take.npz --blocks 15", "has 14 blocks"),
        ("--capture take.npz --gain 0", "gain of 0"),
        ("--gain 2", "--gain describes a recording"),
        ("--datatype cu8", "--datatype describes a recording"),
    ],
)
def test_a_capture_and_its_options_must_fit(shell, capture, options, message):
    status, _, errors = shell(f"export {LMS} {options} --out x")
    assert (status, message in errors, Path("x").exists()) == (2, True, False), errors


def test_verify_takes_an_edited_export_as_it_is(shell, monkeypatch):
    def two_tests(design, bench, *rest):
        return run_bench(design, replace(bench, tests="runs_without|byte_strobes"), *rest)

    monkeypatch.setattr(suite, "run_bench", two_tests)
    assert shell(f"export {LMS} --train 3 --split --out x")[0] == 0
    line = "verify axi --verilog x --simulator icarus --json"

    def outcome():
        status, printed, _ = shell(line)
        return status, [record["passed"] for record in json.loads(printed)["records"]]

    assert outcome() == (0, [True, True])
    skid = Path("x/rtl/scfde_axi__skid.v")
    text = skid.read_text()
    skid.write_text(text.replace("<= i__payload;", "<= i__payload ^ 1;"))
    assert outcome() == (1, [False])
    skid.write_text(text.replace("endmodule", "oops oops oops\nendmodule"))
    status, _, errors = shell(line)
    assert status == 2
    assert f"rtl/scfde_axi__skid.v:{text.count(chr(10))}:" in errors


def test_verify_refuses_what_it_would_ignore_or_have_to_guess(shell):
    def refusal(options):
        status, _, errors = shell(f"verify axi {options}")
        assert status == 2
        return errors

    assert "give the folder that" in refusal("--verilog .")
    assert shell(f"export {LMS} --train 3 --out x")[0] == 0
    for option in ("--track", "--train 6", "--set taps=3", "--config x/settings.toml"):
        assert f"leave out {option.split()[0]}" in refusal(f"--verilog x {option}")
    assert "--verilog" in refusal("--name scfde_axi")
    assert "scfde_axi" in refusal("--verilog x --name scfde_ax")
    svd = Path("x/regs/scfde_axi.svd")
    whole = svd.read_text()
    svd.write_text(whole.replace("OVERFLOWS", "OTHER"))
    assert "lacks the register OVERFLOWS" in refusal("--verilog x")
    svd.write_text(whole)
    Path("x/rtl/scfde_axi.f").write_text("// mine\n+define+A\n")
    assert "lists '+define+A'" in refusal("--verilog x")
    shutil.move("x/formats.toml", "formats.toml")
    assert "formats file beside it" in refusal("--verilog x")
    Path("x/settings.toml").unlink()
    assert "export again" in refusal("--verilog x")
    shutil.copy("x/regs/scfde_axi.svd", "x/regs/other.svd")
    assert "choose one with --name" in refusal("--verilog x")


def test_the_pilot_ram_is_read_back_with_the_export(shell):
    pilots = Link(small()).send(3)[1]
    np.save("pilots.npy", pilots)
    assert shell(f"export {LMS} --packets --pilots pilots.npy --out x")[0] == 0
    assert np.array_equal(read_export(Path("x")).pilots, pilots)
    assert shell(f"export {LMS} --train 3 --out x")[0] == 0
    assert read_export(Path("x")).pilots is None


def test_the_export_prints_its_forecast(shell):
    line = f"export {LMS} --blocks 2 --out x"
    facts = json.loads(shell(f"{line} --json")[1])
    assert (facts["train"], facts["multipliers"] > 0) == (500, True)
    printed = shell(line)[1]
    assert f"its SINR is {facts['sinr_db']:.2f} dB" in printed
    assert all(
        note in printed and note in Path("x/README.md").read_text() for note in facts["notes"]
    )
    assert json.loads(shell(f"{line} --train-interval 3 --json")[1])["train"] == 1500


def test_a_solver_is_told_of_every_code_unless_the_users_are_given():
    given = CommandOptions({"algorithm": ["sce-golay"], "codes": [(4, 0, 1, 2, 3)]})
    assert given.settings().active_codes == (4, 0, 1, 2, 3)
    given.values["users"] = [2]
    assert given.settings().active_codes == (4, 0)
