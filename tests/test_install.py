"""The last commit, installed outside the checkout, runs the main job and fetches its simulators.

This needs the network and some minutes, so only `make install-test` runs it.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[1]
UV = Path(sys.executable).with_name("uv")


def run(*command, cwd, env=None):
    done = subprocess.run(command, cwd=cwd, env=env, stdout=subprocess.PIPE, text=True, check=True)
    return done.stdout


def wheel(folder):
    run("git", "clone", "--quiet", ROOT, "source", cwd=folder)
    run(UV, "build", "--quiet", "--out-dir", "dist", "source", cwd=folder)
    return next(folder.glob("dist/*.whl"))


def git_url(folder):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize(
    ("source", "options"), [(wheel, []), (git_url, ["--scenario", "link", "--test", "4"])]
)
def test_installed_scfde_runs_the_main_job(source, options, tmp_path):
    run(UV, "venv", "--quiet", "--python", sys.executable, "env", cwd=tmp_path)
    run(UV, "pip", "install", "--quiet", "--python", "env", source(tmp_path), cwd=tmp_path)
    work = tmp_path / "somewhere else"
    work.mkdir()
    env = {n: value for n, value in os.environ.items() if not n.startswith(("SCFDE", "PYTHON"))}
    env |= {"PATH": os.defpath, "SCFDE_CACHE": str(tmp_path / "empty cache")}
    scfde = tmp_path / "env" / "bin" / "scfde"

    result = json.loads(run(scfde, "sim", "--json", *options, cwd=work, env=env))
    rows = [(r["algorithm"], r["simulator"], r["mismatches"]) for r in result["records"]]
    assert rows == [(a, s, 0) for a in ("da-rls", "da-cg") for s in ("verilator", "icarus")]
    assert all(record["words_compared"] > 500 for record in result["records"])
    assert (work / "build" / "sim" / "report.html").exists()
    run(scfde, "verify", "lint", "--algorithm", "da-lms", "--spreading", "2", cwd=work, env=env)
