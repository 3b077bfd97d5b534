"""The bit-true carrier loop; `scfde.model.detectors.direct.carrier` has its equations.

It rotates the output and not the chips: soft = Re(z·exp(−iφ)), and the filter adapts towards
b·exp(iφ). For a linear detector that is the same, and takes two products per symbol.
The `Oscillator` is part of the filter. The `Loop` is how a trainer steers it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scfde.fixedpoint import tables
from scfde.fixedpoint.arithmetic import FormatTable, aligned, cast_word, caster, point, put
from scfde.fixedpoint.signals import CARRIER_LOOP, Bits, Bounds, SignalFormats
from scfde.fixedpoint.tables import LOOP_GAIN_FRACTION, Words
from scfde.model.detectors.direct.carrier import GEAR_CHANGES, check_offset
from scfde.model.errors import warn
from scfde.model.jit import no_alloc_kernel
from scfde.model.jit.words import WIDTH, load, top_bit
from scfde.model.settings import Settings

# The loop's rows are the last of the table, behind the trainer's.
_ROWS: Any = np.arange(-len(CARRIER_LOOP), 0)
UNROTATED, ANGLE, ROTATION, PHASE_ERROR, PHASE_STEP, FREQUENCY = _ROWS
# The words of the oscillator: the next block's φ, then ω, and the latest block's rotation.
PHASE, IN_USE, COSINE, SINE = range(4)
# The words of the loop: φ's pending step, the newest ω, and the count of due blocks.
STEP, NEWEST, MEASURED = range(3)


class Oscillator(NamedTuple):
    """The words named above, the width of φ, and the table of rotations with its fraction bits.

    φ is a fraction of a cycle, plus half a step of the table, so that dropping its low bits rounds
    it. ω is a word of `frequency`. Without a carrier loop the width is 0, and the rotation is 1.
    """

    words: Words
    phase_bits: int
    rotations: Words
    fraction: int


class Loop(NamedTuple):
    """The words named above, and the table of gains."""

    words: Words
    gains: Words


def check_range(settings: Settings, formats: SignalFormats) -> None:
    """Warn of an offset that the loop may not lock to, or that its word for ω cannot hold."""
    check_offset(settings)
    if not settings.carrier_loop:
        return
    cycles = formats["frequency"].largest * formats["frequency"].lsb
    if (limit := cycles * settings.block_rate) < abs(settings.offset_hz):
        warn(
            f"the offset is past the {limit / 1000:.4g} kHz that the format of 'frequency' "
            "holds; the default, of width 22 and fraction 22, holds all that a loop can follow"
        )


def first_phase(formats: SignalFormats) -> int:
    """The word for φ = 0: half a step of the table."""
    return 1 << tables.phase_bits(formats) - formats["angle"].width - 1


def make_oscillator(formats: SignalFormats) -> Oscillator:
    """The oscillator after a restart."""
    words = np.zeros(SINE + 1, dtype=np.int64)
    if not formats.carrier_loop:
        words[COSINE] = 1
        return Oscillator(words, 0, np.zeros((2, 0), dtype=np.int64), 0)
    bits, words[PHASE] = tables.phase_bits(formats), first_phase(formats)
    return Oscillator(words, bits, tables.rotations(formats), formats["rotation"].fraction)


@no_alloc_kernel
def advance(table: FormatTable, oscillator: Oscillator, z: Words, fraction: int) -> None:
    """Cast a block's z in place, from `fraction` bits, take its rotation, and advance φ."""
    words, bits, rotations, _ = oscillator
    phase = words[PHASE] & (1 << bits) - 1
    angle = phase >> bits - point(table, ANGLE)
    words[COSINE], words[SINE] = rotations[0, angle], rotations[1, angle]
    words[PHASE] = phase + (words[IN_USE] << bits - point(table, FREQUENCY))
    to_z = caster(table, UNROTATED, fraction, z.size)
    for n in range(0, z.shape[1], WIDTH):
        put(table, to_z, z, n, load(z, n))


@no_alloc_kernel
def phase_error(table: FormatTable, oscillator: Oscillator, z: Words, targets: Words) -> int:
    """ε = Σ Im(conj(b)·z·exp(−iφ)) of the latest block, over its count of bits."""
    cosine, sine = oscillator.words[COSINE], oscillator.words[SINE]
    total, fraction = 0, point(table, UNROTATED) + oscillator.fraction
    parts = targets.size // z.shape[1]
    for n in range(z.shape[1]):
        total += targets[parts * n] * (cosine * z[1, n] - sine * z[0, n])
    for n in range(z.shape[1] * (parts - 1)):
        total -= targets[2 * n + 1] * (cosine * z[0, n] + sine * z[1, n])
    return cast_word(table, PHASE_ERROR, total, fraction + top_bit(targets.size))


def make_loop() -> Loop:
    """The loop after a restart."""
    return Loop(np.zeros(MEASURED + 1, dtype=np.int64), tables.loop_gains())


@no_alloc_kernel
def steer(table: FormatTable, loop: Loop, oscillator: Oscillator) -> None:
    """Give the oscillator the pending step of φ and the newest ω, ahead of a due block."""
    oscillator.words[PHASE] += loop.words[STEP] << oscillator.phase_bits - point(table, PHASE_STEP)
    oscillator.words[IN_USE] = loop.words[NEWEST]


@no_alloc_kernel
def measure(table: FormatTable, loop: Loop, error: int, shift: int, interval: int) -> None:
    """Take the ε of a due block, which the next follows after `interval`, in the gear `shift`."""
    words = loop.words
    fraction = point(table, PHASE_ERROR) + LOOP_GAIN_FRACTION
    words[STEP] = cast_word(table, PHASE_STEP, error * loop.gains[1], fraction + shift)
    finest, lift_kept, lift_change = aligned(point(table, FREQUENCY), fraction + 2 * shift + 2)
    kept, change = words[NEWEST] << lift_kept, error * loop.gains[interval] << lift_change
    words[NEWEST] = cast_word(table, FREQUENCY, kept + change, finest)
    words[MEASURED] += 1


def bounds(settings: Settings, x: Mapping[str, Bits], z: Bits) -> Bounds:
    """The bits of the exact value behind each cast, for the filter's complex symbols `z`."""
    yield "unrotated", z
    rotated = (x["unrotated"] * x["rotation"]).summed(2)
    yield "soft", rotated
    yield "phase_error", rotated * Bits(0, tables.stage_count(settings.block_bits))
    steps = x["phase_error"] * Bits(0, LOOP_GAIN_FRACTION + 2 * len(GEAR_CHANGES) + 2)
    yield "phase_step", steps
    yield "frequency", x["frequency"] + steps
