"""The constants that the bit-true model and the RTL share."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scfde.fixedpoint.signals import SignalFormats
from scfde.model.errors import InputError
from scfde.model.settings import Settings

Words = NDArray[np.int64]

GROWTH_BITS = 8
MAX_FLOOR = 1024
MAX_GEAR = 5
MAX_INTERVAL = 255
LOOP_GAIN_FRACTION = 15
UPDATES_IN_FIRST_GEAR = 16


def stage_count(size: int) -> int:
    """The butterfly stages of an FFT."""
    return size.bit_length() - 1


def spectrum_power(size: int) -> float:
    """The power of the spectra relative to a unitary DFT's: every other stage halves its output."""
    return 0.5 if stage_count(size) % 2 else 1.0


def bit_reversed(size: int) -> Words:
    """The bin at each index of an FFT's output; it is its own inverse."""
    bits = stage_count(size)
    return np.array([int(f"{n:0{bits}b}"[::-1], 2) for n in range(size)])


def twiddle_exponents(size: int) -> Words:
    """Stages × indices: after a stage's butterflies, a sample is rotated by exp(−2πi·entry/size).

    Stages are grouped in threes and twos (radix 2³ and 2²). Inside a group the rotations are
    multiples of 45°, so only the end of a group needs multipliers.
    """
    index = np.arange(size)
    rows: list[Words] = []
    while size >> len(rows) > 1:
        length = size >> len(rows)
        group = 2 if stage_count(length) == 4 else min(stage_count(length), 3)
        output = np.zeros(size, dtype=np.int64)
        for stage in range(group):
            span = length >> stage + 1
            output += (index // span % 2) << stage
            if stage < group - 1:
                rows.append(output * (index // (span // 2) % 2) * (size >> stage + 2))
            else:
                rows.append(output * (index % span) * (size // length))
    return np.array([row % size for row in rows])


def diagonal_word(formats: SignalFormats) -> int:
    """1/√2."""
    return round(math.sqrt(0.5) / formats["diagonal"].lsb)


def twiddle_words(exponents: Words, formats: SignalFormats) -> tuple[Words, Words, int]:
    """A row of `twiddle_exponents` as real and imaginary words, and their fraction bits."""
    size = len(exponents)
    if not (4 * exponents % size).any():
        fraction = 0
    elif not (8 * exponents % size).any():
        fraction = formats["diagonal"].fraction
    else:
        fraction = formats["twiddle"].fraction
    exact = np.exp(-2j * np.pi * exponents / size) * 2**fraction
    return np.rint(exact.real).astype(np.int64), np.rint(exact.imag).astype(np.int64), fraction


def reciprocals(formats: SignalFormats) -> Words:
    """1/x at the middle of each interval of 1 ≤ x < 2, by the bits after x's leading one."""
    bits = formats["reciprocal"].width
    middles = 2**bits + 1 + 2 * np.arange(2 ** (bits - 1))
    return np.asarray((2 * 4**bits + middles) // (2 * middles))


def rotations(formats: SignalFormats) -> Words:
    """2 × angles: the cosine and the sine of each word of `angle`, which is in cycles."""
    half = np.exp(2j * np.pi * np.arange(1 << formats["angle"].width - 1) * formats["angle"].lsb)
    words = np.rint(np.array([half.real, half.imag]) / formats["rotation"].lsb).astype(np.int64)
    return np.concatenate((words, -words), axis=1)


@cache
def loop_gains() -> Words:
    """1/(2π·d) for each interval d: it takes radians per interval to cycles per block."""
    intervals = np.arange(MAX_INTERVAL + 1).clip(1)
    return np.asarray(np.rint(2**LOOP_GAIN_FRACTION / (math.tau * intervals)).astype(np.int64))


def phase_bits(formats: SignalFormats) -> int:
    """The width of φ, a fraction of a cycle that wraps and is never rounded."""
    steps = formats["phase_step"].fraction, formats["frequency"].fraction
    return max(formats["angle"].width + 1, *steps)


def mu_word(settings: Settings, formats: SignalFormats) -> int:
    """LMS's step size for the spectra as they are scaled; 0 for the other detectors."""
    if not settings.algorithm.uses("mu_w"):
        return 0
    fmt = formats["mu"]
    unit = fmt.lsb * spectrum_power(settings.block_size)
    word = round(settings.mu_w / unit)
    if not 1 <= word <= fmt.largest:
        raise InputError(
            f"mu_w = {settings.mu_w:g} does not fit the format of 'mu', which holds {unit:g} to "
            f"{unit * fmt.largest:g}; change it in a formats file"
        )
    return word


class RlsConstants(NamedTuple):
    """λ as a word of `energy`; d's first value and bounds as words of `scale`; and 1/λ − 1."""

    forgetting: int = 0
    start: int = 0
    floor: int = 0
    cap: int = 0
    growth: int = 0
    growth_fraction: int = 0


def rls_constants(settings: Settings, formats: SignalFormats) -> RlsConstants:
    """The constants of DA-RLS for the spectra as they are scaled."""
    scale = formats["scale"]
    start = 1 / (settings.delta * spectrum_power(settings.block_size) * scale.lsb)
    if not 1 <= round(start) <= scale.largest + 1:
        raise InputError(
            f"delta = {settings.delta:g} starts d at {start * scale.lsb:g}, which does not fit the "
            f"format of 'scale' (up to {scale.largest * scale.lsb:g}); change it in a formats file"
        )
    cap = min(round(4 * start), scale.largest)
    excess = 1 / settings.forgetting - 1
    fraction = GROWTH_BITS - int(np.frexp(excess)[1])
    growth = round(excess * 2**fraction)
    while growth % 2 == 0 and fraction > 0:
        growth, fraction = growth // 2, fraction - 1
    # Below the floor, forgetting would add less than a word, and d could never grow again.
    floor = min(-(-(1 << fraction) // growth), MAX_FLOOR) if growth else 1
    return RlsConstants(
        forgetting=max(1, round(settings.forgetting / formats["energy"].lsb)),
        start=min(round(start), cap),
        floor=min(floor, cap),
        cap=cap,
        growth=growth,
        growth_fraction=fraction,
    )
