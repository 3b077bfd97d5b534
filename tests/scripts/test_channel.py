"""`scfde channel`."""

import json

import numpy as np
import pytest

from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.scripts.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the prefix")


def test_saved_channels_are_those_of_a_study_and_read_back(tmp_path, capsys):
    out = tmp_path / "cm2.npy"
    assert main(["channel", "--realizations=5", "--seed=4", f"--out={out}", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert np.load(out).shape == (5, result["taps"])
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    for realization in range(5):
        drawn, read = (Link(Settings(channel=name), 4, realization) for name in ("cm2", str(out)))
        assert read.taps == pytest.approx(drawn.taps)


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
        (["--channel=cm10"], "cm1 to cm9"),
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
