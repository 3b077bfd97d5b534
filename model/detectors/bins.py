"""Arrays of N bins as the kernels hold them, their DFT, and steps that several rules share.

Kernels hold bin n = P·g + l in lane l of group g, with P the largest divisor of N up to eight.
The DFT splits the same way (Cooley and Tukey): P-point transforms across the lanes, with the
twiddles folded in, then (N/P)-point transforms across the groups.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.jit import inline_kernel, lanes, no_alloc_kernel
from scfde.model.jit.lanes import broadcast, conj, inner, load, store, sum_lanes
from scfde.model.settings import Settings

_QUARTER_TURNS = lanes.pack(np.array([[1, -1j, -1, 1j] * 2]))
_HALF_TURNS = np.array([1.0, -1.0] * 4)


class Dft(NamedTuple):
    """The tables of a unitary N-point DFT, and room for it to work in."""

    within: Real  # lanes [m]: exp(−2πi·m·l/N)/√N in lane l
    across: Complex  # [g, b]: exp(−2πi·g·b/G)
    scratch: Real  # lanes [g]


def lanes_used(size: int) -> int:
    """P, for a block of `size` symbols."""
    return max(count for count in range(1, lanes.WIDTH + 1) if size % count == 0)


def to_lanes(values: Complex) -> Real:
    """Lanes [g, …] from an array [n, …]."""
    grouped = values.reshape(-1, lanes_used(len(values)), *values.shape[1:])
    return lanes.pack(np.moveaxis(grouped, 1, -1))


def from_lanes(packed: Real, size: int) -> Complex:
    """The array [n, …] of `size` bins from lanes [g, …]."""
    values = lanes.unpack(packed)[..., : size // len(packed)]
    return np.moveaxis(values, -1, 1).reshape(size, *values.shape[1:-1])


def zeros(settings: Settings, *shape: int) -> Real:
    """Lanes [g, …] that hold an array of zeros of this shape in every bin."""
    return lanes.zeros(settings.block_size // lanes_used(settings.block_size), *shape)


def identity(settings: Settings, scale: float) -> Real:
    """Lanes [g, j, i] that hold the Nc × Nc matrix scale·I in every bin."""
    matrix = zeros(settings, settings.spreading, settings.spreading)
    matrix[:, range(settings.spreading), range(settings.spreading), 0] = scale
    return matrix


def make_dft(settings: Settings) -> Dft:
    """The DFT of a block's N symbols."""
    return Dft(*_dft_tables(settings.block_size), zeros(settings))


@functools.lru_cache(maxsize=8)
def _dft_tables(size: int) -> tuple[Real, Complex]:
    used = lanes_used(size)
    within = np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(used)) / size)
    return lanes.pack(within / np.sqrt(size)), np.fft.fft(np.eye(size // used))


@no_alloc_kernel
def transform(dft: Dft, values: Complex | Real, spectrum: Real) -> None:
    """spectrum[:, p] = the unitary DFT of values[p], values[p + phases], …"""
    within, across, scratch = dft
    groups, phases = spectrum.shape[:2]
    for phase in range(phases):
        if len(within) == 32:  # The paper's size, unrolled and with butterflies.
            column = values, phase, phases
            x0, x2 = _within_32(within, column, 0), _within_32(within, column, 2)
            x1, x3 = _within_32(within, column, 1), _within_32(within, column, 3)
            store(spectrum, (0, phase), (x0 + x2) + (x1 + x3))
            store(spectrum, (1, phase), (x0 - x2) - (x1 - x3) * 1j)
            store(spectrum, (2, phase), (x0 + x2) - (x1 + x3))
            store(spectrum, (3, phase), (x0 - x2) + (x1 - x3) * 1j)
            continue
        for b in range(groups):
            summed = broadcast(0j)
            for m in range(b, len(within), groups):
                summed += load(within, m) * values[np.uint64(m * phases + phase)]
            store(scratch, b, summed)
        for g in range(groups):
            summed = load(scratch, 0)
            for b in range(1, groups):
                summed += load(scratch, b) * across[g, b]
            store(spectrum, (g, phase), summed)


@inline_kernel
def _within_32(table: Real, column: tuple[Complex | Real, int, int], b: int) -> Any:
    """The transform across the lanes of a phase's values b, b + 4, b + 8, …, for N = 32.

    Row m + 8 of the table is row m times (−i)^l in lane l, so four values share one product.
    """
    (values, phase, phases), quarter = column, load(_QUARTER_TURNS, 0)
    half, summed = lanes.load_real(_HALF_TURNS, 0), broadcast(0j)
    for m in (b, b + 4):
        at, step = np.uint64(m * phases + phase), np.uint64(8 * phases)
        even = values[at] + half * values[at + step + step]
        odd = values[at + step] + half * values[at + step + step + step]
        summed += load(table, m) * (even + quarter * odd)
    return summed


@no_alloc_kernel
def inverse(dft: Dft, spectrum: Real, values: Real) -> None:
    """The inverse DFT of lanes [g]: its real part, or both in turn if `values` has room."""
    groups, size = len(spectrum), len(dft.within)
    for b in range(groups):
        summed = broadcast(0j)
        for g in range(groups):
            summed += load(spectrum, g) * conj(broadcast(dft.across[g, b]))
        for m in range(b, size, groups):
            if len(values) == size:
                values[m] = sum_lanes(inner(load(dft.within, m), summed))
            else:
                values[2 * m] = sum_lanes(inner(load(dft.within, m), summed))
                values[2 * m + 1] = sum_lanes(inner(load(dft.within, m) * 1j, summed))


@inline_kernel
def filtered(weights: Real, v: Real, g: int) -> Any:
    """vᵀ·w in the bins of group g."""
    summed = broadcast(0j)
    for p in range(v.shape[1]):
        summed += load(weights, (g, p)) * load(v, (g, p))
    return summed


@no_alloc_kernel
def copy(source: Real, destination: Real) -> None:
    """Copy lanes [g, p]."""
    for g in range(source.shape[0]):
        for p in range(source.shape[1]):
            store(destination, (g, p), load(source, (g, p)))


@no_alloc_kernel
def add_step(weights: Real, v: Real, step: Real, scale: float) -> None:
    """w[n] += scale·conj(v[n])·step[n] in every bin."""
    for g in range(v.shape[0]):
        scaled = load(step, g) * scale
        for p in range(v.shape[1]):
            store(weights, (g, p), load(weights, (g, p)) + conj(load(v, (g, p))) * scaled)


@no_alloc_kernel
def add_covariance(matrix: Real, v: Real, forgetting: float) -> None:
    """R = λ·R + conj(v)·vᵀ in every bin, for lanes R[g, j, i]."""
    for g in range(v.shape[0]):
        for j in range(v.shape[1]):
            conjugate = conj(load(v, (g, j)))
            for i in range(v.shape[1]):
                kept = load(matrix, (g, j, i)) * forgetting
                store(matrix, (g, j, i), kept + conjugate * load(v, (g, i)))
