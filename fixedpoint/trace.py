"""Reading back what the bit-true model's casts were given."""

from dataclasses import dataclass

import numpy as np

from scfde.fixedpoint.arithmetic import cast_words
from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.tables import Words
from scfde.model.own.graph import CASTS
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


def trace_buffer(settings: Settings, blocks: int) -> Words:
    """A buffer with room for all the casts of so many blocks; `FormatTable` gives its layout."""
    per_bin = 2 * settings.spreading**2 + 40 * settings.spreading + 24 * (settings.iterations + 4)
    if settings.algorithm.is_own_rule:  # Two parts, each cast twice if divided.
        casts = sum(node.op in CASTS for node in settings.algorithm.graph.nodes)
        per_bin += 4 * casts * (settings.spreading + 1)
    trace = np.empty(1 + blocks * settings.block_size * per_bin, dtype=np.int64)
    trace[0] = 1
    return trace


def traced_casts(trace: Words, formats: Formats) -> list[Cast]:
    """The records of a trace buffer."""
    names, casts, at = list(formats), [], 1
    while at < trace[0]:
        row, fraction, size = trace[at : at + 3].tolist()
        name = names[row]
        casts.append(Cast(name, formats[name], trace[at + 3 : at + 3 + size], fraction))
        at += 3 + size
    return casts
