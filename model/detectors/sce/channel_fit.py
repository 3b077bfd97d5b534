"""The least-squares problem of SCE, which fits L channel taps to the wanted user's chips x.

With A = X·F_{M,L}, A·h is the DFT of the circular convolution x ⊛ h. So a rule needs only the
correlation c = Aᴴ·z of x with the received chips, and the Toeplitz matrix G = Aᴴ·A of x's
autocorrelation. The negative gradient is c − G·h.
"""

from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.detectors.sce.toeplitz import Column, dot, multiply, solve
from scfde.model.jit import no_alloc_kernel
from scfde.model.jit.lanes import WIDTH, broadcast, load_real, store
from scfde.model.settings import Settings


class ChannelFit(NamedTuple):
    """The channel estimate, the statistics of the latest block, and scratch space for the rules."""

    gram: Column  # the first column of G
    chips: Real  # scratch: [0] the block, extended cyclically; [1] despread; re and im interleaved
    scratch: Real  # for the Toeplitz routines
    taps: Complex  # ĥ
    correlation: Complex  # c
    residual: Complex  # This and the rest are scratch vectors of L taps.
    step: Complex
    direction: Complex
    product: Complex


def identity(settings: Settings, scale: float) -> Column:
    """The first column of scale·I, in the type that G has."""
    return settings.modulation.points(
        scale * np.eye(1, settings.taps * settings.modulation.parts)[0]
    )


def make_fit(settings: Settings) -> ChannelFit:
    """A channel estimate of zero."""
    size = settings.taps
    chips = np.zeros((2, 2 * (settings.block_chips + size + settings.spreading) + 2 * WIDTH))
    scratch = np.zeros((3, 2 * size + 2 * WIDTH))
    return ChannelFit(
        identity(settings, 0), chips, scratch, *np.zeros((6, size), dtype=np.complex128)
    )


@no_alloc_kernel
def correlate(fit: ChannelFit, block: Complex, symbols: Real | Complex, code: Real) -> None:
    """Compute G and c of one block, for x = symbols ⊗ code."""
    size, spreading, taps = len(symbols), len(code), len(fit.taps)
    parts, wrapped, despread = block.view(np.float64), fit.chips[0], fit.chips[1]
    for start in range(0, len(wrapped), len(parts)):
        part = wrapped[start : start + len(parts)]
        for i in range(len(part)):
            part[i] = parts[i]
    for at in range(0, len(parts) + 2 * taps, WIDTH):
        summed = broadcast(0.0)
        for p in range(spreading):
            summed += load_real(wrapped, at + 2 * p) * code[p]
        store(despread, at, summed)
    for at in range(0, 2 * taps, WIDTH):
        summed = broadcast(0.0)
        for m in range(size):
            summed += load_real(despread, at + 2 * m * spreading) * symbols[m].real
        store(wrapped, at, summed)
    for lag in range(taps):
        fit.correlation[lag] = complex(wrapped[2 * lag], wrapped[2 * lag + 1])
    if symbols.itemsize > code.itemsize:
        for m in range(size):
            chips = despread[2 * m * spreading :]
            for lag in range(taps):
                turned = complex(chips[2 * lag + 1], -chips[2 * lag])
                fit.correlation[lag] += turned * symbols[m].imag
    _autocorrelate(fit.gram, symbols, code)


@no_alloc_kernel
def _autocorrelate(column: Column, symbols: Real | Complex, code: Real) -> None:
    """The circular autocorrelation of symbols ⊗ code, from those of its two factors."""
    size, spreading = len(symbols), len(code)
    column[:] = 0
    for shift in range((len(column) - 1) // spreading + 2):
        overlap, offset = 0.0, shift % size
        for m in range(size):
            overlap += symbols[m].conjugate() * symbols[m + offset - size]
        centre = shift * spreading
        for lag in range(max(0, centre - spreading + 1), min(len(column), centre + spreading)):
            shifted = code[abs(lag - centre) :]
            for p in range(len(shifted)):
                column[lag] += overlap * code[p] * shifted[p]


@no_alloc_kernel
def explained_energy(fit: ChannelFit, maximum_likelihood: bool) -> float:
    """‖z‖² − ‖z − X·F_{M,L}·h‖², for the h that fits this block best, or else for ĥ."""
    vector = fit.product
    if maximum_likelihood:
        solve(fit.gram, fit.correlation, vector, fit.scratch)
        return dot(vector, fit.correlation)
    multiply(fit.gram, fit.taps, vector, fit.scratch)
    return 2 * dot(fit.taps, fit.correlation) - dot(fit.taps, vector)
