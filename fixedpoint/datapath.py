"""The bit-true data path that all detectors share, and the loop over blocks.

Complex arrays are [..., 2, N], bins in bit-reversed order.
"""

from typing import NamedTuple

from scfde.fixedpoint import carrier
from scfde.fixedpoint.arithmetic import FormatTable, aligned, caster, point, put, rows, times
from scfde.fixedpoint.fft import Twiddles, forward, inverse
from scfde.fixedpoint.rules import RuleState
from scfde.fixedpoint.tables import Words
from scfde.model.arrays import Int8
from scfde.model.detector import Mode
from scfde.model.jit import kernel, no_alloc_kernel
from scfde.model.jit.words import (
    WIDTH,
    complex_of,
    conj,
    load,
    load_every,
    load_pairs,
    load_real,
    narrow,
    store,
    zeros,
)

INPUT, FFT, SPECTRUM, TAP, ESTIMATE, IFFT, SOFT = rows("input fft spectrum tap estimate ifft soft")
TARGET, ERROR, STEP, WEIGHT = rows("target error step weight")
FROZEN, TRAIN = int(Mode.FROZEN), int(Mode.TRAIN)
UNTIL_DUE, UPDATES, ACTIVE, NEWEST = range(4)

Phasor = tuple[int, int, int]  # two words and their fraction bits


class Setup(NamedTuple):
    """What stays the same through a run."""

    direction_row: int
    intervals: tuple[int, int]
    chip_fft: Twiddles
    symbol_fft: Twiddles
    widely_linear: bool


class Block(NamedTuple):
    """The signals of the latest block."""

    chips: Words  # 2 × M, transformed in place
    v: Words
    y: Words
    z: Words  # the inverse FFT of y
    targets: Words
    e: Words


def empty_block(bins: int, taps: int) -> Block:
    """Room for the signals of a block."""
    y, z, e = zeros(3, 2, bins)
    return Block(zeros(2, bins * taps), zeros(taps, 2, bins), y, z, zeros(bins), e)


class DatapathState(NamedTuple):
    """The weights, two banks of taps, the counts and bank numbers named above, and the rest."""

    weights: Words
    taps: Words
    counts: Words
    block: Block
    rule: RuleState
    loop: carrier.LoopState


@kernel
def run(
    table: FormatTable, setup: Setup, state: DatapathState, data: tuple[Words, Int8, Int8, Words]
) -> None:
    """Take words, blocks × (prefix + M) × 2, with their pilots and modes, to soft words."""
    (weights, taps, counts, block, rule, loop), (words, pilots, modes, soft) = state, data
    chips, v, y, z, targets, e = block
    for row in range(len(words)):
        due, trains = counts[UNTIL_DUE] == 0, modes[row] == TRAIN
        if due:
            counts[ACTIVE] = counts[NEWEST]
            counts[UNTIL_DUE] = setup.intervals[1] if trains else setup.intervals[0]
        counts[UNTIL_DUE] -= 1
        _spectra(table, setup.chip_fft, words[row], chips, v)
        _estimate(table, v, taps[counts[ACTIVE]], y)
        fraction = _symbols(table, setup.symbol_fft, y, z)
        if loop.phase_bits:
            rotation, unit = carrier.advance(table, loop, due), point(table, carrier.ROTATION)
            carrier.rotate(table, z, fraction, rotation, soft[row])
        else:
            rotation, unit = (1, 0), 0
            _soft(table, z, fraction, soft[row])
        if not due:
            continue
        for n in range(targets.size):
            targets[n] = pilots[row, n] if trains else 1 - 2 * (soft[row, n] < 0)
        if loop.phase_bits:
            error = carrier.phase_error(table, z, targets, rotation)
            carrier.measure(table, loop, error, trains, counts[UNTIL_DUE] + 1)
        if modes[row] != FROZEN:
            if setup.widely_linear:
                real_errors(table, setup.symbol_fft, targets, soft[row], e)
            else:
                _errors(table, setup.symbol_fft, targets, y, (rotation[0], rotation[1], unit), e)
            k, step = rule.adapt(table, v, e, counts[UPDATES])
            counts[UPDATES] += 1
            counts[NEWEST] = 1 - counts[ACTIVE]
            _update(table, weights, k, setup.direction_row, step, taps[counts[NEWEST]])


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
def _soft(table: FormatTable, z: Words, fraction: int, soft: Words) -> None:
    """The real part of z."""
    to = caster(table, SOFT, fraction, soft.size)
    for n in range(0, soft.size, WIDTH):
        put(table, to, soft, n, load_real(z, (0, n)))


