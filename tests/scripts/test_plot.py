"""`scfde plot`, `scfde view`, and saved results from Python."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import scfde
from scfde.studies.trained import train_one
from tests.released import pins

STORED = pins.HERE / "stored" / "0.1.0"


@pytest.fixture(scope="module")
def results():
    trials = scfde.sweep("da-rls", snr_db=4, other_users_db=[(0,), (3, 6)])
    plan = scfde.Plan(realizations=2, train=20, test=10, learning=True)
    with scfde.Pool(1) as pool:
        return scfde.run_study(trials, plan, pool)


def test_a_released_result_opens_whole_and_is_drawn_in_every_format(shell):
    stored = json.loads((STORED / "ber.json").read_text())
    pins.check(stored | {"version": scfde.__version__}, scfde.load_results(STORED).to_dict())
    shutil.copytree(STORED, "build/ber")
    status, out, _ = shell("plot --y ber --width 127mm --out a.pdf --out a.svg --out a.png --json")
    assert (status, json.loads(out)["figures"]) == (0, ["a.pdf", "a.svg", "a.png"])
    assert b"/MediaBox [ 0 0 360 " in Path("a.pdf").read_bytes()
    assert 'width="360pt"' in Path("a.svg").read_text()
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_saved_results_come_back_as_they_were(results, tmp_path):
    results.save(tmp_path)
    loaded = scfde.load_results(tmp_path)
    assert loaded.to_dict() == results.to_dict()
    assert [r.swept for r in loaded.records] == [r.swept for r in results.records]
    (line,) = loaded.plot(x="time", y="ber", only={"other_users_db": "3,6"}).axes[0].lines
    assert line.get_ydata().tolist() == results.learning[1]["ber"]


def test_the_answers_to_further_questions_are_drawn():
    asked = {"baseline": "mmse", "outage_sinr": 3, "per_channel": True}
    packets = {"code": "conv-k7", "packet_bits": 100}
    plan = scfde.Plan(realizations=3, train=20, test=20, timeline=10, **asked, **packets)
    with scfde.Pool(1) as pool:
        found = scfde.run_study(scfde.sweep(["mmse", "da-rls"], snr_db=[-5, -2]), plan, pool)
    figure, own = found.plot(x="ebn0"), found.records[2:]
    fields = ("ber", "sinr_db", "coded_ber", "per", "gain_db", "outage")
    for axes, name in zip(figure.axes, fields, strict=True):
        assert axes.lines[1].get_xydata().tolist() == [[r.ebn0_db, getattr(r, name)] for r in own]
    assert figure.axes[4].get_ylabel() == "SINR gain over MMSE (dB)"
    steps = found.plot(y="distribution").axes[0].lines[0].get_xydata()[1:].T.tolist()
    assert steps == [sorted(found.channels[0]["sinr_db"]), [1 / 3, 2 / 3, 1]]
    assert found.plot(x="time").legends[0].texts[-1].get_text() == "end of training"
    assert len(found.to_pandas("channels").query("channel == 'cm2-paper' and draw == 2")) == 4


def test_results_as_a_frame_and_in_a_notebook(results):
    frame = results.to_pandas()
    assert frame.groupby("other_users_db").ber.mean().tolist() == [r.ber for r in results.records]
    assert set(frame.channel) == {"cm2-paper"}
    learning = results.to_pandas("learning")
    assert learning.ber.tolist() == [ber for curve in results.learning for ber in curve["ber"]]
    marked = scfde.Results(
        results.settings | {"channel": "<b>.mat"}, results.swept, results.records
    )
    table = marked._repr_html_()
    assert "&lt;b&gt;.mat" in table
    assert f"<td>{results.records[1].ber:.2e}</td>" in table


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("plot", "run `scfde ber` first"),
        ("plot .", "such as old"),
        ("plot old/sim.json", "a result of `scfde sim`"),
        ("plot broken.json", "is damaged"),
        ("plot old --out a.jpg", "must end in .png, .pdf, .svg"),
        ("plot old --only users", "NAME=VALUES"),
        ("view --test 1e9", "at most 10,000,000 symbols"),
    ],
)
def test_bad_input_gets_one_line(shell, line, cause):
    shutil.copytree(STORED, "old")
    Path("broken.json").write_text('{"format": 1, "kind": "ber", "records": [7]}')
    status, _, err = shell(line)
    assert (status, len(err.splitlines()), cause in err) == (2, 1, True)
    assert not Path("build").exists()


def test_the_view_shows_a_draw_of_the_study(shell, results):
    status, out, _ = shell("view --snr 4 --train 20 --test 10 --draw 1 --json")
    first = train_one(scfde.Settings(snr_db=4), scfde.Engine(), 20, 10)
    assert (status, Path("build/view.png").exists()) == (0, True)
    assert first.tally.errors + json.loads(out)["errors"] == results.records[0].errors


def test_the_responses_are_what_a_tone_and_a_symbol_meet():
    settings = scfde.Settings(algorithm="mmse", users=1, snr_db=60)
    seen, link = train_one(settings, scfde.Engine(), 0, 1), scfde.Link(settings)
    chips = np.arange(-settings.prefix, settings.block_chips)
    tone = np.exp(2j * np.pi * 5 * chips / settings.block_chips)
    soft = scfde.Engine().open(settings, link.side_info).process([tone, -1j * tone])[:, 0]
    assert seen.filter_response[5] == pytest.approx(complex(*soft))
    code = np.fft.fft(np.ones(8) / np.sqrt(8), settings.block_chips)
    assert np.mean(code * seen.channel_response * seen.filter_response) == pytest.approx(1, 1e-3)


def test_a_widely_linear_detector_is_shown_beside_its_own_bound():
    def view(algorithm):
        return train_one(scfde.Settings(algorithm=algorithm), scfde.Engine(), 1, 1)

    bound = view("wl-mmse")
    assert bound.mmse_response is None
    assert view("wl-lms").mmse_response == pytest.approx(bound.filter_response)
