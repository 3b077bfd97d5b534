import numpy as np
import pytest
from scipy import stats

from scfde.fixedpoint.emulator import NoiseDistribution, noise, uniform

LANES, STEPS = 16, 1 << 18


@pytest.fixture(scope="module")
def drawn():
    seeds = np.random.default_rng(0).integers(0, 2**32, (10, 4), dtype=np.uint32)
    draws = uniform.draw(uniform.seeded(seeds), STEPS)
    return noise.samples(draws, LANES, noise.magnitudes(noise.scale_word(0.2), 8))


@pytest.mark.parametrize("sigma", [0.03, 0.1, 0.178, 0.32, 0.707])
def test_the_exact_tails_are_gaussian_beyond_six_sigma(sigma):
    exact = NoiseDistribution(sigma, fraction=8)
    values, mass = exact.probabilities()
    assert mass.sum() == 1
    assert np.array_equal(values, -values[::-1])
    assert np.array_equal(mass, mass[::-1])
    assert exact.tail_error(6.0) < 0.02
    assert exact.peak > 6.8
    # Rounding to the grid adds a twelfth of its step squared.
    assert exact.variance == pytest.approx(sigma**2 + 2.0**-16 / 12, rel=1e-3)


def test_the_tail_error_shows_where_the_table_ends():
    assert NoiseDistribution(0.2, fraction=8).tail_error(7.0) == 1


def test_every_cell_is_reached_by_as_many_draws_as_its_probability_says():
    """The first and last draw of each cell, which no simulation would ever meet."""
    cells = np.arange(noise.CELLS)
    octave, step = np.divmod(cells, 32)
    lowest, highest = (1 << 31) >> octave + 1, ((1 << 31) >> octave) - 1
    for bits, sign in ((lowest, 0), (highest, 1)):
        draws = (bits << 6 | sign << 5 | step).astype(np.uint64)[:, None]
        assert np.array_equal(noise.samples(draws, 1, cells)[:, 0], cells * (1 - 2 * sign))
    assert np.array_equal((highest - lowest + 1) / 2.0**36, noise._cells()[0])


def test_the_samples_follow_the_exact_distribution(drawn):
    values, mass = NoiseDistribution(0.2, fraction=8).probabilities()
    seen = np.bincount(np.searchsorted(values, drawn.ravel() / 256), minlength=len(values))
    expected = mass * drawn.size
    common = expected > 20
    pooled = [np.append(x[common], x[~common].sum()) for x in (seen, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-3


@pytest.mark.parametrize("power", [1, 2])
def test_no_lane_is_correlated_with_any_other_or_with_the_past(drawn, power):
    x = stats.zscore(drawn.astype(float) ** power)
    pairs = [x[lag:].T @ x[: STEPS - lag] / np.sqrt(STEPS) for lag in range(4)]
    scores = np.concatenate([pairs[0][np.triu_indices(LANES, 1)], np.ravel(pairs[1:])])
    assert np.abs(scores).max() < stats.norm.isf(1e-3 / 2 / len(scores))
    assert stats.chi2.sf(scores @ scores, len(scores)) > 1e-3
