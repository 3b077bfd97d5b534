"""A recording: complex samples that can be read a segment at a time, and what is known of them."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Int8
from scfde.model.errors import InputError, warn

PART_SAMPLES = 1 << 18
MAX_FILLED = 1 << 24  # samples, or as many as were recorded if that is more

Progress = Callable[[float, float], None]


def quiet(done: float, total: float) -> None:
    """The `Progress` that shows nothing."""


class Samples(Protocol):
    """Anything that has a length and gives slices, such as a NumPy array."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> NDArray[Any]: ...


@dataclass
class Recording:
    """Complex baseband samples, in memory or on disk. Close it, or use it in a `with`.

    `sample_rate` and `carrier` are in hertz, or None if unknown. `pilots` are those stored with
    the samples. A `framed` recording is a capture: chips that start at a prefix, used as they are.
    If it was saved as a matrix, `row` is the length of a row. Its open files are in `held`.
    """

    samples: Samples
    sample_rate: float | None = None
    carrier: float | None = None
    pilots: Int8 | None = None
    framed: bool = False
    row: int | None = None
    name: str = "the recording"
    held: ExitStack = field(default_factory=ExitStack, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def gaps(self) -> Sequence[tuple[int, int]]:
        """The start and the end of each run of zeros that stands for lost samples."""
        return self.samples.gaps if isinstance(self.samples, Filled) else ()

    def read(self, start: int, stop: int) -> Complex:
        """Samples `start` to `stop`, with zeros before and after the recording."""
        result = np.zeros(stop - start, np.complex128)
        first, last = max(start, 0), min(stop, len(self))
        if first < last:
            result[first - start : last - start] = self.samples[first:last]
        if not np.isfinite(result.view(np.float64)).all():
            bad = start + int(np.argmin(np.isfinite(result)))
            raise InputError(
                f"{self.name}: sample {bad} is NaN or infinite; correct it, or check the datatype"
            )
        return result

    def parts(self, size: int = PART_SAMPLES, progress: Progress = quiet) -> Iterator[Complex]:
        """All the samples, `size` at a time."""
        for start in range(0, len(self), size):
            progress(start, len(self))
            yield self.read(start, min(start + size, len(self)))

    def close(self) -> None:
        self.held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Filled:
    """The `recorded` samples, with zeros in place of those that the recorder lost.

    Each of the `losses` is the index of a recorded sample, and how many were lost before it.
    """

    def __init__(self, recorded: Samples, losses: Sequence[tuple[int, int]]) -> None:
        self.recorded, self.losses = recorded, losses
        self.gaps: list[tuple[int, int]] = []
        self._lost = 0
        for index, count in losses:
            self.gaps.append((index + self._lost, index + self._lost + count))
            self._lost += count
        # Each run of recorded samples: where it starts here, and where among the recorded ones.
        self._starts = [0, *(stop for _, stop in self.gaps)]
        self._sources = [0, *(index for index, _ in losses), len(recorded)]

    def __len__(self) -> int:
        return len(self.recorded) + self._lost

    def __getitem__(self, span: slice) -> Complex:
        start, stop, _ = span.indices(len(self))
        result = np.zeros(stop - start, np.complex128)
        for run in range(bisect_right(self._starts, start) - 1, bisect_right(self._starts, stop)):
            lost = self._starts[run] - self._sources[run]
            first, last = max(start, self._starts[run]), min(stop, self._sources[run + 1] + lost)
            if first < last:
                result[first - start : last - start] = self.recorded[first - lost : last - lost]
        return result


def with_losses(path: Path, recorded: Samples, losses: Sequence[tuple[int, int]]) -> Samples:
    """The samples, `Filled` where their file declares `losses` that are not too long."""
    if sum(lost for _, lost in losses) > (room := max(MAX_FILLED, len(recorded))):
        # A triggered recorder pauses for far longer than it records.
        longest = room // len(losses)
        at, lost = next(loss for loss in losses if loss[1] > longest)
        warn(
            f"{path} declares gaps that are too long to fill, the first of {lost:,} samples at "
            f"sample {at:,}; its captures are joined there, so later blocks are out of place"
        )
        losses = [loss for loss in losses if loss[1] <= longest]
    if not losses:
        return recorded
    warn(
        f"{path} declares {sum(lost for _, lost in losses):,} lost samples in {len(losses):,} "
        f"gap(s), the first at sample {losses[0][0]:,}; they are filled with zeros"
    )
    return Filled(recorded, losses)


@dataclass(frozen=True)
class SampleFile:
    """Samples in an open binary file. They are read, not mapped, so that memory stays flat.

    A sample is `values` numbers of `dtype`: one, or I and Q. Samples lie `stride` numbers apart,
    and Q lies `plane` numbers after its I. With `full_scale`, integers are fractions of it.
    """

    file: IO[bytes]
    offset: int
    count: int
    dtype: np.dtype[Any]
    values: int = 2
    stride: int = 2
    plane: int = 1
    full_scale: bool = False

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, span: slice) -> NDArray[Any]:
        start, stop, _ = span.indices(self.count)
        first, size = start * self.stride, (stop - start) * self.stride
        numbers = self._numbers(first, size)
        if self.values == 1:
            return centred(numbers[:: self.stride])
        q = numbers[1:] if self.plane == 1 else self._numbers(first + self.plane, size)
        pairs = centred(np.stack([numbers[:: self.stride], q[:: self.stride]], axis=1))
        if self.full_scale and self.dtype.kind != "f":
            pairs /= 2.0 ** (8 * self.dtype.itemsize - 1)
        return pairs.view(np.complex128)[:, 0]

    def _numbers(self, first: int, size: int) -> NDArray[Any]:
        self.file.seek(self.offset + first * self.dtype.itemsize)
        return np.frombuffer(self.file.read(size * self.dtype.itemsize), self.dtype)


def centred(numbers: NDArray[Any]) -> NDArray[Any]:
    """Numbers as doubles, unsigned ones less half their range."""
    kind = numbers.dtype.kind
    if kind == "u":
        return np.asarray(numbers - 2.0 ** (8 * numbers.dtype.itemsize - 1))
    with np.errstate(invalid="ignore"):  # A signalling NaN is reported where it is read.
        return numbers.astype(np.complex128 if kind == "c" else np.float64)


def sample_axis(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> int | None:
    """For an array of I and Q side by side, the axis of time; None for a vector of samples."""
    long = [axis for axis, size in enumerate(shape) if size != 1]
    if len(long) <= 1:
        if dtype.kind != "c":
            warn(
                f"{path} holds real numbers, taken as I with Q = 0; "
                "if they are I and Q in turn, save them as two columns"
            )
        return None
    if len(shape) == 2 and 2 in shape and dtype.kind != "c":
        return 0 if shape[1] == 2 else 1
    raise InputError(
        f"{path} has the shape {shape}; save one complex vector, or I and Q as two columns"
    )


def as_samples(path: Path, array: NDArray[Any]) -> NDArray[Any]:
    """The vector of samples in an array: itself, or its two columns or rows as I and Q."""
    axis = sample_axis(path, array.shape, array.dtype)
    if axis is None:
        return centred(array.ravel()) if array.dtype.kind == "u" else array.ravel()
    return centred(np.ascontiguousarray(array.T if axis else array)).view(complex)[:, 0]
