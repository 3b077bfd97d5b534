"""Each block of the core equals its function in the bit-true model, on both simulators."""

import pytest

from scfde.fixedpoint.formats import HARDWARE_ALGORITHMS, Formats
from scfde.model.settings import Settings
from scfde.tb.benches.blocks import BLOCKS
from scfde.tb.benches.play import play

CASES = [(name, "da-rls") for name in BLOCKS if name != "rule"]
CASES += [("rule", algorithm) for algorithm in HARDWARE_ALGORITHMS]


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
