import itertools
import json

import pytest

from scfde.fixedpoint.emulator import Counts
from scfde.fixedpoint.formats import Format, Formats
from scfde.scripts.main import main
from scfde.studies.hardware.hil import free_running
from scfde.tb.board import Board, VirtualBoard
from tests.tb.board.small import OPTIONS, SMALL

pytestmark = pytest.mark.usefixtures("blank_figures")

STUDY = ["hil", *OPTIONS, "--users", "2", "--snr", "2,6", "--realizations", "3", "--train", "100"]


@pytest.fixture
def hil(tmp_path, capsys):
    """Runs a small study; gives its status, its document and its messages."""

    def run(*options, out="study"):
        status = main([*STUDY, *options, "--workers", "1", "--json", "--out", str(tmp_path / out)])
        printed = capsys.readouterr()
        return status, json.loads(printed.out or "null"), printed.err

    return run


def counts(document):
    return [(r["snr_db"], r["bits"], r["errors"], r["sinr_db"]) for r in document["records"]]


def test_the_simulated_board_equals_the_replay_and_agrees_with_the_golden_model(hil, tmp_path):
    status, document, said = hil(
        "--virtual", "--train", "4e3", "--test", "2e3", "--check", "--golden"
    )
    assert status == 0
    assert "simulated" in said
    assert document["settings"]["board"] == "simulated"
    assert document["settings"]["update_interval"] == free_running(SMALL).update_interval
    records = document["records"]
    assert [r["engine"] for r in records] == ["board", "board", "float", "float"]
    for board, golden in zip(records[:2], records[2:], strict=True):
        assert golden["ber_low"] < board["ber"] < golden["ber_high"]
        assert board["sinr_db"] == pytest.approx(golden["sinr_db"], abs=0.25)
    assert (tmp_path / "study" / "ber.png").stat().st_size


def test_stop_rules_learning_and_the_semi_analytic_rate_come_out_as_in_software(hil):
    options = "--min-errors", "150", "--learning", "--semi-analytic", "--track"
    options += "--update-interval", "2"
    _, board, _ = hil("--virtual", *options)
    _, replay, _ = hil("--replay", *options)
    assert [r | {"engine": "fixed"} for r in board["records"]] == replay["records"]
    assert {r["stopped"] for r in board["records"]} == {"errors"}
    assert board["learning"] == replay["learning"] != []


def test_a_study_goes_on_after_its_board_is_killed_and_ends_with_the_same_counts(hil, monkeypatch):
    load, loads = Board.load, itertools.count(1)

    def load_and_maybe_die(board, program):
        load(board, program)
        if next(loads) == 5:
            first.close()

    monkeypatch.setattr(Board, "load", load_and_maybe_die)
    monkeypatch.setattr("scfde.studies.pool.BATCH_SECONDS", -1)  # a checkpoint for each run
    with VirtualBoard(SMALL) as first:
        status, _, said = hil("--port", first.port, "--test", "300")
    assert status == 2
    assert "is gone" in said.splitlines()[-1]
    with VirtualBoard(SMALL, faults=0.001) as second:
        status, resumed, _ = hil("--port", second.port, "--test", "300")
    assert status == 0
    assert next(loads) == 8  # four were done, one was lost, and two were left
    assert counts(resumed) == counts(hil("--replay", "--test", "300", out="other")[1])


def test_one_error_too_many_fails_the_check(hil, monkeypatch):
    run = Board.run
    monkeypatch.setattr(Board, "run", lambda *given: run(*given) + Counts(errors=1))
    status, _, said = hil("--virtual", "--test", "10", "--check")
    assert status == 1
    assert "the replay" in said


def test_a_curve_far_from_the_golden_model_fails(hil, tmp_path):
    formats = Formats.default("da-rls")
    formats.replace(input=Format(4, -2)).save(tmp_path / "coarse.toml")
    options = "--formats", str(tmp_path / "coarse.toml"), "--channel", "awgn", "--test", "500"
    status, _, said = hil("--replay", "--golden", *options)
    assert status == 1
    assert "golden model" in said.splitlines()[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "one of --port"),
        (["--virtual", "--replay"], "one of --port"),
        (["--replay", "--check"], "--check"),
        (["--virtual", "--algorithm", "mmse"], "da-rls"),
        (["--virtual", "--algorithm", "sce-golay"], "the link emulator sends no preamble"),
        (["--virtual", "--set", "carrier_offset_hz=1e4"], "no carrier_offset_hz"),
    ],
)
def test_what_cannot_run_is_refused_in_one_line(hil, options, message):
    status, _, said = hil(*options)
    assert status == 2
    assert message in said
    assert len(said.splitlines()) == 1
