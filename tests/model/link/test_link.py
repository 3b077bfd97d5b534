"""The link: its equation, its random streams and its impairments."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import hadamard

from scfde.fixedpoint.emulator import Program
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.link import Link, Transmitter, pulse
from scfde.model.link.channel import prefix_shortfall
from scfde.model.link.kernels import add_noise
from scfde.model.link.source import impulse_response
from scfde.model.prediction import predict
from scfde.model.settings import Settings
from scfde.model.tally import Tally

CLEAN = Settings(snr_db=200)
VARIANTS = [
    {},
    {"channel_cut": 0},
    {"oversampling": 3},
    {"oversampling": 2, "doppler_hz": 1e5, "timing_offset": -1.3},
    {"doppler_hz": 1e5, "carrier_offset_hz": 8e4, "interferer_db": 3},
    {"joining_users": 2, "join_block": 5, "other_users_db": (3, -3)},
    {"block_size": 1, "spreading": 2, "prefix": 1, "taps": 2, "users": 2, "oversampling": 2},
    {"uplink": True, "channel": "cm2", "modulation": "qpsk", "joining_users": 1, "join_block": 5},
    {"uplink": True, "oversampling": 2, "doppler_hz": 1e5, "timing_offset": -1.3},
]

pytestmark = pytest.mark.filterwarnings("ignore:the channel outlasts")


def unscaled(settings, blocks=6):
    link = Link(settings, seed=1)
    return link.send(blocks)[0] / link.gain


def counted(settings, blocks, realization=0):
    link = Link(settings, 0, realization)
    chips, symbols = link.send(blocks)
    return Tally.of(open_detector(settings, link.side_info).process(chips), symbols)


@pytest.mark.parametrize("changes", [{}, {"prefix": 8}, {"channel_cut": 0}, {"codes": (6, 1, 3)}])
def test_chips_are_a_linear_convolution_of_the_spread_symbols(changes):
    settings = replace(CLEAN, **changes)
    symbols = Transmitter(settings, seed=1).symbols(0, 6)
    codes = hadamard(8)[list(settings.active_codes)] / np.sqrt(8)
    blocks = np.einsum("kbn,kp->bnp", symbols, codes).reshape(6, 256)
    sent = np.hstack([blocks[:, -settings.prefix :], blocks]).ravel()
    paths = impulse_response(settings, seed=1).taps[: settings.kept_taps]
    length = (len(paths) + 2) // 3 + (0 if settings.kept_taps else pulse.SPAN)
    lags = np.arange(length)[:, None] - np.arange(len(paths)) / 3
    taps = pulse.raised_cosine(lags, 0.5) @ paths
    expected = np.convolve(sent, taps / np.linalg.norm(taps))[: len(sent)]
    # A long channel leaves out the pulse beyond 32 chips, where it is below 1e-5.
    assert abs(unscaled(settings).ravel() - expected).max() < (1e-8 if settings.kept_taps else 1e-3)
    assert np.array_equal(Link(settings, seed=1).send(6)[1], symbols[0])


def test_a_channel_longer_than_the_prefix_warns_and_costs():
    with pytest.warns(ScfdeWarning, match="outlasts the prefix of 8"):
        short = counted(Settings(algorithm="mmse", prefix=8, snr_db=30), 200)
    with warnings.catch_warnings(action="error"):
        whole = counted(Settings(algorithm="mmse", snr_db=30), 200)
    assert short.sinr_db < whole.sinr_db - 6


@pytest.mark.parametrize("changes", VARIANTS)
def test_blocks_do_not_depend_on_chunks_or_order(changes):
    settings = Settings(**changes)
    whole, link = Link(settings, 2, 7).send(12), Link(settings, 2, 7)
    for first, count in ((4, 8), (0, 1), (1, 0), (1, 3)):
        link.position = first
        for part, expected in zip(link.send(count), whole, strict=True):
            assert np.array_equal(part, expected[first : first + count])


@pytest.mark.parametrize("changes", [*VARIANTS[:3], {"interferer_db": 9, "other_users_db": 6}])
def test_chips_have_unit_power(changes):
    chips = Link(Settings(**changes)).send(1000)[0]
    assert np.mean(abs(chips) ** 2) == pytest.approx(1, abs=4 / np.sqrt(1000 * 32))


def test_settings_share_their_channel_data_and_noise():
    def noise(**changes):
        settings = Settings(**changes)
        added = unscaled(settings) - unscaled(replace(settings, snr_db=200))
        return added * 10 ** (settings.snr_db / 20)

    assert np.allclose(noise(), noise(snr_db=3, users=7, algorithm="sce-cg"), atol=1e-8)
    few, many = (Transmitter(Settings(users=count)).symbols(0, 5) for count in (2, 7))
    assert np.array_equal(few, many[:2])
    assert not np.array_equal(Link(CLEAN, 0, 1).send(2)[1], Link(CLEAN, 1, 0).send(2)[1])


def test_symbols_are_fair_and_independent():
    symbols = Transmitter(Settings(block_size=128, users=4)).symbols(0, 2000).astype(float)
    products = [symbols * np.roll(symbols, shift, axis) for axis in range(3) for shift in (1, 2)]
    products += [symbols, symbols * np.roll(symbols, 64, 2)]
    assert max(abs(product.mean()) for product in products) < 4 * np.sqrt(2 / symbols.size)


def test_noise_is_white_and_gaussian_far_into_its_tails():
    edges, counts, total = np.array([1, 2, 3, 4, 4.5, 5, 5.3]), 0, 0
    for first in range(0, 100_000, 1000):
        noise = np.zeros((1000, 500), complex)
        add_noise(noise, np.uint64(1), first, np.sqrt(2))
        parts = abs(noise.view(float))
        large = parts[parts > 1]
        counts, total = counts + np.array([(large > e).sum() for e in edges]), total + parts.size
    expected = 2 * stats.norm.sf(edges) * total
    assert (abs(counts - expected) < 4 * np.sqrt(expected)).all()
    assert stats.kstest(np.angle(noise).ravel(), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-4
    neighbours = [np.roll(noise, 1, axis).conj() for axis in (0, 1)]
    for other in (noise, *neighbours):
        assert abs(np.mean(noise * other)) < 4 * np.sqrt(8 / noise.size)


@pytest.mark.parametrize("oversampling", [1, 2, 3])
@pytest.mark.parametrize("snr_db", [0, 4, 7])
def test_one_user_on_awgn_follows_the_q_function(snr_db, oversampling):
    flat = {"channel": "awgn", "users": 1, "oversampling": oversampling}
    tally = counted(Settings(algorithm="mmse", snr_db=snr_db, **flat), 8000)
    expected = stats.norm.sf(np.sqrt(2 * 10 ** (snr_db / 10))) * tally.bits
    assert abs(tally.errors - expected) < 4 * np.sqrt(expected)
    assert tally.sinr_db == pytest.approx(snr_db, abs=4 * 4.35 * np.sqrt(4 / tally.bits))


def test_the_waveform_level_link_has_the_chip_level_ber():
    settings = Settings(algorithm="mmse", snr_db=6)
    # Any timing offset makes the chip-level link keep the skirts that lie outside its L taps.
    plain, skirted, waveform = (
        sum((counted(replace(settings, **changes), 1000, r) for r in range(20)), Tally())
        for changes in ({}, {"timing_offset": 1e-9}, {"oversampling": 3})
    )
    assert abs(skirted.errors - waveform.errors) < 4 * np.sqrt(skirted.errors + waveform.errors)
    assert waveform.sinr_db == pytest.approx(plain.sinr_db, abs=0.15)


@pytest.mark.parametrize("rolloff", [0.25, 0.5, 1])
def test_two_root_pulses_make_the_raised_cosine(rolloff):
    taps, time = pulse.pulse_taps(8, rolloff, span=40), np.arange(-640, 641) / 8
    assert abs(np.convolve(taps, taps) - pulse.raised_cosine(time, rolloff)).max() < 2e-4
    t = 0.37
    textbook = np.sinc(t) * np.cos(np.pi * rolloff * t) / (1 - (2 * rolloff * t) ** 2)
    assert pulse.raised_cosine(t, rolloff) == pytest.approx(textbook)


def test_unequal_powers():
    alone, equal = (unscaled(replace(CLEAN, users=count)) for count in (1, 3))
    loud = unscaled(replace(CLEAN, other_users_db=20))
    assert np.allclose(loud - alone, 10 * (equal - alone), atol=1e-7)


def test_users_join_at_their_block():
    joined = unscaled(replace(CLEAN, joining_users=2, join_block=3))
    assert np.allclose(joined[:3], unscaled(CLEAN)[:3])
    assert np.allclose(joined[3:, 35:], unscaled(replace(CLEAN, users=5))[3:, 35:])


@pytest.mark.parametrize("oversampling", [1, 3])
def test_sampling_late_brings_later_chips(oversampling):
    settings = replace(CLEAN, channel="awgn", oversampling=oversampling)
    sent = Transmitter(settings, seed=1).blocks(0, 6)[0].ravel()
    late = unscaled(replace(settings, timing_offset=2.25)).ravel()
    expected = (
        pulse.raised_cosine(np.arange(300)[:, None] + 2.25 - np.arange(400), 0.5) @ sent[:400]
    )
    assert abs(late[:300] - expected).max() < 5e-3


def test_a_carrier_offset_turns_the_chips_and_an_interferer_adds_a_tone():
    time, plain = np.arange(6 * 291).reshape(6, 291) * 0.375e-9, unscaled(CLEAN)
    turned = unscaled(replace(CLEAN, carrier_offset_hz=8e5))
    assert np.allclose(turned, plain * np.exp(2j * np.pi * 8e5 * time))
    jammed = unscaled(replace(CLEAN, interferer_db=20, interferer_hz=-3e8))
    assert np.allclose(jammed - plain, np.sqrt(100 / 8) * np.exp(-2j * np.pi * 3e8 * time))


@pytest.mark.parametrize(("ppm", "carrier_hz"), [(1000, 4e9), (-500, 8e9)])
def test_a_crystal_speeds_up_the_chips_and_the_carrier_alike(ppm, carrier_hz):
    """Wherever the drift is a whole number of chips, a sample is the chip so much further on."""
    settings = replace(CLEAN, channel="awgn", crystal_ppm=ppm, carrier_hz=carrier_hz)
    sent = Transmitter(settings).blocks(0, 101)[0].ravel()
    samples = np.arange(2000, 29_000, 2000)
    turn = np.exp(2j * np.pi * ppm * 1e-6 * carrier_hz * samples * 0.375e-9)
    link = Link(settings)
    received = link.send(100)[0].ravel()[samples] / link.gain
    assert np.allclose(received, sent[samples + samples * ppm // 10**6] * turn, atol=0.01)


def test_chunks_change_nothing_behind_a_crystal():
    settings = Settings(crystal_ppm=-37.3)
    whole, link = Link(settings, 2, 7).send(300), Link(settings, 2, 7)
    for first, count in ((250, 50), (0, 1), (1, 0), (1, 249)):
        link.position = first
        for part, expected in zip(link.send(count), whole, strict=True):
            assert np.array_equal(part, expected[first : first + count])


def test_a_crystal_makes_the_link_one_that_changes():
    settings = Settings(algorithm="mmse", crystal_ppm=1, carrier_offset_hz=-4000)
    assert settings.offset_hz == pytest.approx(0)
    link = Link(settings)
    with pytest.warns(ScfdeWarning, match="no bound on one that changes"):
        detector = open_detector(settings, link.side_info)
    with pytest.raises(InputError):
        predict(link, detector.weights)
    with pytest.raises(InputError, match="emulator has no crystal_ppm"):
        Program.of(Settings(crystal_ppm=1))


def test_drift_decorrelates_as_clarkes_model_says():
    settings = Settings(
        doppler_hz=2.405 / (2 * np.pi * 1000 * 109.125e-9)
    )  # J0's zero at block 1000
    channels = [Link(settings, 0, r).channel for r in range(200)]
    for block, expected in ((0, 1), (500, 0.670), (1000, 0)):
        overlaps = [np.vdot(c.chip_taps(0), c.chip_taps(block)).real for c in channels]
        assert np.mean(overlaps) == pytest.approx(expected, abs=4 * stats.sem(overlaps) + 1e-9)


def test_tracking_follows_a_drift_that_frozen_weights_lose():
    def sinr_db(track):
        settings = Settings(snr_db=16, doppler_hz=1e3, forgetting=0.98, track=track)
        link, detector = Link(settings), open_detector(settings)
        chips, symbols = link.send(3000)
        return Tally.of(detector.process(chips, symbols[:200])[-200:], symbols[-200:]).sinr_db

    assert sinr_db(True) > sinr_db(False) + 6


def test_a_file_of_channels_wraps_round(tmp_path):
    np.save(tmp_path / "two.npy", np.array([[1, 0, 0.5j, 0], [1, 1, 0, 0]]))
    settings = Settings(channel=str(tmp_path / "two.npy"), channel_rate=1 / 0.375e-9)
    link = Link(settings, 0, 2)
    assert link.taps[:4] / link.gain == pytest.approx(np.array([1, 0, 0.5j, 0]) / np.sqrt(1.25))
    bound = open_detector(replace(settings, algorithm="mmse"), link.side_info)
    assert predict(link, bound.weights).sinr_db > 8


def test_a_bad_seed_is_refused():
    with pytest.raises(InputError, match="seed must be a whole number"):
        Link(CLEAN, seed=-1)


def test_only_the_papers_channel_is_cut(tmp_path):
    paper, asked = Link(Settings()), Link(Settings(channel="cm2", channel_cut=100))
    assert len(paper.taps) == 34
    assert np.array_equal(paper.taps, asked.taps)
    assert Settings(channel_cut=0).channel == "cm2"
    for model in ("cm1", "cm2", "cm6"):
        paths = impulse_response(Settings(channel=model)).taps
        assert 3 * len(Link(Settings(channel=model)).taps) >= len(paths) > 300


def test_a_late_last_path_keeps_all_its_energy(tmp_path):
    """It lies a third of a chip past lag 60, where its pulse reaches the lags after it."""
    np.save(tmp_path / "late.npy", np.r_[1.0, np.zeros(180), 1.0])
    power = abs(Link(Settings(channel=str(tmp_path / "late.npy"))).taps) ** 2
    alone = (pulse.raised_cosine(np.arange(-30, 30) - 1 / 3, 0.5) ** 2).sum()
    assert power[30:].sum() / power[0] == pytest.approx(alone, rel=1e-3)


def test_the_prefix_that_the_warning_names_holds_the_channel():
    with pytest.warns(ScfdeWarning, match="outlasts the prefix of 35") as caught:
        Link(Settings(channel="cm2"))
    advice = re.search(r"--prefix (\d+) with --block-size (\d+)", str(caught[0].message))
    held = Settings(channel="cm2", prefix=int(advice[1]), block_size=int(advice[2]))
    assert prefix_shortfall(held) is None
    assert prefix_shortfall(replace(held, prefix=held.prefix - 1))
