"""SCE-CG on the running sums of RLS, in floating point."""

from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.detectors import rules
from scfde.model.detectors.sce import cg, toeplitz
from scfde.model.detectors.sce.channel_fit import ChannelFit, identity
from scfde.model.jit import no_alloc_kernel
from scfde.model.settings import Settings


def numpy_cg_averaged(settings: Settings, matrices: Complex, received: Complex) -> Complex:
    """R ← λ·R + Aᴴ·A and p ← λ·p + Aᴴ·z, then c CG iterations on R·ĥ = p from ĥ.

    `matrices` holds the A of each block, T × M × L, `received` holds z, T × M, and ĥ has L taps.
    """
    h, p = np.zeros((2, settings.taps), dtype=np.complex128)
    r = settings.delta * np.eye(settings.taps, dtype=np.complex128)
    for a, z in zip(matrices, received, strict=True):
        r = settings.forgetting * r + a.conj().T @ a
        p = settings.forgetting * p + a.conj().T @ z
        h += rules.numpy_conjugate_gradients(r, p - r @ h, settings.iterations)
    return np.asarray(h)


class SceAveragedCg(NamedTuple):
    """The running sums."""

    iterations: int
    forgetting: float
    gram_sum: toeplitz.Column  # the first column of the Toeplitz matrix R
    correlation_sum: Complex  # p

    @no_alloc_kernel
    def adapt(self, fit: ChannelFit, updates: int) -> None:
        """Add the block to the sums, and iterate on them."""
        iterations, forgetting, gram_sum, correlation_sum = self
        for lag in range(len(fit.taps)):
            gram_sum[lag] = forgetting * gram_sum[lag] + fit.gram[lag]
            correlation_sum[lag] = forgetting * correlation_sum[lag] + fit.correlation[lag]
        cg.conjugate_gradients(fit, gram_sum, correlation_sum, iterations)
        toeplitz.add_scaled(fit.taps, fit.taps, 1.0, fit.step)


def _start(settings: Settings) -> SceAveragedCg:
    sums = identity(settings, settings.delta), np.zeros(settings.taps, np.complex128)
    return SceAveragedCg(settings.iterations, settings.forgetting, *sums)


RULE = rules.FloatRule(_start, numpy_cg_averaged, cg.RULE.costs)
