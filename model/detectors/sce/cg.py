"""SCE-CG in floating point, as in the paper's Table I or with a geared step."""

from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.detectors import rules
from scfde.model.detectors.sce import toeplitz
from scfde.model.detectors.sce.channel_fit import ChannelFit
from scfde.model.jit import no_alloc_kernel
from scfde.model.settings import Settings


def numpy_cg(settings: Settings, matrices: Complex, received: Complex) -> Complex:
    """ĥ ← ĥ + gear·x, where x is c CG iterations on Aᴴ·A·x = Aᴴ·(z − A·ĥ).

    `matrices` holds the A of each block, T × M × L, `received` holds z, T × M, and ĥ has L taps.
    """
    h = np.zeros(settings.taps, dtype=np.complex128)
    for updates, (a, z) in enumerate(zip(matrices, received, strict=True)):
        residual = a.conj().T @ (z - a @ h)
        step = rules.numpy_conjugate_gradients(a.conj().T @ a, residual, settings.iterations)
        h += rules.numpy_gear(settings, updates) * step
    return h


class SceCg(NamedTuple):
    """The settings of CG, which keeps nothing from one block to the next."""

    iterations: int
    geared: bool

    @no_alloc_kernel
    def adapt(self, fit: ChannelFit, updates: int) -> None:
        """Iterate on this block alone."""
        conjugate_gradients(fit, fit.gram, fit.correlation, self.iterations)
        toeplitz.add_scaled(fit.taps, fit.taps, rules.gear(self.geared, updates), fit.step)


@no_alloc_kernel
def conjugate_gradients(
    fit: ChannelFit, gram: toeplitz.Column, correlation: Complex, iterations: int
) -> None:
    """Iterate on gram·(ĥ + step) = correlation from a step of zero, which goes to `fit.step`."""
    residual, step, direction, product = fit.residual, fit.step, fit.direction, fit.product
    toeplitz.residual(gram, fit.taps, correlation, residual, fit.scratch)
    step[:] = 0
    toeplitz.add_scaled(direction, residual, 0.0, step)
    energy = initial = toeplitz.dot(residual, residual)
    for _ in range(iterations):
        toeplitz.multiply(gram, direction, product, fit.scratch)
        curvature = toeplitz.dot(direction, product)
        # Where G is singular, rounding leaves a gradient that no step can remove.
        floor = max(rules.TINY, 1e-12 * gram[0].real * toeplitz.dot(direction, direction))
        if energy <= rules.CONVERGED * initial or curvature < floor:
            return
        toeplitz.add_scaled(step, step, energy / curvature, direction)
        toeplitz.add_scaled(residual, residual, -energy / curvature, product)
        previous, energy = energy, toeplitz.dot(residual, residual)
        toeplitz.add_scaled(direction, residual, energy / previous, direction)


def _start(settings: Settings) -> SceCg:
    return SceCg(settings.iterations, settings.algorithm.geared)


def _costs(settings: Settings) -> rules.Costs:
    taps, c = settings.taps, settings.iterations
    terms = (c + 1) * taps**2
    return [(terms, terms * settings.modulation.parts / 2), (6 * taps * c, 3 * taps * c)]


RULE = rules.FloatRule(_start, numpy_cg, _costs)
