"""The detectors against the paper's dense matrices."""

from dataclasses import replace

import numpy as np
import pytest

from scfde.model.algorithms import TABLE
from scfde.model.detectors import open_detector
from scfde.model.detectors.bounds import equalized_mmse_weights, mmse_weights
from scfde.model.link import Link
from scfde.model.settings import Settings
from tests.model.detectors import dense

ADAPTIVE = [name for name in dense.KNOWN if TABLE[name].adaptive]
SMALL = Settings(block_size=16, spreading=4, prefix=7, taps=6, users=2, iterations=3)


def distance(settings, modes, oracle_settings=None):
    """The largest difference in a soft symbol, with the detector fed in uneven chunks."""
    modes, link = np.array(modes), Link(settings, seed=3)
    frames, symbols = link.send(len(modes))
    detector = open_detector(settings, link.side_info)
    soft = [
        detector.process(frames[rows], symbols[rows][modes[rows] == 1], modes[rows])
        for rows in (slice(0, 1), slice(1, 1), slice(1, 8), slice(8, None))
    ]
    expected = dense.detect(oracle_settings or settings, frames, symbols, modes, link.side_info)
    assert abs(expected).max() > 0.05
    return abs(np.concatenate(soft) - expected).max()


@pytest.mark.parametrize("algorithm", ADAPTIVE)
def test_at_the_papers_size(algorithm):
    assert distance(Settings(algorithm=algorithm, snr_db=16), [1] * 36 + [2] * 4) < 1e-9


@pytest.mark.parametrize("uplink", [False, True])
def test_qpsk_at_the_papers_size(uplink):
    assert distance(Settings(modulation="qpsk", uplink=uplink), [1] * 24 + [2] * 4) < 1e-9


@pytest.mark.parametrize("uplink", [False, True])
@pytest.mark.parametrize(("bound", "modulation"), [("mmse", "qpsk"), ("wl-mmse", "bpsk")])
def test_a_bound_has_the_least_error_in_every_bit(bound, modulation, uplink):
    settings = replace(SMALL, algorithm=bound, modulation=modulation, uplink=uplink, users=3)
    link = Link(replace(settings, other_users_db=(6, -3)))
    truth, frames = link.side_info, link.send(3)[0]
    users = zip(dense.Matrices(settings).seen(truth), (0, 6, -3), strict=True)
    a = np.hstack([seen * 10 ** (db / 20) for seen, db in users])
    filters = np.linalg.solve(a @ a.T + truth.noise_variance / 2 * np.eye(len(a)), a)
    blocks = frames[:, settings.prefix :]
    expected = np.hstack((blocks.real, blocks.imag)) @ filters[:, : settings.block_bits]
    assert abs(open_detector(link.settings, truth).process(frames) - expected).max() < 1e-9


@pytest.mark.parametrize("bound", ["mmse", "sce-mmse", "mf-bound"])
def test_a_bound_scales_qpsk_to_one(bound):
    link = Link(replace(SMALL, algorithm=bound, modulation="qpsk", channel="awgn", snr_db=100))
    frames, sent = link.send(2)
    assert abs(open_detector(link.settings, link.side_info).process(frames) - sent).max() < 1e-3


@pytest.mark.parametrize("interval", [1, 3, 8])
@pytest.mark.parametrize("algorithm", ADAPTIVE)
def test_in_every_mode_and_update_interval(algorithm, interval):
    modes = [1] * 20 + list(np.random.default_rng(0).integers(0, 3, 80))
    assert distance(replace(SMALL, algorithm=algorithm, update_interval=interval), modes) < 1e-9


@pytest.mark.parametrize("algorithm", ["da-cg-geared", "sce-cg-geared"])
def test_through_the_last_gear(algorithm):
    assert distance(replace(SMALL, algorithm=algorithm), [1] * 530) < 1e-9


