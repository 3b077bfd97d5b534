"""DA-CG in floating point, as in the paper's Table I or with a geared step."""

from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.detectors import bins, rules
from scfde.model.jit import no_alloc_kernel
from scfde.model.jit.lanes import broadcast, inner, load, load_real, store, sum_lanes
from scfde.model.settings import Settings


def numpy_cg(settings: Settings, v: Complex, targets: Complex) -> Complex:
    """w ← w + gear·x, where x is c CG iterations on conj(v)·vᵀ·x = conj(v)·e over all bins.

    `v` is T × N × Nc, `targets` is T × N, and the weights w are N × Nc.
    """
    w = np.zeros_like(v[0])
    for updates, (x, target) in enumerate(zip(v, targets, strict=True)):
        error = target - (x * w).sum(axis=1)
        gram = x.conj()[:, :, None] * x[:, None, :]
        step = rules.numpy_conjugate_gradients(gram, x.conj() * error[:, None], settings.iterations)
        w += rules.numpy_gear(settings, updates) * step
    return np.asarray(w)


class DirectCg(NamedTuple):
    """The settings of CG, which keeps nothing from one block to the next."""

    iterations: int
    geared: bool
    step: Real  # scratch [g]: s
    direction: Real  # scratch [g]: p
    power: Real  # scratch [g]: q = ‖v‖²

    @no_alloc_kernel
    def adapt(self, weights: Real, v: Real, e: Real, updates: int) -> None:
        """Iterate in N dimensions, since Y·Yᴴ = diag(q), and then add conj(v)·s to the weights."""
        s, p, q = self.step, self.direction, self.power
        summed = broadcast(0.0)
        for g in range(len(v)):
            power = broadcast(0.0)
            for phase in range(v.shape[1]):
                power += inner(load(v, (g, phase)), load(v, (g, phase)))
            store(q, g, power)
            store(p, g, load(e, g))
            store(s, g, broadcast(0j))
            summed += power * inner(load(e, g), load(e, g))
        energy = initial = sum_lanes(summed)
        for _ in range(self.iterations):
            summed = broadcast(0.0)
            for g in range(len(v)):
                product = load(p, g) * load_real(q, g)
                summed += inner(product, product)
            curvature = sum_lanes(summed)
            if energy <= rules.CONVERGED * initial or curvature < rules.TINY:
                break
            alpha, summed = energy / curvature, broadcast(0.0)
            for g in range(len(v)):
                increment = load(p, g) * alpha
                residual = load(e, g) - increment * load_real(q, g)
                store(s, g, load(s, g) + increment)
                store(e, g, residual)
                summed += load_real(q, g) * inner(residual, residual)
            beta, energy = sum_lanes(summed) / energy, sum_lanes(summed)
            for g in range(len(v)):
                store(p, g, load(e, g) + load(p, g) * beta)
        bins.add_step(weights, v, s, rules.gear(self.geared, updates))


def _start(settings: Settings) -> DirectCg:
    geared = settings.algorithm.geared
    return DirectCg(settings.iterations, geared, *(bins.zeros(settings) for _ in range(3)))


def _costs(settings: Settings) -> rules.Costs:
    m, n, c = settings.block_chips, settings.block_size, settings.iterations
    return [(m + n, m / 2 + 0.75 * n), (5 * n * c, 3.25 * n * c), (m, m + n / 2)]


RULE = rules.FloatRule(_start, numpy_cg, _costs)
