"""Bit-true DA-RLS: Bierman's update of the inverse covariance U·D·Uᴴ of every bin.

For each column j, with α₋₁ = λ:

    h_j = v_j + Σ_{i<j} U_ij·v_i        g_j = d_j·h_j       α_j = α_{j−1} + g_j·conj(h_j)
    d_j ← d_j·α_{j−1} / (α_j·λ)         k_j = g_j
    for i < j:  U_ij ← U_ij − conj(k_i)·h_j/α_{j−1},  k_i ← k_i + conj(U_ij)·g_j  (the old U)

Then w ← w + conj(k)·e/α_last. Complex arrays are [..., 2, N], bins in bit-reversed order.
"""

from collections.abc import Mapping
from typing import NamedTuple

from scfde.fixedpoint.arithmetic import (
    FormatTable,
    Value,
    aligned,
    caster,
    divider,
    fit,
    inverted,
    point,
    put,
    quotient,
    rows,
    times,
)
from scfde.fixedpoint.rules import ADAPTATION, BitTrueRule
from scfde.fixedpoint.signals import ONE, RECIPROCAL, Bits, Bounds, Signal, SignalFormats
from scfde.fixedpoint.tables import RlsConstants, Words, rls_constants
from scfde.model.jit import inline_kernel, no_alloc_kernel
from scfde.model.jit.words import (
    WIDTH,
    complex_of,
    conj,
    inner,
    load,
    load_real,
    maximum,
    minimum,
    narrow,
    store,
    where_less,
    zeros,
)
from scfde.model.settings import Settings

SIGNALS = {
    "factor": Signal("U of the inverse covariance U·D·Uᴴ"),
    "scale": Signal("D of the inverse covariance, as it is stored", False, is_square=True),
    "scale_operand": Signal("D as it is multiplied", False),
    "innovation": Signal("h = Uᵀ·v"),
    "gain": Signal("D·h, and the gain vector summed from it"),
    "energy": Signal(
        "d·|h|², the terms of the denominator α", False, is_square=True, in_divisor=True
    ),
    "ratio": Signal("the share of d that an update takes or leaves", False),
    "pivot": Signal("h/α, and 1/α"),
    **RECIPROCAL,
}
SPECTRUM, ERROR, STEP, FACTOR, SCALE = rows(
    "spectrum error step factor scale", ADAPTATION | SIGNALS
)
OPERAND, INNOVATION, GAIN, ENERGY = rows(
    "scale_operand innovation gain energy", ADAPTATION | SIGNALS
)
RATIO, PIVOT = rows("ratio pivot", ADAPTATION | SIGNALS)


class RlsState(NamedTuple):
    """U and D, the constants, and the signals of the latest update."""

    u: Words  # above the diagonal, column after column
    d: Words  # Nc × N
    constants: RlsConstants
    operand: Words  # d as it is multiplied
    alpha: Words  # α₋₁ to α_last
    exponents: Words  # with `reciprocals`, α₀ to α_last as `inverted` gives them
    reciprocals: Words
    h: Words
    gain: Words  # g, and then k
    pivots: Words  # row j is h_{j+1}/α_j, and the last row 1/α_last
    step: Words

    @no_alloc_kernel
    def adapt(self, table: FormatTable, v: Words, e: Words, updates: int) -> tuple[Words, Words]:
        """Update U and D. Returns k, a `gain`, and e/α, a `step`."""
        _innovations(table, self.u, v, self.h)
        _denominators(table, self)
        _update_scale(table, self)
        _pivots(table, self)
        _update_factor(table, self.u, self.gain, self.pivots)
        to = caster(table, STEP, point(table, ERROR) + point(table, PIVOT), e.size)
        for n in range(0, e.shape[1], WIDTH):
            pivot = load_real(self.pivots, (len(v) - 1, 0, n))
            put(table, to, self.step, n, narrow(load(e, n)) * narrow(pivot))
        return self.gain, self.step


@inline_kernel
def _entry(i: int, j: int) -> int:
    return (j * (j - 1) >> 1) + i


@no_alloc_kernel
def _innovations(table: FormatTable, u: Words, v: Words, h: Words) -> None:
    own = point(table, SPECTRUM)
    fraction, lift_v, lift_sum = aligned(own, point(table, FACTOR) + own)
    to = caster(table, INNOVATION, fraction, h.size)
    for j in range(len(v)):
        for n in range(0, v.shape[2], WIDTH):
            total = complex_of(0, 0)
            for i in range(j):
                total += narrow(load(u, (_entry(i, j), n))) * narrow(load(v, (i, n)))
            put(table, to, h, (j, n), (load(v, (j, n)) << lift_v) + (total << lift_sum))


@inline_kernel
def _denominators(table: FormatTable, state: RlsState) -> None:
    """g, and α with its inverse."""
    d, operand, alpha, h, g = state.d, state.operand, state.alpha, state.h, state.gain
    to_operand = caster(table, OPERAND, point(table, SCALE), d.size)
    to_gain = caster(table, GAIN, point(table, OPERAND) + point(table, INNOVATION), g.size)
    to_energy = caster(table, ENERGY, point(table, GAIN) + point(table, INNOVATION), d.size)
    for j in range(len(d)):
        for n in range(0, d.shape[1], WIDTH):
            at = (j, n)
            put(table, to_operand, operand, at, load_real(d, at))
            put(table, to_gain, g, at, times(load_real(operand, at), load(h, at)))
            energy = fit(table, to_energy, d, at, inner(narrow(load(g, at)), narrow(load(h, at))))
            store(alpha, (j + 1, n), load_real(alpha, at) + energy)
    for j in range(len(d)):
        for n in range(0, d.shape[1], WIDTH):
            exponent, reciprocal = inverted(table, load_real(alpha, (j + 1, n)))
            store(state.exponents, (j, n), exponent)
            store(state.reciprocals, (j, n), reciprocal)


