import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import pytest

from scfde.fixedpoint.formats import Format, Formats
from scfde.scripts import console
from scfde.scripts.main import main
from tests.results import same_counts

SHORT = ["--realizations=3", "--train=20", "--test=10"]
# The command with frequent checkpoints, so that even a short study can be stopped halfway.
WITH_FREQUENT_CHECKPOINTS = """
import sys
from scfde.scripts.main import main
from scfde.studies import pool

pool.BATCH_SECONDS = pool.checkpoints.WRITE_SECONDS = 0.02
sys.exit(main())
"""


@pytest.fixture
def ber(tmp_path, monkeypatch, capsys, blank_figures):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main(["ber", "--workers=1", *arguments])
        return status, *capsys.readouterr()

    return run


def test_json_has_every_combination_and_equals_the_saved_file(ber, tmp_path):
    lists = ["--algorithm=da-rls,da-cg", "--engine=float,fixed", "--snr=0:4:4", "--users=1,3"]
    status, out, _ = ber(*lists, *SHORT, "--json", "--learning")
    result = json.loads(out)
    assert (status, result["format"], result["settings"]["seed"]) == (0, 1, 0)
    keys = {(r["algorithm"], r["engine"], r["snr_db"], r["users"]) for r in result["records"]}
    assert len(keys) == 16
    assert all(r["ber_low"] <= r["ber"] <= r["ber_high"] for r in result["records"])
    assert {r["bits"] for r in result["records"]} == {3 * 10 * 32}
    folder = tmp_path / "build" / "ber"
    assert json.loads((folder / "ber.json").read_text()) == result
    assert {"ber.csv", "ber.png", "learning.csv", "learning.png"} < {
        p.name for p in folder.iterdir()
    }


def test_the_table_bounds_a_point_without_errors_and_labels_the_semi_analytic_rate(ber):
    _, out, _ = ber("--snr=0,20", "--channel=awgn", "--semi-analytic", *SHORT)
    assert "< 3.8e-03" in out
    assert "0.00e+00" not in out
    assert "semi-analytic BER" in out


def test_options_override_the_file_which_overrides_defaults(ber, tmp_path):
    config = (
        "seed = 4\ntrain = [5, 9]\ntest = 2\nrealizations = 9\nusers = 2\nsnr = 1\ntrack = true"
    )
    (tmp_path / "study.toml").write_text(config)
    arguments = ["--users=1", "--no-track", "--config=study.toml", "--realizations=2"]
    settings = json.loads(ber(*arguments, "--set", "delta=0.5", "--json")[1])["settings"]
    expected = {"seed": 4, "train": [5, 9], "test": 2, "realizations": 2, "users": 1, "snr_db": 1}
    expected |= {"track": False, "delta": 0.5}
    assert {name: settings[name] for name in expected} == expected


