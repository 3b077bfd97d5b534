"""Silence, degenerate pilots, divergence and missing side information."""

from dataclasses import replace

import numpy as np
import pytest

from scfde.model.detector import SideInfo
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.link import Link
from scfde.model.prediction import predict
from scfde.model.settings import ALGORITHMS, SIDE_INFO, Settings
from scfde.model.tally import Tally

SMALL = Settings(block_size=16, spreading=4, prefix=7, taps=6, users=2, snr_db=16, mu_h=5e-3)
CASES = [(name, "known") for name in ALGORITHMS if not (name.has_preamble or name.knows_symbols)]
CASES += [("sce-rls", how) for how in SIDE_INFO[1:]]

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("algorithm", "side_info"), CASES)
def test_it_converges_again_after_a_long_silence(algorithm, side_info):
    """In this silence, whatever is divided by λ in each block would grow by 10⁸⁷."""
    settings = replace(SMALL, algorithm=algorithm, side_info=side_info, track=True, forgetting=0.98)
    link = Link(settings)
    fresh, rested = (open_detector(settings, link.side_info) for _ in range(2))
    for _ in range(10):
        assert not rested.process(np.zeros((1000, settings.frame_chips))).any()
    training = link.send(4000)
    for detector in (fresh, rested):
        detector.process(*training)
    assert predict(link, rested.weights).sinr_db > predict(link, fresh.weights).sinr_db - 1.5


@pytest.mark.parametrize(("algorithm", "side_info"), CASES)
def test_constant_pilots_and_no_noise_divide_nothing_by_zero(algorithm, side_info):
    settings = replace(SMALL, algorithm=algorithm, side_info=side_info, iterations=50, mu_w=2e-3)
    detector = open_detector(replace(settings, mu_h=5e-4), SideInfo(np.ones(1, complex), 0.0, 2))
    soft = detector.process(np.full((400, settings.frame_chips), 0.5), np.ones((400, 16)))
    assert soft[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("algorithm", ["da-rls", "sce-rls"])
def test_the_subspace_schedule_and_joining_users_ignore_chunking(algorithm):
    for side_info in ("known", "subspace"):
        settings = replace(
            SMALL, algorithm=algorithm, side_info=side_info, joining_users=1, join_block=33
        )
        link = Link(settings)
        frames, symbols = link.send(120)
        whole, split = (open_detector(settings, link.side_info) for _ in range(2))
        parts = [split.process(frames[i : i + 7], symbols[i : i + 7]) for i in range(0, 120, 7)]
        assert np.array_equal(whole.process(frames, symbols), np.concatenate(parts))


@pytest.mark.parametrize(("algorithm", "step"), [("da-lms", "mu_w"), ("sce-lms", "mu_h")])
def test_a_step_too_large_warns_and_guesses(algorithm, step):
    settings = replace(SMALL, algorithm=algorithm, **{step: 2.0})
    link = Link(settings)
    detector, (frames, symbols) = open_detector(settings, link.side_info), link.send(2000)
    with pytest.warns(ScfdeWarning, match=f"diverged.*lower {step}"):
        soft = detector.process(frames, symbols)
    assert Tally.of(soft, symbols).ber == pytest.approx(0.5, abs=0.1)
    assert predict(link, detector.weights).ber == 0.5


@pytest.mark.parametrize("algorithm", ["mmse", "da-rls", "sce-cg"])
def test_nan_is_refused(algorithm):
    settings = replace(SMALL, algorithm=algorithm)
    detector = open_detector(settings, Link(settings).side_info)
    with pytest.raises(InputError, match="NaN"):
        detector.process(np.full(settings.frame_chips, np.nan))


@pytest.mark.parametrize(("algorithm", "remedy"), [("mmse", "da-rls"), ("sce-rls", "subspace")])
def test_missing_side_information_names_a_remedy(algorithm, remedy):
    with pytest.raises(InputError, match=remedy):
        open_detector(Settings(algorithm=algorithm))


@pytest.mark.parametrize(("taps", "users"), [(65, 2), (6, 3), (6, 0)])
def test_side_information_that_does_not_fit_is_refused(taps, users):
    with pytest.raises(InputError, match=r"at most 64 taps|as many in users"):
        open_detector(replace(SMALL, algorithm="sce-mmse"), SideInfo(np.ones(taps), 0.1, users))
