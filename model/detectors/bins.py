"""The filter of every detector: from a block to N bins of Nc chip phases, and on to symbols.

Kernels hold bin n = P·g + l in lane l of group g, with P the largest divisor of N up to eight.
The DFT splits the same way (Cooley and Tukey): P-point transforms across the lanes, with the
twiddles folded in, then (N/P)-point transforms across the groups.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Int8, Real
from scfde.model.detector import Mode
from scfde.model.jit import inline_kernel, lanes, no_alloc_kernel
from scfde.model.jit.lanes import broadcast, conj, inner, load, store, sum_lanes
from scfde.model.settings import Settings

Batch = tuple[Complex, Int8, Int8, Real]
"""The frames, pilots and modes of some blocks, and the array for their soft symbols."""

_QUARTER_TURNS = lanes.pack(np.array([[1, -1j, -1, 1j] * 2]))
_HALF_TURNS = np.array([1.0, -1.0] * 4)


class DftTables(NamedTuple):
    """The tables of a unitary N-point DFT."""

    lanes: Real  # [m]: exp(−2πi·m·l/N)/√N in lane l
    groups: Complex  # [g, b]: exp(−2πi·g·b/G)


class BinFilter(NamedTuple):
    """The filter in use, and the signals of the latest block."""

    dft: DftTables
    weights: Real  # [g, p]
    spectrum: Real  # [g, p]: v, the DFT of chip phase p
    output: Real  # [g]: the filter's output spectrum
    target: Real  # [N]: the symbols to adapt towards
    error: Real  # [g, 0]: DA's e, the target's spectrum less the output
    scratch: Real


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


def make_filter(settings: Settings) -> BinFilter:
    """A filter with zero weights."""
    dft, target = _dft_tables(settings.block_size), np.zeros(settings.block_size)
    weights, spectrum = lanes.zeros(2, len(dft.groups), settings.spreading)
    output, error, scratch = lanes.zeros(3, len(dft.groups))
    return BinFilter(dft, weights, spectrum, output, target, error[:, None], scratch)


@functools.lru_cache(maxsize=8)
def _dft_tables(size: int) -> DftTables:
    used = lanes_used(size)
    within = np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(used)) / size)
    return DftTables(lanes.pack(within / np.sqrt(size)), np.fft.fft(np.eye(size // used)))


@no_alloc_kernel
def transform(bin_filter: BinFilter, values: Complex | Real, spectrum: Real) -> None:
    """spectrum[:, p] = the unitary DFT of values[p], values[p + phases], …"""
    (within, across), scratch = bin_filter.dft, bin_filter.scratch
    groups, phases = spectrum.shape[:2]
    used = len(within) // groups
    for phase in range(phases):
        if used == lanes.WIDTH and groups == 4:  # The paper's size, unrolled and with butterflies.
            column = values, phase, phases
            x0, x2 = _within_32(within, column, 0), _within_32(within, column, 2)
            x1, x3 = _within_32(within, column, 1), _within_32(within, column, 3)
            store(spectrum, (0, phase), (x0 + x2) + (x1 + x3))
            store(spectrum, (1, phase), (x0 - x2) - (x1 - x3) * 1j)
            store(spectrum, (2, phase), (x0 + x2) - (x1 + x3))
            store(spectrum, (3, phase), (x0 - x2) + (x1 - x3) * 1j)
            continue
        for b in range(groups):
            store(scratch, b, _within(within, (values, phase, phases), b, (used, groups)))
        for g in range(groups):
            summed = load(scratch, 0)
            for b in range(1, groups):
                summed += load(scratch, b) * across[g, b]
            store(spectrum, (g, phase), summed)


@inline_kernel
def _within(
    table: Real, column: tuple[Complex | Real, int, int], b: int, split: tuple[int, int]
) -> Any:
    """The transform across the lanes, of a phase's values b, b + G, b + 2·G, …"""
    (values, phase, phases), (used, groups) = column, split
    summed = broadcast(0j)
    for a in range(used):
        m = a * groups + b
        summed += load(table, m) * values[np.uint64(m * phases + phase)]
    return summed


@inline_kernel
def _within_32(table: Real, column: tuple[Complex | Real, int, int], b: int) -> Any:
    """`_within` for N = 32, where row m + 8 of the table is row m times (−i)^l in lane l."""
    (values, phase, phases), quarter = column, load(_QUARTER_TURNS, 0)
    half, summed = lanes.load_real(_HALF_TURNS, 0), broadcast(0j)
    for m in (b, b + 4):
        at, step = np.uint64(m * phases + phase), np.uint64(8 * phases)
        even = values[at] + half * values[at + step + step]
        odd = values[at + step] + half * values[at + step + step + step]
        summed += load(table, m) * (even + quarter * odd)
    return summed


@no_alloc_kernel
def detect_block(bin_filter: BinFilter, frame: Complex, soft: Real, rotation: complex = 1) -> None:
    """Filter the last M chips of a frame: soft = Re IDFT(Σ_p weights[:, p]·v[:, p]).

    The chips are first multiplied by `rotation`.
    """
    (within, across), weights, spectrum, output = bin_filter[:4]
    groups, phases = spectrum.shape[:2]
    transform(bin_filter, frame[len(frame) - len(soft) * phases :], spectrum)
    if rotation != 1:
        for g in range(groups):
            for p in range(phases):
                store(spectrum, (g, p), load(spectrum, (g, p)) * complex(rotation))
    for g in range(groups):
        summed = broadcast(0j)
        for p in range(phases):
            summed += load(weights, (g, p)) * load(spectrum, (g, p))
        store(output, g, summed)
    for b in range(groups):
        summed = broadcast(0j)
        for g in range(groups):
            summed += load(output, g) * conj(broadcast(across[g, b]))
        for m in range(b, len(soft), groups):
            soft[m] = sum_lanes(inner(load(within, m), summed))


@no_alloc_kernel
def choose_target(bin_filter: BinFilter, mode: int, pilots: Int8, soft: Real) -> None:
    """Set the target to the pilots when training, and to the decisions when tracking."""
    target = bin_filter.target
    for m in range(len(target)):
        target[m] = pilots[m] if mode == Mode.TRAIN else (-1 if soft[m] < 0 else 1)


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


@no_alloc_kernel
def detect_frozen(bin_filter: BinFilter, frames: Complex, soft: Real) -> None:
    """Detect frames, each a prefix and a block, with the weights as they are."""
    for row in range(len(frames)):
        detect_block(bin_filter, frames[row], soft[row])
