"""The bit-true filter that all detectors share, and its interface to the trainer.

The filter takes the FFTs v of a block's chip phases, forms y = vᵀ·w in every bin with its bank of
taps w, and turns the inverse FFT of y by the carrier's phase. It only reads the taps; a trainer
writes them. Complex arrays are [..., 2, N], bins in bit-reversed order.

To add a trainer, subclass `Trainer` in a new file `trainers/NAME.py` that sets `TRAINER` to it,
and give NAME as the `trainer` of an algorithm in `model/algorithms.py`. Nothing here changes.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from scfde.fixedpoint import carrier
from scfde.fixedpoint.arithmetic import FormatTable, caster, point, put, rows, times
from scfde.fixedpoint.fft import BUTTERFLIES, Twiddles, bound, forward, inverse, twiddles
from scfde.fixedpoint.signals import Bits, Bounds, Signal, SignalFormats
from scfde.fixedpoint.solver_tables import Report
from scfde.fixedpoint.tables import Words
from scfde.model.algorithms import Algorithm
from scfde.model.arrays import Int8
from scfde.model.jit import method, no_alloc_kernel
from scfde.model.jit.words import (
    WIDTH,
    complex_of,
    conj,
    inner,
    load,
    load_every,
    load_pairs,
    load_real,
    narrow,
    store,
    zeros,
)
from scfde.model.settings import Settings

INPUT, FFT, SPECTRUM, TAP, ESTIMATE, IFFT, SOFT = rows("input fft spectrum tap estimate ifft soft")
_before_block, _after_block = method("before_block"), method("after_block")


class Filter(NamedTuple):
    """The taps and the oscillator, which a trainer writes, and the signals of the latest block."""

    taps: Words  # Nc × 2 × N words of `tap`
    oscillator: carrier.Oscillator
    v: Words
    y: Words
    z: Words  # the inverse FFT of y
    parts: Words  # 2 × N: the soft words of a complex modulation, ahead of their interleaving
    chips: Words  # 2 × M, transformed in place
    chip_fft: Twiddles
    symbol_fft: Twiddles


class Block(NamedTuple):
    """One block as a trainer sees it. `soft` is valid once the block has been filtered."""

    frame: Words  # the converter's words, (prefix + M) × 2
    pilots: Int8
    mode: int
    soft: Words


class Trainer(ABC):
    """What writes the taps of `filter`, which start at zero.

    `state` is a NamedTuple with two `no_alloc_kernel`s, each of which takes the `FormatTable`, the
    `Filter` and the `Block`. What `before_block` writes applies to that very block. `after_block`
    can also read the block's signals. `weight_signal` names the format of `weights`.

    One with a preamble solves for the active `codes`, and adds to `reports` for each payload.
    """

    state: Any
    weight_signal = "tap"

    def __init__(self, settings: Settings, formats: SignalFormats, bin_filter: Filter) -> None:
        self.settings, self.formats, self.filter = settings, formats, bin_filter
        self.codes = settings.active_codes
        self.reports: list[Report] = []

    @staticmethod
    @abstractmethod
    def signals(algorithm: Algorithm) -> dict[str, Signal]:
        """Its own signals, which follow the filter's in the formats and in the `FormatTable`."""

    @staticmethod
    @abstractmethod
    def bounds(settings: Settings, formats: SignalFormats, x: Mapping[str, Bits]) -> Bounds:
        """The bounds on its casts, given the bits `x` of each signal."""

    @property
    @abstractmethod
    def traced_words(self) -> int:
        """The most words that its casts add to a trace in one block, with three for each cast."""

    def stretches(
        self, table: FormatTable, words: Words, modes: Int8
    ) -> Iterator[tuple[slice, Words]]:
        """Cut the next blocks into runs, each with the words that the filter is to see.

        A run has been filtered when the next is asked for, so the trainer can work in between.
        """
        yield slice(None), words

    @property
    def inputs(self) -> Mapping[str, float]:
        """The values that its input signals stand for."""
        return {}

    @property
    def weights(self) -> Words:
        """The taps, as it keeps them and with any update that the filter has yet to get."""
        return self.filter.taps

    def load_weights(self, words: Words) -> None:
        """Replace the `weights`."""
        self.filter.taps[:] = words

    @property
    def frequency_word(self) -> int:
        """The newest ω."""
        return int(self.filter.oscillator.words[carrier.IN_USE])


def make_filter(settings: Settings, formats: SignalFormats) -> Filter:
    """A filter whose taps are zero."""
    bins, phases = settings.block_size, settings.spreading
    (taps, v), (y, z, parts) = zeros(2, phases, 2, bins), zeros(3, 2, bins)
    ffts = twiddles(bins, phases, formats), twiddles(bins, 1, formats)
    return Filter(
        taps, carrier.make_oscillator(formats), v, y, z, parts, zeros(2, bins * phases), *ffts
    )


