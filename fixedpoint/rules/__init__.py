"""The bit-true update rules, one in each file.

A rule turns a block's spectra v and errors e into a direction k and a step. The adaptive trainer
then adds conj(k)·step to the weights of each bin.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, cast

from scfde.fixedpoint.arithmetic import FormatTable
from scfde.fixedpoint.signals import Bits, Bounds, Signal, SignalFormats
from scfde.fixedpoint.tables import Words
from scfde.model.algorithms import algorithm_named, implementation
from scfde.model.settings import Settings

# The signals that every rule has. They follow the filter's, and a rule's own follow them.
ADAPTATION = {
    "target": Signal("inside the FFT of the pilots or decisions"),
    "error": Signal("e, the a-priori error of a bin"),
    "step": Signal("the factor of a bin's weight update"),
    "weight": Signal("w, the weights as they accumulate"),
}


class RuleState(Protocol):
    """A NamedTuple of what a rule keeps, with `adapt` as a `no_alloc_kernel`."""

    def adapt(self, table: FormatTable, v: Words, e: Words, updates: int) -> tuple[Words, Words]:
        """The direction, Nc × 2 × N, and the step, 2 × N, after so many earlier `updates`."""


class BitTrueRule(NamedTuple):
    """What the file of a rule registers as `RULE`.

    `signals` are the rule's own, and `direction` names the signal whose format k has. `start`
    gives the state after a restart. `bounds` is given the bits of each signal, and yields those of
    the exact value behind each of the rule's casts. `inputs` gives the values that the rule's
    input signals stand for. For a user's rule, `RULE` is a function that gives all this.
    """

    signals: Mapping[str, Signal]
    direction: str
    start: Callable[[Settings, SignalFormats], RuleState]
    bounds: Callable[[Settings, SignalFormats, Mapping[str, Bits]], Bounds]
    inputs: Callable[[Settings], Mapping[str, float]] = lambda _: {}


def bit_true_rule(algorithm: str) -> BitTrueRule:
    """The rule of a hardware algorithm."""
    algorithm = algorithm_named(algorithm)
    rule = implementation(__name__, algorithm)
    return rule if isinstance(rule, BitTrueRule) else cast(BitTrueRule, rule(algorithm))
