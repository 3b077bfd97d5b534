"""The uplink and soft cancellation, as the commands offer and refuse them."""

import json

import numpy as np
import pytest

from scfde import Link, Plan, Pool, Settings, run_study, sweep
from scfde.studies.ber.study import seen_by

pytestmark = pytest.mark.usefixtures("blank_figures")
SHORT = "--snr 10 --realizations 2 --test 100 --workers 1"


def test_direct_adaptation_withstands_stronger_users_on_both_engines(shell):
    def sinrs(choice):
        line = f"ber --uplink --set other_users_db=10 {choice} {SHORT} --json"
        return [record["sinr_db"] for record in json.loads(shell(line)[1])["records"]]

    direct, fixed = sinrs("--engine float,fixed")
    structured, mmse, alone = sinrs("--algorithm sce-mmse,mmse,mf-bound")
    assert abs(direct - fixed) < 0.1
    assert structured + 3 < direct < mmse < alone


def test_a_swamped_detector_has_not_diverged(shell):
    _, out, err = shell(f"ber --uplink --algorithm sce-rls --set other_users_db=30 {SHORT} --json")
    assert json.loads(out)["records"][0]["ber"] > 0.4
    assert "diverged" not in err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"hil --virtual --uplink {SHORT}", 2, "emulator has no uplink"),
        ("transmit --algorithm sce-golay --set cancellation_passes=1 --out a.npz", 0, "no effect"),
        ("export --algorithm sce-golay --set cancellation_passes=1", 2, "float engine only"),
        ("paper --set uplink=true", 2, "no uplink and no cancellation"),
        ("paper --set cancellation_passes=1", 2, "no uplink and no cancellation"),
        (f"ber --set cancellation_passes=1 {SHORT}", 0, "it is no setting of da-rls"),
    ],
)
def test_neither_is_dropped_in_silence(shell, line, status, message):
    given, _, err = shell(line)
    assert (given, message in err) == (status, True), err


def test_records_show_passes_only_where_they_ran(shell):
    line = f"ber --algorithm mmse,da-rls --set cancellation_passes=1,2 {SHORT} --json"
    records = json.loads(shell(line)[1])["records"]
    passes = [(record["algorithm"], record["cancellation_passes"]) for record in records]
    assert passes == [("mmse", 1), ("mmse", 2), ("da-rls", 0)]


def test_each_user_of_an_uplink_is_measured_on_its_own_channel():
    settings = Settings(algorithm="mf-bound", uplink=True)
    cell = Link(settings).side_info.uplink
    np.testing.assert_allclose(Link(seen_by(2, settings), user=2).side_info.uplink, cell[[2, 0, 1]])
    plan = Plan(realizations=3, train=0, test=0, semi_analytic=True, each_user=True)
    with Pool(1) as pool:
        down, up = (
            [record.semi_sinr_db for record in run_study(trials, plan, pool).records[:3]]
            for trials in (sweep("mf-bound", uplink=uplink) for uplink in (False, True))
        )
    assert np.isclose(down, up).tolist() == [True, False, False]


@pytest.mark.parametrize("others_db", [0, 6, -6])
def test_detect_warns_of_cancelling_unequal_users(shell, others_db):
    link = f"--channel cm2-paper --snr 10 --set other_users_db={others_db}"
    shell(f"transmit --algorithm sce-golay {link} --blocks 100 --out a.npz")
    _, _, err = shell("detect a.npz --algorithm sce-golay --set cancellation_passes=1")
    assert ("unequal powers" in err) == bool(others_db)


def test_detect_cancels_in_a_recording(shell):
    link = "--algorithm sce-golay --users 7"
    shell(f"transmit {link} --channel cm2-paper --snr 14 --blocks 200 --out a.npz --sent s.npy")
    lines = (f"detect a.npz {link} --sent s.npy --json --set cancellation_passes={p}" for p in "01")
    plain, cancelled = (json.loads(shell(line)[1])["sinr_db"] for line in lines)
    assert cancelled > plain + 0.5
