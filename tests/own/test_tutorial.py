"""The commands of the tutorial, on a small core, in a folder outside the checkout."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scfde.flow.tools import require
from scfde.scripts.exported import read_export
from scfde.scripts.main import main
from tests.examples.test_commands import ROOT, commands
from tests.tb.small import OPTIONS

SMALL = [*OPTIONS, "--channel", "awgn"]
SCENARIO = ["--snr", "8", "--users", "2", "--realizations", "2", "--workers", "1"]
SHORT = ["--train", "8", "--test", "4", "--scenario", "power-up,link"]
# The search is left the rule's own signals, which is all that is new to it.
HELD = "input=8,5 diagonal=8 twiddle=10 fft=13,9 spectrum=13,9 tap=13,9 estimate=13,9 ifft=13,9 "
HELD += "soft=13,9 target=13,9 error=13,9 weight=18,14"
QUICK = {
    "view": ["--train", "50", "--test", "10"],
    "ber": ["--realizations", "3", "--train", "50", "--test", "10", "--workers", "1"],
    "ranges": SCENARIO,
    "wordlength": [*SCENARIO, "--no-rtl", *(f"--hold={each}" for each in HELD.split())],
    "soak": ["--blocks", "1", "--recovery", "4000"],
    "sim": [*SHORT, "--simulator", "icarus"],
    "export": ["--blocks", "6", "--update-interval", "2"],
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.chdir(tmp_path)
    for name in ("own_rule.py", "own_component.py"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    return tmp_path


def run(line):
    words = shlex.split(line) if isinstance(line, str) else line
    return main([*words, *SMALL, *QUICK.get(words[0], [])])


def test_from_the_equation_to_verilog(folder):
    page = ROOT / "docs" / "tutorial.md"
    (rule,) = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    (folder / "nlms.py").write_text(rule, encoding="utf-8")
    shown = [words for program, *words in commands(page) if program == "scfde"]
    assert {words[0] for words in shown} == set(QUICK)
    for words in shown:
        assert run(words) == 0, shlex.join(words)
    assert json.loads((folder / "build/wordlength/nlms.json").read_text())["loss_db"] <= 0.1
    assert "power" in (folder / "core/rtl/scfde_axi.v").read_text(encoding="utf-8")
    icarus, export = require("icarus"), folder / "core"
    sources = "sim/scfde_axi_tb.v", "rtl/scfde_axi.v"
    icarus.run("-g2012", "-o", "bench.vvp", *sources, cwd=export)
    printed = subprocess.check_output([icarus.sibling("vvp"), "bench.vvp"], cwd=export, text=True)
    assert printed.startswith("PASS"), printed


def test_an_export_keeps_its_rule(folder):
    assert run("export --algorithm own_rule.py:Nlms --set mu=0.2 --out x") == 0
    (folder / "own_rule.py").unlink()
    detect = "detect x/sim/capture.npz --config x/settings.toml --engine fixed --out words.npz"
    assert main(detect.split()) == 0
    assert read_export(folder / "x").settings.parameters["mu"] == 0.2


def test_an_export_carries_the_files_that_its_rule_imports(folder):
    (folder / "my_steps").mkdir()
    (folder / "my_steps/sizes.py").write_text("STEP = 1 / 64\n")
    (folder / "my_helper.py").write_text("from my_steps.sizes import STEP\n")
    with (folder / "own_rule.py").open("a") as file:
        file.write("\nimport my_helper\n")
    assert run("export --algorithm own_rule.py:Nlms --out x") == 0
    # Only another process has forgotten the imports.
    detect = "detect sim/capture.npz --config settings.toml --engine fixed --out words.npz"
    command = Path(sys.executable).with_name("scfde")
    subprocess.run([command, *detect.split()], cwd=folder / "x", check=True)


def test_the_rule_with_a_state_is_bit_exact_through_restarts_and_at_full_rate(folder, simulator):
    scenarios = "modes,full-rate" if simulator == "icarus" else "all"
    words = ["--algorithm", "own_rule.py:AveragedNlms", "--simulator", simulator]
    assert main(["sim", *words, *SMALL, "--scenario", scenarios]) == 0


def test_a_component_that_departs_from_its_description_is_caught(folder, capsys):
    file = folder / "own_component.py"
    text = file.read_text(encoding="utf-8")
    file.write_text(text.replace("self.mu + half", "self.mu"), encoding="utf-8")
    assert run("sim --algorithm own_component.py") == 1
    assert f"--algorithm {file}:Lms" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ber --algorithm own_rule.py:Nlms --set beta=1", "unknown setting 'beta'"),
        ("ber --algorithm own_rule.py:Nlms --set mu=3", "mu must be from 0 to 2"),
        ("export --algorithm own_rule.py:Nlms --set mu=0.1,0.2", "one value of mu, not 2"),
        ("export --algorithm own_rule.py", "name one"),
    ],
)
def test_bad_options_are_refused(folder, capsys, line, message):
    assert run(line) == 2
    assert message in capsys.readouterr().err
