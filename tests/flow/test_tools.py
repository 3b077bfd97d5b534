"""Choosing between the user's tools and fetched ones."""

import json

import pytest

from scfde.flow import tools
from scfde.flow.tools import locate, require, run
from scfde.model.errors import ToolError
from scfde.scripts.main import main


def program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def bare(tmp_path, monkeypatch):
    """A machine with nothing on its PATH and an empty cache; gives the PATH's one folder."""
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("SCFDE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "bin"


@pytest.fixture
def installer(monkeypatch):
    """Stands in for the network. Each fetch takes the next of `outcomes`: None, or an error."""
    outcomes, real = [], tools.run

    def fake(command, *rest):
        if "conda.py" not in str(command):
            return real(command, *rest)
        program(command[3] / "bin" / "verilator_bin", "echo Verilator 5.052")
        if error := outcomes.pop(0):
            raise ToolError(f"python failed (status 1): error: {error}")
        return ""

    monkeypatch.setattr(tools, "run", fake)
    return outcomes


def test_the_users_own_tool_is_used_if_new_enough(bare):
    own = program(bare / "verilator", "echo Verilator 5.040 2025-08-30 rev v5.040")
    tool = require("verilator")
    assert (tool.path, tool.version, tool.fetched) == (own, "5.040", False)


@pytest.mark.parametrize("text", ["echo Verilator 5.006 2023-01-22", "exit 1", "echo no version"])
def test_an_old_or_broken_tool_is_replaced_once(bare, installer, text):
    program(bare / "verilator", text)
    installer.append(None)
    assert locate("verilator") is None
    assert require("verilator").fetched
    assert require("verilator").version == "5.052"


def test_a_failed_fetch_names_the_cure_and_is_tried_again(bare, installer):
    installer += ["connection reset", None]
    with pytest.raises(ToolError, match=r"connection reset.*verilator 5\.036 or newer on PATH"):
        require("verilator")
    assert locate("verilator") is None
    assert require("verilator").fetched


def test_a_failing_program_becomes_one_line(bare):
    noisy = program(bare / "noisy", "echo starting; echo 'x.v:3: error: no'; echo done; exit 3")
    with pytest.raises(ToolError) as caught:
        run([noisy])
    assert str(caught.value) == "noisy failed (status 3): x.v:3: error: no"


def test_doctor_says_what_is_missing_and_fetches_nothing(bare, capsys):
    program(bare / "verilator", "echo Verilator 5.006")
    program(bare / "iverilog", "echo Icarus Verilog version 12.0")
    assert main(["doctor", "--json"]) == 0
    found = {row["tool"]: row for row in json.loads(capsys.readouterr().out)["records"]}
    assert found["icarus"]["version"] == "12.0"
    assert "5.006, older than" in found["verilator"]["cure"]
    assert "--fetch" in found["yosys"]["cure"]
    assert not (bare.parent / "cache").exists()
