"""Filtering samples, and sampling the result at any instants."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.jit import kernel

PHASES = 1024  # Instants are rounded to this many per sample, an error 60 dB below the signal.
SINC_HALF_WIDTH = 12
KAISER_BETA = 7.0

Shape = Callable[[Real], Real]


class Source(Protocol):
    """Samples that can be read from any index, such as a recording."""

    def read(self, start: int, stop: int) -> Complex: ...


class Resampler:
    """y(t) = Σ x[n]·shape(t − n), for a `shape` that ends `half_width` samples from its centre."""

    def __init__(self, shape: Shape, half_width: float) -> None:
        self._shape, self._half_width = shape, half_width
        self._half = math.ceil(half_width)
        lags = self._half - 1 - np.arange(2 * self._half)
        self._table = shape(np.arange(PHASES + 1)[:, None] / PHASES + lags)

    @classmethod
    def low_pass(cls, fraction: float = 1.0) -> "Resampler":
        """Band-limited interpolation that keeps this `fraction` of the band."""
        half_width = SINC_HALF_WIDTH / fraction

        def shape(time: Real) -> Real:
            window = np.i0(KAISER_BETA * np.sqrt(np.maximum(1 - (time / half_width) ** 2, 0)))
            return np.asarray(fraction * np.sinc(fraction * time) * window / np.i0(KAISER_BETA))

        return cls(shape, half_width)

    @cached_property
    def derivative(self) -> "Resampler":
        """The resampler that gives dy/dt."""
        return Resampler(
            lambda t: (self._shape(t + 1e-3) - self._shape(t - 1e-3)) / 2e-3, self._half_width
        )

    def __call__(self, source: Source, start: float, step: float, count: int) -> Complex:
        """y at `count` instants, `step` samples apart from `start`."""
        first = math.floor(start) - self._half + 1
        samples = source.read(first, math.ceil(start + step * count) + self._half + 2)
        result = np.empty(count, np.complex128)
        _filter(samples, self._table, (start % 1, step), result)
        return result


@kernel
def _filter(samples: Complex, table: Real, grid: tuple[float, float], result: Complex) -> None:
    for index in range(len(result)):
        instant = grid[0] + grid[1] * index
        whole = int(instant)
        taps = table[int((instant - whole) * PHASES + 0.5)]
        near = samples[whole:]
        # Four sums, so that an addition need not wait for the one before it.
        a = b = c = d = 0.0
        for pair in range(len(taps) // 2):  # With a step of 2, numba would test for k < 0.
            k = 2 * pair
            a += taps[k] * near[k].real
            b += taps[k] * near[k].imag
            c += taps[k + 1] * near[k + 1].real
            d += taps[k + 1] * near[k + 1].imag
        result[index] = complex(a + c, b + d)


def rotation(phase: float, step: float, count: int) -> Complex:
    """exp(i·(phase + step·n)) for n below `count`, from only 2·√count exponentials."""
    side = math.isqrt(count) + 1
    ramp = step * np.arange(side)
    return np.outer(np.exp(1j * (phase + side * ramp)), np.exp(1j * ramp)).ravel()[:count]