@no_alloc_kernel
def _errors(
    table: FormatTable, fft: Twiddles, targets: Words, y: Words, phasor: Phasor, e: Words
) -> None:
    """e = FFT(targets·phasor) − y, for targets of ±1."""
    for n in range(0, targets.size, WIDTH):
        store(e, n, load_real(targets, n) * complex_of(phasor[0], phasor[1]))
    wanted = forward(table, TARGET, fft, e, phasor[2])
    fraction, lift_wanted, lift_y = aligned(wanted, point(table, ESTIMATE))
    to = caster(table, ERROR, fraction, e.size)
    for n in range(0, targets.size, WIDTH):
        put(table, to, e, n, (load(e, n) << lift_wanted) - (load(y, n) << lift_y))


@no_alloc_kernel
def real_errors(table: FormatTable, fft: Twiddles, targets: Words, soft: Words, e: Words) -> None:
    """e = FFT(targets − soft), the error of a widely linear detector."""
    fraction, lift_targets, lift_soft = aligned(0, point(table, SOFT))
    for n in range(targets.size):
        e[0, n], e[1, n] = (targets[n] << lift_targets) - (soft[n] << lift_soft), 0
    to = caster(table, ERROR, forward(table, TARGET, fft, e, fraction), e.size)
    for n in range(0, targets.size, WIDTH):
        put(table, to, e, n, load(e, n))


@no_alloc_kernel
def _update(table: FormatTable, w: Words, k: Words, k_row: int, step: Words, taps: Words) -> None:
    """w += conj(k)·step, k being the signal `k_row`; and the taps from w."""
    product = point(table, k_row) + point(table, STEP)
    fraction, lift_w, lift_change = aligned(point(table, WEIGHT), product)
    to_weight = caster(table, WEIGHT, fraction, w.size)
    to_tap = caster(table, TAP, point(table, WEIGHT), w.size)
    for j in range(len(w)):
        for n in range(0, w.shape[2], WIDTH):
            change = times(conj(load(k, (j, n))), load(step, n))
            put(table, to_weight, w, (j, n), (load(w, (j, n)) << lift_w) + (change << lift_change))
            put(table, to_tap, taps, (j, n), load(w, (j, n)))


# The stages one at a time, for the benches of the core's blocks.


def spectra(table: FormatTable, fft: Twiddles, frame: Words, bins: int) -> Words:
    """v, Nc × 2 × N, from the last M chips of a frame."""
    block = empty_block(bins, fft.words.shape[2] // bins)
    _spectra(table, fft, frame, block.chips, block.v)
    return block.v


def estimate(table: FormatTable, v: Words, w: Words) -> Words:
    """y = vᵀ·w in every bin."""
    _estimate(table, v, w, y := zeros(*v.shape[1:]))
    return y


def soft_symbols(table: FormatTable, fft: Twiddles, y: Words) -> Words:
    """The real part of the inverse FFT of y."""
    z, soft = zeros(*y.shape), zeros(y.shape[1])
    _soft(table, z, _symbols(table, fft, y, z), soft)
    return soft


def errors(table: FormatTable, fft: Twiddles, targets: Words, y: Words, phasor: Phasor) -> Words:
    """e = FFT(targets·phasor) − y, for targets of ±1."""
    _errors(table, fft, targets, y, phasor, e := zeros(*y.shape))
    return e
