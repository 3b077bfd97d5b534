"""The stimuli that a bench sends to a design, and the words that it expects, as plain data.

A script is a list of steps. The bit-true model fills in the expected words beforehand, so the
simulator's Python needs neither the model nor NumPy. A stream called `x` has the ports
`x_payload`, `x_valid` and, unless it never waits, `x_ready`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from scfde.rtl.axi.description import Field


@dataclass(frozen=True)
class Mismatch:
    """A difference between the design and the model."""

    scenario: str
    location: str
    signal: str
    expected: int | str
    actual: int | str
    clock: int

    def __str__(self) -> str:
        where = ", ".join(filter(None, (self.location, f"signal {self.signal}")))
        values = f"the model has {self.expected}, the RTL {self.actual}"
        return f"in '{self.scenario}', {where}: {values} (clock {self.clock})"


@dataclass(frozen=True)
class Stimulus:
    """Payloads for an input stream.

    In each clock in which the stream is not valid, it becomes so with `probability`. It pauses
    only between runs of `burst` payloads, and offers one only in every `period`-th clock.
    """

    port: str
    payloads: Sequence[int]
    probability: float = 1.0
    burst: int = 1
    period: int = 1


@dataclass(frozen=True)
class Expectation:
    """The payloads expected from an output stream; None stands for any.

    The monitor is ready with `probability`, and never during the step's clocks in `blocked`.
    A transfer has `width` words, and messages name word i by `label`, formatted with
    divmod(first + i, group).
    """

    port: str
    payloads: Sequence[int | None]
    fields: Sequence[Field]
    probability: float = 1.0
    blocked: range = range(0)
    label: str = "block {}, symbol {}"
    group: int = 1
    first: int = 0
    width: int = 1

    def name(self, index: int) -> str:
        """The name of transfer `index` in a message."""
        return self.label.format(*divmod(self.first + index * self.width, self.group))

    def differences(self, index: int, actual: int) -> Iterator[tuple[str, int, int]]:
        """The name, expected word and actual word of each field that is wrong."""
        expected = self.payloads[index]
        if expected is not None and expected != actual:
            for part in self.fields:
                wanted, found = part.decode(expected), part.decode(actual)
                if wanted != found:
                    yield f"{self.port}.{part.name}".rstrip("."), wanted, found


@dataclass(frozen=True)
class Step:
    """Streams that run together until all have finished and the output `until` is high.

    `setup` sets plain inputs, one mapping per clock, before the streams start. `final_values` are
    expected on outputs at the end, and `pulses` gives the number of clocks that outputs are high.
    No stream in `never_stalls` may be kept waiting. With `abort_after`, the step ends once its
    first stimulus has delivered that many payloads. `covers` names its functional coverage points.
    """

    scenario: str
    stimuli: Sequence[Stimulus] = ()
    expectations: Sequence[Expectation] = ()
    setup: Sequence[Mapping[str, int]] = ()
    until: str | None = None
    final_values: Mapping[str, int] = field(default_factory=dict)
    pulses: Mapping[str, int] = field(default_factory=dict)
    never_stalls: Sequence[str] = ()
    abort_after: int | None = None
    covers: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Script:
    """Steps for one design. After `timeout` clocks without a transfer the design has hung.

    Each of `variants` sets plain inputs for one more pass through the steps, which ends at its
    first mismatch.
    """

    steps: Sequence[Step]
    timeout: int = 1000
    seed: int = 0
    variants: Sequence[Mapping[str, int]] = ()
