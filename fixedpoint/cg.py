"""Bit-true DA-CG, in N dimensions and with one round of sums an iteration.

From p = e and s = 0, with t = q·p:

    α = Σ Re(conj(e)·t) / Σ|t|²         β = α·Σq|t|² / Σ|t|² − 1
    s ← s + α·p        e ← e − α·t        p ← e + β·p

In exact arithmetic these are the paper's α and β. Here β does not wait for the new e, which
halves the latency of an iteration, and α is an exact line search whatever rounding did to p.
Then w ← w + conj(v)·s. Complex arrays are [..., 2, N], bins in bit-reversed order.
"""

import numpy as np

from scfde.fixedpoint.arithmetic import Ledger, cast, divide, point, rows
from scfde.fixedpoint.tables import MAX_GEAR, UPDATES_IN_FIRST_GEAR, Words
from scfde.model.jit import kernel

SPECTRUM, ERROR, STEP, POWER, DIRECTION, IMAGE = rows("spectrum error step power direction image")
ENERGY, ALPHA, CURVATURE, BETA, SOLUTION = rows("energy alpha curvature beta solution")


@kernel
def gear(updates: int) -> int:
    """By how many bits the geared step is shifted down, after so many updates."""
    shift = 0
    while shift < MAX_GEAR and updates >= UPDATES_IN_FIRST_GEAR << shift:
        shift += 1
    return shift


@kernel
def cg_step(ledger: Ledger, v: Words, error: Words, iterations: int, shift: int) -> Words:
    """s·2^−shift, a `step`."""
    q = _powers(ledger, v)
    e, p = error.copy().reshape(-1), error.copy().reshape(-1)
    cast(ledger, DIRECTION, p, point(ledger, ERROR))
    s, t = np.zeros_like(e), np.empty_like(e)
    for done in range(1, iterations + 1):
        for i in range(t.size):
            t[i] = q[i] * p[i]
        cast(ledger, IMAGE, t, point(ledger, POWER) + point(ledger, DIRECTION))
        alpha, beta = _coefficients(ledger, q, e, t)
        along = point(ledger, DIRECTION)
        _add(ledger, SOLUTION, s, s, SOLUTION, alpha, p, point(ledger, ALPHA) + along)
        if done < iterations:
            _add(ledger, ERROR, e, e, ERROR, -alpha, t, point(ledger, ALPHA) + point(ledger, IMAGE))
            _add(ledger, DIRECTION, p, e, ERROR, beta, p, point(ledger, BETA) + along)
    cast(ledger, STEP, s, point(ledger, SOLUTION) + shift)
    return s.reshape(error.shape)


@kernel
def _powers(ledger: Ledger, v: Words) -> Words:
    """q, twice over: once for the real parts and once for the imaginary ones."""
    taps, _, bins = v.shape
    q = np.zeros(bins, dtype=np.int64)
    for j in range(taps):
        for n in range(bins):
            q[n] += v[j, 0, n] * v[j, 0, n] + v[j, 1, n] * v[j, 1, n]
    cast(ledger, POWER, q, 2 * point(ledger, SPECTRUM))
    return np.concatenate((q, q))


@kernel
def _coefficients(ledger: Ledger, q: Words, e: Words, t: Words) -> tuple[int, int]:
    """α and β."""
    bins = t.size // 2
    energy = np.empty(bins, dtype=np.int64)
    for n in range(bins):
        energy[n] = t[n] * t[n] + t[bins + n] * t[bins + n]
    cast(ledger, ENERGY, energy, 2 * point(ledger, IMAGE))
    slope = total = weighted = 0
    for i in range(t.size):
        slope += e[i] * t[i]
    for n in range(bins):
        total += energy[n]
        weighted += q[n] * energy[n]
    sums = np.array([slope, weighted, total])
    alpha, beta, divisor = sums[:1], sums[1:2], sums[2:]
    excess = point(ledger, ERROR) + point(ledger, IMAGE) - point(ledger, ENERGY)
    divide(ledger, ALPHA, alpha, divisor, excess)
    divide(ledger, CURVATURE, beta, divisor, point(ledger, POWER))
    product = point(ledger, ALPHA) + point(ledger, CURVATURE)
    fraction = max(product, 0)
    beta[0] = (alpha[0] * beta[0] << fraction - product) - (1 << fraction)
    cast(ledger, BETA, beta, fraction)
    return alpha[0], beta[0]


@kernel
def _add(
    ledger: Ledger, row: int, out: Words, x: Words, x_row: int, factor: int, y: Words, product: int
) -> None:
    """out = x + factor·y, cast to the signal `row`; the product has `product` fraction bits."""
    fraction = max(point(ledger, x_row), product)
    lift_x, lift_y = fraction - point(ledger, x_row), fraction - product
    for i in range(out.size):
        out[i] = (x[i] << lift_x) + (factor * y[i] << lift_y)
    cast(ledger, row, out, fraction)
