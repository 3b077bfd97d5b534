"""Packets with a preamble are found, followed and cut out, and what does not fit is named."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from scfde.model.detectors import open_detector
from scfde.model.errors import InputError
from scfde.model.io.recordings.recording import Filled
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.model.sync import Transmission
from scfde.model.tally import Tally
from scfde.studies.recordings.detection import BlockStatus, Detect
from tests.tb.small import long, small

LINK = Settings(algorithm="sce-golay", snr_db=12)
CHIPS = Transmission(blocks=60, train=0, packets=2, samples_per_chip=1)
PLAN = replace(CHIPS, samples_per_chip=3, delay=700.3, carrier_ppm=20, clock_ppm=20)
FRAME = 3 * LINK.frame_chips


@cache
def recorded(plan=PLAN, settings=LINK):
    with warnings.catch_warnings(action="ignore"):  # "the channel outlasts the prefix"
        recording = plan.record(settings)
        return replace(recording, samples=recording.read(0, len(recording)))


def detect(plan=PLAN, settings=LINK, told=None, **changes):
    """The result, and all that was said about it."""
    recording, sent = replace(recorded(plan, settings), **changes), plan.symbols(settings)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = Detect(replace(settings, **told or {})).run(recording, sent=sent)
    return result, "\n".join(str(warning.message) for warning in caught)


def sample_at(frames):
    return int(3 * PLAN.delay + frames * FRAME)


@pytest.mark.filterwarnings("ignore:the channel outlasts")
@pytest.mark.parametrize(
    ("settings", "plan"),
    [
        (LINK, PLAN),
        (replace(LINK, gap_blocks=5), CHIPS),
        (replace(LINK, gap_blocks=30, users=1, snr_db=4), PLAN),
        (replace(LINK, users=7, snr_db=22), replace(PLAN, carrier_ppm=-550, clock_ppm=240)),
        (replace(LINK, codes=(1, 0, 5), carrier_loop=True), replace(PLAN, clock_ppm=100)),
        (replace(LINK, carrier_offset_hz=1e5, carrier_loop=True), CHIPS),
        (small("sce-golay", channel="awgn", snr_db=14), replace(PLAN, blocks=300)),
        long(replace(LINK, preamble_frames=32), replace(PLAN, samples_per_chip=2.37)),
        long(replace(LINK, block_size=128, prefix=128, channel="cm2"), PLAN),
    ],
)
def test_packets_are_detected_as_well_as_with_ideal_timing(settings, plan):
    result, said = detect(plan, settings)
    assert (said, result.status.any()) == ("", False)
    assert [(p.first_block, p.blocks) for p in result.packets] == [
        (0, plan.blocks),
        (plan.blocks, plan.blocks),
    ]
    frames = settings.preamble_frames
    link = Link(replace(settings, oversampling=1 if plan.framed else 3))
    chips, symbols = link.send(frames + 2 * plan.blocks)
    ideal = Tally.of(open_detector(settings).process(chips)[frames:], symbols[frames:])
    # The noise differs, in the preambles and in a few thousand symbols.
    assert result.sent.sinr_db > ideal.sinr_db - 0.5
    hertz = 4e3 * plan.carrier_ppm + settings.carrier_offset_hz
    for packet in result.packets:
        assert packet.carrier_offset_hz == pytest.approx(hertz, abs=3e-3 * settings.block_rate)
        assert packet.snr_db == pytest.approx(settings.snr_db, abs=4.5)


def test_a_capture_reaches_the_detector_as_it_is():
    recording, job = recorded(CHIPS), Detect(LINK, gain=0.5)
    packets = (0.5 * chips for chips in np.split(recording.samples, 2))
    wanted = [open_detector(LINK).process(chips)[8:] for chips in packets]
    np.testing.assert_array_equal(job.soft(recording), np.concatenate(wanted))


def test_silence_without_noise_is_no_part_of_a_packet():
    settings = replace(LINK, channel="awgn", snr_db=200, gap_blocks=50)
    result, said = detect(Transmission(blocks=1, train=0, packets=3), settings)
    assert (said, result.blocks, result.sent.bits, result.sent.errors) == ("", 3, 96, 0)


def test_each_packet_has_its_own_channel_level_and_dc():
    first, second = (replace(PLAN, packets=1, realization=index) for index in range(2))
    samples = np.concatenate([recorded(first).samples, 0.01j * recorded(second).samples + 0.02])
    sent = np.concatenate([first.symbols(LINK), second.symbols(LINK)])
    result = Detect(LINK).run(replace(recorded(), samples=samples), sent=sent)
    apart = detect(first)[0].sent + detect(second)[0].sent
    assert result.trusted.bits == sent.size
    assert result.sent.sinr_db == pytest.approx(apart.sinr_db, abs=0.2)
    assert result.dc == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize(
    ("start", "stop", "said"),
    [(2.3, 136, "starts in a preamble"), (0, 69.3, ""), (0, 73.5, "ends in a preamble")],
)
def test_the_frames_of_a_preamble_that_is_cut_are_not_data(start, stop, said):
    result, all_said = detect(samples=recorded().samples[sample_at(start) : sample_at(stop)])
    assert (result.blocks, said in all_said) == (60, True)
    assert "counted in the first packet alone" in all_said


@pytest.mark.parametrize("lost", [0, 7, 24])
def test_a_jump_spoils_only_the_rest_of_its_packet(lost):
    samples = np.delete(recorded().samples, slice(at := sample_at(48.5), at + lost))
    samples[at:] *= 1 if lost else np.exp(2.1j)
    result, said = detect(samples=samples)
    assert "lock was lost" in said
    assert (result.status[:20].any(), result.status[40:60].all()) == (False, True)
    assert (result.status[60:].any(), result.trusted.errors) == (False, 0)


def test_a_declared_gap_costs_only_its_own_blocks():
    samples = np.delete(recorded().samples, slice(at := sample_at(48.5), at + FRAME))
    result, _ = detect(samples=Filled(samples, [(at, FRAME)]))
    assert np.flatnonzero(result.status).tolist() == [40, 41]
    assert result.status[40] == BlockStatus.GAP


def test_a_capture_that_turns_without_the_carrier_loop_is_not_trusted():
    result, said = detect(CHIPS, replace(LINK, carrier_offset_hz=1e5))
    assert (result.sent.ber > 0.1, result.trusted.errors, "lock was lost" in said) == (1, 0, 1)


@pytest.mark.parametrize("plan", [PLAN, CHIPS], ids=["recording", "capture"])
@pytest.mark.parametrize(
    ("told", "said"),
    [
        ({"users": 2}, "on the codes 0,1,2, not 0,1;"),
        ({"codes": (4, 0, 1, 2), "users": 4}, "on the codes 0,1,2, not 4,0,1,2;"),
        ({"preamble_frames": 4}, "not of 4 frames"),
        ({"preamble_frames": 12}, "not of 12 frames"),
        ({"prefix": 32}, "no preamble"),
    ],
    ids=str,
)
def test_wrong_settings_are_refused(plan, told, said):
    with pytest.raises(InputError, match=said):
        detect(plan, told=told)


def test_a_code_too_many_is_named_and_gives_no_snr():
    result, said = detect(told={"users": 4})
    assert "nothing on the code(s) 3." in said
    assert ([packet.snr_db for packet in result.packets], result.status.any()) == ([None] * 2, 0)


def test_one_packet_with_other_codes_is_flagged_among_the_rest():
    other = recorded(replace(PLAN, packets=1), replace(LINK, users=5)).samples
    result, said = detect(samples=np.concatenate([recorded().samples, other]))
    assert np.flatnonzero(result.status == BlockStatus.WRONG_SETTINGS).tolist() == [
        *range(120, 180)
    ]
    assert "1 packet(s) of the recording have a payload on the codes 0,1,2,3,4" in said


@pytest.mark.parametrize("content", ["silence", "noise", "tone", "offset", "pilots"])
def test_it_says_when_there_is_no_preamble(content):
    count = len(recorded())
    samples = {
        "silence": lambda: np.zeros(count),
        "noise": lambda: np.random.default_rng(0).normal(size=(count, 2)) @ [1, 1j],
        "tone": lambda: np.exp(2j * np.pi * 5.03 / 64 / 3 * np.arange(count)),
        "offset": lambda: np.ones(count),
        "pilots": lambda: recorded(Transmission(blocks=200), Settings(users=1)).samples,
    }[content]()
    with pytest.raises(InputError, match="found no preamble"):
        detect(samples=samples)


def test_a_capture_must_start_at_a_prefix_and_sent_must_leave_the_preamble_out():
    with pytest.raises(InputError, match="where no block starts"):
        detect(CHIPS, samples=np.pad(recorded(CHIPS).samples, (64, 0)))
    with pytest.raises(InputError, match="give the payloads alone"):
        Detect(LINK).run(recorded(CHIPS), sent=Link(LINK).send(128)[1])
