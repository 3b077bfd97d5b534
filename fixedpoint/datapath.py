"""The bit-true data path that all four detectors share, and the loop over blocks.

Complex arrays are [..., 2, N], bins in bit-reversed order.
"""

from typing import Any, NamedTuple

import numpy as np

from scfde.fixedpoint.arithmetic import Ledger, cast, point, rows
from scfde.fixedpoint.cg import cg_step, gear
from scfde.fixedpoint.fft import Plan, forward, inverse
from scfde.fixedpoint.rls import RlsState, rls_update
from scfde.fixedpoint.tables import Words
from scfde.model.detector import Int8, Mode
from scfde.model.jit import kernel

INPUT, FFT, SPECTRUM, TAP, ESTIMATE, IFFT, SOFT = rows("input fft spectrum tap estimate ifft soft")
TARGET, ERROR, STEP, WEIGHT, MU, GAIN = rows("target error step weight mu gain")
RULES = {"da-lms": 0, "da-rls": 1, "da-cg": 2, "da-cg-geared": 3}
LMS, RLS, CG, GEARED = RULES.values()
FROZEN, TRAIN = int(Mode.FROZEN), int(Mode.TRAIN)
WHOLE: Any = np.int64(0)  # no fraction bits; a literal 0 would compile the FFT once more
BLOCKS, UPDATES, ACTIVE, NEWEST = range(4)


class Setup(NamedTuple):
    """What stays the same through a run."""

    rule: int
    iterations: int
    update_interval: int
    mu: int
    chip_fft: Plan
    symbol_fft: Plan


class State(NamedTuple):
    """The weights; two banks of taps; and the counts and bank numbers, by the names above."""

    weights: Words
    taps: Words
    counts: Words
    rls: RlsState


@kernel
def run(
    ledger: Ledger, setup: Setup, state: State, words: Words, pilots: Int8, modes: Int8
) -> Words:
    """The soft words of `words`, which is blocks × (prefix + M) × 2."""
    counts = state.counts
    soft = np.empty(pilots.shape, dtype=np.int64)
    for block in range(len(words)):
        due = counts[BLOCKS] % setup.update_interval == 0
        if due:
            counts[ACTIVE] = counts[NEWEST]
        v = spectra(ledger, setup.chip_fft, words[block], pilots.shape[1])
        y = estimate(ledger, v, state.taps[counts[ACTIVE]])
        symbols = soft_symbols(ledger, setup.symbol_fft, y)
        for n in range(symbols.size):
            soft[block, n] = symbols[n]
            symbols[n] = pilots[block, n] if modes[block] == TRAIN else 1 - 2 * (symbols[n] < 0)
        if due and modes[block] != FROZEN:
            _adapt(ledger, setup, state, v, errors(ledger, setup.symbol_fft, symbols, y))
        counts[BLOCKS] += 1
    return soft


@kernel
def spectra(ledger: Ledger, fft: Plan, frame: Words, bins: int) -> Words:
    """v, Nc × 2 × N, from the last M chips of a frame."""
    chips = fft.re.shape[1]
    taps, block = chips // bins, frame[len(frame) - chips :]
    x = np.empty((2, bins, taps), dtype=np.int64)
    flat = x.reshape(-1)
    for part in range(2):
        half = flat[part * chips :]
        for i in range(chips):
            half[i] = block[i, part]
    cast(ledger, SPECTRUM, flat, forward(ledger, FFT, fft, flat, point(ledger, INPUT)))
    v = np.empty((taps, 2, bins), dtype=np.int64)
    for j in range(taps):
        for part in range(2):
            for n in range(bins):
                v[j, part, n] = x[part, n, j]
    return v


@kernel
def estimate(ledger: Ledger, v: Words, w: Words) -> Words:
    """y = vᵀ·w in every bin."""
    taps, _, bins = v.shape
    y = np.zeros((2, bins), dtype=np.int64)
    for j in range(taps):
        for n in range(bins):
            y[0, n] += v[j, 0, n] * w[j, 0, n] - v[j, 1, n] * w[j, 1, n]
        for n in range(bins):
            y[1, n] += v[j, 0, n] * w[j, 1, n] + v[j, 1, n] * w[j, 0, n]
    cast(ledger, ESTIMATE, y.reshape(-1), point(ledger, SPECTRUM) + point(ledger, TAP))
    return y


@kernel
def soft_symbols(ledger: Ledger, fft: Plan, y: Words) -> Words:
    """The real part of the inverse FFT of y."""
    x = y.copy().reshape(-1)
    real = x[: x.size // 2]
    cast(ledger, SOFT, real, inverse(ledger, IFFT, fft, x, point(ledger, ESTIMATE)))
    return real


@kernel
def errors(ledger: Ledger, fft: Plan, targets: Words, y: Words) -> Words:
    """e = FFT(targets) − y, for targets of ±1."""
    e = np.zeros_like(y)
    flat, made = e.reshape(-1), y.reshape(-1)
    for n in range(targets.size):
        flat[n] = targets[n]
    wanted = forward(ledger, TARGET, fft, flat, WHOLE)
    fraction = max(wanted, point(ledger, ESTIMATE))
    lift_wanted, lift_made = fraction - wanted, fraction - point(ledger, ESTIMATE)
    for i in range(flat.size):
        flat[i] = (flat[i] << lift_wanted) - (made[i] << lift_made)
    cast(ledger, ERROR, flat, fraction)
    return e


@kernel
def add_to_weights(ledger: Ledger, w: Words, k: Words, k_row: int, step: Words) -> None:
    """w += conj(k)·step, k being the signal `k_row`."""
    taps, _, bins = w.shape
    product = point(ledger, k_row) + point(ledger, STEP)
    fraction = max(product, point(ledger, WEIGHT))
    lift_w, lift_change = fraction - point(ledger, WEIGHT), fraction - product
    for j in range(taps):
        for n in range(bins):
            re = k[j, 0, n] * step[0, n] + k[j, 1, n] * step[1, n]
            w[j, 0, n] = (w[j, 0, n] << lift_w) + (re << lift_change)
        for n in range(bins):
            im = k[j, 0, n] * step[1, n] - k[j, 1, n] * step[0, n]
            w[j, 1, n] = (w[j, 1, n] << lift_w) + (im << lift_change)
    cast(ledger, WEIGHT, w.reshape(-1), fraction)


@kernel
def _adapt(ledger: Ledger, setup: Setup, state: State, v: Words, e: Words) -> None:
    counts = state.counts
    k, k_row, step = v, SPECTRUM, e
    if setup.rule == RLS:
        (k, step), k_row = rls_update(ledger, state.rls, v, e), GAIN
    elif setup.rule == LMS:
        flat = step.reshape(-1)
        for i in range(flat.size):
            flat[i] *= setup.mu
        cast(ledger, STEP, flat, point(ledger, MU) + point(ledger, ERROR))
    else:
        shift = gear(counts[UPDATES]) if setup.rule == GEARED else 0
        step = cg_step(ledger, v, e, setup.iterations, shift)
    add_to_weights(ledger, state.weights, k, k_row, step)
    counts[UPDATES] += 1
    counts[NEWEST] = 1 - counts[ACTIVE]
    taps, weights = state.taps[counts[NEWEST]].reshape(-1), state.weights.reshape(-1)
    for i in range(taps.size):
        taps[i] = weights[i]
    cast(ledger, TAP, taps, point(ledger, WEIGHT))