@inline_kernel
def _inverted_alpha(state: RlsState, at: tuple[int, int]) -> tuple[Value, Value]:
    return load_real(state.exponents, at), load_real(state.reciprocals, at)


@inline_kernel
def _update_scale(table: FormatTable, state: RlsState) -> None:
    """d·α_{j−1}/α_j is d − d·(α_j − α_{j−1})/α_j too.

    Dividing the smaller of the two numerators keeps a short reciprocal from swamping the result.
    """
    d, alpha, constants = state.d, state.alpha, state.constants
    product = point(table, OPERAND) + point(table, RATIO)
    fraction, lift_d, lift_share = aligned(point(table, SCALE), product)
    growth = (1 << constants.growth_fraction) + constants.growth
    by = divider(table, RATIO, 0, d.size)
    to = caster(table, SCALE, fraction + constants.growth_fraction, d.size)
    for j in range(len(d)):
        for n in range(0, d.shape[1], WIDTH):
            at = (j, n)
            before, after = load_real(alpha, at), load_real(alpha, (j + 1, n))
            smaller = minimum(before, after - before)
            ratio = quotient(table, by, d, at, smaller, _inverted_alpha(state, at))
            share = load_real(state.operand, at) * ratio << lift_share
            rest = maximum((load_real(d, at) << lift_d) - share, 0)
            new = fit(table, to, d, at, where_less(after, 2 * before, rest, share) * growth)
            store(d, at, minimum(maximum(new, constants.floor), constants.cap))


@inline_kernel
def _pivots(table: FormatTable, state: RlsState) -> None:
    h, pivots = state.h, state.pivots
    fraction, lift_h, lift_one = aligned(point(table, INNOVATION), 0)
    by = divider(table, PIVOT, fraction - point(table, ENERGY), h.size)
    for j in range(len(h)):
        for n in range(0, h.shape[2], WIDTH):
            top = load(h, (j + 1, n)) << lift_h if j + 1 < len(h) else complex_of(1 << lift_one, 0)
            bottom = _inverted_alpha(state, (j, n))
            store(pivots, (j, n), quotient(table, by, pivots, (j, n), top, bottom))


@no_alloc_kernel
def _update_factor(table: FormatTable, u: Words, g: Words, pivots: Words) -> None:
    """Update U, and turn g into k. The sum behind k_i stays exact from column to column."""
    factor, gain = point(table, FACTOR), point(table, GAIN)
    fraction, lift_g, lift_term = aligned(gain, factor + gain)
    to_gain = caster(table, GAIN, fraction, u.size)
    fraction, lift_u, lift_change = aligned(factor, gain + point(table, PIVOT))
    to_factor = caster(table, FACTOR, fraction, u.size)
    for i in range(len(g) - 1):
        for n in range(0, g.shape[2], WIDTH):
            k = load(g, (i, n))
            total = k << lift_g
            for j in range(i + 1, len(g)):
                at = (_entry(i, j), n)
                old, change = load(u, at), conj(narrow(k)) * narrow(load(pivots, (j - 1, n)))
                put(table, to_factor, u, at, (old << lift_u) - (change << lift_change))
                total += conj(narrow(old)) * narrow(load(g, (j, n))) << lift_term
                k = fit(table, to_gain, u, at, total)
            store(g, (i, n), k)


def _start(settings: Settings, formats: SignalFormats) -> RlsState:
    """U = I and D = I/δ."""
    bins, taps = settings.block_size, settings.spreading
    constants = rls_constants(settings, formats)
    u, alpha = zeros(taps * (taps - 1) // 2, 2, bins), zeros(taps + 1, bins)
    d, operand, exponents, reciprocals = zeros(4, taps, bins)
    (h, gain, pivots), step = zeros(3, taps, 2, bins), zeros(2, bins)
    d[:], alpha[0] = constants.start, constants.forgetting
    return RlsState(u, d, constants, operand, alpha, exponents, reciprocals, h, gain, pivots, step)


def _bounds(settings: Settings, formats: SignalFormats, x: Mapping[str, Bits]) -> Bounds:
    taps = 2 * settings.spreading
    constants = rls_constants(settings, formats)
    yield "innovation", x["spectrum"] + (x["factor"] * x["spectrum"]).summed(taps)
    yield "scale_operand", x["scale"]
    yield "gain", x["scale_operand"] * x["innovation"]
    yield "gain", x["gain"] + (x["factor"] * x["gain"]).summed(taps)
    yield "energy", (x["gain"] * x["innovation"]).summed(2) + x["energy"].summed(taps) + ONE
    shrunk = x["scale"] + x["scale_operand"] * x["ratio"]
    yield "scale", shrunk * Bits(1, constants.growth_fraction)
    yield "factor", x["factor"] + (x["gain"] * x["pivot"]).summed(2)
    yield "step", x["pivot"] * x["error"]


RULE = BitTrueRule(SIGNALS, "gain", _start, _bounds)
