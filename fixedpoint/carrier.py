"""The bit-true carrier loop; `scfde.model.detectors.direct.carrier` has its equations.

It rotates the output and not the chips: soft = Re(z·exp(−iφ)), and the filter adapts towards
b·exp(iφ). For a linear detector that is the same, and takes two products per symbol.
"""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scfde.fixedpoint import tables
from scfde.fixedpoint.arithmetic import FormatTable, aligned, cast_word, caster, point, put, rows
from scfde.fixedpoint.bits import Bits
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.rules import Bounds
from scfde.fixedpoint.signals import CARRIER_LOOP
from scfde.fixedpoint.tables import LOOP_GAIN_FRACTION, Words
from scfde.model.detectors.direct.carrier import GEAR_CHANGES, check_offset, gear
from scfde.model.errors import ScfdeWarning
from scfde.model.jit import no_alloc_kernel
from scfde.model.jit.words import WIDTH, complex_of, inner, load, narrow, top_bit
from scfde.model.settings import Settings

(SOFT,) = rows("soft")
# The loop's rows are the last of the table, behind the rule's.
_ROWS: Any = np.arange(-len(CARRIER_LOOP), 0)
UNROTATED, ANGLE, ROTATION, PHASE_ERROR, PHASE_STEP, FREQUENCY = _ROWS
# The words of the state: φ and ω, φ's pending step, the newest ω, and the count of due blocks.
PHASE, IN_USE, STEP, NEWEST, MEASURED = range(5)


class LoopState(NamedTuple):
    """The words named above, the width of φ and the tables. Without a loop the width is 0."""

    words: Words
    phase_bits: int
    rotations: Words
    gains: Words


def check_range(settings: Settings, formats: Formats) -> None:
    """Warn of an offset that the loop may not lock to, or that its word for ω cannot hold."""
    check_offset(settings)
    if not settings.carrier_loop:
        return
    cycles = formats["frequency"].largest * formats["frequency"].lsb
    if (limit := cycles * settings.block_rate) < abs(settings.carrier_offset_hz):
        warnings.warn(
            f"carrier_offset_hz is past the {limit / 1000:.4g} kHz that the format of 'frequency' "
            "holds; the default, of width 22 and fraction 22, holds all that a loop can follow",
            ScfdeWarning,
            stacklevel=3,
        )


def start(formats: Formats) -> LoopState:
    """The state after a restart."""
    words = np.zeros(MEASURED + 1, dtype=np.int64)
    if not formats.carrier_loop:
        return LoopState(words, 0, np.zeros((2, 0), dtype=np.int64), words)
    bits = tables.phase_bits(formats)
    # Half a step of the table, so that dropping the low bits of φ rounds it.
    words[PHASE] = 1 << bits - formats["angle"].width - 1
    return LoopState(words, bits, tables.rotations(formats), tables.loop_gains())


@no_alloc_kernel
def advance(table: FormatTable, loop: LoopState, due: bool) -> tuple[int, int]:
    """The cosine and the sine of the next block's φ."""
    words, bits = loop.words, loop.phase_bits
    phase = words[PHASE] + (words[IN_USE] << bits - point(table, FREQUENCY))
    if due:
        phase += words[STEP] << bits - point(table, PHASE_STEP)
        words[IN_USE] = words[NEWEST]
    words[PHASE] = phase & (1 << bits) - 1
    angle = words[PHASE] >> bits - point(table, ANGLE)
    return loop.rotations[0, angle], loop.rotations[1, angle]


@no_alloc_kernel
def rotate(
    table: FormatTable, z: Words, fraction: int, rotation: tuple[int, int], soft: Words
) -> None:
    """Cast z in place, from `fraction` bits, and set the soft words to Re(z·exp(−iφ))."""
    to_z = caster(table, UNROTATED, fraction, z.size)
    to_soft = caster(table, SOFT, point(table, UNROTATED) + point(table, ROTATION), soft.size)
    phasor = complex_of(rotation[0], rotation[1])
    for n in range(0, soft.size, WIDTH):
        put(table, to_z, z, n, load(z, n))
        put(table, to_soft, soft, n, inner(narrow(phasor), narrow(load(z, n))))


@no_alloc_kernel
def phase_error(table: FormatTable, z: Words, targets: Words, rotation: tuple[int, int]) -> int:
    """ε = mean(b·Im(z·exp(−iφ)))."""
    total, fraction = 0, point(table, UNROTATED) + point(table, ROTATION)
    for n in range(targets.size):
        total += targets[n] * (rotation[0] * z[1, n] - rotation[1] * z[0, n])
    return cast_word(table, PHASE_ERROR, total, fraction + top_bit(targets.size))


@no_alloc_kernel
def measure(table: FormatTable, loop: LoopState, error: int, trains: bool, interval: int) -> None:
    """Take the ε of a due block, which the next one follows after `interval` blocks."""
    words, shift = loop.words, gear(trains, loop.words[MEASURED])
    fraction = point(table, PHASE_ERROR) + LOOP_GAIN_FRACTION
    words[STEP] = cast_word(table, PHASE_STEP, error * loop.gains[1], fraction + shift)
    finest, lift_kept, lift_change = aligned(point(table, FREQUENCY), fraction + 2 * shift + 2)
    kept, change = words[IN_USE] << lift_kept, error * loop.gains[interval] << lift_change
    words[NEWEST] = cast_word(table, FREQUENCY, kept + change, finest)
    words[MEASURED] += 1


def bounds(settings: Settings, x: Mapping[str, Bits], z: Bits) -> Bounds:
    """The bits of the exact value behind each cast, as a rule's `bounds` gives them."""
    yield "unrotated", z
    rotated = (x["unrotated"] * x["rotation"]).summed(2)
    yield "soft", rotated
    yield "phase_error", rotated * Bits(0, tables.stage_count(settings.block_size))
    steps = x["phase_error"] * Bits(0, LOOP_GAIN_FRACTION + 2 * len(GEAR_CHANGES) + 2)
    yield "phase_step", steps
    yield "frequency", x["frequency"] + steps
