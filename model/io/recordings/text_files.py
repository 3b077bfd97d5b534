"""Recordings in CSV: which columns hold the samples, and which only count or time them."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.errors import InputError, warn
from scfde.model.io.recordings.recording import Recording, SampleFile, sample_axis
from scfde.model.io.tables import text
from scfde.model.io.tables.table import IMAGINARY, INDEX, REAL, SECONDS, Table, words

WIDEST_TABLE = 16
MAGNITUDE = {"mag", "magnitude", "abs", "db", "dbm", "dbfs"}
PHASE = {"phase", "angle", "arg", "theta", "deg", "rad", "°"}
TIME = {"time", "t"}
RAMP_STEPS = 12  # No signal takes so many steps one way and none the other.
# Times that are rounded, but still all differ, step by less than twice their mean.
JUMP = 1.98


def open_csv(path: Path, spool: IO[bytes]) -> Recording:
    """Parse the text once, into the scratch file `spool`."""
    parts = text.table_parts(path)
    first = next(parts)
    if first.values.shape[1] > WIDEST_TABLE:
        first = _from_rows(chain([first], parts))
    axes = _axes(first)
    columns = _named_pair(first) or _signal(first, axes)
    counting = _times(first) or [c for c in axes if _ramps(first.values[:, c])]
    axis = _Axis(first, counting[0]) if counting else None
    count, units = 0, np.array([1, 1j])[: len(columns)]
    for part in chain([first], parts):
        count += len(part.values)
        spool.write((part.values[:, columns] @ units).tobytes())
        if axis:
            axis.extend(part)
    samples = SampleFile(spool, 0, count, np.dtype(np.complex128), values=1, stride=1)
    return Recording(samples, axis.rate() if axis else None)


def _from_rows(parts: Iterator[Table]) -> Table:
    """The whole of a wide table, turned so that time runs down it."""
    table = text.joined(islice(parts, WIDEST_TABLE + 1))
    rows, width = table.values.shape
    if rows > WIDEST_TABLE:
        raise InputError(
            f"{table.path} has {width:,} columns and more than {WIDEST_TABLE} rows; "
            "save I and Q as two columns"
        )
    return table.turned()


def _ramps(column: Complex) -> bool:
    steps = np.diff(column.real)
    return bool(np.count_nonzero(steps) >= RAMP_STEPS and (steps.min() >= 0 or steps.max() <= 0))


def _times(table: Table) -> list[int]:
    """The columns that are headed as a time, or by a unit of time alone."""
    units = [c for c, name in enumerate(table.names) if words(name) and words(name) <= set(SECONDS)]
    return table.find(TIME) or [c for c in units if (np.diff(table.values[:, c].real) > 0).all()]


def _axes(table: Table) -> list[int]:
    """The columns that are no signal, by their headings or, whatever those say, their values."""
    ramps = [c for c, column in enumerate(table.values.T) if _ramps(column)]
    if table.values.shape[1] == 3 and not table.names and np.all(np.diff(table.values[:, 0]) > 0):
        return [0]
    return sorted({*_times(table), *table.find(INDEX), *ramps})


def _named_pair(table: Table) -> list[int]:
    """The columns that are named as I and as Q, if there are any."""
    both = set(table.find(REAL)) & set(table.find(IMAGINARY))  # "I/Q" heads one complex column
    real, imaginary = (sorted(set(table.find(part)) - both) for part in (REAL, IMAGINARY))
    if len(real) != len(imaginary):
        raise InputError(
            f"{table.path} has {len(real)} column(s) of real parts but {len(imaginary)} of "
            f"imaginary parts ({', '.join(table.names[:8])}); give both, named re and im"
        )
    if len(real) > 1:
        warn(f"{table.path} has {len(real)} pairs of I and Q; the first is used")
    return real[:1] + imaginary[:1]


def _signal(table: Table, axes: list[int]) -> list[int]:
    """The columns that are no `axes`: one of samples, or I and then Q."""
    columns = [c for c in range(table.values.shape[1]) if c not in axes]
    width, real = len(columns), not np.iscomplexobj(table.values)
    if set(table.find(MAGNITUDE | PHASE)) - set(axes) or width not in ((1, 2) if real else (1,)):
        raise InputError(
            f"{table.path} has {width} columns of numbers and none named as I or Q; "
            "name two of them i and q, or give one column like 1+2j"
        )
    if width == 1 and real and set(axes) - set(table.find(TIME | INDEX)):
        raise InputError(
            f"{table.path} has a time axis in column {axes[0] + 1} and one real signal, not I and "
            "Q; mix it down to complex samples, or head the axis 'time' to take the signal as I"
        )
    if width == 1:
        sample_axis(table.path, table.values.shape[:1], table.values.dtype)
    names = "\n".join(name for c, name in enumerate(table.names) if c in columns)
    q_first = re.fullmatch(r"(q|im).*\n(i|re).*", names, re.IGNORECASE)
    return columns[::-1] if q_first else columns


class _Axis:
    """A column of times or row numbers, which must rise evenly."""

    def __init__(self, first: Table, column: int) -> None:
        self._path, self._column = first.path, column
        self._timed = column in _times(first)
        units = sorted(words(first.names[column]) & SECONDS.keys()) if self._timed else []
        self._unit = SECONDS[units[0]] if units else None
        self._start = self._end = float(first.values[0, column].real)
        self._count = 0
        self._least, self._most = (np.inf, 0), (-np.inf, 0)  # steps, and the samples they lead to

    def extend(self, part: Table) -> None:
        values: Real = part.values[:, self._column].real
        steps = np.diff(values, prepend=self._end)[0 if self._count else 1 :]
        self._end, self._count = float(values[-1]), self._count + len(values)
        if len(steps):
            first = self._count - len(steps)
            self._least = min(self._least, (steps.min(), first + int(steps.argmin())))
            self._most = max(self._most, (steps.max(), first + int(steps.argmax())))

    def rate(self) -> float | None:
        """The sample rate that the times give. Without a unit, only seconds are accepted."""
        span = self._end - self._start
        back = self._least[0] < 0
        if back or (self._least[0] > 0 and self._most[0] * (self._count - 1) > JUMP * span):
            raise InputError(
                f"{self._path}: column {self._column + 1} {'steps back' if back else 'jumps'} at "
                f"sample {(self._least if back else self._most)[1]:,}; sort the rows and fill in "
                "any that are missing, or remove that column to take the rows as they are"
            )
        unit = self._unit or (1.0 if span < 1e-6 * self._count else 0.0)
        return (self._count - 1) / (span * unit) if self._timed and span * unit > 0 else None
