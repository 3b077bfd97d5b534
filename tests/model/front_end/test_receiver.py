"""The whole receiver, in floating point and bit-true, on packets as a converter gives them."""

from dataclasses import replace

import numpy as np
import pytest

from scfde import Engine, Settings
from scfde.model.link.packets import Arrival, converter_samples
from scfde.model.tally import Tally

GAP = 1501
LINK = {"algorithm": "sce-golay", "front_end": True, "crystal_ppm": 40, "snr_db": 14}

each_engine = pytest.mark.parametrize("engine", ["float", "fixed"])
pytestmark = pytest.mark.filterwarnings("ignore:the channel outlasts")


def link(**changes):
    return Settings.from_dict(LINK | changes)


def stream(arrivals):
    return np.concatenate(list(converter_samples((GAP, arrival) for arrival in arrivals)))


def received(engine, settings, samples, pilots=None, chunk=10**9):
    receiver = Engine(engine).open_receiver(settings, pilots)
    parts = [receiver.receive(samples[at : at + chunk]) for at in range(0, len(samples), chunk)]
    return [packet for part in (*parts, receiver.finish()) for packet in part], receiver


def sinr_of(engine, arrival):
    """The SINR of a packet that must come whole and alone, and its receiver."""
    sent = arrival.transmitter
    (packet,), receiver = received(engine, arrival.settings, stream([arrival]), sent.pilots)
    assert (receiver.counts.found, receiver.counts.lost, packet.is_cut) == (1, 0, False)
    assert abs(packet.start - GAP) <= arrival.settings.prefix + 4
    return Tally.of(packet.soft, sent.payload).sinr_db, receiver


@each_engine
@pytest.mark.parametrize(("algorithm", "train"), [("sce-golay", 8), ("da-rls", 20)])
def test_chunks_change_nothing(engine, algorithm, train):
    settings = link(algorithm=algorithm, crystal_ppm=-60)
    arrivals = [Arrival(settings, train, 36, 0, draw) for draw in range(2)]
    pilots, samples = arrivals[0].transmitter.pilots, stream(arrivals)
    # The first packet stops early, and comes again behind the second.
    samples = np.concatenate((samples[: GAP + 12_000], samples))
    whole, reference = received(engine, settings, samples, pilots)
    assert [packet.is_cut for packet in whole] == [True, False, False]
    for chunk in (173, 4096):
        packets, receiver = received(engine, settings, samples, pilots, chunk)
        assert (receiver.counts, receiver.crystal_ppm) == (reference.counts, reference.crystal_ppm)
        for packet, wanted in zip(packets, whole, strict=True):
            assert (packet.start, packet.is_cut) == (wanted.start, wanted.is_cut)
            np.testing.assert_array_equal(packet.soft, wanted.soft)


@each_engine
@pytest.mark.parametrize("early", range(4))
def test_strong_paths_at_both_ends_of_the_prefix(engine, early):
    """Wherever the packet falls among the steps of 4 chips, the estimate has the last path."""
    arrival = Arrival(link(modulation="qpsk", snr_db=30, crystal_ppm=0), 8, 20, 0, 1)
    taps = np.abs(arrival.link.taps) ** 2 / np.sum(np.abs(arrival.link.taps) ** 2)
    assert np.ptp(np.flatnonzero(taps > 0.1)) >= arrival.settings.prefix - 2
    (packet,), _ = received(engine, arrival.settings, stream([arrival])[early:])
    assert (packet.soft * arrival.transmitter.payload).min() > 0


@each_engine
@pytest.mark.parametrize("carrier_hz", [4e9, 8e9])
@pytest.mark.parametrize(("level_db", "ppm"), [(-15, 40), (-15, -40), (9, 40), (9, -40)])
def test_levels_dc_and_crystals_cost_little(engine, carrier_hz, level_db, ppm):
    """The packet drifts by 2.5 chips, and is held to one without any of those.

    On this draw they cost up to 1 dB, most of it for the drift.
    """
    plain = link(snr_db=10, crystal_ppm=0, level_db=0, level_spread_db=0, dc_offset=0)
    hard = replace(plain, crystal_ppm=ppm, carrier_hz=carrier_hz, level_db=level_db, dc_offset=0.25)
    sinr_db, receiver = sinr_of(engine, Arrival(hard, 8, 200))
    assert sinr_db > sinr_of("float", Arrival(plain, 8, 200))[0] - 1.2
    assert receiver.crystal_ppm == pytest.approx(ppm, abs=0.5)


@each_engine
@pytest.mark.parametrize(
    "sizes",
    [
        {"block_size": 16, "spreading": 4},
        {"block_size": 64, "spreading": 8, "prefix": 128},
        {"block_size": 64, "spreading": 1},
        {"block_size": 16, "spreading": 16},
    ],
    ids=lambda sizes: "-".join(map(str, sizes.values())),
)
def test_other_sizes(engine, sizes):
    sinr_db, receiver = sinr_of(engine, Arrival(link(**sizes), 8, 140))
    # Without spreading, much of the signal is aliased, and no interpolation can follow that part.
    assert sinr_db > (2 if sizes["spreading"] == 1 else 9)
    assert receiver.crystal_ppm == pytest.approx(40, abs=1.5)
    assert sinr_of(engine, Arrival(link(**sizes, crystal_ppm=0), 8, 20))[0] > 9


@each_engine
@pytest.mark.parametrize("blocks", [1, 4095])
def test_the_shortest_and_the_longest_payload(engine, blocks):
    assert sinr_of(engine, Arrival(link(block_size=16, spreading=4), 8, blocks))[0] > 9


@each_engine
@pytest.mark.parametrize("ppm", [0, 40])
def test_one_path_without_noise(engine, ppm):
    settings = link(channel="awgn", snr_db=200, crystal_ppm=ppm)
    for draw in range(4):
        assert sinr_of(engine, Arrival(settings, 8, 40, 0, draw))[0] > 15


@each_engine
def test_a_packet_without_the_wanted_code_is_rejected(engine):
    foreign, own = (Arrival(link(codes=codes), 8, 4) for codes in ((1, 2, 4), (0, 5, 6)))
    (packet,), receiver = received(engine, link(), stream([foreign, own]))
    assert (receiver.counts.found, receiver.counts.lost) == (1, 0)
    assert receiver.counts.rejected >= 1
    np.testing.assert_array_equal(np.sign(packet.soft), own.transmitter.payload)
