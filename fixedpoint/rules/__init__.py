"""The bit-true update rules, one in each file.

A rule turns a block's spectra v and errors e into a direction k and a step, and the data path
then adds conj(k)·step to the weights of each bin.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

from scfde.fixedpoint.bits import Bits
from scfde.model.algorithms import algorithm_named, implementation
from scfde.model.settings import Settings

if TYPE_CHECKING:
    from scfde.fixedpoint.arithmetic import FormatTable
    from scfde.fixedpoint.formats import Formats
    from scfde.fixedpoint.signals import Signal
    from scfde.fixedpoint.tables import Words

Bounds = Iterator[tuple[str, Bits]]


class RuleState(Protocol):
    """A NamedTuple of what a rule keeps between updates, with `adapt` as a kernel."""

    def adapt(
        self, table: "FormatTable", v: "Words", e: "Words", updates: int
    ) -> "tuple[Words, Words]":
        """The direction, Nc × 2 × N, and the step, 2 × N, after so many earlier `updates`."""


class BitTrueRule(NamedTuple):
    """What the file of a rule registers as `RULE`.

    `signals` are the rule's own, and `direction` names the signal whose format k has. `start`
    gives the state after a restart. `bounds` is given the bits of each signal, and yields those of
    the exact value behind each of the rule's casts. `inputs` gives the values that the rule's
    input signals stand for. For a user's rule, `RULE` is a function that gives all this.
    """

    signals: "Mapping[str, Signal]"
    direction: str
    start: "Callable[[Settings, Formats], RuleState]"
    bounds: "Callable[[Settings, Formats, Mapping[str, Bits]], Bounds]"
    inputs: Callable[[Settings], Mapping[str, float]] = lambda _: {}


def bit_true_rule(algorithm: str) -> BitTrueRule:
    """The rule of a hardware algorithm."""
    algorithm = algorithm_named(algorithm)
    algorithm.check_hardware()
    rule = implementation(__name__, algorithm)
    return rule if isinstance(rule, BitTrueRule) else cast(BitTrueRule, rule(algorithm))
