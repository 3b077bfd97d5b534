"""The chip pulse. Times are in chips."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from scfde.model.arrays import Real
from scfde.model.resampler import Resampler

SPAN = 8
"""The chips that a sampled pulse reaches on either side of its peak."""


def raised_cosine(time: ArrayLike, rolloff: float) -> Real:
    """sinc(t)·cos(πβt)/(1 − (2βt)²): the transmit and matched filters together."""
    t = np.asarray(time, dtype=np.float64)
    # The same function as a sum of sincs, which has no 0/0.
    taper = np.sinc(rolloff * t + 0.5) + np.sinc(rolloff * t - 0.5)
    return np.asarray(np.sinc(t) * taper * np.pi / 4)


def root_raised_cosine(time: ArrayLike, rolloff: float) -> Real:
    """The pulse of unit energy whose autocorrelation is `raised_cosine`."""
    t = np.asarray(time, dtype=np.float64)
    edges = sum(np.sinc(rolloff * t + q) * np.cos(np.pi * (t + q)) for q in (0.25, -0.25))
    return np.asarray((1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * edges)


def pulse_taps(oversampling: int, rolloff: float, span: int = SPAN) -> Real:
    """The root-raised cosine as a filter of 2·span·oversampling + 1 taps and unit energy."""
    time = np.arange(-span * oversampling, span * oversampling + 1) / oversampling
    taps = root_raised_cosine(time, rolloff)
    return np.asarray(taps / np.linalg.norm(taps))


@lru_cache(maxsize=8)
def matched_filter(samples_per_chip: float, rolloff: float) -> Resampler:
    """The receive filter, of unit energy. Chips are taken as filtered already."""
    if samples_per_chip == 1:
        return Resampler.low_pass()
    scale, span = samples_per_chip**-0.5, SPAN * samples_per_chip
    return Resampler(lambda t: scale * root_raised_cosine(t / samples_per_chip, rolloff), span)
