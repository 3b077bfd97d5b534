"""Packets that overlap in the core with a preamble, in the fast harness."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from scfde.fixedpoint.detector import FixedDetector, quantize
from scfde.flow.builds.core import core_timing
from scfde.flow.framing import chips_per_beat
from scfde.model.link import Link
from scfde.model.preamble import NEW_PACKET
from scfde.model.settings import Settings
from scfde.tb.harness import RtlDetector
from tests.tb.small import PACKETS, small, wide

LOOP = {"algorithm": "sce-golay", "carrier_loop": True, "carrier_offset_hz": 2e5}
long = pytest.mark.long
CORES = [
    pytest.param(replace(PACKETS, carrier_offset_hz=2e5), id="small wide"),
    pytest.param(small(**LOOP), id="small", marks=long),
    pytest.param(small("sce-golay", spreading=1, block_size=32), id="unspread", marks=long),
    pytest.param(wide("sce-golay", spreading=4, preamble_frames=12), id="12 frames", marks=long),
    pytest.param(Settings(**LOOP), id="paper", marks=long),
    pytest.param(Settings(**LOOP, symbols_per_clock=4), id="paper wide", marks=long),
]


def row_of(settings, lengths, levels=None, seed=0):
    """Words, pilots and modes of packets of so many frames, each on a channel of its own."""
    packets = [Link(settings, seed, n).send(length)[0] for n, length in enumerate(lengths)]
    scaled = packets if levels is None else map(np.multiply, packets, levels)
    words = quantize(np.concatenate(list(scaled)), FixedDetector(settings).formats)
    modes = np.zeros(len(words), np.int8)
    modes[np.cumsum(lengths) - lengths] = NEW_PACKET
    return words, np.ones((len(words), settings.block_size), np.int8), modes


@pytest.mark.parametrize("settings", CORES)
def test_a_thousand_packets_of_any_length_gap_level_and_codes_equal_the_model(settings):
    rng, model = np.random.default_rng(0), FixedDetector(settings)
    solve = core_timing(settings, model.formats).solves[-1]
    with closing(RtlDetector(settings, stalls=0.05)) as core:
        for call in range(40):
            codes = rng.permutation(settings.spreading)[: 1 + rng.integers(settings.spreading)]
            link = replace(settings, codes=tuple(codes), users=len(codes))
            # Some end in the preamble or with it, and some are zeros, faint or clipped.
            lengths = rng.integers(1, settings.preamble_frames + 30, 25)
            row = row_of(link, lengths, rng.choice([1, 1, 1, 0, 0.05, 8], 25), seed=call)
            gaps = (row[2] == NEW_PACKET) * rng.choice([0, 0, 3, solve // 2, solve], len(row[2]))
            for detector in (core, model):
                detector.use_codes(link.active_codes)
            assert np.array_equal(core.detect_words(*row, gaps), model.detect_words(*row))
            assert np.array_equal(core.weight_words, model.weight_words)
            assert core.frequency_word == model.frequency_word
        assert core.reports == model.reports
        assert core.saturations == model.saturations > 0
    assert 500 < len(model.reports) < 900


@pytest.mark.parametrize("settings", [CORES[0], CORES[-1]])
def test_the_timing_model_has_the_time_of_a_solve_for_every_count_of_codes(settings):
    """Short packets keep the trainer busy, so each further one takes the time of a solve."""
    timing = core_timing(settings, FixedDetector(settings).formats)
    for users, solve in enumerate(timing.solves, 1):
        link, clocks = replace(settings, users=users), []
        for packets in (4, 5):
            with closing(RtlDetector(link)) as core:
                core.detect_words(*row_of(link, [link.preamble_frames + 1] * packets))
                clocks.append(core.counters.clocks)
        assert clocks[1] - clocks[0] == solve


@long
def test_the_wide_core_takes_packets_of_1500_bytes_with_no_gap():
    settings = Settings(**LOOP, symbols_per_clock=4, users=8)
    with closing(RtlDetector(settings)) as core:
        core.detect_words(*row_of(settings, [8 + 375] * 10))
        assert core.counters.input_stalls == 0
        assert core.counters.input_clocks == -(-3830 * 291 // chips_per_beat(settings))
