"""Reading back what the bit-true model's casts were given."""

from dataclasses import dataclass

import numpy as np

from scfde.fixedpoint.arithmetic import cast_words
from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.signals import ALL_SIGNALS
from scfde.fixedpoint.tables import Words
from scfde.model.settings import Settings

__all__ = ["Cast"]


@dataclass(frozen=True)
class Cast:
    """One cast of a flat array: `exact`, with `fraction` bits, went to the signal's format.

    A quotient is cast twice, before and after its reciprocal is applied.
    """

    signal: str
    format: Format
    exact: Words
    fraction: int

    @property
    def words(self) -> Words:
        """The result."""
        return cast_words(self.exact, self.fraction, self.format)[0]


def blank_tape(settings: Settings, blocks: int) -> Words:
    """A tape with room for all the casts of so many blocks; `Ledger` gives its layout."""
    per_bin = 2 * settings.spreading**2 + 40 * settings.spreading + 24 * (settings.iterations + 4)
    tape = np.empty(1 + blocks * settings.block_size * per_bin, dtype=np.int64)
    tape[0] = 1
    return tape


def casts_on(tape: Words, formats: Formats) -> list[Cast]:
    """The entries of a tape."""
    casts, at = [], 1
    while at < tape[0]:
        row, fraction, size = tape[at : at + 3].tolist()
        name = ALL_SIGNALS[row]
        casts.append(Cast(name, formats[name], tape[at + 3 : at + 3 + size], fraction))
        at += 3 + size
    return casts
