"""The preamble, and the detector that computes its taps from it."""

from dataclasses import replace

import numpy as np
import pytest

from scfde.model.detector import SideInfo
from scfde.model.detectors import open_detector
from scfde.model.detectors.golay import ChannelEstimate, estimate_channel, solve_taps
from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.link import Link, Transmitter
from scfde.model.prediction import predict
from scfde.model.settings import Settings, with_training
from tests.model.detectors import dense

GOLAY = Settings(algorithm="sce-golay")
# N, Nc, the prefix and the active codes. A block of 21 × 2 chips is no multiple of its word.
SIZES = [
    (8, 8, 9, (0, 1, 2)),
    (8, 8, 9, (7, 2, 4, 1, 0)),
    (8, 8, 9, (6,)),
    (12, 4, 9, (2, 0, 1, 3)),
    (21, 2, 3, (1, 0)),
    (32, 1, 9, (0,)),
]


def sized(size, spreading, prefix, codes, **more):
    sizes = {"block_size": size, "spreading": spreading, "prefix": prefix, "taps": prefix}
    return replace(GOLAY, codes=codes, users=len(codes), **sizes, **more)


@pytest.mark.parametrize("sizes", SIZES)
def test_the_taps_are_the_dense_widely_linear_solution(sizes):
    settings, rng = sized(*sizes), np.random.default_rng(0)
    preamble, chips = settings.preamble, settings.block_chips
    kept = rng.normal(size=(preamble.kept.sum(), 2)) @ [1, 1j]
    channel = np.zeros(chips, complex)
    channel[preamble.lags[preamble.kept]] = kept
    power = preamble.power(settings.users)
    estimate = ChannelEstimate(kept * power**0.5, 0.7 * power, 0)
    taps = solve_taps(settings, estimate, settings.active_codes)

    paper = dense.Matrices(settings)
    block = rng.normal(size=(chips, 2)) @ [1, 1j]
    wanted = paper.wl_mmse(SideInfo(channel, 0.7, settings.users)) @ paper.f @ block
    spectra = np.fft.fft(block.reshape(settings.block_size, -1), axis=0)
    assert np.fft.ifft((spectra * taps).sum(axis=1)).real == pytest.approx(wanted.real, abs=1e-10)


@pytest.mark.parametrize("frames", [4, 8, 12])
@pytest.mark.parametrize("sizes", SIZES[2:])
def test_without_noise_the_preamble_gives_the_channel_whatever_the_dc(sizes, frames):
    settings = sized(*sizes, preamble_frames=frames, snr_db=200)
    link, preamble = Link(settings), settings.preamble
    blocks = link.send(frames)[0][:, settings.prefix :] + (0.3 - 0.2j)
    found = estimate_channel(preamble, blocks, settings.users)
    taps = np.pad(link.taps, (0, preamble.kept.sum() - len(link.taps)))
    assert found.channel == pytest.approx(taps * preamble.power(settings.users) ** 0.5, abs=1e-9)


def test_the_preamble_has_the_power_of_all_users_and_at_least_of_three():
    for changes, power in ({"users": 1}, 3), ({"users": 7}, 7), ({"other_users_db": 10}, 21):
        chips, _ = Transmitter(replace(GOLAY, **changes)).blocks(-1, 11)
        assert (chips[1:9] ** 2) == pytest.approx(power / 8)
        assert not chips[0].any()
        assert np.array_equal(chips[1:9, :35], chips[1:9, -35:])
    data = Transmitter(Settings(other_users_db=10)).blocks(8, 2)[0]
    assert np.array_equal(chips[9:], data)


def test_the_estimates_of_snr_and_offset_are_unbiased():
    settings, draws = replace(GOLAY, carrier_offset_hz=-80e3), 200
    found = []
    for realization in range(draws):
        detector = open_detector(settings)
        detector.process(Link(settings, 0, realization).send(8)[0])
        found.append(detector.estimate)
    mean, error = np.mean(found, axis=0), np.std(found, axis=0) / draws**0.5
    # The mean in dB of a variance from 24 lags is 0.09 dB low, and the offset costs as much signal.
    assert (abs(mean - [10, -80e3]) < 4 * error).all()
    assert (error < [0.08, 600]).all()


def test_chunks_change_nothing_and_training_again_begins_a_packet():
    settings = replace(GOLAY, carrier_loop=True, carrier_offset_hz=1e5)
    (first, _), (second, sent) = (Link(settings, 0, n).send(40) for n in range(2))
    alone, pieces = open_detector(settings), open_detector(settings)
    soft = alone.process(second)
    pieces.process(first)
    parts = [pieces.process(second[at : at + 3], sent[at:8][:3]) for at in range(0, 40, 3)]
    assert np.array_equal(np.concatenate(parts), soft)
    assert not soft[:8].any()
    assert (soft * sent > 0)[8:].mean() > 0.99
    assert alone.carrier_hz == pytest.approx(1e5, rel=0.2)


def test_a_measurement_of_the_carrier_acts_eight_blocks_later():
    settings = replace(GOLAY, carrier_loop=True)
    chips = Link(settings).send(30)[0]
    turned = chips.copy()
    turned[10] *= np.exp(0.1j)
    plain, changed = (open_detector(settings).process(each) for each in (chips, turned))
    assert np.flatnonzero((plain != changed).any(axis=1))[:2].tolist() == [10, 18]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("level", [0, 1e-160, 1e3])
def test_a_preamble_of_zeros_or_noise_gives_finite_taps_and_spares_the_next_packet(level):
    detector, link = open_detector(GOLAY), Link(GOLAY)
    noise = np.random.default_rng(0).normal(size=(12, GOLAY.frame_chips))
    assert np.isfinite(detector.process(level * noise)).all()
    assert np.isfinite(detector.estimate).all()
    detector.process(*link.send(8))
    assert predict(link, detector.weights).sinr_db > 7


def test_what_cannot_work_is_refused_with_the_cure():
    with pytest.raises(InputError, match=r"words of 256 chips.*--block-size to 32"):
        replace(GOLAY, block_size=16, prefix=100)
    with pytest.raises(InputError, match="multiple of 4"):
        replace(GOLAY, preamble_frames=6)
    with pytest.raises(InputError, match="frames of the preamble"):
        with_training(GOLAY, 500)
    with pytest.raises(InputError, match="8 frames of its preamble, not on 20"):
        open_detector(GOLAY).process(*Link(GOLAY).send(20))
    with pytest.warns(ScfdeWarning, match="shorter preamble"):
        open_detector(replace(GOLAY, carrier_loop=True, carrier_offset_hz=6e5))
