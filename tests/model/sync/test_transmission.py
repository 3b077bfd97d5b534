from dataclasses import replace

import numpy as np
import pytest

from scfde.model.errors import InputError
from scfde.model.link import Link, Transmitter
from scfde.model.link.packets import PacketTransmitter
from scfde.model.settings import Settings
from scfde.model.sync import Transmission
from scfde.model.sync.sampler import ChipClock, Sampler

PAPER = Settings()

pytestmark = pytest.mark.filterwarnings("ignore:the channel outlasts")


def test_a_capture_is_the_link_itself():
    burst = Transmission(blocks=20, train=5, samples_per_chip=1, seed=3, realization=2)
    recording = burst.record(PAPER)
    chips, symbols = Link(PAPER, 3, 2).send(20)
    assert recording.framed
    np.testing.assert_allclose(np.concatenate(list(recording.parts(1000))), chips.ravel())
    np.testing.assert_array_equal(recording.pilots, symbols[:5])
    np.testing.assert_array_equal(burst.symbols(PAPER), symbols)


def test_packets_repeat_the_preamble_with_new_data_and_silence_between():
    settings = Settings(algorithm="sce-golay", channel="awgn", snr_db=200, gap_blocks=2)
    plan = Transmission(blocks=3, train=0, packets=2, samples_per_chip=1)
    recording = plan.record(settings)
    chips, symbols = Transmitter(settings).blocks(0, 14)
    wanted = np.concatenate([chips[:11], 0 * chips[:2], chips[:8], chips[11:]])
    samples = np.concatenate(list(recording.parts(1000))) / Link(settings).gain
    np.testing.assert_allclose(samples, wanted.ravel(), atol=1e-8)
    np.testing.assert_array_equal(plan.symbols(settings), symbols[8:])
    assert recording.pilots is None


@pytest.mark.parametrize("rate", [1.5, 2, 2.37, 3, 20])
def test_the_snr_does_not_depend_on_the_sample_rate(rate):
    burst = Transmission(blocks=60, train=0, samples_per_chip=rate, delay=10.3, clock_ppm=100)
    clock, chips = ChipClock(10.3, 1 / (1 + 100e-6) - 1), []
    for settings in (PAPER, replace(PAPER, snr_db=200)):
        sampler = Sampler(burst.record(settings), settings, rate)
        chips.append(sampler.frames(clock, 60) / Link(replace(settings, oversampling=3)).gain)
    # The variance of 17,460 complex samples is known to 0.8 %.
    assert np.var(chips[0] - chips[1]) == pytest.approx(0.1, rel=0.035)
    link = Link(replace(PAPER, snr_db=200, oversampling=3))
    np.testing.assert_allclose(chips[1], link.send(60)[0] / link.gain, atol=0.02)


def test_samples_do_not_depend_on_how_they_are_read():
    recording = Transmission(blocks=8, train=4, delay=3.7, carrier_ppm=9, clock_ppm=50).record(
        PAPER
    )
    whole = recording.read(0, len(recording))
    np.testing.assert_allclose(np.concatenate(list(recording.parts(501))), whole, atol=2e-3)


@pytest.mark.parametrize(
    "wrong", [{"train": 1001}, {"samples_per_chip": 0.5}, {"delay": -1}, {"clock_ppm": np.nan}]
)
def test_impossible_plans(wrong):
    with pytest.raises(InputError, match=f"{next(iter(wrong))} must be from"):
        Transmission(**wrong).record(PAPER)


@pytest.mark.parametrize(("algorithm", "train"), [("sce-golay", 8), ("da-rls", 5)])
def test_packets_of_the_front_end_are_their_chips_and_the_gaps(algorithm, train):
    settings = Settings(
        algorithm=algorithm, front_end=True, channel="awgn", snr_db=200, gap_blocks=2
    )
    plan = Transmission(blocks=3, train=5, packets=2, samples_per_chip=1, seed=1, realization=2)
    recording = plan.record(settings)
    first, second = (PacketTransmitter(settings, train, 3, 1, 2, block) for block in (0, 3))
    wanted = np.concatenate([first.chips, np.zeros(2 * settings.frame_chips), second.chips])
    samples = np.concatenate(list(recording.parts(1000))) / Link(settings).gain
    np.testing.assert_allclose(samples, wanted, atol=1e-8)
    np.testing.assert_array_equal(plan.symbols(settings), [*first.payload, *second.payload])
    np.testing.assert_array_equal(recording.pilots, second.pilots)


@pytest.mark.parametrize("rate", [1, 3])
def test_a_crystal_moves_the_carrier_and_the_clock_once(rate):
    plan = Transmission(blocks=8, train=4, samples_per_chip=rate)
    one = plan.record(replace(PAPER, crystal_ppm=90, carrier_hz=6e9))
    both = replace(plan, carrier=6e9, carrier_ppm=90, clock_ppm=90).record(PAPER)
    assert (len(one), one.carrier, one.framed) == (len(both), 6e9, False)
    np.testing.assert_array_equal(one.read(0, len(one)), both.read(0, len(one)))
