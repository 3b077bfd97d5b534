"""The SCE detectors with QPSK, against the paper's dense matrices."""

from dataclasses import replace

import numpy as np
import pytest

from scfde.model.detectors import open_detector
from scfde.model.link import Link
from scfde.model.settings import Settings
from tests.model.detectors import dense

SMALL = Settings(
    modulation="qpsk", block_size=16, spreading=4, prefix=11, taps=10, users=2, iterations=3
)
PILOTS, BLOCKS = 30, 40


def by_the_paper(settings, frames, sent, truth):
    """Table I on symbols of energy 1, which trains on the pilots and then tracks."""
    paper, rule, powers, soft = dense.Matrices(settings), dense.Rule(settings), [], []
    variance, users = truth.noise_variance, truth.users
    for block, frame in enumerate(frames):
        z = paper.f @ frame[settings.prefix :]
        output = np.sqrt(2) * paper.sce_filter(rule.w, variance, users) @ z
        soft.append(np.column_stack((output.real, output.imag)).ravel())
        b = sent[block] if block < PILOTS else np.where(soft[-1] < 0, -1, 1)
        x = (paper.f @ paper.d @ (b[::2] + 1j * b[1::2]) / np.sqrt(2))[:, None] * paper.f_ml
        rule.update(x, z)
        if settings.side_info != "known":
            powers.append(np.vdot(z, z).real)
            taps = np.linalg.lstsq(x, z)[0] if settings.side_info == "estimated" else rule.w
            variance = np.linalg.norm(z - x @ taps) ** 2 / len(z)
            signal = (np.mean(powers) - variance * len(z)) * settings.spreading
            users = int(signal / np.linalg.norm(paper.f_ml @ rule.w) ** 2)
            users = np.clip(users, 1, settings.spreading)
    return np.array(soft)


@pytest.mark.filterwarnings("ignore:the channel outlasts")
@pytest.mark.parametrize("side_info", ["known", "estimated", "simplified"])
@pytest.mark.parametrize(
    "algorithm",
    [
        "sce-rls",
        "sce-cg",
        "sce-cg-geared",
        pytest.param("sce-lms", marks=pytest.mark.long),
        pytest.param("sce-cg-averaged", marks=pytest.mark.long),
    ],
)
def test_it_equals_the_dense_form(algorithm, side_info):
    settings = replace(SMALL, algorithm=algorithm, side_info=side_info, track=True)
    link = Link(settings, seed=3)
    frames, sent = link.send(BLOCKS)
    soft = open_detector(settings, link.side_info).process(frames, sent[:PILOTS])
    expected = by_the_paper(settings, frames, sent, link.side_info)
    assert abs(expected).max() > 0.05
    assert abs(soft - expected).max() < 1e-9


def test_the_subspace_estimator_finds_the_users_and_the_noise():
    settings = Settings(algorithm="sce-rls", modulation="qpsk", side_info="subspace", users=3)
    link, detector = Link(settings), open_detector(settings)
    detector.process(*link.send(100))
    on_the_floor = 100 * settings.block_size * (settings.spreading - settings.users)
    variance = pytest.approx(link.side_info.noise_variance, rel=5 / np.sqrt(on_the_floor))
    assert detector.estimates == (variance, 3)
