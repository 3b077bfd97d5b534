"""The bit-true carrier loop, and formats with and without its signals."""

from dataclasses import replace

import pytest

from scfde import Engine, Format, Formats, InputError, Link, Settings
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.signals import CARRIER_LOOP
from scfde.model.errors import ScfdeWarning
from scfde.studies.packets import PacketStudy
from scfde.studies.pool import Pool
from scfde.studies.wordlength import Scenario, Suite, measure_loss

PACKET = Settings(carrier_loop=True, train_interval=1, update_interval=29)


def test_a_packet_at_40_ppm_is_within_0_2_db_of_float_without_offset():
    """All runs share channels, data and noise, so chance moves the loss by only about 0.01 dB."""
    packets = PacketStudy()
    reference = packets.sinr_db(Settings(), "float")
    assert reference - packets.against_offset(PACKET, [160])[0] < 0.2
    assert reference - packets.against_offset(replace(PACKET, carrier_loop=False), [4])[0] > 3


def test_a_drift_of_a_whole_chip_ruins_frozen_weights():
    still, drifting = PacketStudy(channels=2).against_drift(PACKET, [0, 1])
    assert still - drifting > 2


@pytest.mark.parametrize("algorithm", ["da-rls", "da-cg-geared", "da-lms"])
@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_the_loop_finds_the_offset(algorithm, engine):
    """ε has a deviation of about 0.06 rad, so ω has one of about 0.06/(16·29) rad, or 200 Hz."""
    settings = replace(PACKET, algorithm=algorithm, carrier_offset_hz=-60e3, channel="awgn")
    chips, sent = Link(settings).send(1000)
    detector = Engine(engine).open(settings)
    detector.process(chips, sent[:200])
    assert detector.carrier_hz == pytest.approx(-60e3, abs=1500)


def test_formats_gain_and_lose_the_signals_of_the_loop(tmp_path):
    plain = Formats.default("da-cg")
    looped = checked_formats(replace(PACKET, algorithm="da-cg"), plain)
    assert list(looped) == [*plain, *CARRIER_LOOP]
    mine = looped.replace(frequency=Format(20, 21))
    mine.save(tmp_path / "mine.toml")
    assert Formats.load(tmp_path / "mine.toml") == mine
    assert checked_formats(replace(PACKET, algorithm="da-cg"), mine) == mine
    assert checked_formats(Settings(algorithm="da-cg"), mine) == plain


def test_half_of_the_signals_of_the_loop_are_refused():
    with pytest.raises(InputError, match="no format is given for unrotated"):
        Formats.default("da-rls").replace(frequency=Format(20, 21))


@pytest.mark.parametrize("algorithm", ["da-rls", "da-cg-geared"])
@pytest.mark.parametrize(("size", "spreading"), [(8, 8), (256, 1), (256, 8), (64, 32)])
def test_the_default_loop_follows_100_khz_at_any_size(algorithm, size, spreading):
    """That is up to 0.078 cycles a block. Both engines see the same chips."""
    sizes = {"block_size": size, "spreading": spreading, "users": min(spreading, 3)}
    settings = Settings(algorithm=algorithm, carrier_loop=True, carrier_offset_hz=100e3, **sizes)
    with Pool(1) as pool:
        suite = Suite((Scenario(settings, train=200, slow=True),), channels=2)
        assert measure_loss(suite, [Formats.default(algorithm)], pool)[0].db < 0.1


@pytest.mark.parametrize(("heading", "width"), [("format = 1", 19), ("", 19), ("format = 2", 22)])
def test_the_format_of_a_file_decides_which_loop_it_leaves_out(tmp_path, heading, width):
    path = tmp_path / "mine.toml"
    Formats.default("da-rls").save(path)
    path.write_text(path.read_text("utf-8").replace("format = 2", heading), "utf-8")
    Formats.load(path).replace(tap=Format(12, 8)).save(copy := tmp_path / "copy.toml")
    assert checked_formats(PACKET, Formats.load(copy))["frequency"].width == width


def test_an_offset_past_the_word_of_the_frequency_is_named():
    settings = Settings(block_size=256, carrier_loop=True, carrier_offset_hz=100e3)
    short = checked_formats(settings).replace(frequency=Format(19, 22))
    with pytest.warns(ScfdeWarning, match="past the 80.01 kHz that the format of 'frequency'"):
        Engine("fixed", short).open(settings)


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_an_offset_past_the_lock_range_is_named(engine):
    with pytest.warns(ScfdeWarning, match="916.4 kHz that the carrier loop of da-rls locks to"):
        Engine(engine).open(replace(PACKET, carrier_offset_hz=-1e6))
