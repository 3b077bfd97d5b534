import csv
import json
import math
import shutil
from dataclasses import dataclass, replace

import numpy as np
import pytest

from scfde.fixedpoint.formats import Format, Formats
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.tally import Tally
from scfde.studies.ber import Outcome, Plan, Trial, run_study, sweep, trials
from scfde.studies.engines import Engine
from scfde.studies.pool import Pool

SHORT = Plan(realizations=6, train=40, test=30)


def study(chosen, plan=SHORT, workers=1, folder=None):
    with Pool(workers, checkpoints=folder) as pool:
        return run_study(chosen, plan, pool)


def reused(chosen, plan, folder):
    with Pool(1, checkpoints=folder) as pool:
        run_study(chosen, plan, pool)
        return pool.reused


def save_channels(path, rows, seed=0):
    rng = np.random.default_rng(seed)
    np.save(path, rng.standard_normal((rows, 40)) + 1j * rng.standard_normal((rows, 40)))
    return str(path)


def test_a_record_is_what_counting_by_hand_gives():
    settings, tallies = Settings(snr_db=3), []
    for realization in range(6):
        chips, symbols = Link(settings, 5, realization).send(70)
        soft = open_detector(settings).process(chips, symbols[:40])
        tallies.append(Tally.of(soft[40:], symbols[40:]))
    (record,) = study(sweep(snr_db=3), replace(SHORT, seed=5)).records
    assert (record.bits, record.errors) == (6 * 30 * 32, sum(t.errors for t in tallies))
    assert record.sinr_db == pytest.approx(np.mean([t.sinr_db for t in tallies]))
    assert record.ber_low < record.ber == record.errors / record.bits < record.ber_high
    assert record.codes == (0, 1, 2)


def test_results_do_not_depend_on_workers_or_company():
    chosen = sweep(["da-rls", "sce-lms"], snr_db=[2, 9])
    plan = Plan(realizations=7, train=20, min_errors=700, learning=True, semi_analytic=True)
    one, two, three = (study(chosen, plan, workers) for workers in (1, 2, 3))
    assert one.to_dict() == two.to_dict() == three.to_dict()
    assert study(chosen[-1:], plan).records[0].errors == one.records[-1].errors


def test_counts_do_not_depend_on_the_chunk(monkeypatch):
    chosen = sweep(engine=["float", "fixed"], snr_db=3, update_interval=3, track=True)
    whole = study(chosen).records
    monkeypatch.setattr(trials, "CHUNK_CHIPS", 7 * 291)
    assert [r.errors for r in study(chosen).records] == [r.errors for r in whole]


def test_the_rtl_counts_what_the_bit_true_model_counts():
    small = {"block_size": 8, "spreading": 2, "prefix": 3, "taps": 3, "snr_db": 4}
    fixed, rtl = study(sweep(engine=["fixed", "rtl"], **small), workers=2).records
    assert fixed.errors > 0
    assert replace(rtl, engine="fixed").to_dict() == fixed.to_dict()


def test_no_errors_give_a_bound():
    (record,) = study(sweep(snr_db=40, channel="awgn")).records
    assert record.to_dict()["upper_bound"]
    assert record.ber_high == pytest.approx(3.69 / record.bits, rel=0.01)


@pytest.mark.parametrize(("algorithm", "engine"), [("da-cg", "fixed"), ("sce-rls", "float")])
def test_the_semi_analytic_ber_agrees_with_counting(algorithm, engine):
    plan = Plan(realizations=10, train=100, test=2000, semi_analytic=True)
    (record,) = study(sweep(algorithm, engine, snr_db=8), plan).records
    # Errors within a block share its noise, which at most doubles their variance here.
    assert abs(record.semi_ber * record.bits - record.errors) < 4 * math.sqrt(2 * record.errors)
    assert record.semi_sinr_db == pytest.approx(record.sinr_db, abs=0.06)


def test_the_semi_analytic_ber_alone_reaches_rates_too_low_to_count():
    plan = Plan(realizations=2, train=0, test=0, semi_analytic=True)
    (record,) = study(sweep("mmse", channel="awgn", users=1, snr_db=15), plan).records
    assert record.semi_ber == pytest.approx(math.erfc(10**0.75) / 2, rel=1e-3, abs=0)
    assert record.bits == 0
    assert math.isnan(record.ber)


def test_a_learning_curve_matches_detectors_frozen_along_it():
    chosen, plan = sweep(snr_db=10), Plan(realizations=30, train=120, test=100, learning=True)
    results = study(chosen, plan)
    (curve,) = results.learning
    frozen = study(chosen, replace(plan, train=[30, 100], learning=False)).records
    for record in frozen:
        along = np.interp(record.train, curve["blocks"], curve["sinr_db"])
        assert along == pytest.approx(record.sinr_db, abs=0.35)
    assert curve["ber"][0] > 20 * curve["ber"][-1]
    assert (
        results.records[0].errors == study(chosen, replace(plan, learning=False)).records[0].errors
    )


