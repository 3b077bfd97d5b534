"""The stop rules, on a trial whose rates and cost are known."""

import types
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import special

from scfde.model.errors import ScfdeWarning
from scfde.model.settings import Settings
from scfde.studies.ber import Outcome, Plan, Trial, run_study, study
from scfde.studies.pool import Pool

SECONDS_A_BLOCK = 1e-4
clock = types.SimpleNamespace(now=0.0)


@dataclass(frozen=True)
class Known(Trial):
    spread_db: float = 0.0

    def run(self, run):
        clock.now += SECONDS_A_BLOCK * (run.train + run.test)
        rng = np.random.default_rng([run.seed, run.realization])
        sinr_db = self.settings.snr_db + self.spread_db * rng.standard_normal()
        bits = 32 * run.test
        return Outcome(
            bits, int(rng.binomial(bits, special.erfc(10 ** (sinr_db / 20)) / 2)), sinr_db
        )


@pytest.fixture(autouse=True)
def known_clock(monkeypatch):
    clock.now = 0.0
    monkeypatch.setattr(study, "time", types.SimpleNamespace(perf_counter=lambda: clock.now))


def measure(snr_db, spread_db=0.0, progress=None, **plan):
    with Pool(1) as pool:
        trial = Known(Settings(snr_db=snr_db), spread_db=spread_db)
        return run_study([trial], Plan(**plan), pool, progress).records[0]


def precision(record):
    return (record.ber_high - record.ber_low) / 2 / record.ber


def test_a_given_test_length_is_counted_exactly():
    record = measure(30, test=7)
    assert (record.stopped, record.realizations, record.bits) == ("test", 100, 100 * 7 * 32)


def test_by_default_a_point_stops_at_100_errors_and_can_be_repeated_by_its_size():
    record = measure(10)
    assert record.stopped == "errors"
    assert 100 <= record.errors < 500
    again = measure(10, realizations=record.realizations, test=record.test)
    assert replace(again, stopped="errors").to_dict() == record.to_dict()


def test_a_low_rate_gets_more_draws_before_longer_ones_and_none_is_run_twice():
    record = measure(12, spread_db=2)
    assert record.test == 256
    assert record.realizations * record.ber >= 0.05 > record.realizations * record.ber / 4
    assert clock.now == pytest.approx(SECONDS_A_BLOCK * record.realizations * (500 + 256))
    again = measure(12, spread_db=2, realizations=record.realizations, test=256)
    assert (again.errors, again.ber_high) == (record.errors, record.ber_high)


def test_a_test_length_alone_leaves_the_draws_free():
    assert measure(12, spread_db=2, test=100).realizations > 400
    assert measure(5, spread_db=2, test=100).realizations == 100
    assert measure(40, spread_db=2, test=100).realizations == 100


@pytest.mark.parametrize("draws", [1, 2])
def test_one_or_two_draws_give_no_interval(draws):
    with pytest.warns(ScfdeWarning, match="no intervals"):
        record = measure(5, spread_db=2, realizations=draws, test=100)
    assert record.errors
    assert np.isnan([record.ber_low, record.ber_high, record.sinr_low, record.sinr_high]).all()


def test_the_default_training_follows_the_training_interval():
    with Pool(1) as pool:
        trials = [Known(Settings(train_interval=interval)) for interval in (1, 4)]
        records = run_study(trials, Plan(test=1, baseline="train_interval=1"), pool).records
    assert [record.train for record in records] == [500, 2000]


def test_restarting_rounds_wastes_less_than_the_last_round_costs():
    record = measure(11.3, max_bits=10**11)
    assert record.stopped == "errors"
    assert clock.now < 2 * SECONDS_A_BLOCK * record.realizations * (record.train + record.test)


@pytest.mark.parametrize("bits", [1, 10**5, np.int64(10**7), 1e9])
def test_the_bit_limit_is_met_to_a_block_a_channel(bits):
    record = measure(30, max_bits=bits)
    assert record.stopped == "bits"
    assert bits <= record.bits < bits + 100 * 32


def test_precision_counts_longer_where_channels_are_alike():
    record = measure(8, precision=0.02)
    assert (record.stopped, record.realizations) == ("precision", 100)
    assert 0.005 < precision(record) <= 0.02


def test_precision_draws_more_channels_where_they_differ():
    record = measure(5, spread_db=2, precision=0.1)
    assert record.stopped == "precision"
    assert record.realizations > 100
    assert precision(record) <= 0.1


def test_precision_gives_up_when_the_channels_are_too_few():
    record = measure(5, spread_db=2, precision=0.1, realizations=20)
    assert (record.stopped, record.realizations) == ("channels", 20)


def test_with_a_test_length_rules_draw_more_channels():
    record = measure(8, test=10, min_errors=50)
    assert (record.stopped, record.test) == ("errors", 10)
    assert record.realizations > 100
    assert measure(30, test=10, max_bits=6400).realizations == 20


@pytest.mark.parametrize("seconds", [1, 5, 100])
def test_the_time_limit_is_kept_and_used(seconds):
    assert measure(30, max_seconds=seconds, max_bits=10**15).stopped == "time"
    assert 0.4 * seconds < clock.now <= 1.001 * seconds


def test_rules_that_cannot_act_get_a_warning():
    with pytest.warns(ScfdeWarning, match="cannot grow"):
        assert measure(30, test=5, realizations=3, min_errors=9).stopped == "test"


def test_progress_rises_to_its_total():
    calls = []
    measure(10, progress=lambda done, total: calls.append((done, total)))
    assert all(done <= total for done, total in calls)
    assert calls[-1][0] == calls[-1][1]


def test_after_the_first_round_the_total_foresees_the_bit_limit():
    totals = []
    measure(30, max_bits=10**10, progress=lambda _, total: totals.append(total))
    assert totals[100] == pytest.approx(totals[-1], rel=0.5)
