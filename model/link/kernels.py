"""The link's inner loops: symbols, spreading, the channel's filter and noise.

Random numbers are counter-based (SplitMix64 of a key, the block and the index in it), so any block
can be made alone, in any order, and the loops vectorise.
"""

import math
from typing import Any

import numpy as np

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.jit import inline_kernel, kernel, no_alloc_kernel, words
from scfde.model.jit.lanes import (
    WIDTH,
    add_complex,
    broadcast,
    complex_of,
    in_lane,
    load_real,
    root,
    store,
    store_complex,
)
from scfde.model.jit.words import reinterpret, shift_unsigned, to_doubles

SLACK = 4 * WIDTH
"""More chips than `convolve` reads past the last one it needs."""

# SplitMix64's constants, as the signed words that the lanes hold.
_GOLDEN, _FIRST_FACTOR, _SECOND_FACTOR = (
    word - (1 << 64) for word in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)
_SIGN = -(1 << 63)
_EVEN_COUNTERS = np.arange(0, 2 * WIDTH, 2)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Power series, highest term first: atanh(s)/s in s², and sin(x)/x and cos(x) in x².
_ATANH = np.array([1 / (2 * k + 1) for k in reversed(range(8))])
_SIN = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(9))])
_COS = np.array([(-1) ** k / math.factorial(2 * k) for k in reversed(range(9))])


@inline_kernel
def _state(key: Any, counter: Any) -> Any:
    """SplitMix64's state at a counter, or at lanes of them."""
    return np.int64(key) + (counter + 1) * _GOLDEN


@inline_kernel
def _mixed(state: Any) -> Any:
    """SplitMix64's 64 random bits, from a state or from lanes of them."""
    z = (state ^ shift_unsigned(state, 30)) * _FIRST_FACTOR
    z = (z ^ shift_unsigned(z, 27)) * _SECOND_FACTOR
    return z ^ shift_unsigned(z, 31)


@inline_kernel
def _series(terms: Real, x: Any) -> Any:
    value = broadcast(terms[0])
    for index in range(1, len(terms)):
        value = value * x + terms[index]
    return value


@inline_kernel
def _log(x: Any) -> Any:
    """ln x to 10⁻¹³, for lanes of 0 < x ≤ 1. It splits x into 2^exponent·mantissa."""
    bits = reinterpret(x)
    exponent_bits = (bits - _ROOT_HALF_BITS) & -(1 << 52)
    mantissa = reinterpret(bits - exponent_bits)
    s = (mantissa - 1) / (mantissa + 1)
    return 2 * s * _series(_ATANH, s * s) - to_doubles(0 - exponent_bits) * (math.log(2) / 2**52)


@kernel
def add_noise(samples: Complex, key: np.uint64, first: int, deviation: float) -> None:
    """Add complex white noise to blocks `first`, `first` + 1, …, one per row.

    Box and Muller's method takes two draws for each sample, and its tails are exact out to 9 σ.
    It runs in three short loops, since a processor cannot overlap the turns of one long one.
    """
    length = samples.shape[1]
    scratch = np.empty((3, length + WIDTH))
    uniform, logarithm, half_angle = scratch[0], scratch[1], scratch[2]
    for row in range(len(samples)):
        state = _state(_mixed(_state(key, first + row)), words.load_real(_EVEN_COUNTERS, 0))
        for i in range(0, length, WIDTH):
            store(uniform, i, (to_doubles(_mixed(state) & -2) + 1) * 2.0**-64)
            signed = to_doubles(_mixed(state + _GOLDEN) ^ _SIGN) - 2.0**63
            store(half_angle, i, signed * (math.pi * 2.0**-64))
            state += 2 * WIDTH * _GOLDEN
        for i in range(0, length, WIDTH):
            store(logarithm, i, _log(load_real(uniform, i)))
        for i in range(0, length, WIDTH):
            x = load_real(half_angle, i)
            turn = complex_of(_series(_COS, x * x), x * _series(_SIN, x * x))
            noise = turn * turn * (deviation * root(load_real(logarithm, i)))
            if i + WIDTH <= length:
                add_complex(samples, (row, i), noise)
            else:
                for lane in range(length - i):
                    samples[row, i + lane] += in_lane(noise, lane)


@no_alloc_kernel
def draw_symbols(symbols: Int8, key: np.uint64, first: int) -> None:
    """Fill users × blocks × N with ±1. A user's symbols do not depend on the other users."""
    users, blocks, size = symbols.shape
    for user in range(users):
        user_key = _mixed(_state(key, user))
        for row in range(blocks):
            block_key = _mixed(_state(user_key, first + row))
            for start in range(0, size, 64):
                word = _mixed(_state(block_key, start // 64))
                part = symbols[user, row, start : start + 64]
                for bit in range(len(part)):
                    part[bit] = 1 - 2 * (word >> bit & 1)


@no_alloc_kernel
def spread_symbols(chips: Real, symbols: Int8, codes: Real, sizes: tuple[int, int]) -> None:
    """Write the users' summed chips, each block led by its prefix. `sizes` is (Nc, prefix).

    The rows of `codes` are padded with zeros to whole lanes, and `chips` is flat with a lane to
    spare: a short symbol writes past its end, where the next one then overwrites it.
    """
    users, blocks, size = symbols.shape
    spreading, prefix = sizes
    length = size * spreading
    for row in range(blocks):
        start = row * (prefix + length)
        for symbol in range(size):
            for chip in range(0, spreading, WIDTH):
                summed = broadcast(0.0)
                for user in range(users):
                    summed += load_real(codes, (user, chip)) * symbols[user, row, symbol]
                store(chips, start + prefix + symbol * spreading + chip, summed)
        head, tail = chips[start : start + prefix], chips[start + length :]
        for chip in range(prefix):
            head[chip] = tail[chip]


@no_alloc_kernel
def convolve(chips: Real, start: int, taps: Complex, received: Complex) -> None:
    """received.flat[t] = Σ_l taps[l]·chips[start + t − l]. `taps` has one row, or one per block."""
    rows = received.reshape(len(taps), received.size // max(len(taps), 1))
    for row in range(len(rows)):
        out = rows[row]
        # Three sums hide the latency of the multiply-adds, and still fit the registers of AVX2.
        for t in range(0, len(out), 3 * WIDTH):
            a = b = c = broadcast(0j)
            at = start + row * len(out) + t
            for lag in range(taps.shape[1]):
                tap = taps[row, lag]
                a += load_real(chips, at - lag) * tap
                b += load_real(chips, at - lag + WIDTH) * tap
                c += load_real(chips, at - lag + 2 * WIDTH) * tap
            _store_within(out, t, a)
            _store_within(out, t + WIDTH, b)
            _store_within(out, t + 2 * WIDTH, c)


@inline_kernel
def _store_within(out: Complex, start: int, value: Any) -> None:
    if start + WIDTH <= len(out):
        store_complex(out, start, value)
    else:
        for lane in range(len(out) - start):
            out[start + lane] = in_lane(value, lane)
