"""SCE-LMS in floating point."""

from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.detectors import rules
from scfde.model.detectors.sce import toeplitz
from scfde.model.detectors.sce.channel_fit import ChannelFit
from scfde.model.jit import no_alloc_kernel
from scfde.model.settings import Settings


def numpy_lms(settings: Settings, matrices: Complex, received: Complex) -> Complex:
    """ĥ ← ĥ + μ·Aᴴ·(z − A·ĥ).

    `matrices` holds the A of each block, T × M × L, `received` holds z, T × M, and ĥ has L taps.
    """
    h = np.zeros(settings.taps, dtype=np.complex128)
    for a, z in zip(matrices, received, strict=True):
        h += settings.mu_h * a.conj().T @ (z - a @ h)
    return h


class SceLms(NamedTuple):
    """The step size μ."""

    mu: float

    @no_alloc_kernel
    def adapt(self, fit: ChannelFit, updates: int) -> None:
        """Take one step against the gradient."""
        toeplitz.residual(fit.gram, fit.taps, fit.correlation, fit.residual, fit.scratch)
        toeplitz.add_scaled(fit.taps, fit.taps, self.mu, fit.residual)


def _start(settings: Settings) -> SceLms:
    return SceLms(settings.mu_h)


def _costs(settings: Settings) -> rules.Costs:
    return [(settings.taps**2, settings.taps**2 * settings.modulation.parts / 2)]


RULE = rules.FloatRule(_start, numpy_lms, _costs)
