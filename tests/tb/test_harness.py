"""The rtl engine equals the bit-true model over long runs and at every corner size."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Formats
from scfde.flow.builds import Design, core_design
from scfde.flow.builds.core import full_rate_interval
from scfde.model.detector import Mode
from scfde.model.errors import CheckError, InputError
from scfde.model.link import Link
from scfde.model.settings import Settings
from scfde.tb import harness
from scfde.tb.harness import RtlDetector
from tests.tb.small import PLAIN, long, small, wide


def hostile(link, blocks, rng):
    """The link's blocks in random modes, with some clipped, silent and most negative."""
    chips, symbols = link.send(blocks)
    kinds = rng.integers(40, size=blocks)
    chips[kinds == 0] *= 10
    chips[kinds == 1] = 0
    chips[kinds == 2] = -1e3 - 1e3j
    modes = rng.choice(list(Mode), blocks, p=[0.2, 0.6, 0.2])
    return chips, symbols[modes == Mode.TRAIN], modes


def assert_equal_over(settings, calls, stalls=0.0):
    model, link, rng = FixedDetector(settings), Link(settings), np.random.default_rng(0)
    with closing(RtlDetector(settings, stalls=stalls)) as rtl:
        for blocks in calls:
            run = hostile(link, blocks, rng)
            np.testing.assert_array_equal(rtl.process(*run), model.process(*run))
            np.testing.assert_array_equal(rtl.weight_words, model.weight_words)
            assert rtl.saturations == model.saturations
        assert model.weight_words.any()
        assert rtl.counters.misframed == 0
        return rtl.blocks * settings.block_bits


@pytest.mark.long
@pytest.mark.parametrize("width", [1, 4])
@pytest.mark.parametrize("algorithm", ["da-rls", "da-cg"])
def test_a_million_bits_at_the_papers_size(algorithm, width):
    settings = Settings(algorithm=algorithm, update_interval=8 * width, symbols_per_clock=width)
    assert assert_equal_over(settings, [1, 1250, *[3001] * 10]) >= 10**6
    assert_equal_over(replace(settings, update_interval=1), [300, 200], stalls=0.3)


@pytest.mark.parametrize(
    ("algorithm", "size", "spreading", "prefix"),
    [
        ("da-rls", 8, 1, 0),
        long("da-rls", 64, 16, 35),
        long("da-cg", 8, 16, 128),
        long("da-cg-geared", 64, 1, 5),
        long("da-lms", 16, 4, 8),
    ],
)
def test_corner_sizes(algorithm, size, spreading, prefix):
    settings = small(algorithm, block_size=size, spreading=spreading, prefix=prefix, taps=1)
    assert_equal_over(settings, [1, 40])
    assert_equal_over(replace(settings, update_interval=3), [7, 60], stalls=0.5)


@pytest.mark.long
@pytest.mark.parametrize("width", [1, 4])
@pytest.mark.parametrize("algorithm", ["da-rls", "da-cg"])
@pytest.mark.parametrize("link", [{"modulation": "qpsk", "uplink": True}, PLAIN], ids=["up", "512"])
def test_other_links(link, algorithm, width):
    sizes = {"algorithm": algorithm, "symbols_per_clock": width, "update_interval": 8, **link}
    settings = Settings.from_dict(sizes)
    assert assert_equal_over(settings, [1, 100_000 // settings.block_bits]) >= 10**5


def test_a_wide_core_under_stalls():
    assert_equal_over(wide(update_interval=3), [1, 7, 60], stalls=0.5)


@pytest.mark.long
@pytest.mark.parametrize(("algorithm", "most"), [("da-rls", 36), ("da-cg", 64)])
def test_the_wide_core_adapts_as_often_as_the_narrow_one_without_a_stall(algorithm, most):
    settings = Settings(algorithm=algorithm, symbols_per_clock=4, train_interval=0)
    interval = full_rate_interval(settings, Formats.default(algorithm))
    assert interval <= most
    chips, symbols = Link(settings).send(40 * interval)
    stalls = []
    for each in (interval, interval - 3):
        with closing(RtlDetector(replace(settings, update_interval=each))) as rtl:
            rtl.process(chips, symbols)
            stalls.append(rtl.counters.input_stalls)
    assert stalls[0] == 0 < stalls[1]


def test_loaded_weights_are_used():
    settings = small()
    model, rtl = FixedDetector(settings), RtlDetector(settings)
    fmt = model.formats["weight"]
    weights = np.random.default_rng(0).integers(fmt.smallest, fmt.largest, (8, 2, 2))
    for engine in (model, rtl):
        engine.load_weight_words(weights)
    chips, _ = Link(settings).send(3)
    np.testing.assert_array_equal(rtl.process(chips), model.process(chips))
    np.testing.assert_array_equal(rtl.weight_words, weights)
    assert rtl.process(chips[:0]).shape == (0, 8)


def test_the_counters_show_the_full_rate_and_the_stalls_below_it():
    free = full_rate_interval(small(), Formats.default("da-lms"))
    chips, symbols = Link(small()).send(200)
    fast, slow = (RtlDetector(small(train_interval=interval)) for interval in (free, 1))
    for rtl in (fast, slow):
        rtl.process(chips, symbols)
    assert (fast.counters.input_stalls, fast.counters.input_clocks) == (0, chips.size // 2)
    assert slow.counters.input_clocks - slow.counters.input_stalls == chips.size // 2
    assert slow.counters.input_stalls > 0
    assert 8 < fast.counters.latency < fast.counters.clocks


def test_a_core_that_hangs_is_reported(monkeypatch):
    sound = core_design(small())
    deaf = sound.verilog.replace("assign chips__valid = chips_valid;", "", 1)
    deaf = deaf.replace("(chips_valid)", "(1'b0)")
    assert deaf != sound.verilog
    monkeypatch.setattr(harness, "core_design", lambda *_: Design(sound.name, deaf))
    with pytest.raises(CheckError, match="hung after 0 of 16 symbols"):
        RtlDetector(small()).process(np.ones((2, 19)))


def test_bad_use_is_refused():
    with pytest.raises(InputError, match="float engine only"):
        RtlDetector(Settings(algorithm="sce-rls"))
    rtl = RtlDetector(small())
    with pytest.raises(InputError, match="chip words must lie"):
        rtl.detect_words(np.full((1, 19, 2), 1 << 20), np.ones((1, 8)), np.zeros(1))
    rtl.close()
    with pytest.raises(InputError, match="closed"):
        rtl.process(np.ones((1, 19)))
