"""Each block of the core equals its function in the bit-true model, on both simulators."""

from itertools import product

import pytest

from scfde.fixedpoint.formats import Formats
from scfde.model.settings import Settings
from scfde.tb.benches.blocks import BLOCKS
from scfde.tb.benches.run import play
from scfde.tb.runner import SIMULATORS
from tests.tb.small import WITH_PILOTS, long, long_except, wide

CASES = [(name, "da-rls", "icarus") for name in BLOCKS if name != "rule"]
CASES += [("rule", "da-cg", "icarus"), ("casts", "da-rls", "verilator")]
# The tests of whole cores hold the same blocks and rules under both simulators.
ALL = [*((name, "da-rls") for name in BLOCKS), *(("rule", name) for name in WITH_PILOTS)]
CASES += [
    long(*block, simulator)
    for block, simulator in product(dict.fromkeys(ALL), SIMULATORS)
    if (*block, simulator) not in CASES
]


@pytest.mark.parametrize(("block", "algorithm", "simulator"), CASES)
def test_block_equals_the_model(block, algorithm, simulator):
    # Only from 32 points on does an FFT have both kinds of stage.
    size = 32 if "fft" in block else 8
    settings = Settings(algorithm=algorithm, block_size=size, spreading=4, prefix=3, taps=3)
    outcome = play(*BLOCKS[block](settings, Formats.default(algorithm)), simulator)
    assert outcome.first is None, str(outcome.first)
    assert outcome.words_compared >= 20 * size


@pytest.mark.long
def test_the_equalizer_for_qpsk():
    settings = wide("da-rls", modulation="qpsk")
    outcome = play(*BLOCKS["equalizer"](settings, Formats.default("da-rls")), "icarus")
    assert (outcome.first, outcome.words_compared >= 20 * 16) == (None, True)


@pytest.mark.parametrize(
    "block",
    long_except(["gearbox", "fft", "filter", "inverse-fft", "equalizer"], "gearbox", "inverse-fft"),
)
def test_a_wide_block_equals_the_model(block):
    # With two phases, the FFT has stages across the lanes and stages in time.
    settings = wide("da-rls", block_size=32 if "fft" in block else 16)
    outcome = play(*BLOCKS[block](settings, Formats.default("da-rls")), "icarus")
    assert outcome.first is None, str(outcome.first)
    assert outcome.words_compared >= 20 * 4