@pytest.mark.parametrize(
    ("size", "spreading"), [(1, 8), (4, 2), (8, 1), (12, 16), (11, 2), (64, 2)]
)
@pytest.mark.parametrize("algorithm", ["da-rls", "da-cg", "sce-rls", "sce-cg", "wl-rls", "wl-cg"])
def test_at_other_sizes(algorithm, size, spreading):
    sizes = {"block_size": size, "spreading": spreading, "prefix": 5, "taps": 5}
    settings = Settings(algorithm=algorithm, **sizes, users=1, codes=(spreading - 1,), iterations=2)
    assert distance(settings, [1] * 20) < 1e-9


@pytest.mark.parametrize("users", [1, 5])
@pytest.mark.parametrize("side_info", ["estimated", "simplified"])
@pytest.mark.parametrize("algorithm", ["sce-lms", "sce-cg"])
def test_the_papers_estimators(algorithm, side_info, users):
    settings = Settings(algorithm=algorithm, side_info=side_info, users=users)
    assert distance(settings, [1] * 25) < 1e-9


def test_the_oracle_notices_a_small_change():
    assert distance(SMALL, [1] * 30, replace(SMALL, forgetting=SMALL.forgetting - 1e-6)) > 1e-9


@pytest.mark.parametrize("codes", [(0, 1, 2), (5, 0, 3, 6)])
def test_the_bounds_and_both_forms_of_the_exact_one(codes):
    settings = Settings(algorithm="mmse", codes=codes, users=len(codes))
    link, paper = Link(settings), dense.Matrices(settings)
    frames, truth = link.send(4)[0], link.side_info
    z = paper.f @ frames[:, settings.prefix :].T
    soft = open_detector(settings, truth).process(frames)
    for form in (paper.da_mmse, paper.sce_mmse):
        assert abs(soft - (form(truth) @ z).real.T).max() < 1e-9
    assert abs(mmse_weights(settings, truth) - equalized_mmse_weights(settings, truth)).max() < 1e-9
    widely_linear = open_detector(replace(settings, algorithm="wl-mmse"), truth).process(frames)
    assert abs(widely_linear - (paper.wl_mmse(truth) @ z).real.T).max() < 1e-9
    diagonal = open_detector(replace(settings, algorithm="sce-mmse"), truth).process(frames)
    expected = [paper.sce_output(b, truth.channel, truth.noise_variance, truth.users) for b in z.T]
    assert abs(diagonal - expected).max() < 1e-9


@pytest.mark.parametrize("algorithm", dense.FILTERS)
def test_weights_mean_what_the_interface_says(algorithm):
    settings = replace(SMALL, algorithm=algorithm)
    link = Link(settings)
    detector = open_detector(settings, link.side_info)
    detector.process(*link.send(settings.preamble_frames))
    frame = link.send(1)[0]
    v = np.fft.fft(frame[0, settings.prefix :].reshape(16, 4), axis=0, norm="ortho")
    expected = np.fft.ifft((detector.weights * v).sum(axis=1), norm="ortho").real
    assert abs(detector.process(frame)[0] - expected).max() < 1e-12


@pytest.mark.filterwarnings("ignore:the channel outlasts")
@pytest.mark.parametrize(
    ("bound", "rule", "modulation"),
    [("mmse", "da-rls", "bpsk"), ("wl-mmse", "wl-rls", "bpsk"), ("mmse", "da-rls", "qpsk")],
)
@pytest.mark.parametrize(
    "link", [{"channel": "cm2"}, {"timing_offset": 3.5}, {"channel": "cm2", "uplink": True}]
)
def test_a_bound_is_where_least_squares_settles_when_blocks_interfere(
    bound, rule, modulation, link
):
    blocks = 20_000
    settings = replace(
        SMALL, algorithm=rule, modulation=modulation, forgetting=1, snr_db=20, **link
    )
    link = Link(settings, seed=3)
    trained = open_detector(settings)
    trained.process(*link.send(blocks))
    known = open_detector(replace(settings, algorithm=bound), link.side_info)
    # Each weight is an average over the blocks, and the noise amplifies its error a few times.
    error = np.linalg.norm(known.weights - trained.weights) / np.linalg.norm(known.weights)
    assert error < 10 / np.sqrt(blocks)
