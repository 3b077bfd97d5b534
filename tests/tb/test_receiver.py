"""The receiver with its front end: what it makes of bad input, and its RTL against the model."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.front_end import FixedReceiver
from scfde.fixedpoint.limits import checked_formats
from scfde.flow.builds import elaborate
from scfde.flow.export import axi_design
from scfde.flow.lint import lint
from scfde.flow.traffic import Traffic
from scfde.model.errors import InputError
from scfde.model.front_end.receiver import FloatReceiver
from scfde.model.link.packets import Arrival, converter_samples
from scfde.model.settings import Settings
from scfde.rtl.front_end.crossing import Crossing
from scfde.tb.axi.receiver_suite import play_receptions, receiver_job
from scfde.tb.axi.receptions import BAD_STREAMS, CLEAN_BLOCKS, STREAMS, Receptions
from scfde.tb.axi.suite import check_axi
from scfde.tb.harness.receiver import RtlReceiver
from scfde.tb.runner import Bench, run_bench
from tests.tb.small import long

pytestmark = pytest.mark.filterwarnings("ignore:the channel outlasts the prefix")


def receiver(algorithm="sce-golay", **changes):
    return Settings.from_dict({"algorithm": algorithm, "front_end": True, **changes})


def tiny(algorithm="sce-golay", **changes):
    sizes = {"block_size": 16, "spreading": 2, "prefix": 7, "taps": 3, "users": 2}
    return receiver(algorithm, **{**sizes, "channel": "awgn", **changes})


WIDE = tiny(symbols_per_clock=4)
NARROW = tiny("da-lms", block_size=8, spreading=4, update_interval=4, buffer_blocks=64)


def outcome(receiver, samples):
    with closing(receiver):
        packets = receiver.receive(samples) + receiver.finish()
    found = [(p.soft.tolist(), p.is_cut, p.estimate) for p in packets]
    return receiver.counts, receiver.crystal_ppm, receiver.saturations, found


# For each bad case: the blocks of the whole packets ahead of the clean one, the packets that are
# lost, and the least alarms that are rejected.
OUTCOMES = {
    "noise": ([], 0, 0),
    "tone": ([], 0, 0),
    "full-scale": ([CLEAN_BLOCKS], 0, 0),
    "bare-data": ([], 0, 0),
    "false-alarm": (None, 0, 0),  # The higher of the two alarms wins.
    "damaged-header": ([], 0, 2),
    "other-code": ([], 0, 1),
    "early-stop": ([64], 4, 0),
    "lost-samples": ([], 1, 0),
    "collision": (None, 1, 0),  # Of two that start together, one may get through.
}


@pytest.mark.parametrize("kind", [FloatReceiver, FixedReceiver])
@pytest.mark.parametrize("name", BAD_STREAMS)
def test_a_bad_case_is_counted_and_the_next_packet_is_received(name, kind):
    whole, lost, rejected = OUTCOMES[name]
    for seed in range(3):
        source, model = Receptions(receiver(snr_db=30), 8, seed), kind(receiver())
        *earlier, clean = model.receive(source.stream(name)) + model.finish()
        assert not clean.is_cut
        assert np.array_equal(np.sign(clean.soft), source.latest.transmitter.payload)
        assert whole in (None, [len(packet.soft) for packet in earlier if not packet.is_cut])
        assert model.counts.lost == lost
        assert model.counts.rejected >= rejected
        assert model.counts.found == lost + 1 + sum(not packet.is_cut for packet in earlier)


def test_the_next_header_never_passes_for_a_last_midamble():
    settings = receiver(snr_db=20, level_spread_db=0)
    model, random = FixedReceiver(settings), np.random.default_rng(0)
    for draw in range(0, 80, 2):
        first, second = (Arrival(settings, 8, 20, realization=draw + n) for n in range(2))
        stopped, following, _ = converter_samples([(2000, first), (0, second)])
        samples = np.concatenate((stopped[: -random.integers(1400, 4000)], following))
        packets = model.receive(samples) + model.finish()
        assert [packet.is_cut for packet in packets] == [True, False]


@pytest.mark.parametrize("missing", [1, 2, 20])
def test_a_packet_that_lacks_its_last_frames_never_looks_whole(missing):
    settings = receiver(snr_db=4)
    model = FixedReceiver(settings)
    for draw in range(20):
        packet = Arrival(settings, 8, 30, realization=draw)
        samples = np.concatenate(list(converter_samples([(1000, packet), (40_000, packet)])))
        stop = 1000 + packet.length
        samples[stop - missing * settings.frame_chips : stop] = samples[stop + 100 :][
            : missing * settings.frame_chips
        ]
        packets = model.receive(samples[: stop + 20_000])
        assert [packet.is_cut for packet in packets] == [True]


@pytest.mark.parametrize(
    ("settings", "training"),
    [
        (WIDE, 8),
        (NARROW, 5),
        long(receiver(), 8),
        long(tiny(modulation="qpsk", symbols_per_clock=4), 8),
        long(replace(NARROW, modulation="qpsk"), 5),
        long(receiver(symbols_per_clock=4), 8),
        long(receiver("da-rls", update_interval=8, track=True), 20),
        long(receiver("da-cg", symbols_per_clock=4, update_interval=56), 20),
        long(tiny(spreading=1, block_size=64, users=1, symbols_per_clock=4), 4),
        long(tiny(spreading=16, block_size=16, prefix=40, symbols_per_clock=4), 12),
        long(receiver(block_size=64, prefix=128, channel="cm1", buffer_blocks=32), 8),
    ],
)
def test_the_rtl_equals_the_model_in_every_stream(settings, training):
    source = Receptions(settings, training)
    for number, name in enumerate(STREAMS):
        samples, arguments = source.stream(name), (source.settings, source.pilots)
        expected = outcome(FixedReceiver(*arguments), samples)
        assert expected[0].found, name
        assert outcome(RtlReceiver(*arguments, stalls=number % 2 / 4), samples) == expected, name


@pytest.mark.long
@pytest.mark.parametrize(
    "words",
    [
        {"sample": (12, 8), "dc": (12, 8), "correlation": (7, 1), "midamble": (5, 2)},
        {"sample": (6, 3), "dc": (6, 2), "phase": (6, 4), "frequency": (10, 16), "crystal": (6, 2)},
    ],
)
def test_the_rtl_follows_the_front_ends_formats(words):
    table = {name: {"width": width, "fraction": point} for name, (width, point) in words.items()}
    table["turn"] = {"width": words["sample"][0] // 2 + 3}
    formats = Formats.from_dict(checked_formats(WIDE).to_dict() | {"front_end": table})
    source = Receptions(WIDE, 8)
    for name in ("slips", "full-scale", "early-stop", "cable"):
        samples = source.stream(name)
        expected = outcome(FixedReceiver(WIDE, formats=formats), samples)
        assert expected[3] != outcome(FixedReceiver(WIDE), samples)[3] or name == "cable"
        assert outcome(RtlReceiver(WIDE, formats=formats), samples) == expected, name


def test_the_streams_reach_every_lane_and_slip_both_ways():
    source, model = Receptions(settings := receiver(), 8), FixedReceiver(settings)
    starts = [p.start for p in model.receive(source.stream("lanes")) + model.finish()]
    assert len(starts) == 32
    assert len({start % 32 for start in starts}) == 8  # The detector resolves four chips.
    drifts = []
    for part in np.array_split(source.stream("slips"), 50):
        if model.receive(part):
            drifts.append(model.latest[0].frames[-1].quarters)
    assert drifts[0] >= 4
    assert drifts[1] <= -4


@pytest.mark.parametrize(
    ("settings", "cases"),
    [
        (WIDE, [(1, 0), (200, 0)]),
        long(receiver(symbols_per_clock=4), [(375, 0), (90, 0), (80, 0), (1, 40), (1, 91)]),
    ],
)
def test_behind_a_converter_the_rtl_loses_what_the_timing_model_does(settings, cases):
    for blocks, gap in cases:
        packets = [Arrival(settings, 8, blocks, 0, n) for n in range(12)]
        stream = converter_samples((gap * settings.frame_chips, each) for each in packets)
        with closing(RtlReceiver(settings, waits=False)) as rtl:
            # In one call, since reading the counters between two would be a pause.
            received = rtl.take(np.concatenate([np.zeros(rtl.lead_in), *stream])) + rtl.finish()
        timing = Traffic(replace(settings, gap_blocks=gap), None, 8, blocks)
        assert rtl.counts.found == 12
        assert abs(rtl.counts.lost - sum(map(timing.is_lost, range(12)))) <= 1
        assert rtl.counts.lost + sum(not packet.is_cut for packet in received) == 12


@pytest.mark.parametrize(
    ("settings", "simulator", "names"),
    [
        (WIDE, "icarus", ["link"]),
        long(NARROW, "icarus", STREAMS),
        long(replace(NARROW, modulation="qpsk"), "icarus", ["link"]),
        long(WIDE, "icarus", STREAMS),
    ],
)
def test_the_cocotb_bench_finds_no_difference(settings, simulator, names):
    formats = checked_formats(settings)
    job = receiver_job(Receptions(settings, 8, blocks=4), formats, names)
    played = play_receptions(axi_design(settings, training=8), job, simulator, lambda *_: None)
    assert (played.mismatches, list(played.soft)) == (0, list(names))
    assert played.words_compared > 4 * settings.block_size


@pytest.mark.long
def test_the_cocotb_bench_reports_a_wrong_word():
    job = receiver_job(Receptions(WIDE, 8, blocks=4), checked_formats(WIDE), ["link"])
    symbols = job.runs["link"].symbols
    symbols[5] = symbols[5]._replace(data=symbols[5].data ^ 1)
    played = play_receptions(axi_design(WIDE), job, "verilator", lambda *_: None)
    assert (played.mismatches, played.first.location) == (1, "beat 5")


@pytest.mark.long
@pytest.mark.parametrize("settings", [WIDE, NARROW, replace(WIDE, modulation="qpsk")])
def test_the_receiver_passes_its_axi_tests(settings):
    tests = check_axi(settings, training=8)
    assert len(tests) == len(STREAMS) + 2 + settings.algorithm.has_preamble


def test_the_receiver_passes_lint():
    assert lint(axi_design(NARROW, training=8)) == []


def test_fewer_than_four_chips_per_clock_are_refused():
    with pytest.raises(InputError, match="add --symbols-per-clock 4"):
        axi_design(tiny())


def test_the_crossing_keeps_every_beat_or_says_that_it_did_not(simulator):
    bench = Bench(Path(__file__).with_name("crossing_bench.py"))
    assert len(run_bench(elaborate(Crossing(16), "crossing"), bench, simulator)) == 3
