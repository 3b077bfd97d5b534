"""Bit-true DA-CG, in N dimensions and with one round of sums an iteration.

From p = e and s = 0, with t = q·p:

    α = Σ Re(conj(e)·t) / Σ|t|²         β = α·Σq|t|² / Σ|t|² − 1
    s ← s + α·p        e ← e − α·t        p ← e + β·p

In exact arithmetic these are the paper's α and β. Here β does not wait for the new e, which
halves the latency of an iteration, and α is an exact line search whatever rounding did to p.
Then w ← w + conj(v)·s. A widely linear detector takes the mean of q at bins n and N − n.
Complex arrays are [..., 2, N], bins in bit-reversed order.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from scfde.fixedpoint.arithmetic import (
    FormatTable,
    Value,
    aligned,
    cast_word,
    caster,
    divide_word,
    fit,
    point,
    put,
    rows,
    times,
)
from scfde.fixedpoint.rules import ADAPTATION, BitTrueRule
from scfde.fixedpoint.signals import ONE, RECIPROCAL, Bits, Bounds, Signal, SignalFormats
from scfde.fixedpoint.tables import MAX_GEAR, UPDATES_IN_FIRST_GEAR, Words, bit_reversed
from scfde.model.jit import inline_kernel, no_alloc_kernel
from scfde.model.jit.words import (
    WIDTH,
    complex_of,
    inner,
    load,
    load_real,
    narrow,
    store,
    sum_lanes,
    zeros,
)
from scfde.model.settings import Settings

SIGNALS = {
    "power": Signal("q = ‖v‖² of a bin", False),
    "direction": Signal("p, the search direction"),
    "image": Signal("t = q·p"),
    "energy": Signal("|t|²", False, is_square=True, in_divisor=True),
    "alpha": Signal("α, the step along p"),
    "curvature": Signal("Σq|t|² / Σ|t|²", False),
    "beta": Signal("β, the share of p that is kept"),
    "solution": Signal("s, the sum of the steps"),
    **RECIPROCAL,
}
SPECTRUM, ERROR, STEP, POWER = rows("spectrum error step power", ADAPTATION | SIGNALS)
DIRECTION, IMAGE, ENERGY, ALPHA = rows("direction image energy alpha", ADAPTATION | SIGNALS)
CURVATURE, BETA, SOLUTION = rows("curvature beta solution", ADAPTATION | SIGNALS)


class CgState(NamedTuple):
    """The settings, and room for an update's signals: CG keeps nothing from block to block."""

    iterations: int
    geared: bool
    mirror: Words  # where bin N − n is; empty unless the detector is widely linear
    q: Words
    e: Words
    p: Words
    t: Words
    s: Words

    @no_alloc_kernel
    def adapt(self, table: FormatTable, v: Words, e: Words, updates: int) -> tuple[Words, Words]:
        """The direction is v, and the step s, shifted down by the gear."""
        shift = 0
        while self.geared and shift < MAX_GEAR and updates >= UPDATES_IN_FIRST_GEAR << shift:
            shift += 1
        _begin(table, self, v, e)
        _solve(table, self, shift)
        return v, self.s


@inline_kernel
def _norm(words: Value) -> Value:
    return inner(narrow(words), narrow(words))


@no_alloc_kernel
def _begin(table: FormatTable, state: CgState, v: Words, e: Words) -> None:
    """q, and the first e, p and s."""
    to_power = caster(table, POWER, 2 * point(table, SPECTRUM), state.q.size)
    to_direction = caster(table, DIRECTION, point(table, ERROR), e.size)
    for n in range(0, state.q.size, WIDTH):
        power = _norm(load(v, (0, n)))
        for j in range(1, len(v)):
            power += _norm(load(v, (j, n)))
        put(table, to_power, state.q, n, power)
        put(table, to_direction, state.p, n, load(e, n))
        store(state.e, n, load(e, n))
        store(state.s, n, complex_of(0, 0))
    if state.mirror.size:
        q, sums = state.q, state.t[0]
        for n in range(q.size):
            sums[n] = q[n] + q[state.mirror[n]]
        to_mean = caster(table, POWER, point(table, POWER) + 1, q.size)
        for n in range(0, q.size, WIDTH):
            put(table, to_mean, q, n, load_real(sums, n))


