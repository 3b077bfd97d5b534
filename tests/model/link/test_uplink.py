"""The uplink, in which each user has a channel of its own."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import hadamard

from scfde.model.detector import SideInfo
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError
from scfde.model.link import Link, Transmitter
from scfde.model.link.channel import Channel
from scfde.model.link.source import impulse_response
from scfde.model.settings import Settings

UPLINK = Settings(uplink=True, snr_db=200)

pytestmark = pytest.mark.filterwarnings("ignore:the channel outlasts")


@pytest.mark.parametrize(
    "changes",
    [
        {"channel": "cm2", "modulation": "qpsk"},
        {"channel": "awgn", "timing_offset": 0.4},
        {"doppler_hz": 1e5, "users": 2, "joining_users": 1, "join_block": 2},
        {"oversampling": 3, "channel": "cm1"},
    ],
)
def test_the_chips_are_the_sum_of_each_users_own_convolution(changes):
    settings = replace(UPLINK, other_users_db=(6, -6), **changes)
    link, length = Link(settings, 1, 2), settings.frame_chips
    expected = np.zeros((4, length), complex)
    for user, values in enumerate(Transmitter(settings, 1, 2).symbols(0, 5)):
        qpsk = (values[:, ::2] + 1j * values[:, 1::2]) / np.sqrt(2)
        symbols = qpsk if settings.modulation == "qpsk" else values
        blocks = np.kron(symbols, hadamard(8)[user] / np.sqrt(8)) * 10 ** ((0, 6, -6)[user] / 20)
        sent = np.hstack((blocks[:, -settings.prefix :], blocks)).ravel()
        channel = Channel(settings, 1, 2, user)
        for block in range(4):
            received = np.convolve(sent, channel.chip_taps(block)[0])[channel.lead :]
            expected[block] += received[block * length :][:length]
    # The waveform's pulses are cut off at their span.
    error = np.linalg.norm(link.send(4)[0] / link.gain - expected) / np.linalg.norm(expected)
    assert error < (0.01 if settings.oversampling > 1 else 1e-8)


def test_the_channels_are_independent_and_the_wanted_one_is_the_downlinks():
    draws = 200
    links = [Link(UPLINK, 0, draw) for draw in range(draws)]
    taps = np.array([link.side_info.uplink / link.gain for link in links])
    assert np.linalg.norm(taps, axis=2) == pytest.approx(np.ones((draws, 3)))
    downlink = Link(replace(UPLINK, uplink=False), 0, 7)
    assert taps[7, 0] == pytest.approx(downlink.taps / downlink.gain)
    every = taps.reshape(3 * draws, -1)
    assert (abs(every @ every.conj().T) > 0.999).sum() == len(every)
    products = np.einsum("dkl,djl->kj", taps, taps.conj()) / draws
    assert abs(products - np.eye(3)).max() < 2 / np.sqrt(draws)
    more = Link(replace(UPLINK, users=5), 0, 7)
    assert more.side_info.uplink[:3] / more.gain == pytest.approx(taps[7])


def test_the_chips_have_unit_power():
    chips = Link(replace(UPLINK, other_users_db=10, snr_db=5), 0, 1).send(1000)[0]
    assert np.mean(abs(chips) ** 2) == pytest.approx(1, abs=5 / np.sqrt(1000 * 32))


def test_a_file_gives_each_user_another_row_or_is_refused(tmp_path):
    rows = np.random.default_rng(0).normal(size=(4, 80)).view(complex) * 0.8 ** np.arange(40)
    np.save(path := tmp_path / "four.npy", rows)
    settings = replace(UPLINK, channel=str(path), users=4)
    for draw in range(6):
        assert len({impulse_response(settings, 0, draw, user).taps[0] for user in range(4)}) == 4
    with pytest.raises(InputError, match=r"5 users needs a response for each, and four\.npy"):
        Link(replace(settings, joining_users=1))


def test_one_profile_gives_each_user_other_phases(tmp_path):
    (path := tmp_path / "profile.csv").write_text("delay_ns,power_db\n0,0\n1,-1\n2,-2\n4,-3\n")
    taps = Link(replace(UPLINK, channel=str(path))).side_info.uplink
    assert np.linalg.matrix_rank(taps, tol=1e-3) == 3


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"algorithm": "sce-golay"}, "every user's channel"), ({"front_end": True}, "one sender")],
)
def test_what_knows_one_channel_only_is_refused(changes, reason):
    with pytest.raises(InputError, match=reason):
        replace(UPLINK, **changes)


def test_a_bound_is_not_content_with_one_channel():
    with pytest.raises(InputError, match="a response for each user"):
        open_detector(replace(UPLINK, algorithm="mmse"), SideInfo(np.ones(1, complex), 0.1, 3))
