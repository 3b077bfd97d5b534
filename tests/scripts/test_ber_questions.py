import csv
import json

import pytest

pytestmark = pytest.mark.usefixtures("blank_figures")

SMALL = "ber --workers 1 --realizations 4 --train 30 --test 40"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_every_answer_is_printed_and_saved_and_a_plain_run_leaves_none_behind(shell, tmp_path):
    asked = "--baseline float --target-ber 0.05 --outage-sinr 0 --per-channel --timeline 10"
    coded = "--code conv-k7 --packet-bits 100"
    status, out, _ = shell(f"{SMALL} --engine float,fixed --snr -4:2:2 {asked} {coded}")
    assert status == 0
    for words in ("gain dB", "outage %", "PER", "needed for a coded BER of 0.05", "loss dB"):
        assert words in out
    folder = tmp_path / "build" / "ber"
    saved = json.loads((folder / "ber.json").read_text())
    names = "packets packet_errors per per_low per_high coded_bits coded_errors coded_ber"
    names += " coded_ber_low coded_ber_high ebn0_db gain_db gain_low gain_high sinr_low outage"
    assert set(names.split()) < set(saved["records"][0]) & set(rows(folder / "ber.csv")[0])
    golden, fixed = saved["required_snr"]
    assert fixed["loss_db"] == fixed["snr_db"] - golden["snr_db"]
    assert [row["against"] for row in rows(folder / "ber-required-snr.csv")] == ["", "float"]
    assert len(rows(folder / "ber-channels.csv")) == 8 * 4
    assert len(rows(folder / "learning.csv")) == 8 * 7

    assert shell(f"{SMALL} --snr 0")[0] == 0
    assert {path.name for path in folder.glob("*.csv")} == {"ber.csv"}


def test_a_settings_file_can_ask_them(shell, tmp_path):
    lines = ["each_user = true", 'code = "conv-k7"', "packet_bits = 50", "soft_bits = [2, 0]"]
    (tmp_path / "study.toml").write_text("\n".join([*lines, "users = 2", "snr = 0"]))
    records = json.loads(shell(f"{SMALL} --config study.toml --json")[1])["records"]
    expected = [(bits, user) for bits in (2, 0) for user in (0, 1, "mean")]
    assert [(record["soft_bits"], record["user"]) for record in records] == expected
    assert records[2]["packets"] == 2 * records[0]["packets"] == 2 * 4 * 11
