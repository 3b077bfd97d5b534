"""The core equals the bit-true model for formats drawn at random.

Set SCFDE_RANDOM_FORMATS to a number of draws; otherwise there is one for each detector.
"""

import os

import numpy as np
import pytest

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import HARDWARE_ALGORITHMS, Format, Formats, Rounding
from scfde.fixedpoint.trainers import signals_of
from scfde.flow.builds import core_design
from scfde.model.errors import InputError
from scfde.model.link import Link
from scfde.studies.wordlength.ranges import whole_bits
from scfde.tb.benches.core import Workload, core_script
from scfde.tb.benches.run import play
from tests.tb.small import long_except, small

ONE_OF_EACH = long_except((0, 1, 2, 10, 11, 5, 6), 10)
DRAWS = range(int(os.environ.get("SCFDE_RANDOM_FORMATS", "0"))) or ONE_OF_EACH
BLOCKS = 8


def any_format(rng, signal, usual):
    """Mostly with about the usual range, and now and then with any point and any width."""
    wild = rng.random() < 0.15
    width = int(rng.integers(signal.min_width, min(signal.max_width, 32 if wild else 18) + 1))
    whole = whole_bits(usual) + int(rng.integers(-8, 17) if wild else rng.integers(-3, 2))
    return Format(width, width - signal.signed - whole, rng.choice(list(map(str, Rounding))))


def lively_formats(rng, settings):
    """Legal formats that still adapt and detect, since silence would equal silence."""
    usual, (chips, symbols) = Formats.default(settings.algorithm), Link(settings).send(BLOCKS)
    while True:
        signals = signals_of(settings.algorithm).items()
        drawn = {name: any_format(rng, signal, usual[name]) for name, signal in signals}
        try:
            detector = FixedDetector(settings, Formats(settings.algorithm, drawn))
        except InputError:
            continue
        soft = detector.process(chips, symbols)
        if min(len(np.unique(words)) for words in (soft, detector.weight_words)) > 4:
            return detector.formats


@pytest.mark.filterwarnings("ignore:the channel outlasts")
@pytest.mark.parametrize("draw", DRAWS)
def test_every_word_is_equal(draw):
    rng = np.random.default_rng(draw)
    algorithm = HARDWARE_ALGORITHMS[draw % len(HARDWARE_ALGORITHMS)]
    # From N = 16 on there are twiddles.
    size = 16 if draw // len(HARDWARE_ALGORITHMS) % 2 else 8
    settings = small(algorithm, block_size=size, iterations=3, mu_w=0.05)
    formats = lively_formats(rng, settings)
    work = Workload(BLOCKS, 2, scenarios=["power-up", "link"], seed=draw)
    script = core_script(settings, formats, work)
    outcome = play(core_design(settings, formats), script, "icarus")
    assert outcome.first is None, f"{outcome.first} with {formats}"
    assert outcome.words_compared > 2 * BLOCKS * size
