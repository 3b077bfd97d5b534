"""The example of a user's own Verilog passes, and fails once that Verilog rounds wrongly."""

import shutil
import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_verilog"


def run(folder):
    return subprocess.run([sys.executable, folder / "check.py"], capture_output=True, text=True)


def test_the_example_passes_on_both_simulators():
    done = run(EXAMPLE)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("all 352 bins equal the model") == 2


def test_truncating_instead_of_rounding_fails(tmp_path):
    verilog = shutil.copytree(EXAMPLE, tmp_path / "mine") / "serial_filter.v"
    verilog.write_text(verilog.read_text().replace("first ? HALF : sum_im", "first ? 0 : sum_im"))
    done = run(verilog.parent)
    assert done.returncode == 1
    assert "the model has" in done.stderr
