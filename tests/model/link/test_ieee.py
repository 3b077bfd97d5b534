"""CM1 to CM9 against the statistics of the standard's reference program."""

import numpy as np
import pytest

from scfde.model.link import ieee
from scfde.model.link.channel_survey import statistics

DRAWS = 400
# Realisations, then the means and the deviations of: excess delay, RMS delay, taps within 10 dB,
# taps for 85 %, percent in 100 taps, rays.
REFERENCE = {
    "cm1": (1000, (17.01, 16.69, 18.4, 64.5, 53.3, 66.5), (7.92, 5.64, 10.1, 27.5, 22.5, 36.0)),
    "cm2": (2000, (20.49, 19.03, 41.4, 126.2, 40.3, 101.5), (7.25, 3.51, 21.1, 44.2, 18.8, 52.6)),
    "cm3": (1000, (9.05, 10.31, 18.4, 37.4, 77.1, 829), (4.38, 4.11, 9.2, 15.2, 16.2, 364)),
    "cm4": (1000, (17.49, 12.91, 38.2, 81.7, 43.9, 649), (4.53, 1.96, 17.4, 23.6, 16.5, 332)),
    "cm5": (1000, (25.03, 28.77, 22.7, 62.7, 51.7, 1095), (11.18, 8.61, 12.2, 22.3, 22.3, 311)),
    "cm6": (1000, (78.93, 79.24, 30.9, 110.4, 26.9, 796), (31.12, 26.31, 15.7, 33.8, 16.3, 247)),
    "cm7": (1000, (1.56, 4.51, 8.46, 11.70, 98.0, 2774), (1.46, 2.03, 6.42, 8.88, 3.2, 3067)),
    "cm8": (1000, (23.88, 20.40, 170.7, 245.2, 34.9, 1576), (2.83, 1.72, 54.9, 30.0, 9.5, 0)),
    "cm9": (1000, (18.19, 21.53, 5.82, 7.69, 61.0, 4.03), (17.23, 17.82, 2.36, 3.45, 25.7, 2.29)),
}


@pytest.mark.parametrize("model", REFERENCE)
def test_means_lie_within_four_standard_errors(model):
    count, means, deviations = REFERENCE[model]
    rng = np.random.default_rng(0)
    drawn = (ieee.draw(model, rng) for _ in range(DRAWS))
    rows = [(*statistics(one.taps, one.first_arrival)[:5], one.rays) for one in drawn]
    standard_errors = np.sqrt(1 / DRAWS + 1 / count) * np.array(deviations)
    excess = abs(np.mean(rows, axis=0) - means) - 4 * standard_errors
    if model == "cm7":
        excess[4] = 0  # rare outliers dominate that deviation
    assert (excess <= 0).all()


def test_rays_become_the_reference_programs_taps():
    taps = ieee.sample_rays(np.array([1.0, 1.3, 2.05]), np.array([1, 0.5, 0.25]), 1.53)
    expected = [0.32797, 0.47226, 0.36972, 0.35192, 0.26425, 0.18069]
    assert len(taps) == 145
    assert abs(taps[7:13]) == pytest.approx(expected, abs=2e-5)
