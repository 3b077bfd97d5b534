"""The core equals the bit-true model for formats drawn at random.

Set SCFDE_RANDOM_FORMATS to a number of draws; otherwise there is one for each detector.
"""

import os

import numpy as np
import pytest

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.fixedpoint.limits import checked_formats
from scfde.fixedpoint.trainers import signals_of
from scfde.flow.builds import core_design
from scfde.model.errors import InputError
from scfde.model.link import Link
from scfde.studies.wordlength.ranges import whole_bits
from scfde.tb.benches.core import Workload, core_script
from scfde.tb.benches.run import play
from tests.tb.small import WITH_PILOTS, long_except, small

ONE_OF_EACH = long_except((0, 1, 2, 10, 11, 5, 6), 11)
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
    usual, (chips, symbols) = (
        checked_formats(settings),
        Link(settings).send(BLOCKS + 2 * settings.algorithm.has_preamble),
    )
    while True:
        signals = signals_of(settings.algorithm, settings.carrier_loop).items()
        drawn = {name: any_format(rng, signal, usual[name]) for name, signal in signals}
        try:
            detector = FixedDetector(settings, Formats(settings.algorithm, drawn))
        except InputError:
            continue
        soft = detector.process(chips, symbols[:BLOCKS])
        if min(len(np.unique(words)) for words in (soft, detector.weight_words)) > 4:
            return detector.formats


@pytest.mark.filterwarnings("ignore:the channel outlasts")
@pytest.mark.parametrize("draw", DRAWS)
def test_every_word_is_equal(draw):
    rng = np.random.default_rng(draw)
    algorithm = WITH_PILOTS[draw % len(WITH_PILOTS)]
    # From N = 16 on there are twiddles.
    size = 16 if draw // len(WITH_PILOTS) % 2 else 8
    settings = small(algorithm, block_size=size, iterations=3, mu_w=0.05)
    formats = lively_formats(rng, settings)
    work = Workload(BLOCKS, 2, scenarios=["power-up", "link"], seed=draw)
    script = core_script(settings, formats, work)
    outcome = play(core_design(settings, formats), script, "icarus")
    assert outcome.first is None, f"{outcome.first} with {formats}"
    assert outcome.words_compared > 2 * BLOCKS * size


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the channel outlasts")
@pytest.mark.parametrize("draw", range(3))
def test_every_word_of_the_solver_is_equal(draw):
    settings = small("sce-golay", spreading=2 << draw, carrier_loop=draw == 1, buffer_blocks=0)
    formats = lively_formats(np.random.default_rng(draw), settings)
    work = Workload(depth=1, scenarios=["power-up", "tour", "long-run"], seed=draw)
    outcome = play(core_design(settings, formats), core_script(settings, formats, work), "icarus")
    assert outcome.first is None, f"{outcome.first} with {formats}"
