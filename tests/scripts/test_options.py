"""No option is dropped in silence, and no study hides a detector that failed."""

import json
import warnings
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from scfde import Engine, Link, Settings
from scfde.fixedpoint.formats import Format, Formats
from scfde.model.algorithms import ALGORITHMS
from scfde.scripts.effects import IGNORED, without_effect

pytestmark = pytest.mark.usefixtures("blank_figures")

BER = "ber --workers=1 --snr=10 --realizations=3 --train=9 --test=5"
SENSITIVITY = "sensitivity --workers=1 --signal=input"


@pytest.fixture
def formats(shell):
    usual = Formats.default("da-rls")
    usual.save("a.toml")
    usual.replace(input=Format(3, 0)).save("b.toml")
    Formats.default("da-cg").save("cg.toml")


def records(shell, line):
    status, out, err = shell(f"{line} --json")
    assert status == 0, err
    return json.loads(out)["records"], err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        *(
            (f"{command} --algorithm nosuchfile.py", "nosuchfile.py")
            for command in ("export", "soak", "synth", "sim", "ranges", "hil --replay")
        ),
        ("board build --algorithm nosuchfile.py", "cannot read"),
        (f"{BER} --set other_users_db=0,10,20,30", 'semicolons: "0;10;20;30"'),
        ("export --formats a.toml --formats b.toml", "a.toml and b.toml are both formats"),
        ("wordlength --hold input=8,5 --hold input=6,4", "two formats"),
        ("hil --replay --golden --test 0 --semi-analytic", "compares counted errors"),
        ("ber --train 1,000", "commas divide a list"),
        ("ber --train 1:9999 --snr 0:0.01:16", "limit of 100,000"),
        ("sensitivity --snr 0:0.01:16 --level 0:0.01:90", "limit of 200,000"),
        *(
            (f"{command} --realizations 1e9", "limit of 200,000")
            for command in ("ranges", "sensitivity", "wordlength")
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused(shell, formats, line, cause):
    status, out, err = shell(line)
    assert (status, out, cause in err) == (2, "", True), err


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (f"{BER} --iterations 2", "--iterations has no effect: it is no setting of da-rls"),
        (f"{BER} --algorithm mmse --track", "--track has no effect"),
        (f"{BER} --set interferer_hz=1e6", "interferer_hz has no effect"),
        (f"{BER} --channel-rate 1e9", "--channel-rate has no effect"),
        (f"{BER} --channel-units ns", "--channel-units has no effect"),
        (f"{BER} --formats a.toml", "--formats has no effect"),
        (f"{BER} --engine fixed --algorithm da-rls --formats a.toml --formats cg.toml", "cg.toml"),
        (f"{BER} --virtual", "--virtual has no effect"),
        (f"{BER} --symbols-per-clock 4", "--symbols-per-clock has no effect"),
        (f"{BER} --snr 4", "--snr is given 2 times"),
        (f"{BER} --set snr=4", "snr_db is given twice, and only 4 counts"),
        (f"{BER} --users 1:3:2", "1:3:2 is only 1"),
        (f"{BER} --algorithm mmse --set interferer_db=10", "does not know the interferer's tone"),
        ("channel --realizations 1 --set doppler_hz=9", "doppler_hz has no effect"),
        ("transmit --blocks 2 --set forgetting=0.9", "forgetting has no effect"),
        (f"{SENSITIVITY} --realizations 1 --widths 8,99", "input cannot have 99 bits"),
    ],
)
def test_an_option_without_effect_gets_one_warning(shell, formats, line, warning):
    status, _, err = shell(line)
    assert (status, err.count("warning:"), warning in err) == (0, 1, True), err


