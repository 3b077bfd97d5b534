"""Named signals and their formats. Each signal is one cast, or one table of constants.

The signals of the filter and of the carrier loop are here. A trainer and an update rule name their
own: those of adaptation are in `rules/__init__.py`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum

from scfde.model.errors import InputError, unknown

FRACTIONS = range(-16, 41)
MAX_EXACT_BITS = 62  # An exact value must fit the model's 64-bit integers.


@dataclass(frozen=True)
class Bits:
    """Enough bits before and after the binary point to hold a value exactly."""

    whole: int
    fraction: int

    def __add__(self, other: "Bits") -> "Bits":
        return Bits(max(self.whole, other.whole) + 1, max(self.fraction, other.fraction))

    def __mul__(self, other: "Bits") -> "Bits":
        return Bits(self.whole + other.whole, self.fraction + other.fraction)

    def summed(self, terms: int) -> "Bits":
        """The bits of a sum of so many such values."""
        return Bits(self.whole + (terms - 1).bit_length(), self.fraction)


ONE = Bits(1, 0)
Bounds = Iterator[tuple[str, Bits]]
"""For each cast, its signal and the bits of the exact value that it is given."""


class Rounding(StrEnum):
    """How a cast drops bits. The first three go to the nearest word and differ on ties."""

    HALF_UP = "half-up"
    HALF_EVEN = "half-even"
    HALF_AWAY = "half-away"
    FLOOR = "floor"
    CEIL = "ceil"
    TO_ZERO = "to-zero"


@dataclass(frozen=True)
class Format:
    """A word of `width` bits that stands for word·2^−fraction. A cast to it saturates.

    >>> Format(8, 5).smallest, Format(8, 5).largest, Format(8, 5).lsb
    (-128, 127, 0.03125)
    """

    width: int
    fraction: int
    rounding: Rounding = Rounding.HALF_UP
    signed: bool = True

    def __post_init__(self) -> None:
        if self.rounding not in list(Rounding):
            raise unknown("rounding mode", str(self.rounding), map(str, Rounding))
        object.__setattr__(self, "rounding", Rounding(self.rounding))

    @property
    def smallest(self) -> int:
        """The lowest word."""
        return -(1 << self.width - 1) if self.signed else 0

    @property
    def largest(self) -> int:
        """The highest word."""
        return (1 << self.width - self.signed) - 1

    @property
    def lsb(self) -> float:
        """The value of the word 1."""
        return 2.0**-self.fraction

    @property
    def bits(self) -> Bits:
        """The bits before and after the binary point, without the sign."""
        return Bits(self.width - self.signed - self.fraction, self.fraction)


@dataclass(frozen=True)
class Signal:
    """What a signal is. Of a table only the width is free: `headroom` bits precede its point.

    An input is rounded outside the core, by the converter or by the host. A square of amplitudes
    spans twice as many octaves as other signals. A term of a divisor must keep its range: when it
    saturates the step overshoots, on so few channels that a measured loss does not show it.
    A search gives a signal with `whole_bits` so many before its point, whatever values it sees.
    """

    meaning: str
    signed: bool = True
    min_width: int = 2
    max_width: int = 32
    headroom: int | None = None
    is_input: bool = False
    is_square: bool = False
    in_divisor: bool = False
    whole_bits: int | None = None

    @property
    def is_table(self) -> bool:
        """Whether the words are constants, whose binary point follows from their width."""
        return self.headroom is not None


class SignalFormats(Mapping[str, Format]):
    """A format for each of `signals`, in their order. It is immutable.

    A signal's signedness is its own, and so is a table's binary point: both are set here,
    whatever the given `Format` says.
    """

    def __init__(self, signals: Mapping[str, Signal], formats: Mapping[str, Format]) -> None:
        self.signals = dict(signals)
        self.carrier_loop = CARRIER_LOOP.keys() <= signals.keys()
        self._formats = {name: _fit(name, signals[name], formats[name]) for name in signals}
        self._hash = hash(tuple((fmt.width, fmt.fraction) for fmt in self._formats.values()))

    def __getitem__(self, name: str) -> Format:
        return self._formats[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._formats)

    def __len__(self) -> int:
        return len(self._formats)

    def __hash__(self) -> int:
        return self._hash


def _fit(name: str, signal: Signal, fmt: Format) -> Format:
    _check(f"{name}.width", fmt.width, range(signal.min_width, signal.max_width + 1))
    fraction = fmt.fraction if signal.headroom is None else fmt.width - signal.headroom
    _check(f"{name}.fraction", fraction, FRACTIONS)
    rounding = Rounding.HALF_UP if signal.is_table else fmt.rounding
    return Format(fmt.width, fraction, rounding, signal.signed)


def _check(key: str, value: object, allowed: range) -> None:
    if type(value) is not int or value not in allowed:
        limits = f"{allowed[0]} to {allowed[-1]}"
        raise InputError(f"{key} must be a whole number from {limits}, not {value!r}")


FILTER = {
    "input": Signal("the converter's samples", max_width=16, is_input=True),
    "diagonal": Signal("1/√2, for the FFTs' rotations by 45°", False, max_width=16, headroom=0),
    "twiddle": Signal("the FFTs' twiddle factors", min_width=3, max_width=18, headroom=2),
    "fft": Signal("inside the FFTs of the chips"),
    "spectrum": Signal("v, the spectra of the chip phases"),
    "tap": Signal("the weights as the filter uses them"),
    "estimate": Signal("y, the filter's output in a bin"),
    "ifft": Signal("inside the inverse FFT"),
    "soft": Signal("the soft symbols"),
}
RECIPROCAL = {
    "reciprocal": Signal("the table of reciprocals", False, max_width=14, headroom=0),
}
CARRIER_LOOP = {
    "unrotated": Signal("z, the complex symbols ahead of the carrier's rotation"),
    "angle": Signal("the bits of φ that select a rotation", False, 4, 10, headroom=0),
    "rotation": Signal("the table of cos φ and sin φ", min_width=3, max_width=16, headroom=2),
    "phase_error": Signal("ε, a due block's phase error in radians"),
    "phase_step": Signal("the correction of φ, in cycles"),
    # ±1/2 cycle is every offset that blocks can tell apart, however long they are.
    "frequency": Signal("ω, the carrier's offset in cycles per block", whole_bits=-1),
}
