import functools
import math

import numpy as np
import pytest
from scipy import special, stats

from scfde.model.detectors import open_detector
from scfde.model.link import Link
from scfde.model.prediction import predict
from scfde.model.settings import Settings
from scfde.studies.ber import Plan, run_study, sweep
from scfde.studies.ber.intervals import counted_interval, design_effect, rate_interval
from scfde.studies.ber.plan import MOST_REALIZATIONS, Extent, Rounds
from scfde.studies.ber.sample import Sample
from scfde.studies.pool import Pool

STUDIES = 1000
LONG = pytest.mark.long


def lowest_coverage(studies):
    """Three standard errors below 95 %."""
    return 0.95 - 3 * math.sqrt(0.95 * 0.05 / studies)


def q_rate(sinr_db):
    return special.erfc(10 ** (sinr_db / 20)) / 2


def rayleigh(rng, shape):
    """Flat Rayleigh fading at 15 dB, whose mean BER has a closed form."""
    mean = 10**1.5
    return 10 * np.log10(rng.exponential(mean, shape)), (1 - math.sqrt(mean / (1 + mean))) / 2


def shadowed(rng, shape):
    """An SINR of 9 ± 2 dB; Gauss-Hermite quadrature gives its mean BER."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    return 9 + 2 * rng.standard_normal(shape), weights @ q_rate(9 + 2 * nodes) / weights.sum()


def flat(rng, shape):
    return np.full(shape, 7.0), q_rate(7.0)


def studies(population, channels, bits):
    rng = np.random.default_rng(1)
    sinr_db, truth = population(rng, (STUDIES, channels))
    measured = sinr_db + rng.normal(0, 4.34 * math.sqrt(2 / bits), sinr_db.shape)
    return rng.binomial(bits, q_rate(sinr_db)), measured, truth


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


@pytest.mark.parametrize(
    ("population", "channels", "bits"),
    [
        (rayleigh, 100, 8000),
        (rayleigh, 100, 10**6),
        (shadowed, 100, 8000),
        (shadowed, 30, 10**6),
        (shadowed, 100, 64),
        (flat, 100, 8000),
        (flat, 3, 8000),
        (flat, 1, 8000),
    ],
)
def test_counted_intervals_cover_a_known_rate(population, channels, bits):
    errors, sinr_db, truth = studies(population, channels, bits)
    counted = np.full(channels, bits)
    intervals = [counted_interval(e, counted, s) for e, s in zip(errors, sinr_db, strict=True)]
    assert coverage(intervals, truth) >= lowest_coverage(STUDIES)


@pytest.mark.parametrize("population", [rayleigh, shadowed])
def test_semi_analytic_intervals_cover_a_known_rate(population):
    sinr_db, truth = population(np.random.default_rng(2), (STUDIES, 100))
    intervals = [rate_interval(q_rate(row), np.ones(100)) for row in sinr_db]
    assert coverage(intervals, truth) >= lowest_coverage(STUDIES)


@functools.cache
def known_channels(snr_db, count):
    """The BER and the SINR of MMSE detection on each of the default model's first channels."""
    settings = Settings(algorithm="mmse", snr_db=snr_db)
    links = (Link(settings, 0, realization) for realization in range(count))
    known = (predict(link, open_detector(settings, link.side_info).weights) for link in links)
    return np.transpose([(channel.ber, channel.sinr_db) for channel in known])


@pytest.mark.parametrize("snr_db", [pytest.param(10, marks=LONG), 16])
def test_coverage_of_fixed_draws_on_cm2(snr_db):
    """Studies that draw from 1,000 channels whose rates are known. Run with -s for the figures."""
    (rates, sinr_db), rng = known_channels(snr_db, 1000), np.random.default_rng(3)
    for channels in (3, 20, 100, 1000):
        bits = np.full(channels, 32_000)
        drawn = rng.integers(len(rates), size=(STUDIES, channels))
        intervals = [
            counted_interval(rng.binomial(bits, rates[d]), bits, sinr_db[d]) for d in drawn
        ]
        covered = coverage(intervals, rates.mean())
        print(f"{snr_db} dB, BER {rates.mean():.1e}, {channels} channels: {covered:.1%}")
        assert covered >= lowest_coverage(STUDIES)


