"""Impulse responses as a file gives them, the limits on their size, and a file's refusal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.errors import InputError

MAX_TAPS = 1 << 25  # of all the responses together, before and after resampling
MAX_LENGTH = 1 << 20  # the taps of one response, and the responses of one file


class RefusalError(InputError):
    """Why a file cannot be read, and what to do. `read_channels` puts the file's name in front."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(f"{problem}; {remedy}")


@dataclass(frozen=True)
class Sampled:
    """Responses × taps, at `rate` taps per second.

    `first_paths` has the instrument's fractional index of each first path, NaN where it gave none.
    """

    taps: Complex
    rate: float
    first_paths: Real | None = None


@dataclass(frozen=True)
class Paths:
    """One response as discrete paths: their delays in seconds, and their gains."""

    delays: Real
    gains: Complex


Measurement = Sampled | list[Paths]


def check_size(taps: float = 0, longest: float = 0) -> None:
    """Refuse `taps` in all, or the `longest` side of their matrix, if it would fill the memory."""
    if taps > MAX_TAPS:
        size = f"{taps:,.0f} taps, past the limit of {MAX_TAPS:,}"
    elif longest > MAX_LENGTH:
        size = f"{longest:,.0f} responses or taps in one, past the limit of {MAX_LENGTH:,}"
    else:
        return
    remedy = "check --channel-rate and the unit of the delays, or split the file"
    raise RefusalError(f"it would take {size}", remedy)


def padded(rows: Sequence[Complex]) -> Complex:
    """Rows of any lengths, filled with zeros to the longest."""
    longest = max(map(len, rows))
    check_size(len(rows) * longest, longest)
    taps = np.zeros((len(rows), longest), np.complex128)
    for target, row in zip(taps, rows, strict=True):
        target[: len(row)] = row
    return taps
