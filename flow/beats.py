"""Test vectors of the AXI ports as plain numbers, which `scfde.flow.export.vectors` works out.

The bench reads them inside the simulator, where importing the models would take seconds.
"""

from dataclasses import dataclass
from typing import NamedTuple

from scfde.rtl.axi.description import RegisterMap

CROWDED_PACKETS = 12


class Beat(NamedTuple):
    """One transfer on a stream. Symbols may `end` a packet, which may have been `cut` short.

    Behind a preamble, they come with their packet's `report`: the bits of its SNR and its offset.
    """

    data: int
    last: int
    user: int
    end: int = 0
    cut: int = 0
    report: tuple[int, ...] = ()


def ended(beats: list[Beat], cut: bool = False) -> list[Beat]:
    """These symbols, with the last beat marked as the end of a packet."""
    return [*beats[:-1], beats[-1]._replace(end=1, cut=int(cut))]


Weights = list[tuple[int, int]]  # real and imaginary words, bin by bin


@dataclass(frozen=True)
class Vectors:
    """One run from a restart.

    `registers` is written before the restart and `loaded` after it; `changes[n]` is written
    between blocks n − 1 and n. The last three fields are what must come out.
    """

    registers: dict[str, int]
    loaded: Weights
    changes: dict[int, dict[str, int]]
    chips: list[Beat]
    pilots: list[int]
    symbols: list[Beat]
    counters: dict[str, int]
    weights: Weights


@dataclass(frozen=True)
class AxiJob:
    """The job of the cocotb bench: a core's registers, and runs by name.

    `gaps` has the clocks between two packets of a run, where the source never waits. `stored`
    has the pilots that the pilot RAM starts with, if any. An update takes `update_clocks`.
    `filler` has the bits of TUSER that are set in a beat of filler symbols. The timing model
    expects that `crowded` of `CROWDED_PACKETS` are lost at the gap of that name.
    """

    registers: RegisterMap
    runs: dict[str, Vectors]
    gaps: dict[str, int]
    stored: list[int]
    update_clocks: float
    filler: int
    crowded: int
