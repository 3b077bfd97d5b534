"""SCE's estimates of the noise variance and the number of users."""

from dataclasses import replace
from itertools import cycle, islice, product

import numpy as np
import pytest

from scfde.model.detectors import open_detector
from scfde.model.link import Link
from scfde.model.settings import Settings
from tests.tb.small import long

SUBSPACE = Settings(algorithm="sce-lms", side_info="subspace")


def estimated(settings, realization, blocks=200):
    """K̂, and σ̂² over the true σ²."""
    link, detector = Link(settings, 0, realization), open_detector(settings)
    detector.process(*link.send(blocks))
    variance, users = detector.estimates
    return users, variance / link.side_info.noise_variance


@pytest.mark.parametrize(
    "links",
    [
        pytest.param(list(product(range(1, 8), (10, 15, 20))), id="all loads and SNRs in turn"),
        *(long([corner], id=str(corner)) for corner in product((1, 7), (10, 20))),
    ],
)
def test_the_subspace_pair_is_right_in_98_percent_of_channels(links):
    cases = [replace(SUBSPACE, users=k, snr_db=snr) for k, snr in islice(cycle(links), 100)]
    found, ratio = np.array([estimated(settings, r) for r, settings in enumerate(cases)]).T
    users = [settings.users for settings in cases]
    assert np.count_nonzero((found == users) & (abs(10 * np.log10(ratio)) <= 1)) >= 98


def test_the_subspace_pair_follows_users_who_join():
    settings = replace(SUBSPACE, joining_users=2, join_block=300)
    assert [estimated(settings, 0, blocks)[0] for blocks in (300, 600)] == [3, 5]


def test_the_ml_estimate_takes_other_users_for_noise():
    alone = Settings(algorithm="sce-rls", side_info="estimated", snr_db=16, users=1)
    ratios = [
        np.mean([estimated(settings, r, 5)[1] for r in range(100)])
        for settings in (alone, replace(alone, users=3))
    ]
    # Alone, the fit takes L of the M dimensions of noise; the mean has 222 × 100 complex terms.
    assert ratios[0] == pytest.approx(222 / 256, rel=4 / np.sqrt(222 * 100))
    assert ratios[1] > 5