@pytest.mark.parametrize(
    "line",
    [
        "ber --config all.toml",
        "channel --config all.toml",
        "transmit --config all.toml --blocks 2 --train 1 --snr 4",
        f"{BER} --algorithm da-rls,da-cg --iterations 2 --set other_users_db=3,6 --track",
    ],
)
def test_what_is_meant_for_another_command_or_algorithm_passes(shell, formats, line):
    Path("all.toml").write_text(
        "snr = [4, 8]\nalgorithm = ['da-rls', 'da-lms']\niterations = 2\nformats = 'a.toml'\n"
        "symbols_per_clock = 4\nrealizations = 3\ntrain = 9\ntest = 5\nworkers = 1"
    )
    status, _, err = shell(line)
    assert (status, "warning" in err) == (0, False), err


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_setting_said_to_have_no_effect_has_none(algorithm):
    other = {"iterations": 1, "forgetting": 0.9, "delta": 9, "mu_w": 0.05, "mu_h": 0.002}
    other |= {"update_interval": 3, "track": True, "side_info": "simplified", "max_users": 1}
    other |= {"channel_rate": 1e9, "interferer_hz": 5, "join_block": 1, "cancellation_passes": 1}

    def soft(settings):
        link = Link(settings)
        chips, symbols = link.send(12)
        with warnings.catch_warnings(action="ignore"):
            return Engine().open(settings, link.side_info).process(chips, symbols[:8])

    base = Settings(algorithm=algorithm)
    changed = {n for n, v in other.items() if (soft(replace(base, **{n: v})) != soft(base)).any()}
    said = without_effect("ber", [base], [base.algorithm])
    assert changed.isdisjoint(said)
    # SCE's estimators forget too, but only when they are in use.
    assert set(other) - changed - set(said) <= {"forgetting"}


def test_the_table_of_effects_names_real_settings():
    names = {name for ignored in IGNORED.values() for name in ignored}
    assert names - {field.name for field in fields(Settings)} == set()


def test_two_formats_run_side_by_side(shell, formats):
    both, _ = records(shell, f"{BER} --engine float,fixed --formats a.toml --formats b.toml")
    alone = [records(shell, f"{BER} --engine fixed --formats {n}.toml")[0][0] for n in "ab"]
    assert [record["formats"] for record in both] == ["none", "a.toml", "b.toml"]
    assert [record["sinr_db"] for record in both[1:]] == [record["sinr_db"] for record in alone]
    assert alone[0]["sinr_db"] > alone[1]["sinr_db"]


def test_a_table_shows_the_settings_that_were_changed(shell):
    assert "other_users_db = [0.0, 10.0]" in shell(f"{BER} --set other_users_db=0,10")[1]
    assert len(records(shell, f"{BER} --set other_users_db=0;10;20;30")[0]) == 4


@pytest.mark.parametrize("command", ["ber", "hil --replay --update-interval 1"])
def test_draws_that_lose_lock_are_counted(shell, command):
    line = f"{command} --workers=1 --algorithm da-cg --realizations 4 --test 300 --snr 6,20"
    (weak, strong), err = records(shell, f"{line} --track")
    assert (weak["lost_lock"] >= 3, weak["diverged"], strong["lost_lock"]) == (True, 0, 0)
    assert f"da-cg lost lock in {weak['lost_lock']} of the 4 draws" in err
    status, out, again = shell(f"{line} --track")
    assert (status, "lost lock" in out, "lost lock" in again) == (0, True, True)
    assert "8 runs came from checkpoints" in again


@pytest.mark.parametrize("counting", ["--test 50", "--test 0 --learning"])
def test_draws_that_diverge_are_counted(shell, counting):
    line = "ber --workers=1 --algorithm da-lms --snr 10 --realizations 3 --set mu_w=0.01,0.2,1.5"
    found, err = records(shell, f"{line} {counting}")
    assert [record["diverged"] for record in found] == [0, 3, 3]
    assert "diverged in 6 of the 6 draws of 2 points" in err


def test_a_poor_link_is_no_failure_of_the_detector(shell):
    line = "ber --workers=1 --algorithm mmse,da-rls,da-lms,sce-rls --snr=-20,0 --train 0,8,300"
    found, err = records(shell, f"{line} --realizations 3 --test 50")
    assert max(record["ber"] for record in found) > 0.45
    assert ({r["diverged"] + r["lost_lock"] for r in found}, "warning" in err) == ({0}, False)


def test_a_signals_loss_is_its_own_even_where_another_saturates(shell):
    link = "--snr 16 --users 7 --track --set interferer_db=20"
    Formats.default("da-rls").replace(weight=Format(14, 12)).save("narrow.toml")
    found, err = records(shell, f"{SENSITIVITY} --widths 10,16 {link} --formats narrow.toml")
    losses = [record["loss_db"] for record in found if record["varied"] == "width"]
    # So much does the float detector lose on these draws when only its chips are rounded.
    np.testing.assert_allclose(losses, [0.0062, 0.0], atol=0.001)
    assert "weight saturates" in err
