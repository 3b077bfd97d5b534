"""Each block of the core equals its function in the bit-true model, on both simulators."""

import pytest

from scfde.fixedpoint.formats import HARDWARE_ALGORITHMS, Formats
from scfde.model.settings import Settings
from scfde.tb.benches.blocks import BLOCKS
from scfde.tb.benches.run import play
from tests.tb.small import wide

CASES = [(name, "da-rls") for name in BLOCKS if name != "rule"]
# These two units are nearly those of da-lms and wl-cg.
MARKS = dict.fromkeys(("wl-lms", "wl-cg-geared"), pytest.mark.long)
CASES += [pytest.param("rule", name, marks=MARKS.get(name, ())) for name in HARDWARE_ALGORITHMS]


@pytest.mark.parametrize(("block", "algorithm"), CASES)
def test_block_equals_the_model(block, algorithm):
    # Only from 32 points on does an FFT have both kinds of stage.
    size = 32 if "fft" in block else 8
    settings = Settings(algorithm=algorithm, block_size=size, spreading=4, prefix=3, taps=3)
    design, script = BLOCKS[block](settings, Formats.default(algorithm))
    for simulator in ("verilator", "icarus"):
        outcome = play(design, script, simulator)
        assert outcome.first is None, f"{simulator}: {outcome.first}"
        assert outcome.words_compared >= 20 * size


@pytest.mark.parametrize("block", ["gearbox", "fft", "filter", "inverse-fft", "equalizer"])
def test_a_wide_block_equals_the_model(block):
    # With two phases, the FFT has stages across the lanes and stages in time.
    settings = wide("da-rls", block_size=32 if "fft" in block else 16)
    outcome = play(*BLOCKS[block](settings, Formats.default("da-rls")), "icarus")
    assert outcome.first is None, str(outcome.first)
    assert outcome.words_compared >= 20 * 4
