"""Widely linear detectors: a DA rule that minimises the error of the real output alone.

With m = (N − n) mod N, bin n of the real output is (y[n] + conj(y[m]))/2. That is a filter of
2·Nc taps, with the regressor [v[n]; conj(v[m])]/√2 and the weights [w[n]; conj(w[m])]/√2, so any
DA rule can train it. In these terms RLS starts from δ/2.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.jit import method, no_alloc_kernel
from scfde.model.jit.lanes import load, store
from scfde.model.settings import Settings

ROOT_HALF = 0.5**0.5
_adapt = method("adapt")


def augmented(v: Complex) -> Complex:
    """[v[n]; conj(v[m])]/√2, for an array … × N × Nc."""
    mirrored = v[..., -np.arange(v.shape[-2]), :]
    return np.concatenate((v, mirrored.conj()), axis=-1) * ROOT_HALF


def halved(weights: Complex) -> Complex:
    """w, from the weights of the augmented regressors."""
    return weights[:, : weights.shape[1] // 2] / ROOT_HALF


class WidelyLinear(NamedTuple):
    """The state of a DA `rule` with 2·Nc taps, its weights, and the v and e that it is shown."""

    rule: Any
    weights: Real
    v: Real
    e: Real
    size: int

    @no_alloc_kernel
    def adapt(self, weights: Real, v: Real, e: Real, updates: int) -> None:
        """Let the rule train the long filter, and take the first half of that."""
        taps, used = v.shape[1], self.size // len(v)
        for n in range(self.size):
            (g, lane), (mirror, its_lane) = divmod(n, used), divmod(-n % self.size, used)
            for part, sign in ((0, 1), (1, -1)):
                mirrored = sign * e[mirror, 0, part, its_lane]
                self.e[g, 0, part, lane] = (e[g, 0, part, lane] + mirrored) / 2
                for p in range(taps):
                    mirrored = sign * v[mirror, p, part, its_lane]
                    self.v[g, p, part, lane] = v[g, p, part, lane] * ROOT_HALF
                    self.v[g, taps + p, part, lane] = mirrored * ROOT_HALF
        _adapt(self.rule, self.weights, self.v, self.e, updates)
        for g in range(len(v)):
            for p in range(taps):
                store(weights, (g, p), load(self.weights, (g, p)) * (1 / ROOT_HALF))


def doubled(settings: Settings) -> Settings:
    """What the rule is told. It describes no link, so the limits of `Settings` do not apply."""
    long = copy.copy(settings)
    vars(long).update(spreading=2 * settings.spreading, delta=settings.delta / 2)
    return long
