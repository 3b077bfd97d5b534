"""What `--help` says, and what a command loads."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from scfde.model.algorithms import ALGORITHMS, HARDWARE_ALGORITHMS
from scfde.scripts import commands
from scfde.scripts.main import main
from scfde.studies.io.documents import document, save_document

HARDWARE_COMMANDS = [
    *("sim", "export", "synth", "wordlength", "ranges", "sensitivity", "soak"),
    *(f"board {name}" for name in ("build", "verilog", "selftest", "serve")),
    *(f"verify {name}" for name in ("lint", "blocks", "netlist", "coverage", "mutation")),
]
TAKEN = dict.fromkeys(HARDWARE_COMMANDS, (*HARDWARE_ALGORITHMS, "FILE.py:Class")) | {
    "hil": {*HARDWARE_ALGORITHMS, "FILE.py:Class"} - {"sce-golay"},
    "ber": (*ALGORITHMS, "FILE.py:Class"),
    "detect": ({*ALGORITHMS, "FILE.py:Class"} - {"mmse", "sce-mmse", "wl-mmse", "mf-bound"}),
}

OWN_DETECTOR = f"{Path(__file__).parents[2]}/examples/own_detector.py:NormalisedLms"


def help_of(capsys, command=""):
    assert main([*command.split(), "--help"]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("command", TAKEN)
def test_help_lists_only_the_algorithms_that_a_command_takes(command, capsys):
    entry = re.search(r"^  --algorithm NAME(.*?)\[default", help_of(capsys, command), re.M | re.S)
    words = set(re.findall(r"[\w.:-]*\w", re.sub(r"-\n +", "-", entry[1])))
    assert words & {*ALGORITHMS, "FILE.py:Class"} == set(TAKEN[command])


@pytest.mark.parametrize("command", ["export", "synth", "board build", "verify lint"])
def test_a_hardware_command_refuses_a_detector_file(command, tmp_path, capsys):
    assert main([*command.split(), "--algorithm", OWN_DETECTOR, "--out", str(tmp_path)]) == 2
    assert "NormalisedLms runs on the float engine only" in capsys.readouterr().err


def test_every_command_stands_under_one_job(capsys):
    sections = re.findall(r"^(\w[\w ]*):\n((?:  .*\n)+)", help_of(capsys), re.M)
    jobs = {title: re.findall(r"^  (\w+)", body, re.M) for title, body in sections}
    files = Path(commands.__file__).parent.glob("[a-z]*.py")
    assert sorted(name for job in jobs.values() for name in job) == sorted(f.stem for f in files)
    assert jobs["Word lengths"] == ["wordlength", "ranges", "sensitivity", "soak"]
    assert jobs["Recordings"] == ["detect", "transmit"]


def test_the_help_of_golden_says_how_little_it_checks(capsys):
    assert "only that the two BER intervals overlap" in " ".join(help_of(capsys, "hil").split())


def test_matplotlib_is_not_loaded_without_a_plot(tmp_path):
    save_document(tmp_path / "lab.json", document("lab", records=[{"distance_m": 4}]))
    program = """if True:
        import sys, scfde.scripts.main as m, scfde.studies.paper
        from scfde import *
        for name in m.COMMANDS:
            assert m.main([name, "--help"]) == 0
        assert m.main(["report", "lab.json", "--out", "page.html"]) == 0
        assert "matplotlib" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
