"""A fixed-point value in a pipeline, with its binary point, its bounds and its clock."""

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from amaranth import Cat, Const, Shape, Value
from amaranth.utils import bits_for

from scfde.fixedpoint.formats import Format

STATIC = -(1 << 20)
# "re" or "im" inside `per_part`, for the names of signals.
PART: ContextVar[str] = ContextVar("part", default="")


@dataclass(frozen=True, eq=False)
class Word:
    """`value`·2^−fraction, with low ≤ value ≤ high.

    It shows a sample `time` clocks after that sample entered the pipeline. A `STATIC` word is the
    same for all samples. Registers of a `control` word are reset; the others need not be.
    """

    value: Value
    low: int
    high: int
    fraction: int = 0
    time: int = 0
    control: bool = False

    @classmethod
    def of(cls, value: Any, fmt: Format, time: int = 0) -> "Word":
        """A value in a format."""
        return cls(value, fmt.smallest, fmt.largest, fmt.fraction, time)

    @classmethod
    def flag(cls, value: Any, time: int = 0, *, control: bool = True) -> "Word":
        """One bit."""
        return cls(Value.cast(value), 0, 1, 0, time, control)

    @classmethod
    def constant(cls, word: int, fraction: int = 0) -> "Word":
        """A number."""
        return cls(Const(word), word, word, fraction, STATIC)

    @property
    def shape(self) -> Shape:
        """The narrowest shape that holds every value."""
        signed, high = self.low < 0, max(self.high, self.low + 1)
        return Shape(max(bits_for(self.low, signed), bits_for(high, signed)), signed)

    @property
    def bits(self) -> Value:
        """The value in exactly that shape."""
        value, shape = self.value, self.shape
        if value.shape() == shape:
            return value
        sign = value[-1] if value.shape().signed else Const(0, 1)
        bits = Cat(value[: shape.width], sign.replicate(max(shape.width - len(value), 0)))
        return bits.as_signed() if shape.signed else bits

    @property
    def is_zero(self) -> bool:
        """Whether it is the constant 0."""
        return self.low == self.high == 0

    def earlier(self, samples: int) -> "Word":
        """The sample so many before this one: the same wires, which show it that much sooner."""
        return self if self.time == STATIC else replace(self, time=self.time - samples)

    def shifted(self, left: int) -> "Word":
        """The value times 2^left, by moving its binary point."""
        return replace(self, fraction=self.fraction - left)

    def with_fraction(self, fraction: int) -> "Word":
        """The value with zeros appended, or with low bits dropped, which floors it."""
        more = fraction - self.fraction
        if self.is_zero or more == 0:
            return replace(self, fraction=fraction)
        if more > 0:
            value, low, high = self.value.shift_left(more), self.low << more, self.high << more
        else:
            value, low, high = self.value.shift_right(-more), self.low >> -more, self.high >> -more
        return replace(self, value=value, low=low, high=high, fraction=fraction)


ZERO = Word.constant(0)


def packed(words: Sequence[Word], fmt: Format) -> Word:
    """Words of one format and one clock side by side, so that they can share a RAM."""
    bits = Cat(Word.of(x.value, fmt).bits for x in words)
    return Word(bits, 0, (1 << len(bits)) - 1, 0, max(x.time for x in words))


def unpacked(x: Word, fmt: Format) -> list[Word]:
    """The inverse of `packed`."""
    fields = (x.value[at : at + fmt.width] for at in range(0, len(x.value), fmt.width))
    return [Word.of(bits.as_signed() if fmt.signed else bits, fmt, x.time) for bits in fields]


class ComplexWord(NamedTuple):
    """A complex word."""

    re: Word
    im: Word

    @classmethod
    def of(cls, view: Any, fmt: Format, time: int = 0) -> "ComplexWord":
        """The fields `re` and `im` of a view, in a format."""
        return cls(Word.of(view.re, fmt, time), Word.of(view.im, fmt, time))

    @property
    def time(self) -> int:
        """When both parts are there."""
        return max(self.re.time, self.im.time)

    def earlier(self, samples: int) -> "ComplexWord":
        """As `Word.earlier`."""
        return ComplexWord(self.re.earlier(samples), self.im.earlier(samples))


def per_part(operation: Callable[..., Word], *arguments: Any) -> ComplexWord:
    """Apply a real operation to the real parts, then the imaginary ones, of complex words."""
    results = []
    for part in ComplexWord._fields:
        token = PART.set(part)
        try:
            given = (getattr(a, part) if isinstance(a, ComplexWord) else a for a in arguments)
            results.append(operation(*given))
        finally:
            PART.reset(token)
    return ComplexWord(*results)


def parts(words: Iterable[ComplexWord]) -> list[Word]:
    """The real and the imaginary part of each word in turn."""
    return [part for x in words for part in x]


def pairs(words: Sequence[Word]) -> list[ComplexWord]:
    """The inverse of `parts`."""
    return [ComplexWord(re, im) for re, im in zip(words[::2], words[1::2], strict=True)]
