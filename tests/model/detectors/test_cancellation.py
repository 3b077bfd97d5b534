"""Soft cancellation, and the matched-filter bound that it nears."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from scfde.fixedpoint.detector import FixedDetector
from scfde.model.detector import SideInfo
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError
from scfde.model.link import Link
from scfde.model.prediction import predict
from scfde.model.settings import Settings
from scfde.model.tally import Tally
from scfde.studies.ber.trials import LinkTrial, Run
from scfde.studies.engines import Engine
from tests.model.detectors import dense

SMALL = Settings(algorithm="mmse", block_size=12, spreading=4, prefix=7, taps=6, snr_db=5)
GOLAY = Settings(algorithm="sce-golay", users=7, cancellation_passes=1)


def sinr_db(settings, draws=4, test=200):
    runs = (Run(0, draw, 8, test) for draw in range(draws))
    return np.mean([LinkTrial(settings).run(run).sinr_db for run in runs])


@pytest.mark.parametrize("uplink", [False, True])
@pytest.mark.parametrize(("modulation", "passes"), [("bpsk", 1), ("qpsk", 1), ("qpsk", 3)])
def test_it_equals_the_dense_matrices_as_a_user_joins(modulation, passes, uplink):
    changes = {"modulation": modulation, "cancellation_passes": passes, "uplink": uplink}
    settings = replace(SMALL, joining_users=1, join_block=3, **changes)
    link, paper = Link(settings, seed=2), dense.Matrices(settings)
    frames = link.send(6)[0]
    expected = [
        paper.cancelled(replace(link.side_info, users=3 + (index >= 3)), frame[settings.prefix :])
        for index, frame in enumerate(frames)
    ]
    assert abs(open_detector(settings, link.side_info).process(frames) - expected).max() < 1e-9


def test_chunks_change_nothing_under_the_carrier_loop():
    settings = replace(GOLAY, carrier_loop=True, carrier_offset_hz=2e5)
    frames = Link(settings).send(250)[0]
    whole, split = open_detector(settings), open_detector(settings)
    parts = [split.process(part) for part in np.split(frames, [3, 3, 9, 10, 170])]
    soft = whole.process(frames)
    assert abs(soft - np.vstack(parts)).max() < 1e-12
    assert not soft[:8].any()


@pytest.mark.parametrize("users", [3, 7])
def test_one_pass_comes_near_the_matched_filter_bound(users):
    settings = Settings(algorithm="wl-mmse", users=users, cancellation_passes=1)
    bound = sinr_db(replace(settings, algorithm="mf-bound"), draws=20)
    assert abs(bound - sinr_db(settings, draws=20)) < 0.3


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"modulation": "qpsk", "carrier_loop": True, "carrier_offset_hz": 2e5},
        {"front_end": True, "crystal_ppm": 20},
        {"front_end": True, "codes": (3, 1, 2, 0, 5, 6, 7)},
    ],
)
@pytest.mark.filterwarnings("ignore:the users arrive")  # A drift weakens some codes.
def test_a_pass_gains_behind_the_estimated_channel(changes):
    settings = replace(GOLAY, snr_db=14, **changes)
    assert sinr_db(settings) > sinr_db(replace(settings, cancellation_passes=0)) + 0.5


@pytest.mark.filterwarnings("ignore:the channel outlasts")
def test_a_pass_gains_where_blocks_interfere():
    settings = Settings(algorithm="wl-mmse", channel="cm2", users=7, snr_db=30, prefix=100)
    assert sinr_db(replace(settings, cancellation_passes=1)) > sinr_db(settings)


@pytest.mark.filterwarnings("error")
def test_silence_and_a_link_without_noise_divide_nothing_by_zero():
    assert not open_detector(GOLAY).process(np.zeros((12, GOLAY.frame_chips))).any()
    link = Link(replace(SMALL, snr_db=200, users=4, cancellation_passes=2))
    frames, sent = link.send(5)
    detector = open_detector(link.settings, replace(link.side_info, noise_variance=0.0))
    assert abs(detector.process(frames) - sent).max() < 1e-6


def test_what_cannot_cancel_or_predict_it_says_so():
    for refused in (Engine("rtl").check, FixedDetector):
        with pytest.raises(InputError, match="float engine only"):
            refused(GOLAY)
    with pytest.raises(InputError, match="must be counted"):
        LinkTrial(GOLAY).prepare(Run(0, 0, 8, 1, semi_analytic=True))
    with pytest.raises(NotImplementedError, match="no filter"):
        _ = open_detector(GOLAY).weights


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_the_bound_is_that_of_one_symbols_energy(modulation):
    settings = Settings(algorithm="mf-bound", modulation=modulation, uplink=True, other_users_db=20)
    link = Link(settings)
    energy = np.linalg.norm(np.convolve(link.taps / link.gain, np.ones(8) / np.sqrt(8))) ** 2
    predicted = predict(link, open_detector(settings, link.side_info).weights)
    assert predicted.sinr_db == pytest.approx(10 + 10 * np.log10(energy))
    assert predicted.ber == pytest.approx(norm.sf(np.sqrt(20 * energy)), rel=1e-4)


def test_one_qpsk_user_on_awgn_has_the_textbook_ber_and_the_bounds_own_errors():
    settings = Settings(algorithm="mmse", modulation="qpsk", channel="awgn", users=1, snr_db=4)
    link, bound = Link(settings), replace(settings, algorithm="mf-bound")
    frames, sent = link.send(3000)
    soft, alone = (open_detector(s, link.side_info).process(frames) for s in (settings, bound))
    assert (np.sign(soft) == np.sign(alone)).all()
    expected = norm.sf(np.sqrt(2 * 10**0.4)) * sent.size
    assert abs(Tally.of(soft, sent).errors - expected) < 4 * np.sqrt(expected)


def test_the_bound_needs_a_link():
    settings = replace(SMALL, algorithm="mf-bound")
    detector = open_detector(settings, SideInfo(np.ones(1, complex), 0.1, 3))
    with pytest.raises(InputError, match="of a `Link`"):
        detector.process(np.zeros(settings.frame_chips))
