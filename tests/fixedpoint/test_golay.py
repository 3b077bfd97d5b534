"""The bit-true detector with a preamble, against the bound and under hostile input."""

from dataclasses import replace

import numpy as np
import pytest

from scfde.fixedpoint.detector import FixedDetector
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.tally import Tally

GOLAY = Settings(algorithm="sce-golay")
CHANNELS, BLOCKS = 40, 200


def sinrs(settings, opened):
    """In dB on each channel. The payload's data and noise are the same for every detector."""
    found = []
    for realization in range(CHANNELS):
        link = Link(settings, 0, realization)
        chips, sent = link.send(8 + BLOCKS)
        soft = opened(settings, link.side_info).process(chips)
        found.append(Tally.of(soft[8:], sent[8:]).sinr_db)
    return np.array(found)


def bit_true(settings, _):
    return FixedDetector(settings)


def is_at_most(losses, limit):
    """Whether the mean is under the limit by two standard errors."""
    return losses.mean() + 2 * losses.std() / len(losses) ** 0.5 < limit


@pytest.mark.parametrize("users", [3, 7])
@pytest.mark.parametrize("snr_db", [10, 16])
def test_it_is_within_a_quarter_db_of_the_bound_and_an_offset_costs_little_more(users, snr_db):
    settings = replace(GOLAY, users=users, snr_db=snr_db)
    locked = sinrs(settings, bit_true)
    assert is_at_most(sinrs(replace(settings, algorithm="wl-mmse"), open_detector) - locked, 0.25)
    for offset in (160e3, -160e3):
        turning = replace(settings, carrier_loop=True, carrier_offset_hz=offset)
        assert is_at_most(locked - sinrs(turning, bit_true), 0.2)


@pytest.mark.parametrize(
    "changes",
    [
        {"codes": (1, 6, 3)},
        {"spreading": 1, "block_size": 128, "users": 1},
        {"spreading": 2, "block_size": 64, "codes": (1, 0), "users": 2},
        {"spreading": 16, "users": 9, "preamble_frames": 12},
    ],
)
def test_it_has_the_taps_and_the_estimates_of_floating_point(changes):
    settings = replace(GOLAY, carrier_offset_hz=5e4, **changes)
    chips, _ = Link(settings).send(13)
    golden, fixed = open_detector(settings), FixedDetector(settings)
    for detector in (golden, fixed):
        detector.process(chips)
    assert np.linalg.norm(fixed.weights - golden.weights) < 0.03 * np.linalg.norm(golden.weights)
    assert fixed.estimate.snr_db == pytest.approx(golden.estimate.snr_db, abs=0.3)
    assert fixed.estimate.carrier_hz == pytest.approx(golden.estimate.carrier_hz, abs=5e3)


def test_other_codes_need_no_new_detector():
    other = replace(GOLAY, codes=(5, 0), users=2)
    chips, _ = Link(other).send(12)
    told = FixedDetector(GOLAY)
    told.use_codes((5, 0))
    assert np.array_equal(told.process(chips), FixedDetector(other).process(chips))
    with pytest.raises(InputError, match="different rows"):
        told.use_codes((8, 0))
    with pytest.raises(InputError, match="load none"):
        told.load_weight_words(told.weight_words)


def test_a_link_without_noise_reports_a_high_snr():
    settings = replace(GOLAY, snr_db=200)
    detector = FixedDetector(settings)
    detector.process(Link(settings).send(9)[0])
    assert detector.estimate.snr_db > 35