def default_study(rates, sinr_db, rng):
    """The sample at which the default stop rules end, over channels whose rates are known."""
    drawn = rng.integers(len(rates), size=MOST_REALIZATIONS)
    rounds = Rounds(Plan(), train=500, block_bits=32, channels_in_file=None)
    step, errors = rounds.first(), {}
    while isinstance(step, Extent):
        bits, own = 32 * step.test, slice(step.realizations)
        errors.setdefault(bits, rng.binomial(bits, rates[drawn]))
        ones = np.ones(step.realizations)
        sums = {"errors": errors[bits][own], "sinr_db": sinr_db[drawn[own]], "draws": ones}
        sums |= {"bits": bits * ones, "counted": ones, "lost_lock": 0 * ones, "diverged": 0 * ones}
        sample = Sample(step.realizations, sums={name: each[None] for name, each in sums.items()})
        step = rounds.after(step, sample.summary("ber", 0))
    return sample


@pytest.mark.parametrize(
    ("snr_db", "channels", "count"),
    [(16, 1000, 200), *(pytest.param(snr, 10**5, 1000, marks=LONG) for snr in (10, 16, 20))],
)
def test_coverage_of_default_studies_on_cm2(snr_db, channels, count):
    (rates, sinr_db), rng = known_channels(snr_db, channels), np.random.default_rng(4)
    samples = [default_study(rates, sinr_db, rng) for _ in range(count)]
    records = [sample.fields(["ber"]) for sample in samples]
    covered = coverage([(r["ber_low"], r["ber_high"]) for r in records], rates.mean())
    low, high = np.percentile([record["ber"] / rates.mean() for record in records], [5, 95])
    draws = np.median([sample.channels for sample in samples])
    print(
        f"{snr_db} dB, BER {rates.mean():.1e}: {covered:.1%} with {draws:,.0f} draws; "
        f"nine in ten estimates are {low:.2f} to {high:.2f} times the BER"
    )
    assert covered >= lowest_coverage(count)
    assert snr_db > 16 or 0.5 < low < high < 2


def test_a_binomial_interval_over_pooled_bits_would_not_cover():
    errors, _, truth = studies(rayleigh, 100, 8000)
    pooled = [counted_interval([row.sum()], [100 * 8000], [0]) for row in errors]
    assert coverage(pooled, truth) < 0.2


def test_whole_studies_cover_the_rate_of_a_flat_channel():
    with Pool(1) as pool:
        trials = sweep(
            "mmse", channel="awgn", users=1, snr_db=4, block_size=8, spreading=2, prefix=3
        )
        plans = [Plan(seed=seed, realizations=5, train=0, test=100) for seed in range(200)]
        records = [run_study(trials, plan, pool).records[0] for plan in plans]
    intervals = [(record.ber_low, record.ber_high) for record in records]
    assert coverage(intervals, q_rate(4)) >= lowest_coverage(200)


@pytest.mark.parametrize("errors", [0, 1, 37, 1000])
def test_one_channel_gives_clopper_pearson(errors):
    exact = stats.binomtest(errors, 1000).proportion_ci(method="exact")
    assert counted_interval([errors], [1000], [5]) == pytest.approx(tuple(exact))


def test_alike_channels_cost_little_width():
    errors, sinr_db, _ = studies(flat, 100, 8000)
    ours = [
        counted_interval(e, np.full(100, 8000), s) for e, s in zip(errors, sinr_db, strict=True)
    ]
    pooled = [counted_interval([row.sum()], [100 * 8000], [0]) for row in errors]
    assert np.diff(ours).mean() < 1.15 * np.diff(pooled).mean()


def test_without_errors_a_spread_of_sinrs_raises_the_bound():
    none, bits = np.zeros(10), np.full(10, 1000)
    low, alike = counted_interval(none, bits, np.full(10, 20.0))
    assert low == 0
    assert alike == pytest.approx(-math.log(0.025) / 10_000, rel=0.01)
    assert counted_interval(none, bits, np.linspace(8, 35, 10))[1] > 10 * alike


@pytest.mark.parametrize("rates", [[0, 0], [1e-200, 1e-250], [0.5, 0.6], [1e-9], [1e-9, 1e-9]])
def test_extreme_rates_keep_their_order(rates):
    low, high = rate_interval(rates, np.ones(len(rates)))
    assert 0 <= low <= max(np.mean(rates), 1e-300) <= high <= 1


def test_design_effect():
    assert design_effect([10, 10, 10], [1000] * 3) == 1
    assert design_effect([0, 0, 30], [1000] * 3) == pytest.approx(30 / 0.99)
