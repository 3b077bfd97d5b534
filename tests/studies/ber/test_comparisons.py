"""The coverage of paired intervals, on made-up channels whose true answer is known."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from scfde.studies.ber import Outcome
from scfde.studies.ber.comparisons import CurvePoint, gain, loss, required_snr
from scfde.studies.ber.intervals import counted_interval, share_interval
from scfde.studies.ber.sample import Sample
from tests.studies.ber.test_intervals import lowest_coverage, q_rate

STUDIES = 400


def sample(sinr_db):
    made = Sample(len(sinr_db))
    for channel, value in enumerate(sinr_db):
        made.add(0, channel, Outcome(1, 0, value))
    return made


def covered(found, stem, truth):
    return np.mean([each[f"{stem}_low"] <= truth <= each[f"{stem}_high"] for each in found])


def width(found, stem):
    return np.nanmedian([each[f"{stem}_high"] - each[f"{stem}_low"] for each in found])


def test_the_paired_interval_covers_a_known_gain_and_is_far_narrower_than_either_sinrs():
    """Channels spread by 3 dB. The gain is 0.2 dB on average, skewed, and larger on good ones."""
    rng, gains, alone = np.random.default_rng(0), [], []
    for _ in range(STUDIES):
        channels = 3 * rng.standard_normal(20)
        ours = sample(9 + 1.02 * channels + rng.gamma(4, 0.05, 20))
        # The baseline has drawn more channels, which the pairs must leave out.
        gains.append(gain(ours, sample([*(9 + channels), 50.0])))
        alone.append(ours.fields(["ber"]))
    for found, stem, truth in ((gains, "gain", 0.2), (alone, "sinr", 9.2)):
        assert abs(covered(found, stem, truth) - 0.95) <= 0.95 - lowest_coverage(STUDIES)
    assert width(gains, "gain") < width(alone, "sinr") / 20


def test_one_channel_gives_a_gain_without_limits():
    found = gain(sample([3.0]), sample([1.0]))
    assert found["gain_db"] == 2
    assert math.isnan(found["gain_low"])


def counted_curve(rng, offsets_db, bits=10**6):
    points = []
    for snr_db in (4, 6, 8, 10, 12):
        errors, total = rng.binomial(bits, q_rate(snr_db + offsets_db)), np.full(40, bits)
        limits = counted_interval(errors, total, snr_db + offsets_db)
        points.append(CurvePoint(snr_db, errors.sum() / total.sum(), *limits, errors, total))
    return points


def test_the_required_snr_and_the_loss_cover_their_known_values():
    """Shadowing of 1.5 dB. The second detector loses 0.3 ± 0.1 dB, whatever the channel."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)

    def needed(spread):
        def excess(snr_db):
            return weights @ q_rate(snr_db + spread * nodes) / weights.sum() - 2e-3

        return optimize.brentq(excess, 0, 20)

    rng, required, losses = np.random.default_rng(1), [], []
    for _ in range(STUDIES):
        channels = 1.5 * rng.standard_normal(40)
        good = counted_curve(rng, channels)
        poor = counted_curve(rng, channels - rng.normal(0.3, 0.1, 40))
        required.append(required_snr(good, 2e-3))
        losses.append(loss(poor, good, 2e-3))
    truth = 0.3 + needed(math.hypot(1.5, 0.1)) - needed(1.5)
    assert covered(required, "snr", needed(1.5)) >= lowest_coverage(STUDIES)
    assert covered(losses, "loss", truth) >= lowest_coverage(STUDIES)
    assert width(losses, "loss") < width(required, "snr") / 8


@pytest.mark.parametrize(
    ("rates", "note", "known"),
    [
        ((0.1, 0.05, 0.02), "not reached by 4 dB", False),
        ((1e-4, 1e-5, 1e-6), "already met at 0 dB", False),
        ((0.1, 0.01, 0.0), "no errors at 4 dB", False),
        ((0.1, 1e-4, 0.01), "missed again at 4 dB", True),
        ((0.1, 0.01, 9e-4), "reaches past", True),
    ],
)
def test_a_curve_that_does_not_simply_cross_the_target_says_so(rates, note, known):
    curve = [CurvePoint(2 * i, r, r / 2, 2 * r + 1e-7, None, None) for i, r in enumerate(rates)]
    found = required_snr(curve, 1e-3)
    assert note in found["note"]
    assert math.isfinite(found["snr_db"]) == known


@pytest.mark.parametrize("below", [0, 3, 40])
def test_an_outage_has_the_exact_binomial_interval(below):
    exact = stats.binomtest(below, 40).proportion_ci()
    assert share_interval(below / 40, 40) == pytest.approx((exact.low, exact.high))
