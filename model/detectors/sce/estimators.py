"""Estimators of the noise variance σ² and the number of users K, which SCE's equalizer needs.

The paper's estimators count as noise whatever the wanted user's pilots do not explain, including
the other users. `subspace_estimate` does not.
"""

from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.jit import no_alloc_kernel


class Estimates(NamedTuple):
    """σ² on the detector's scale, and K before it is truncated, capped and kept at 1 or more."""

    noise_variance: float
    users: float


@no_alloc_kernel
def users_from_power(power: float, variance: float, channel_energy: float, spreading: int) -> float:
    """The paper's K̂ = (P − σ²)·Nc/‖h‖², from the mean power P of a chip. Infinite while h = 0."""
    return (power - variance) * spreading / channel_energy if channel_energy > 0 else np.inf


def subspace_estimate(covariance: Complex, samples: float) -> Estimates:
    """σ² and K from the N × Nc × Nc sample covariances of the bins, over `samples` > Nc blocks.

    Each bin's covariance has rank K above a floor σ² that all bins share. K minimises the
    description length of that model, and σ² is the mean of the eigenvalues on the floor. It needs
    no pilots, but it does need K < Nc: a full load leaves no floor and reads as Nc − 1 users.
    """
    bins, spreading = covariance.shape[:2]
    values = np.linalg.eigvalsh(covariance)[:, ::-1]
    values = np.maximum(values, max(1e-14 * values.max(), 1e-280))
    users = np.arange(1, spreading)
    signal = np.cumsum(np.log(values).sum(axis=0))[:-1]
    floor = np.cumsum(values.mean(axis=0)[::-1])[::-1][1:] / (spreading - users)
    fit_cost = samples * (signal + bins * (spreading - users) * np.log(floor))
    parameters = bins * users * (2 * spreading - users)
    best = int(np.argmin(fit_cost + parameters * np.log(samples) / 2))
    # Fitting K directions to a bin takes K of its samples' worth of noise off the floor.
    return Estimates(float(floor[best] * samples / (samples - users[best])), float(users[best]))