def filter_bounds(settings: Settings, x: Mapping[str, Bits]) -> Bounds:
    """The bounds on the filter's casts, and on those of any carrier loop."""
    yield bound(x, "fft", x["input"])
    yield bound(x, "ifft", x["estimate"])
    yield "spectrum", (x["input"] + x["fft"]) * BUTTERFLIES
    yield "estimate", (x["spectrum"] * x["tap"]).summed(2 * settings.spreading)
    z = (x["estimate"] + x["ifft"]) * BUTTERFLIES
    yield from carrier.bounds(settings, x, z) if "rotation" in x else [("soft", z)]


@no_alloc_kernel
def run(
    table: FormatTable, bin_filter: Filter, trainer: Any, data: tuple[Words, Int8, Int8, Words]
) -> None:
    """Take words, blocks × (prefix + M) × 2, with their pilots and modes, to soft words."""
    taps, oscillator, v, y, z, parts, chips, chip_fft, symbol_fft = bin_filter
    words, pilots, modes, soft = data
    for row in range(len(words)):
        block = Block(words[row], pilots[row], modes[row], soft[row])
        _before_block(trainer, table, bin_filter, block)
        _spectra(table, chip_fft, block.frame, chips, v)
        _estimate(table, v, taps, y)
        fraction = _symbols(table, symbol_fft, y, z)
        if oscillator.phase_bits:
            carrier.advance(table, oscillator, z, fraction)
            fraction = point(table, carrier.UNROTATED) + oscillator.fraction
        _soft(table, oscillator, z, fraction, parts, block.soft)
        _after_block(trainer, table, bin_filter, block)


@no_alloc_kernel
def _spectra(table: FormatTable, fft: Twiddles, frame: Words, x: Words, v: Words) -> None:
    """v, Nc × 2 × N, from the last M chips of a frame."""
    (taps, _, bins), chips = v.shape, frame[len(frame) - x.shape[1] :]
    for i in range(0, x.shape[1], WIDTH):
        store(x, i, load_pairs(chips, i))
    to = caster(table, SPECTRUM, forward(table, FFT, fft, x, point(table, INPUT)), x.size)
    for i in range(0, x.shape[1], WIDTH):
        put(table, to, x, i, load(x, i))
    for j in range(taps):
        for n in range(0, bins, WIDTH):
            store(v, (j, n), load_every(x, n * taps + j, taps))


@no_alloc_kernel
def _estimate(table: FormatTable, v: Words, w: Words, y: Words) -> None:
    """y = vᵀ·w in every bin."""
    to = caster(table, ESTIMATE, point(table, SPECTRUM) + point(table, TAP), y.size)
    for n in range(0, y.shape[1], WIDTH):
        total = complex_of(0, 0)
        for j in range(len(v)):
            total += narrow(load(v, (j, n))) * narrow(load(w, (j, n)))
        put(table, to, y, n, total)


@no_alloc_kernel
def _symbols(table: FormatTable, fft: Twiddles, y: Words, z: Words) -> int:
    """z, the inverse FFT of y; returns its fraction bits."""
    for n in range(0, y.shape[1], WIDTH):
        store(z, n, load(y, n))
    return inverse(table, IFFT, fft, z, point(table, ESTIMATE))


@no_alloc_kernel
def _soft(
    table: FormatTable,
    oscillator: carrier.Oscillator,
    z: Words,
    fraction: int,
    parts: Words,
    soft: Words,
) -> None:
    """The real part of z·exp(−iφ), or both parts in turn if `soft` has room for them."""
    to, size = caster(table, SOFT, fraction, soft.size), z.shape[1]
    phasor = complex_of(oscillator.words[carrier.COSINE], oscillator.words[carrier.SINE])
    for n in range(0, size, WIDTH):
        if soft.size > size:
            put(table, to, parts, n, times(load(z, n), conj(phasor)))
        elif oscillator.phase_bits:
            put(table, to, soft, n, inner(narrow(phasor), narrow(load(z, n))))
        else:
            put(table, to, soft, n, load_real(z, (0, n)))
    for n in range(size if soft.size > size else 0):
        soft[2 * n], soft[2 * n + 1] = parts[0, n], parts[1, n]


# The stages one at a time, for the benches of the core's blocks.


def spectra(table: FormatTable, fft: Twiddles, frame: Words, bins: int) -> Words:
    """v, Nc × 2 × N, from the last M chips of a frame."""
    chips = fft.words.shape[2]
    _spectra(table, fft, frame, zeros(2, chips), v := zeros(chips // bins, 2, bins))
    return v


def estimate(table: FormatTable, v: Words, w: Words) -> Words:
    """y = vᵀ·w in every bin."""
    _estimate(table, v, w, y := zeros(*v.shape[1:]))
    return y


def soft_symbols(table: FormatTable, fft: Twiddles, y: Words, parts: int = 1) -> Words:
    """The real part of the inverse FFT of y, or both `parts` in turn."""
    z, soft = zeros(*y.shape), zeros(parts * y.shape[1])
    still = carrier.Oscillator(np.array([0, 0, 1, 0]), 0, zeros(2, 0), 0)
    _soft(table, still, z, _symbols(table, fft, y, z), z.copy(), soft)
    return soft