def test_a_formats_file_picks_its_algorithm_and_is_recorded(ber, tmp_path):
    narrow = Formats.default("da-lms").replace(input=Format(3, 0))
    narrow.save(tmp_path / "narrow.toml")
    given = ["--engine=float,fixed", "--snr=20", "--formats=narrow.toml", *SHORT, "--json"]
    result = json.loads(ber(*given, "--train=300")[1])
    exact, coarse = result["records"]
    assert (coarse["algorithm"], result["formats"]) == ("da-lms", [narrow.to_dict()])
    assert coarse["sinr_db"] < exact["sinr_db"] - 1
    status, _, err = ber(*given, "--algorithm=da-rls")
    assert (status, "is for da-lms, not da-rls" in err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--users 9", "9 users but only 8 codes"),
        ("--snr 4:0:8", "start:step:stop"),
        ("--algorithm da-rsl", "did you mean 'da-rls'"),
        ("--algorithm sce-rls --engine rtl", "use --engine float"),
        ("--channel missing.npy", "missing.npy"),
        ("--set forgetting=1.5", "at most 1"),
        ("--set clock_ppm=20", "scfde transmit --clock-ppm"),
        ("--set train=20", "write --train"),
        ("--set forgeting=1", "did you mean 'forgetting'"),
        ("--set delta", "NAME=VALUE"),
        ("--test -1", "--test"),
        ("--train x", "--train"),
        ("--config missing.toml", "cannot read"),
        ("--scheduler never://reached", "either --workers or --scheduler"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(ber, arguments, cause):
    status, out, err = ber(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def finished_runs(folder):
    uri = f"file:{folder}/checkpoints.sqlite?mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as database:
        return database.execute("SELECT count(*) FROM done").fetchone()[0]
    return 0


def test_after_ctrl_c_and_a_kill_the_same_command_ends_as_an_unbroken_run(ber, tmp_path):
    study = ["--snr=6", "--realizations=80", "--test=1500", "--json"]
    command = [sys.executable, "-c", WITH_FREQUENT_CHECKPOINTS, "ber", *study]
    command += ["--workers=2", "--out=broken"]
    for interrupt in (True, False):
        before = finished_runs(tmp_path / "broken")
        process = subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
            # A test run in the background would hand down that Ctrl-C is ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        while finished_runs(tmp_path / "broken") == before and process.poll() is None:
            time.sleep(0.01)
        if interrupt:
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.kill()
        # The pipe closes only when the workers, which share it, are gone too.
        _, err = process.communicate(timeout=60)
        assert process.returncode == (130 if interrupt else -signal.SIGKILL)
        assert "Traceback" not in err
    assert 0 < finished_runs(tmp_path / "broken") < 80
    _, resumed, err = ber(*study, "--out=broken")
    assert "came from checkpoints" in err
    assert json.loads(resumed) == same_counts(json.loads(ber(*study, "--out=unbroken")[1]))


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_tells_the_time_left(terminal, monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(console, "monotonic", lambda: now[0])
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    with console.progress("[bold]study") as advance:
        advance(40, 100)  # From checkpoints, which must not count towards the pace.
        for second in range(1, 11):
            now[0] = second
            advance(40 + second, 100)
    out, err = capsys.readouterr()
    assert not out
    assert "[bold]study" in err
    assert "50%, 0:00:50 left" in err


def test_help_imports_nothing_heavy():
    code = (
        "import sys, scfde.scripts.main as m; m.main(['--help']); sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_two_draws_give_no_interval_and_say_why(ber):
    arguments = "--snr=4,30", "--realizations=2", "--train=100", "--test=20", "--packet-bits=64"
    status, out, err = ber(*arguments)
    assert (status, "no errors" in out, "no intervals" in err) == (0, True, True)
    records = json.loads(ber(*arguments, "--json")[1])["records"]
    assert {r[name] for r in records for name in ("ber_low", "ber_high", "per_high")} == {None}
    flat = json.loads(ber(*arguments, "--channel=awgn", "--json")[1])["records"]
    assert all(record["ber_high"] > record["ber"] for record in flat)


def test_a_bit_true_study_shows_its_saturations(ber):
    Formats.default("da-rls").replace(weight=Format(10, 12)).save("narrow.toml")
    arguments = "--engine=float,fixed", "--formats=narrow.toml", "--snr=10", *SHORT
    golden, fixed = json.loads(ber(*arguments, "--json")[1])["records"]
    assert "saturations" not in golden
    assert fixed["saturations"] > 1000
    assert f"{fixed['saturations']:,}" in ber(*arguments)[1]


def test_a_baseline_has_no_row_of_gains(ber):
    gains = ber("--algorithm=mmse,da-rls", "--baseline=mmse", "--snr=10", *SHORT)[1]
    rows = gains.partition("paired by channel")[2]
    assert ("| da-rls" in rows, "| mmse" in rows) == (True, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--train=1e12"], "train must be a whole number from 0 to 100,000,000"),
        (["--test=1e12"], "at most 10,000,000,000 blocks"),
    ],
)
def test_a_study_that_cannot_be_done_is_refused(ber, arguments, message):
    status, _, err = ber("--snr=10", *arguments)
    assert (status, message in err) == (2, True)
