"""Recordings through the receiver's own front end: their gain, their faults, and their errors."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from scfde import Engine, Settings
from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.io.recordings import Recording
from scfde.model.io.recordings.recording import Filled
from scfde.model.sync import Transmission
from scfde.studies.recordings.detection import BlockStatus, Detect

LINK = Settings(algorithm="sce-golay", front_end=True, snr_db=6, crystal_ppm=20, gap_blocks=20)
PLAN = Transmission(blocks=40, train=30, packets=3, samples_per_chip=1)
PERIOD = LINK.packet_format.length(48) + 20 * LINK.frame_chips
SENT = PLAN.symbols(LINK)

pytestmark = pytest.mark.filterwarnings("ignore:the channel outlasts", "ignore:block")


@cache
def signal(settings=LINK):
    recording = PLAN.record(settings)
    return recording.read(0, len(recording))


def detect(samples, sent=SENT, engine="float", gain=None):
    return Detect(LINK, Engine(engine), gain).run(Recording(samples, LINK.chip_rate), sent=sent)


def errors_in(*packets):
    soft = Detect(LINK).soft(Recording(signal(), LINK.chip_rate))
    return int(((soft < 0) != (SENT < 0)).reshape(3, -1)[list(packets)].sum())


@pytest.mark.parametrize(("scale", "dc"), [(3000, 0), (1e-200, 0), (1, 12j)])
def test_the_default_gain_suits_any_unit_silence_a_glitch_and_dc(scale, dc):
    samples = np.concatenate((np.zeros(200_000), signal()))
    samples[1000] = 1e6
    result = detect(scale * (samples + dc), engine="fixed")
    assert scale * result.gain == pytest.approx(2 / abs(dc) if dc else 1, rel=0.15)
    assert result.sent.sinr_db == pytest.approx(detect(signal()).sent.sinr_db, abs=0.3)
    starts = [burst.first_sample - 200_000 for burst in result.bursts]
    np.testing.assert_allclose(starts, PERIOD * np.arange(3), atol=LINK.prefix)


def test_a_gain_that_clips_gets_a_warning():
    with pytest.warns(ScfdeWarning, match=r"strongest signal at \+1[345] dB"):
        assert detect(signal(), engine="fixed", gain=5).gain == 5


@pytest.mark.parametrize("missed", [0, 1, 2])
def test_errors_are_counted_in_the_right_rows_around_a_missed_packet(missed):
    samples = signal().copy()
    samples[missed * PERIOD :][:2000] = 0
    with pytest.warns(ScfdeWarning, match="40 of the 120 blocks of --sent came in no whole"):
        result = detect(samples)
    assert (result.sent.bits, result.missed_blocks) == (80 * 32, 40)
    assert result.sent.errors == errors_in(*{0, 1, 2} - {missed}) > 0


@pytest.mark.parametrize("kept", [12_000, 19_000])
def test_a_cut_packet_is_neither_trusted_nor_counted(kept):
    with pytest.warns(ScfdeWarning, match="came in no whole packet"):
        result = detect(signal()[: 2 * PERIOD + kept])
    assert (result.reception.packets_found, result.reception.packets_lost) == (3, 1)
    assert (set(result.status[:80]), set(result.status[80:])) == ({0}, {BlockStatus.CUT})
    assert (result.sent.bits, result.sent.errors) == (80 * 32, errors_in(0, 1))


def test_a_looped_waveform_is_counted_against_its_one_pass():
    result = detect(np.tile(signal(), 2))
    assert (result.sent.bits, result.missed_blocks) == (2 * SENT.size, 0)


def test_other_symbols_give_no_ber():
    with pytest.warns(ScfdeWarning, match="at block 80 has no clear place"):
        assert detect(signal(), SENT[:100]).sent.bits == 0


def test_lost_samples_between_midambles_mark_their_packet():
    at = PERIOD + 12_000
    result = detect(Filled(np.delete(signal(), np.s_[at : at + 300]), [(at, 300)]))
    assert result.status.tolist() == [0] * 40 + [BlockStatus.GAP] * 40 + [0] * 40


@pytest.mark.filterwarnings("ignore:the detector did not converge")
def test_wrong_pilots_are_not_trusted():
    settings = replace(LINK, algorithm="da-rls")
    for seed, status in ((0, BlockStatus.TRUSTED), (1, BlockStatus.UNTRAINED)):
        pilots = replace(PLAN, seed=seed).record(settings).pilots
        recording = Recording(signal(settings), LINK.chip_rate, pilots=pilots)
        assert set(Detect(settings).run(recording).status) == {status}


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (lambda: np.zeros(9000), "found no packet .* at 1 sample.*sent with --front-end"),
        (lambda: signal(replace(LINK, codes=(1, 2, 3))), "the first of --codes is in use"),
        (lambda: signal()[:5150], "stop ahead of their payload"),
    ],
)
def test_a_recording_without_a_payload_is_refused(samples, message):
    with pytest.raises(InputError, match=message):
        detect(samples())