def test_any_setting_can_be_swept(tmp_path):
    results = study(sweep(snr_db=4, forgetting=[0.8, 1], codes=[(0, 1, 2), (5, 3, 6)]))
    assert set(results.swept) == {"forgetting", "codes"}
    assert len({record.errors for record in results.records}) == 4
    results.save(tmp_path)
    saved = json.loads((tmp_path / "ber.json").read_text())
    rows = list(csv.DictReader((tmp_path / "ber.csv").read_text().splitlines()))
    assert [r["forgetting"] for r in saved["records"]] == [0.8, 0.8, 1, 1]
    assert [int(row["errors"]) for row in rows] == [r.errors for r in results.records]
    assert (rows[1]["codes"], rows[1]["seed"], rows[1]["channel"]) == ("5 3 6", "0", "cm2-paper")
    assert rows[0]["version"] == saved["version"]


def test_a_file_gives_all_its_channels_and_repeats_add_no_evidence(tmp_path):
    chosen = sweep(snr_db=5, channel=save_channels(tmp_path / "h.npy", 4))
    (once,) = study(chosen, Plan(train=100, test=500)).records
    (wrapped,) = study(chosen, Plan(realizations=40, train=100, test=50)).records
    assert once.realizations == 4
    widths = [record.ber_high - record.ber_low for record in (once, wrapped)]
    assert widths[1] > 0.7 * widths[0]


def test_changes_never_meet_old_checkpoints(tmp_path):
    file, folder = save_channels(tmp_path / "h.npy", 6), tmp_path / "out"
    chosen = sweep(engine="fixed", channel=file)
    assert [reused(chosen, SHORT, folder) for _ in range(2)] == [0, 6]
    assert reused(chosen, replace(SHORT, realizations=9), folder) == 6
    for change in ({"seed": 1}, {"train": 41}, {"test": 31}, {"learning": True}):
        assert reused(chosen, replace(SHORT, **change), folder) == 0
    narrow = Engine("fixed", Formats.default("da-rls").replace(input=Format(6, 3)))
    for change in ({"engine": "float"}, {"engine": narrow}, {"engine": "fixed", "delta": 0.3}):
        assert reused(sweep(channel=file, **change), SHORT, folder) == 0
    shutil.copyfile(save_channels(tmp_path / "other.npy", 6, seed=1), file)
    assert reused(chosen, SHORT, folder) == 0


def test_a_channel_file_that_changes_under_a_study_stops_it(tmp_path):
    file = save_channels(tmp_path / "h.npy", 2)

    def overwrite(*_):
        save_channels(file, 3)

    with Pool(1) as pool, pytest.raises(InputError, match="changed during the study"):
        run_study(sweep(channel=file, snr_db=30), Plan(max_bits=10**5), pool, overwrite)


def test_a_warning_comes_once_from_all_workers():
    with pytest.warns(ScfdeWarning, match="outlasts the prefix") as caught:
        study(sweep(prefix=8, snr_db=[0, 5]), workers=2)
    assert len(caught) == 1


@dataclass(frozen=True)
class Coin(Trial):
    """Another kind of trial, which stays in this process."""

    serial = True
    seen = []  # noqa: RUF012

    def run(self, run):
        self.seen.append(run.realization)
        return Outcome(bits=32 * run.test, errors=run.realization, sinr_db=3.0)


def test_a_serial_kind_of_trial_runs_here_beside_the_others():
    coin, link = study([Coin(Settings()), *sweep()], workers=2).records
    assert Coin.seen == list(range(6))
    assert (coin.errors, coin.bits, coin.sinr_db) == (15, link.bits, 3.0)


@pytest.mark.parametrize(
    ("chosen", "plan", "cause"),
    [
        ({"algorithm": "sce-rls", "engine": "rtl"}, {}, "sce-rls runs on the float engine only"),
        ({"engine": "board"}, {}, "--port DEVICE or --virtual"),
        ({"engine": "fixd"}, {}, "did you mean 'fixed'"),
        ({"snrdb": 3}, {}, "did you mean 'snr_db'"),
        ({"snr_db": []}, {}, "at least one value"),
        ({"doppler_hz": 100}, {"semi_analytic": True}, "time-invariant"),
        ({}, {"test": 0}, "counts nothing"),
        ({}, {"realizations": 0}, "realizations must be"),
        ({}, {"train": [10, -1]}, "train must be"),
        ({}, {"precision": math.nan}, "precision"),
    ],
)
def test_impossible_studies_are_refused(chosen, plan, cause):
    with pytest.raises(InputError, match=cause):
        study(sweep(**chosen), replace(SHORT, **plan))
