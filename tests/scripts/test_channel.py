"""`scfde channel`."""

import json

import numpy as np
import pytest

from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.scripts.main import main

pytestmark = pytest.mark.filterwarnings("ignore:the channel outlasts")


@pytest.mark.parametrize("channel", ["cm2", "cm2-paper"])
def test_saved_channels_are_those_of_a_study_and_read_back(channel, tmp_path, capsys):
    out = tmp_path / "cm2.npy"
    options = [f"--channel={channel}", "--realizations=5", "--seed=4"]
    assert main(["channel", *options, f"--out={out}", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert np.load(out).shape == (5, result["taps"])
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    for realization in range(5):
        drawn, read = (Link(Settings(channel=c), 4, realization).taps for c in (channel, str(out)))
        shared = min(len(drawn), len(read))  # A file's rows have one length, and ring on after it.
        scale = np.linalg.norm(drawn[:shared]) / np.linalg.norm(read[:shared])
        assert scale * read[:shared] == pytest.approx(drawn[:shared], abs=1e-3)
        assert np.linalg.norm(read) == pytest.approx(np.linalg.norm(drawn), rel=5e-3)


def test_a_cut_is_applied_and_named(tmp_path, capsys):
    arguments = ["channel", "--realizations=3", f"--plot={tmp_path}/cm6.svg", "--channel=cm6"]
    assert main([*arguments, "--set=channel_cut=50"]) == 0
    assert "cm6 cut at 50 taps" in capsys.readouterr().out
    assert main([*arguments, "--set=channel_cut=50", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["taps"] == 50


def test_the_statistics_of_a_file(tmp_path, capsys):
    taps = np.zeros((2, 200))
    taps[:, [0, 160]] = 1, -1
    np.save(tmp_path / "echo.npy", taps)
    arguments = [f"--channel={tmp_path}/echo.npy", f"--plot={tmp_path}/echo.svg", "--json"]
    assert main(["channel", *arguments]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["realizations"] == 2
    assert [row["mean"] for row in result["records"]] == pytest.approx([10, 10, 2, 2, 50, 50])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--channel=cm10"], "none of cm1, cm2"),
        (["--out=taps.csv"], ".npy"),
        (["--plot=taps.doc"], ".png"),
        (["--channel=own.npy", "--out=own.npy"], "overwrite"),
        (["--realizations=1e9"], "from 1 to 1000000"),
    ],
)
def test_bad_input_gets_one_line(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["channel", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_the_options_of_a_file_reach_results_and_checkpoints(shell, tmp_path):
    (tmp_path / "p.csv").write_text("x,y\n0,1\n2,0.5\n")
    (tmp_path / "p.toml").write_text('channel = "p.csv"\nchannel_columns = ["delay_ns", "gain"]')
    study = "ber --config p.toml --prefix 35,40 --realizations 2 --train 5 --test 5 --workers 1"
    results = {}
    for unit in ("amplitude", "power"):
        status, out, err = shell(f"{study} --channel-units {unit} --out b --json")
        assert (status, err.count("read p.csv as 1 response of 2 paths")) == (0, 1)
        results[unit] = json.loads(out)
        assert results[unit]["settings"]["channel_units"] == [unit]
    assert len({result["records"][0]["sinr_db"] for result in results.values()}) == 2


@pytest.mark.parametrize("command", ["channel --json", "transmit --blocks 2 --out w.npz"])
def test_a_command_takes_the_option_that_its_refusal_names(shell, command):
    np.save("h.npy", np.ones((30, 5)) * 1j)
    status, _, err = shell(f"{command} --channel h.npy")
    assert (status, "--channel-axis" in err) == (2, True)
    status, _, err = shell(f"{command} --channel h.npy --channel-axis columns")
    assert (status, err.count("read h.npy as 5 responses of 30 taps")) == (0, 1)


def test_an_option_of_a_file_beside_a_model_is_named(shell):
    status, _, err = shell("transmit --blocks 2 --out w.npz --channel cm1 --channel-units db")
    assert (status, "--channel-units has no effect" in err) == (0, True)


def test_the_ber_of_a_profile_is_that_of_random_phases(shell, tmp_path):
    rows = "".join(f"{n / 2},{-n / 2}\n" for n in range(24))
    (tmp_path / "p.csv").write_text(f"delay_ns,power_db\n{rows}")
    study = "ber --channel p.csv --snr 8 --realizations 30 --test 40 --workers 1 --json"
    status, out, err = shell(study)
    assert (status, "every draw gets random ones" in err) == (0, True)
    assert 4e-3 < json.loads(out)["records"][0]["ber"] < 1.2e-2  # In phase, they give 1e-4.


@pytest.mark.parametrize(("heading", "count"), [("power_db", 100), ("power_db 1,power_db 2", 2)])
def test_a_single_profile_is_drawn_like_a_model(shell, tmp_path, heading, count):
    levels = ",-3" * (heading.count(",") + 1)
    (tmp_path / "p.csv").write_text(f"delay_ns,{heading}\n0{levels}\n2{levels}\n")
    assert json.loads(shell("channel --channel p.csv --json")[1])["realizations"] == count
