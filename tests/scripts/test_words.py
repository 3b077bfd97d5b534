"""`scfde wordlength`, `ranges`, `sensitivity` and `soak` from the outside."""

import csv
import json
import re
import shlex

import pytest

from scfde.fixedpoint.formats import Format, Formats
from scfde.flow.synth import Utilization
from scfde.model.errors import ToolError
from scfde.scripts.main import main
from scfde.studies.plots.chart import record_points
from scfde.studies.plots.words import efficient
from scfde.studies.wordlength import hardware

TINY = shlex.split("--block-size 8 --spreading 1 --prefix 8 --set channel_cut=12 --workers 1")
LMS = ["--algorithm", "da-lms"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def result_of(capsys, *words, status=0):
    assert main([*words, "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_wordlength_writes_formats_that_other_commands_take(tmp_path, capsys):
    command = ["wordlength", *LMS, *TINY, "--snr", "12", "--level", "0", "--realizations", "6"]
    command += ["--max-loss", "0.2", "--hold", "input=8,5", "--no-rtl"]
    result = result_of(capsys, *command, "--out", "new/mine.toml", "--tradeoff")
    assert 0 < result["loss_db"] <= 0.2
    assert result["cost"] < result["uniform_cost"]
    assert min(len(result["tradeoff"]), len(result["uniform_tradeoff"])) > 2
    assert (tmp_path / "build/wordlength/tradeoff.png").stat().st_size > 10_000
    formats = Formats.load("new/mine.toml")
    assert formats.to_dict() == result["formats"]
    assert formats["input"] == Format(8, 5)

    # The command at the head of the file makes it again.
    made_by = (tmp_path / "new/mine.toml").read_text(encoding="utf-8").splitlines()[0]
    assert main([*shlex.split(made_by.split("scfde ")[1]), "--no-rtl", "--workers", "1"]) == 0
    assert f"| uniform {result['uniform_width']} bits" in capsys.readouterr().out
    assert Formats.load("build/wordlength/da-lms.toml") == formats

    ranges = result_of(capsys, "ranges", *TINY, "--formats", "new/mine.toml", "--realizations", "1")
    assert ranges["formats"] == result["formats"]
    assert main(["report", "build", "--out", "report.html"]) == 0


def test_the_plot_leaves_out_points_that_another_beats():
    points = [(0.03, 90), (0.01, 200), (0.04, 150), (0.5, 60), (0.5, 70)]
    kept = efficient([{"loss_db": loss, "cost": cost} for loss, cost in points])
    assert [point["cost"] for point in kept] == [200, 90, 60]


def test_a_failed_synthesis_loses_no_result(tmp_path, capsys, monkeypatch):
    def fail(*_):
        raise ToolError("Yosys failed")

    monkeypatch.setattr(hardware, "synthesized", fail)
    words = ["wordlength", *LMS, *TINY, "--snr", "12", "--level", "0", "--realizations", "2"]
    Formats.default("da-lms").save("all.toml")
    assert main([*words, "--max-loss", "1", "--hold", "all.toml", "--no-rtl", "--synth"]) != 0
    assert "Yosys failed" in capsys.readouterr().err
    saved = json.loads((tmp_path / "build/wordlength/da-lms.json").read_text(encoding="utf-8"))
    assert saved["formats"] == Formats.load("build/wordlength/da-lms.toml").to_dict()


def test_a_budget_out_of_reach_gives_the_best_loss(tmp_path, capsys):
    words = ["wordlength", *TINY, "--hold", "input=3,1", "--realizations", "2", "--no-rtl"]
    assert main([*words, "--out", "f.toml"]) == 1
    best = re.search(
        r"0.1 dB is out of reach: the best reached is (\S+) dB", capsys.readouterr().err
    )
    assert float(best[1]) > 0.1
    assert not (tmp_path / "f.toml").exists()


@pytest.mark.parametrize("step", [0.7, 30])
def test_a_rule_that_diverges_is_named_and_no_budget_is_advised(tmp_path, capsys, step):
    rule = f"class Bold(scfde.Rule):\n    def update(self, v, e):\n        return v, {step} * e\n"
    (tmp_path / "bold.py").write_text(f"import scfde\n{rule}", encoding="utf-8")
    words = ["wordlength", "--algorithm", "bold.py:Bold", "--realizations", "2", "--no-rtl"]
    assert main([*words, "--workers", "1"]) == 1
    said = capsys.readouterr().err
    assert "Bold diverges in floating point" in said
    assert "budget" not in said


@pytest.mark.usefixtures("blank_figures")
def test_default_formats_with_the_loop_are_not_called_custom(capsys):
    words = ["ber", "--engine", "fixed", "--carrier-loop", "--realizations", "1", "--train", "20"]
    words += ["--test", "5", "--workers", "1"]
    Formats.default("da-rls").replace(tap=Format(12, 8)).save("mine.toml")
    for extra, label in (([], None), (["--formats", "mine.toml"], "custom")):
        result = result_of(capsys, *words, *extra)
        assert next(record_points(result)).settings.get("formats") == label


@pytest.mark.parametrize("counts", ["made up", pytest.param("Yosys's", marks=pytest.mark.long)])
def test_the_cost_model_is_set_beside_synthesis(capsys, monkeypatch, counts):
    monkeypatch.setattr(hardware, "DESIGNS", hardware.DESIGNS[:1])
    if counts == "made up":
        monkeypatch.setattr(hardware.synth, "resources", lambda *_: Utilization(900, 800, 7, 6))
    assert main(["wordlength", "--check-costs", "--workers", "1"]) == 0
    assert re.search(
        r"da-lms, 8 × 1, default \| +\d+ / \d+ \|.* [+-]\d+\.\d%", capsys.readouterr().out
    )


def test_ranges_show_clipping_and_suggest_a_point(tmp_path, capsys):
    words = ["ranges", "--snr", "10", "--users", "3", "--level", "12", "--realizations", "1"]
    records = result_of(capsys, *words, "--workers", "1")["records"]
    converter = records[0]
    assert converter["max"] > 8
    assert converter["saturations"] > 0
    assert converter["suggested_fraction"] == converter["width"] - 1 - 4
    with (tmp_path / "build/ranges/da-rls.csv").open() as table:
        assert [row["signal"] for row in csv.DictReader(table)] == [r["signal"] for r in records]
    assert (tmp_path / "build/ranges/da-rls.png").stat().st_size > 10_000


def test_sensitivity_follows_six_decibels_per_bit(tmp_path, capsys):
    words = ["sensitivity", *LMS, "--signal", "input,weight", "--widths", "4,5,6,12,16"]
    result = result_of(capsys, *words, "--snr", "4", "--realizations", "4", "--workers", "1")
    rows = {(r["signal"], r["width"], r["rounding"]): r for r in result["records"]}
    four, five, twelve = (rows["input", bits, "half-up"] for bits in (4, 5, 12))
    assert four["loss_db"] / five["loss_db"] == pytest.approx(4, rel=0.35)
    assert four["ber"] > twelve["ber"] == pytest.approx(twelve["float_ber"], rel=0.02)
    width = Formats.default("da-lms")["weight"].width
    assert rows["weight", width, "floor"]["loss_db"] > rows["weight", width, "half-even"]["loss_db"]
    assert [row["signal"] for row in result["ranking"]] == ["weight", "input"]
    assert (tmp_path / "build/sensitivity/da-lms-ranking.png").stat().st_size > 10_000


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_goes_down_until_the_signal_matters(capsys):
    words = ["sensitivity", *LMS, *TINY, "--users", "1", "--signal", "soft", "--realizations", "2"]
    result = result_of(capsys, *words)
    curve = [r for r in result["records"] if r["varied"] == "width"]
    assert curve[0]["loss_db"] > 1 >= curve[1]["loss_db"]
    assert curve[0]["width"] < result["ranking"][0]["bits_needed"] < curve[-1]["width"]
    # Widths that are all long enough give only a bound.
    assert main([*words, "--widths", "12,13"]) == 0
    assert "≤ 12" in capsys.readouterr().out


def test_a_soak_fails_for_formats_that_do_not_recover(capsys):
    Formats.default("da-lms").replace(weight=Format(6, 4)).save("crude.toml")
    words = ["soak", *TINY[:-2], "--blocks", "1", "--recovery", "4000"]
    assert result_of(capsys, *words, *LMS)["passed"] is True
    result = result_of(capsys, *words, "--formats", "crude.toml", status=1)
    assert result["passed"] is False
    assert result["loss_db"] > 0.1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("wordlength --algorithm sce-rls", "float engine only"),
        ("wordlength --max-loss -1", "0 dB or more"),
        ("wordlength --max-loss nan", "0 dB or more"),
        ("wordlength --hold inptu=8,5", "did you mean 'input'"),
        ("wordlength --hold input=8", "needs the fraction bits"),
        ("wordlength --hold input=0,5", "input.width must be"),
        ("wordlength --hold input", "SIGNAL=WIDTH,FRACTION"),
        ("wordlength --algorithm da-rls,da-cg --out f.toml", "give --out a folder"),
        ("wordlength --block-size 24", "power of two"),
        ("wordlength --users 9", "only 8 codes"),
        ("ranges --level loud", "not a comma list of numbers"),
        ("ranges --level 1e9", "within ±100 dB"),
        ("ranges --algorithm da-rls,da-cg", "one algorithm"),
        ("sensitivity --signal alpha", "unknown da-rls signal"),
        ("sensitivity --signal input --widths 40", "none of these widths"),
        ("soak --algorithm mmse", "float engine only"),
        ("soak --algorithm mine.py:Own", "cannot read"),
        ("soak --max-loss -1", "0 dB or more"),
        ("soak --blocks 1e15", "above the limit of 10,000,000,000"),
    ],
)
def test_bad_input_gets_one_line(capsys, words, message):
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
