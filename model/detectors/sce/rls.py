"""SCE-RLS in floating point."""

from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.detectors import rules
from scfde.model.detectors.sce import toeplitz
from scfde.model.detectors.sce.channel_fit import ChannelFit, identity
from scfde.model.jit import no_alloc_kernel
from scfde.model.settings import Settings


def numpy_rls(settings: Settings, matrices: Complex, received: Complex) -> Complex:
    """R ← λ·R + Aᴴ·A, then ĥ ← ĥ + R⁻¹·Aᴴ·(z − A·ĥ), from R = δ·I.

    `matrices` holds the A of each block, T × M × L, `received` holds z, T × M, and ĥ has L taps.
    """
    h, r = np.zeros(settings.taps, dtype=np.complex128), settings.delta * np.eye(settings.taps)
    for a, z in zip(matrices, received, strict=True):
        r = settings.forgetting * r + a.conj().T @ a
        h += np.linalg.solve(r, a.conj().T @ (z - a @ h))
    return h


class SceRls(NamedTuple):
    """λ, and the first column of the Toeplitz matrix R."""

    forgetting: float
    gram_sum: toeplitz.Column

    @no_alloc_kernel
    def adapt(self, fit: ChannelFit, updates: int) -> None:
        """Add the block to R, and solve for the step by Levinson's recursion."""
        for lag in range(len(fit.taps)):
            self.gram_sum[lag] = self.forgetting * self.gram_sum[lag] + fit.gram[lag]
        toeplitz.residual(fit.gram, fit.taps, fit.correlation, fit.residual, fit.scratch)
        toeplitz.solve(self.gram_sum, fit.residual, fit.step, fit.scratch)
        toeplitz.add_scaled(fit.taps, fit.taps, 1.0, fit.step)


def _start(settings: Settings) -> SceRls:
    return SceRls(settings.forgetting, identity(settings, settings.delta))


def _costs(settings: Settings) -> rules.Costs:
    terms = 2.5 * settings.taps**2  # one product, and Levinson
    return [(terms, terms * settings.modulation.parts / 2)]


RULE = rules.FloatRule(_start, numpy_rls, _costs)
