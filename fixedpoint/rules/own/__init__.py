"""A user's rule in integers. Its graph becomes a program, which one kernel runs for any rule."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from scfde.fixedpoint.bits import Bits
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.own.constants import parameter_values
from scfde.fixedpoint.own.signals import direction_signal, own_signals
from scfde.fixedpoint.rules import BitTrueRule, Bounds
from scfde.fixedpoint.rules.own.kernel import OwnState
from scfde.fixedpoint.rules.own.program import assembled
from scfde.model.algorithms import Algorithm
from scfde.model.settings import Settings


@lru_cache(maxsize=64)
def _rule(own: Algorithm) -> BitTrueRule:
    signals, direction = own_signals(own.graph), direction_signal(own.graph)
    return BitTrueRule(signals, direction, _start, _bounds, parameter_values)


def _start(settings: Settings, formats: Formats) -> OwnState:
    program, bins = assembled(settings, formats), settings.block_size
    return OwnState(
        program.instructions,
        np.repeat(program.first_words, bins),
        np.zeros((settings.spreading, 2, bins), dtype=np.int64),
        np.zeros((2, bins), dtype=np.int64),
        program.directs,
    )


def _bounds(settings: Settings, formats: Formats, x: Mapping[str, Bits]) -> Bounds:
    """The assembler checks every value itself, since it knows the user's lines."""
    assembled(settings, formats)
    return iter(())


RULE = _rule
