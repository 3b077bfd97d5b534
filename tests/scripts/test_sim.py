"""`scfde sim` from the outside."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scfde
from scfde.fixedpoint.formats import Format, Formats
from scfde.scripts.main import main
from tests.tb.small import OPTIONS

QUICK = ["sim", *OPTIONS, "--algorithm", "da-lms", "--scenario", "link", "--snr", "3"]


def test_records_plot_and_report(tmp_path, capsys):
    assert main([*QUICK, "--train", "30", "--test", "40", "--json", "--out", str(tmp_path)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [record["simulator"] for record in result["records"]] == ["verilator", "icarus"]
    for record in result["records"]:
        assert (record["algorithm"], record["mismatches"], record["bits"]) == ("da-lms", 0, 320)
        # The symbols, the weights, and two counters after each of the two steps.
        assert record["words_compared"] == 70 * 8 + 16 + 4
        assert 0 < record["ber_rtl"] == record["ber_fixed"] < 0.3
        assert record["ber_float"] == pytest.approx(record["ber_fixed"], abs=4 / 320)
    assert json.loads((tmp_path / "sim.json").read_text()) == result
    assert (tmp_path / "learning.png").stat().st_size > 10_000
    assert "0 of 1,160 words differ" in (tmp_path / "report.html").read_text()


def test_a_wrong_rounding_in_the_rtl_fails_and_can_be_replayed(tmp_path, monkeypatch):
    """Run from a package whose rtl/ is an edited copy; the sound core's build must not serve."""
    for part in Path(scfde.__file__).parent.iterdir():
        (tmp_path / "scfde").mkdir(exist_ok=True)
        (tmp_path / "scfde" / part.name).symlink_to(part.resolve())
    (tmp_path / "scfde" / "rtl").unlink()
    rtl = shutil.copytree(Path(scfde.__file__).with_name("rtl"), tmp_path / "scfde" / "rtl")
    cast = rtl / "arithmetic" / "cast.py"
    wrong = cast.read_text().replace("HALF_UP: half,", "HALF_UP: half & (rest | odd),")
    assert wrong != cast.read_text()
    cast.write_text(wrong)

    def run(*words):
        program = "import sys; from scfde.scripts.main import main; sys.exit(main())"
        env = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-P", "-c", program, *words]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    formats = Formats.default("da-lms")
    formats.replace(soft=Format(8, 5, "half-up")).save(tmp_path / "my formats.toml")
    chosen = ("--simulator", "icarus", "--formats", "my formats.toml", "--out", "my results")
    monkeypatch.chdir(tmp_path)
    assert main([*QUICK, *chosen]) == 0
    failed = run(*QUICK, *chosen)
    assert failed.returncode == 1, failed.stderr
    first = r"block \d+, symbol \d+, signal symbols\.soft: the model has -?\d+, the RTL -?\d+"
    found = re.search(first, failed.stderr)[0]
    replayed = run(*shlex.split(re.search("with waveforms: scfde (.*)", failed.stderr)[1]))
    assert replayed.returncode == 1
    assert found in replayed.stderr
    cast = r"wrong cast is (\w+)[.,].* block \d+, .*, at (scfde_core\.\S+) \(clock \d+\)"
    signal, path = re.search(cast, replayed.stderr).groups()
    assert Formats.load(tmp_path / "my formats.toml")[signal].rounding == "half-up"
    assert "symbols_payload" in (tmp_path / "my results/replay/da-lms-icarus.vcd").read_text()
    assert path in (tmp_path / "my results/replay/da-lms-icarus.gtkw").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--algorithm sce-rls", "use --engine float"),
        ("--simulator ikarus", "did you mean 'icarus'"),
        ("--scenario misframe", "did you mean 'misframed'"),
        ("--block-size 24", "power of two"),
        ("--users 9", "only 8 codes"),
        ("--snr 3,4", "one value of snr_db"),
        ("--test 1e9", "limit"),
    ],
)
def test_bad_input_gets_one_line(words, message, tmp_path, capsys):
    assert main(["sim", *words.split(), "--out", str(tmp_path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
