"""The uplink and soft cancellation, as the commands offer and refuse them."""

import json

import pytest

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
        (f"hil --virtual --set uplink=true {SHORT}", 2, "emulator has no uplink"),
        ("paper --set uplink=true", 2, "no uplink and no cancellation"),
        (f"ber --set cancellation_passes=1 {SHORT}", 0, "it is no setting of da-rls"),
    ],
)
def test_neither_is_dropped_in_silence(shell, line, status, message):
    given, _, err = shell(line)
    assert (given, message in err) == (status, True), err


def test_detect_cancels_in_a_recording(shell):
    link = "--algorithm sce-golay --users 7"
    shell(f"transmit {link} --channel cm2-paper --snr 14 --blocks 200 --out a.npz --sent s.npy")
    lines = (f"detect a.npz {link} --sent s.npy --json --set cancellation_passes={p}" for p in "01")
    plain, cancelled = (json.loads(shell(line)[1])["sinr_db"] for line in lines)
    assert cancelled > plain + 0.5