@no_alloc_kernel
def _solve(table: FormatTable, state: CgState, shift: int) -> None:
    """Iterate, and leave s·2^−shift in s, as a `step`."""
    iterations, _, _, q, e, p, t, s = state
    for done in range(1, iterations + 1):
        alpha, beta = _coefficients(table, q, e, p, t)
        along = point(table, DIRECTION)
        _add(table, SOLUTION, s, s, SOLUTION, alpha, p, point(table, ALPHA) + along)
        if done < iterations:
            _add(table, ERROR, e, e, ERROR, -alpha, t, point(table, ALPHA) + point(table, IMAGE))
            _add(table, DIRECTION, p, e, ERROR, beta, p, point(table, BETA) + along)
    to = caster(table, STEP, point(table, SOLUTION) + shift, s.size)
    for n in range(0, q.size, WIDTH):
        put(table, to, s, n, load(s, n))


@no_alloc_kernel
def _coefficients(table: FormatTable, q: Words, e: Words, p: Words, t: Words) -> tuple[int, int]:
    """Set t, and return α and β."""
    to_image = caster(table, IMAGE, point(table, POWER) + point(table, DIRECTION), t.size)
    to_energy = caster(table, ENERGY, 2 * point(table, IMAGE), q.size)
    slope = total = weighted = 0
    for n in range(0, q.size, WIDTH):
        put(table, to_image, t, n, times(load_real(q, n), load(p, n)))
        energy = fit(table, to_energy, q, n, _norm(load(t, n)))
        slope += sum_lanes(inner(narrow(load(e, n)), narrow(load(t, n))))
        total += sum_lanes(energy)
        weighted += sum_lanes(load_real(q, n) * energy)
    excess = point(table, ERROR) + point(table, IMAGE) - point(table, ENERGY)
    alpha = divide_word(table, ALPHA, slope, total, excess)
    curvature = divide_word(table, CURVATURE, weighted, total, point(table, POWER))
    fraction, lift, lift_one = aligned(point(table, ALPHA) + point(table, CURVATURE), 0)
    return alpha, cast_word(table, BETA, (alpha * curvature << lift) - (1 << lift_one), fraction)


@no_alloc_kernel
def _add(
    table: FormatTable,
    row: int,
    out: Words,
    x: Words,
    x_row: int,
    factor: int,
    y: Words,
    product: int,
) -> None:
    """out = x + factor·y, cast to the signal `row`; the product has `product` fraction bits."""
    fraction, lift_x, lift_y = aligned(point(table, x_row), product)
    to = caster(table, row, fraction, out.size)
    for n in range(0, out.shape[1], WIDTH):
        put(table, to, out, n, (load(x, n) << lift_x) + (times(factor, load(y, n)) << lift_y))


def _start(settings: Settings, formats: SignalFormats) -> CgState:
    bins, algorithm = settings.block_size, settings.algorithm
    order = bit_reversed(bins)
    mirror = order[-order % bins] if algorithm.widely_linear else np.zeros(0, dtype=np.int64)
    return CgState(settings.iterations, algorithm.geared, mirror, zeros(bins), *zeros(4, 2, bins))


def _bounds(settings: Settings, formats: SignalFormats, x: Mapping[str, Bits]) -> Bounds:
    bins, taps = settings.block_size, 2 * settings.spreading
    yield "power", (x["spectrum"] * x["spectrum"]).summed(taps)
    if settings.algorithm.widely_linear:
        yield "power", x["power"] * Bits(0, 1)
    yield "direction", x["error"] + x["beta"] * x["direction"]
    yield "image", x["power"] * x["direction"]
    yield "energy", (x["image"] * x["image"]).summed(2)
    # The divider takes these two sums as they are, whatever its quotient's binary point.
    for name, total in (
        ("alpha", (x["error"] * x["image"]).summed(2 * bins)),
        ("curvature", (x["power"] * x["energy"]).summed(bins)),
    ):
        fraction = formats[name].fraction
        yield name, Bits(total.whole + total.fraction - fraction, fraction)
    yield "beta", x["alpha"] * x["curvature"] + ONE
    yield "error", x["error"] + x["alpha"] * x["image"]
    yield "solution", x["solution"] + x["alpha"] * x["direction"]
    yield "step", x["solution"] * Bits(0, MAX_GEAR)


RULE = BitTrueRule(SIGNALS, "spectrum", _start, _bounds)
