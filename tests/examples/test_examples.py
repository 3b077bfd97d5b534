"""Every example runs as its user would run it."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from scfde.scripts.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"
# What each script must print. The bench of a user's own Verilog is tested with the other benches.
SCRIPTS = {"ber_study.py": "da-cg-geared, 12 dB", "own_detector.py": "NormalisedLms"}
# These only define classes, which tests/own takes through the commands.
SCRIPTS |= {"own_rule.py": "", "own_component.py": ""}


@pytest.mark.parametrize("script", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_script(script, tmp_path):
    printed = subprocess.check_output([sys.executable, EXAMPLES / script], cwd=tmp_path, text=True)
    assert SCRIPTS[script] in printed


def test_settings_file(tmp_path, capsys):
    assert main(["ber", "--config", str(EXAMPLES / "study.toml"), "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("| da-") == 6


def test_plain_link(tmp_path):
    options = ["--engine", "float,fixed", "--snr", "12", "--realizations", "3", "--test", "8"]
    config = ["--config", str(EXAMPLES / "plain.toml"), "--workers", "1"]
    assert main(["ber", *config, *options, "--out", str(tmp_path)]) == 0
    exact, fixed = json.loads((tmp_path / "ber.json").read_text())["records"]
    assert exact["bits"] == 3 * 8 * 1024
    # The draws are the same, and the word lengths' budget is 0.1 dB.
    assert 4 < exact["sinr_db"] == pytest.approx(fixed["sinr_db"], abs=0.1)


@pytest.mark.parametrize(
    "page",
    ["../README.md", "library.md", "word-lengths.md"],
)
def test_the_python_in_the_docs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (EXAMPLES.parent / "docs" / page).read_text(encoding="utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)
    assert blocks
    for block in blocks:
        exec(block, {"__name__": "notebook"})
