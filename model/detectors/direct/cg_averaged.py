"""DA-CG on the running sums of RLS, in floating point."""

from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.detectors import bins, rules
from scfde.model.jit import no_alloc_kernel
from scfde.model.jit.lanes import broadcast, conj, inner, load, store, sum_lanes
from scfde.model.settings import Settings


def numpy_cg_averaged(settings: Settings, v: Complex, targets: Complex) -> Complex:
    """R ← λ·R + conj(v)·vᵀ and p ← λ·p + conj(v)·B, then c CG iterations on R·w = p from w.

    `v` is T × N × Nc, `targets` is T × N, and the weights w are N × Nc.
    """
    w, p, r = np.zeros_like(v[0]), np.zeros_like(v[0]), settings.delta * np.eye(settings.spreading)
    for x, target in zip(v, targets, strict=True):
        r = settings.forgetting * r + x.conj()[:, :, None] * x[:, None, :]
        p = settings.forgetting * p + x.conj() * target[:, None]
        residual = p - np.einsum("nij,nj->ni", r, w)
        w += rules.numpy_conjugate_gradients(r, residual, settings.iterations)
    return np.asarray(w)


class DirectAveragedCg(NamedTuple):
    """The running sums of each bin."""

    iterations: int
    forgetting: float
    covariance: Real  # lanes [g, j, i]: R
    correlation: Real  # lanes [g, p]: p
    residual: Real  # scratch [g, p]
    direction: Real  # scratch [g, p]
    product: Real  # scratch [g, p]

    @no_alloc_kernel
    def adapt(self, weights: Real, v: Real, e: Real, updates: int) -> None:
        """Add the block to the sums, and iterate over all bins as one system."""
        iterations, forgetting, covariance, correlation, residual, direction, product = self
        bins.add_covariance(covariance, v, forgetting)
        for g in range(v.shape[0]):
            target = load(e, g) + bins.filtered(weights, v, g)
            for p in range(v.shape[1]):
                kept = load(correlation, (g, p)) * forgetting
                store(correlation, (g, p), kept + conj(load(v, (g, p))) * target)
        _multiply(covariance, weights, product)
        energy = initial = _add_scaled(residual, correlation, -1.0, product)
        bins.copy(residual, direction)
        for _ in range(iterations):
            curvature = _multiply(covariance, direction, product)
            if energy <= rules.CONVERGED * initial or curvature < rules.TINY:
                return
            _add_scaled(weights, weights, energy / curvature, direction)
            previous, energy = energy, _add_scaled(residual, residual, -energy / curvature, product)
            _add_scaled(direction, residual, energy / previous, direction)


@no_alloc_kernel
def _multiply(matrix: Real, vector: Real, product: Real) -> float:
    """product = matrix·vector in every bin. Returns vectorᴴ·product."""
    quadratic = broadcast(0.0)
    for g in range(vector.shape[0]):
        for j in range(vector.shape[1]):
            summed = broadcast(0j)
            for i in range(vector.shape[1]):
                summed += load(matrix, (g, j, i)) * load(vector, (g, i))
            store(product, (g, j), summed)
            quadratic += inner(load(vector, (g, j)), summed)
    return float(sum_lanes(quadratic))


@no_alloc_kernel
def _add_scaled(result: Real, a: Real, scale: float, b: Real) -> float:
    """result = a + scale·b. Returns ‖result‖²."""
    energy = broadcast(0.0)
    for g in range(a.shape[0]):
        for p in range(a.shape[1]):
            value = load(a, (g, p)) + load(b, (g, p)) * scale
            store(result, (g, p), value)
            energy += inner(value, value)
    return float(sum_lanes(energy))


def _start(settings: Settings) -> DirectAveragedCg:
    covariance = bins.identity(settings, settings.delta)
    vectors = (bins.zeros(settings, settings.spreading) for _ in range(4))
    return DirectAveragedCg(settings.iterations, settings.forgetting, covariance, *vectors)


def _costs(settings: Settings) -> rules.Costs:
    m, nc, c = settings.block_chips, settings.spreading, settings.iterations
    sums = (m * (nc + 1), 1.5 * m * (nc + 1))
    products = ((c + 1) * m * (nc + 1), (c + 1) * m * (nc + 0.5))
    return [sums, products, (2 * m * (3 * c + 1), m * (3 * c + 1))]


RULE = rules.FloatRule(_start, numpy_cg_averaged, _costs)
