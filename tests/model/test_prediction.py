"""Predicted SINR and BER against counting and against enumeration."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

from scfde.model.detectors import open_detector
from scfde.model.errors import InputError
from scfde.model.link import Link
from scfde.model.prediction import Prediction, predict
from scfde.model.settings import Settings
from scfde.model.tally import Tally


@pytest.mark.filterwarnings("ignore:the channel outlasts")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"algorithm": "sce-cg", "users": 6},
        {"algorithm": "da-lms", "other_users_db": 9, "snr_db": 30},
        {"algorithm": "mmse", "joining_users": 3, "join_block": 100},
        {"prefix": 4},
        {"channel_cut": 0},
        {"timing_offset": 5.5},
        {"oversampling": 3},
        {"modulation": "qpsk", "algorithm": "da-lms", "other_users_db": 9, "snr_db": 30},
        {"modulation": "qpsk", "algorithm": "mmse", "prefix": 4},
        {"modulation": "qpsk", "algorithm": "mf-bound", "uplink": True, "channel": "cm2"},
        {"modulation": "qpsk", "uplink": True, "channel": "cm2"},
        {"uplink": True, "algorithm": "sce-mmse", "other_users_db": 9},
        {"uplink": True, "algorithm": "wl-mmse", "joining_users": 3, "join_block": 100},
        {"uplink": True, "oversampling": 2, "timing_offset": 1.5},
        {"algorithm": "mf-bound", "users": 7},
    ],
)
def test_prediction_agrees_with_counting(changes):
    settings = Settings(**{"snr_db": 6} | changes)
    link = Link(settings)
    detector = open_detector(settings, link.side_info)
    detector.process(*link.send(100))
    predicted, (chips, symbols) = predict(link, detector.weights), link.send(8000)
    tally = Tally.of(detector.process(chips), symbols)
    expected = predicted.ber * tally.bits
    assert abs(tally.errors - expected) < 5 * np.sqrt(expected) + 1
    assert tally.sinr_db == pytest.approx(predicted.sinr_db, abs=5 * 4.35 * np.sqrt(4 / tally.bits))


@pytest.mark.parametrize("amplitude", [1.0, 0.3, 0.01, -0.5])
@pytest.mark.parametrize("deviation", [0.02, 0.1, 0.5, 30])
def test_ber_equals_the_mean_over_all_patterns_of_interference(amplitude, deviation):
    shares = np.random.default_rng(0).normal(0, 0.1, 10)
    patterns = np.array(list(itertools.product((1, -1), repeat=10)))
    expected = norm.sf((amplitude + patterns @ shares) / deviation).mean()
    predicted = Prediction(np.array([amplitude]), shares[None], deviation**2)
    assert predicted.ber == pytest.approx(expected, rel=1e-4, abs=0)


def test_untrained_weights_guess():
    predicted = predict(Link(Settings()), np.zeros((32, 8), complex))
    assert (predicted.ber, predicted.gaussian_ber, predicted.sinr_db) == (0.5, 0.5, -150)


def test_a_changing_link_is_refused():
    with pytest.raises(InputError, match="must be counted"):
        predict(Link(Settings(carrier_offset_hz=1)), np.zeros((32, 8), complex))
