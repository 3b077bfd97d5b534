"""DA-LMS in floating point."""

from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.detectors import bins, rules
from scfde.model.jit import no_alloc_kernel
from scfde.model.settings import Settings


def numpy_lms(settings: Settings, v: Complex, targets: Complex) -> Complex:
    """w ← w + μ·conj(v)·e in each bin, with e = B − vᵀ·w.

    `v` is T × N × Nc, `targets` is T × N, and the weights w are N × Nc.
    """
    w = np.zeros_like(v[0])
    for x, target in zip(v, targets, strict=True):
        error = target - (x * w).sum(axis=1)
        w += settings.mu_w * x.conj() * error[:, None]
    return np.asarray(w)


class DirectLms(NamedTuple):
    """The step size μ."""

    mu: float

    @no_alloc_kernel
    def adapt(self, weights: Real, v: Real, e: Real, updates: int) -> None:
        """Take one step against the gradient."""
        bins.add_step(weights, v, e, self.mu)


def _start(settings: Settings) -> DirectLms:
    return DirectLms(settings.mu_w)


def _costs(settings: Settings) -> rules.Costs:
    return [(settings.block_chips, settings.block_chips + settings.block_size / 2)]


RULE = rules.FloatRule(_start, numpy_lms, _costs)
