import json
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np

from scfde.flow import bitstream
from scfde.flow.synth import Utilization
from scfde.model.link import Link
from scfde.scripts.main import main
from scfde.tb.board import Board
from tests.tb.board.small import OPTIONS, SMALL


def test_a_served_board_passes_its_self_test_and_detects_as_fixed_does(tmp_path, capsys):
    chips, symbols = Link(SMALL).send(40)
    np.savez(tmp_path / "capture.npz", samples=chips.ravel(), pilots=symbols[:25])
    entry = "from scfde.scripts.main import main; main()"
    serve = [sys.executable, "-c", entry, "board", "serve", *OPTIONS]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
        try:
            port = ["--port", server.stdout.readline().strip()]
            assert main(["board", "selftest", *OPTIONS, *port, "--json"]) == 0
            report = json.loads(capsys.readouterr().out)
            for engine in (["board", *port], ["fixed"]):
                files = [str(tmp_path / "capture.npz"), "--out", str(tmp_path / f"{engine[0]}.npz")]
                assert main(["detect", *files, *OPTIONS, "--engine", *engine]) == 0
        finally:
            server.kill()
    assert [step["passed"] for step in report["records"]] == [True] * 3
    assert report["clocks_per_block"] == 10
    soft = [np.load(tmp_path / f"{engine}.npz")["soft"] for engine in ("board", "fixed")]
    assert np.array_equal(*soft)


def test_a_failed_self_test_exits_with_1(monkeypatch, capsys):
    monkeypatch.setattr(Board, "saturations", 99)
    assert main(["board", "selftest", *OPTIONS, "--virtual"]) == 1
    printed = capsys.readouterr()
    assert "FAILED" in printed.out
    assert "simulated" in printed.out
    assert "the board's core" in printed.err


def test_a_board_with_a_preamble_passes_its_self_test_and_has_no_emulator(tmp_path, capsys):
    core = [*OPTIONS, "--algorithm", "sce-golay", "--carrier-loop"]
    assert main(["board", "selftest", *core, "--virtual", "--json"]) == 0
    line, checked = json.loads(capsys.readouterr().out)["records"]
    assert (line["passed"], checked["passed"]) == (True, True)
    assert "the reports agree" in checked["detail"]
    assert main(["board", "verilog", *core, "--out", str(tmp_path)]) == 0
    assert "emulator" not in (tmp_path / "README.md").read_text()
    assert not re.search("^module .*emulator", (tmp_path / "rtl/scfde_board.v").read_text(), re.M)


def test_build_writes_what_place_and_route_gave(tmp_path, monkeypatch, capsys):
    routed = SimpleNamespace(
        fmax_mhz=91.0, resources=Utilization(1, 2, 3, 4), bitstream=lambda: b"B"
    )
    for slow in ("Top", "Pinned", "elaborate"):
        monkeypatch.setattr(bitstream, slow, lambda *_: None)
    monkeypatch.setattr(bitstream, "route", lambda *_: routed)
    assert main(["board", "build", "--out", str(tmp_path), "--json"]) == 0
    printed = capsys.readouterr()
    report = json.loads(printed.out)
    assert report == json.loads((tmp_path / "ulx3s-da-rls.json").read_text())
    assert (report["clocks_per_block"], report["computed_mbit_per_s"]) == (37, 64.9)
    assert (tmp_path / "ulx3s-da-rls.bit").read_bytes() == b"B"
    assert "openFPGALoader" in printed.err
