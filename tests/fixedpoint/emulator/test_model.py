from dataclasses import replace

import numpy as np
import pytest

from scfde.fixedpoint.emulator import Counts, Emulator, Program, Replay, uniform
from scfde.fixedpoint.formats import Format, Formats
from scfde.model.detector import Mode
from scfde.model.detectors import open_detector
from scfde.model.errors import InputError
from scfde.model.link import Link, spreading_codes
from scfde.model.prediction import predict
from scfde.model.settings import Settings

FINE = Formats.default("da-rls").replace(input=Format(14, 10))


def chips_of(words, formats):
    return (words[..., 0] + 1j * words[..., 1]) * formats["input"].lsb


@pytest.mark.filterwarnings("ignore:the channel outlasts")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"users": 7, "other_users_db": (3.0, -2.0)},
        {"prefix": 8, "codes": (5, 2, 7)},
        {"prefix": 3},
        {"prefix": 0},
        {"block_size": 8, "spreading": 2, "prefix": 15, "taps": 16, "users": 2},
    ],
    ids=str,
)
def test_the_tables_do_what_spreading_prefix_and_convolution_do(changes):
    settings = Settings(snr_db=200, **changes)
    program, link, blocks = Program.of(settings, FINE, 3, 5), Link(settings, 3, 5), 4
    words, symbols = Emulator(program).generate(blocks)

    layout, size = program.layout, settings.block_size
    draws = uniform.draw(uniform.seeded(program.seeds), blocks * layout.slots)
    bits = [
        [uniform.field(d, layout.noise_bits + k, 1) for k in range(settings.users)] for d in draws
    ]
    drawn = 1 - 2 * np.reshape(bits, (blocks, layout.slots, -1))[:, :size]
    everyone = np.roll(drawn, size - layout.slots, axis=1)
    block = (everyone @ spreading_codes(settings)).reshape(blocks, -1)
    sent = np.hstack([block[:, block.shape[1] - settings.prefix :], block]).ravel()
    expected = np.convolve(sent, link.side_info.channel)[: len(sent)]

    assert np.array_equal(symbols, everyone[..., 0])
    assert np.abs(chips_of(words, FINE).ravel() - expected).max() < 2 * FINE["input"].lsb


def test_the_chips_have_unit_power_and_the_noise_its_share():
    settings, formats = Settings(snr_db=6), Formats.default("da-rls")
    program = Program.of(settings, formats)
    noisy, symbols = Emulator(program).generate(400)
    clean, _ = Emulator(replace(program, noise_scale=0)).generate(400)
    noise = chips_of(noisy - clean, formats)
    assert np.mean(np.abs(chips_of(noisy, formats)) ** 2) == pytest.approx(1, rel=0.02)
    assert np.var(noise) == pytest.approx(
        Link(settings).side_info.noise_variance, rel=4 / np.sqrt(noise.size)
    )
    assert abs(symbols.mean()) < 4 / np.sqrt(symbols.size)


def test_chunks_change_nothing_and_seeds_change_everything():
    whole = Emulator(Program.of(Settings())).generate(5)[0]
    parts = Emulator(Program.of(Settings()))
    assert np.array_equal(np.vstack([parts.generate(n)[0] for n in (2, 0, 3)]), whole)
    for seed, realization in ((1, 0), (0, 1)):
        other = Program.of(Settings(channel="awgn"), None, seed, realization)
        assert not np.isin(other.seeds, Program.of(Settings(channel="awgn")).seeds).any()


def test_the_replay_errs_as_often_as_theory_says_of_its_weights():
    settings, formats = Settings(snr_db=6), Formats.default("da-rls")
    replay = Replay(settings, formats, Program.of(settings, formats, 0, 2))
    replay.run(300, Mode.TRAIN)
    tally = replay.run(8000, Mode.FROZEN).tally(formats)
    theory = predict(Link(settings, 0, 2), replay.detector.weights)
    assert tally.bits == 8000 * 32
    assert tally.ber == pytest.approx(theory.ber, rel=4 / np.sqrt(tally.errors))
    assert tally.sinr_db == pytest.approx(theory.sinr_db, abs=0.07)


def test_the_golden_bound_sees_the_link_it_expects():
    settings, formats = Settings(algorithm="mmse", snr_db=14, users=7), Formats.default("da-rls")
    link = Link(settings)
    words, sent = Emulator(Program.of(replace(settings, algorithm="da-rls"))).generate(2000)
    detector = open_detector(settings, link.side_info)
    soft = detector.process(chips_of(words, formats))
    amplitude = np.mean(soft * sent)
    sinr_db = 10 * np.log10(amplitude**2 / 2 / np.var(soft - amplitude * sent))
    assert sinr_db == pytest.approx(predict(link, detector.weights).sinr_db, abs=0.15)


def test_counts_add_and_subtract():
    assert Counts(4, 1, -7, 9) + Counts(2, 0, 3, 1) - Counts(1, 1, 1, 1) == Counts(5, 0, -5, 9)


@pytest.mark.filterwarnings("ignore:the channel outlasts")
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users": 8}, "up to 7 users"),
        ({"doppler_hz": 10.0}, "no doppler_hz"),
        ({"interferer_db": 0.0}, "no interferer_db"),
        ({"channel_cut": 0}, "raise taps"),
        ({"block_size": 64, "taps": 300}, "up to 256 taps"),
        ({"algorithm": "sce-rls"}, "sce-rls"),
    ],
)
def test_a_link_that_the_emulator_cannot_make_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Program.of(Settings(**changes))
