"""The bit-true FFTs, several at once. An array is 2 × (indices · transforms)."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scfde.fixedpoint import tables
from scfde.fixedpoint.arithmetic import FormatTable, caster, point, put, times
from scfde.fixedpoint.signals import Bits, SignalFormats
from scfde.fixedpoint.tables import Words
from scfde.model.jit import no_alloc_kernel
from scfde.model.jit.words import (
    WIDTH,
    butterflies_1,
    butterflies_2,
    butterflies_4,
    conj,
    load,
    store,
    zeros,
)

# What the butterflies between two casts can add to a word.
BUTTERFLIES = Bits(4, 2)


class Twiddles(NamedTuple):
    """The twiddles that follow each stage, for every transform, and their fraction bits."""

    words: Words
    fractions: Words


@lru_cache(maxsize=16)
def twiddles(size: int, transforms: int, formats: SignalFormats) -> Twiddles:
    """The constants of a power of two of `transforms`, each of `size` points."""
    stages = [tables.twiddle_words(row, formats) for row in tables.twiddle_exponents(size)]
    words = zeros(len(stages), 2, size * transforms)
    words[:] = np.repeat([stage[:2] for stage in stages], transforms, axis=2)
    return Twiddles(words, np.array([stage[2] for stage in stages]))


def bound(x: Mapping[str, Bits], signal: str, source: Bits) -> tuple[str, Bits]:
    """The bound on the casts to `signal`, inside the FFT of a `source`."""
    return signal, (source + x[signal]) * BUTTERFLIES * (x["twiddle"] + x["diagonal"])


@no_alloc_kernel
def forward(table: FormatTable, row: int, fft: Twiddles, x: Words, fraction: int) -> int:
    """Transform in place, from natural to bit-reversed order; returns the fraction bits.

    Only the rotations are cast, to the signal `row`. `tables.spectrum_power` gives the scale.
    """
    for stage in range(fft.fractions.size):
        _butterflies(x, x.shape[1] >> stage + 1)
        fraction = _rotate(table, row, fft, stage, 1, x, fraction + (stage % 2 == 0))
    return fraction


@no_alloc_kernel
def inverse(table: FormatTable, row: int, fft: Twiddles, x: Words, fraction: int) -> int:
    """Undo `forward` in place, scale included; returns the fraction bits."""
    stages = fft.fractions.size
    for done in range(stages):
        stage = stages - 1 - done
        fraction = _rotate(table, row, fft, stage, -1, x, fraction) + done % 2
        _butterflies(x, x.shape[1] >> stage + 1)
    return fraction


@no_alloc_kernel
def _butterflies(x: Words, span: int) -> None:
    for i in range(0, x.shape[1], WIDTH):
        a = load(x, i)
        if span == 1:
            store(x, i, butterflies_1(a))
        elif span == 2:
            store(x, i, butterflies_2(a))
        elif span == 4:
            store(x, i, butterflies_4(a))
        elif not i & span:
            b = load(x, i + span)
            store(x, i, a + b)
            store(x, i + span, a - b)


@no_alloc_kernel
def _rotate(
    table: FormatTable, row: int, fft: Twiddles, stage: int, sense: int, x: Words, fraction: int
) -> int:
    if stage == fft.fractions.size - 1:
        return fraction
    if fft.fractions[stage] == 0:  # By quarter turns, which need no cast.
        for i in range(0, x.shape[1], WIDTH):
            w = load(fft.words, (stage, i))
            store(x, i, times(load(x, i), w if sense > 0 else conj(w)))
        return fraction
    to = caster(table, row, fraction + fft.fractions[stage], x.size)
    for i in range(0, x.shape[1], WIDTH):
        w = load(fft.words, (stage, i))
        put(table, to, x, i, times(load(x, i), w if sense > 0 else conj(w)))
    return point(table, row)
