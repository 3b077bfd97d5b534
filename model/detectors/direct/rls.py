"""DA-RLS in floating point."""

from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.detectors import bins, rules
from scfde.model.jit import inline_kernel, no_alloc_kernel
from scfde.model.jit.lanes import broadcast, conj, inner, load, load_real, minimum, store
from scfde.model.settings import Settings


def numpy_rls(settings: Settings, v: Complex, targets: Complex) -> Complex:
    """R ← λ·R + conj(v)·vᵀ, then w ← w + R⁻¹·conj(v)·e in each bin, from R = δ·I.

    `v` is T × N × Nc, `targets` is T × N, and the weights w are N × Nc.
    The kernel also caps R⁻¹, which matters only after a long silence.
    """
    w, r = np.zeros_like(v[0]), settings.delta * np.eye(settings.spreading)
    for x, target in zip(v, targets, strict=True):
        error = target - (x * w).sum(axis=1)
        r = settings.forgetting * r + x.conj()[:, :, None] * x[:, None, :]
        w += np.linalg.solve(r, x.conj()[:, :, None])[:, :, 0] * error[:, None]
    return np.asarray(w)


class DirectRls(NamedTuple):
    """R⁻¹ = U·diag(d)·Uᴴ in each bin. Capping d at 4/δ keeps it bounded through silence."""

    forgetting: float
    cap: float
    factors: Real  # lanes [g, j, i]: column j of U for i < j, and d for i = j
    gain: Real  # scratch [g, p]

    @no_alloc_kernel
    def adapt(self, weights: Real, v: Real, e: Real, updates: int) -> None:
        """Update the factors by Bierman's method, which also gives the gain R⁻¹·conj(v)."""
        if weights.shape[1] == 8:  # Constant bounds unroll at the paper's size.
            _update(self, weights, v, e, 8)
        else:
            _update(self, weights, v, e, weights.shape[1])


@inline_kernel
def _update(rule: DirectRls, weights: Real, v: Real, e: Real, taps: int) -> None:
    forgetting, cap, factors, gain = rule
    for g in range(len(v)):
        alpha, reciprocal = broadcast(forgetting), broadcast(1 / forgetting)
        for j in range(taps):
            f = load(v, (g, j))
            for i in range(j):
                f += load(factors, (g, j, i)) * load(v, (g, i))
            d = load_real(factors, (g, j, j))
            weighted, multiplier = conj(f) * d, f * reciprocal
            for i in range(j):
                u, k = load(factors, (g, j, i)), load(gain, (g, i))
                store(factors, (g, j, i), u - k * multiplier)
                store(gain, (g, i), k + u * weighted)
            store(gain, (g, j), weighted)
            numerator = d * alpha * (1 / forgetting)
            alpha += d * inner(f, f)
            reciprocal = 1 / alpha
            store(factors, (g, j, j), minimum(numerator * reciprocal, cap))
        scaled = load(e, g) * reciprocal
        for p in range(taps):
            store(weights, (g, p), load(weights, (g, p)) + load(gain, (g, p)) * scaled)


def _start(settings: Settings) -> DirectRls:
    factors = bins.identity(settings, settings.delta**-1)
    gain = bins.zeros(settings, settings.spreading)
    return DirectRls(settings.forgetting, 4 / settings.delta, factors, gain)


def _costs(settings: Settings) -> rules.Costs:
    m, n = settings.block_chips, settings.block_size
    triangle = 1.5 * m * (settings.spreading - 1)  # three products for each entry of U
    return [(triangle, triangle), (m, 2.75 * m), (m, m + n / 2)]


RULE = rules.FloatRule(_start, numpy_rls, _costs)
