"""Hermitian Toeplitz matrices, given by their first column, on complex vectors.

For L unknowns, `scratch` has three rows of 2·L + 16 numbers.
"""

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.jit import inline_kernel, no_alloc_kernel
from scfde.model.jit.lanes import WIDTH, broadcast, load_real, store

Column = Real | Complex
"""It is real if the symbols are, which halves the work."""


@no_alloc_kernel
def dot(a: Complex, b: Complex) -> float:
    """Re(aᴴ·b)."""
    summed = 0.0
    for i in range(len(a)):
        summed += a[i].real * b[i].real + a[i].imag * b[i].imag
    return summed


@no_alloc_kernel
def add_scaled(result: Complex, a: Complex, scale: float, b: Complex) -> None:
    """result = a + scale·b."""
    for i in range(len(result)):
        result[i] = a[i] + complex(scale * b[i].real, scale * b[i].imag)


@no_alloc_kernel
def multiply(column: Column, vector: Complex, result: Complex, scratch: Real) -> None:
    """result = T·vector."""
    size = len(column)
    for lag in range(size):
        scratch[0, np.uint64(size + lag)] = scratch[0, np.uint64(size - lag)] = column[lag].real
    _real_product(vector, scratch)
    for i in range(size):
        result[i] = complex(scratch[1, i], scratch[2, i])
    if column.itemsize > scratch.itemsize:
        for lag in range(size):
            scratch[0, size + lag], scratch[0, size - lag] = column[lag].imag, -column[lag].imag
        _real_product(vector, scratch)
        for i in range(size):
            result[i] += complex(-scratch[2, i], scratch[1, i])


@inline_kernel
def _real_product(vector: Complex, scratch: Real) -> None:
    """Rows 1 and 2 get the parts of the product with the real diagonals in row 0."""
    size = len(vector)
    for at in range(0, size, WIDTH):
        real = imaginary = broadcast(0.0)
        for i in range(size):
            entries = load_real(scratch, (0, size + at - i))
            real += entries * vector[i].real
            imaginary += entries * vector[i].imag
        store(scratch, (1, at), real)
        store(scratch, (2, at), imaginary)


@no_alloc_kernel
def residual(
    column: Column, vector: Complex, right: Complex, result: Complex, scratch: Real
) -> None:
    """result = right − T·vector."""
    multiply(column, vector, result, scratch)
    add_scaled(result, right, -1.0, result)


@no_alloc_kernel
def solve(column: Column, right: Complex, result: Complex, scratch: Real) -> None:
    """Levinson's solution of T·x = right, for a semidefinite T.

    A singular T of rank r is solved in its first r unknowns, which is still a least-squares fit.
    """
    predictor, previous = scratch[0].view(column.dtype), scratch[1].view(column.dtype)
    result[:] = 0
    predictor[0], error = 1.0, column[0].real
    for order in range(len(column)):
        lags = column[order:0:-1]
        if order:
            mismatch = 0.0
            for i in range(order):
                mismatch += lags[i] * predictor[i]
                previous[i] = predictor[i].conjugate()
            reflection = -mismatch / error
            predictor[order] = 0
            for i in range(order):
                predictor[np.uint64(order - i)] += reflection * previous[i]
            error *= 1 - (reflection * reflection.conjugate()).real
        if not error > 1e-11 * column[0].real:
            return
        rest = right[order]
        for i in range(order):
            rest -= _times(lags[i], result[i])
        rest = complex(rest.real / error, rest.imag / error)
        for i in range(order + 1):
            result[i] += _times(predictor[np.uint64(order - i)].conjugate(), rest)


@inline_kernel
def _times(a: complex, b: complex) -> complex:
    """a·b, in two products if a is real."""
    return a * b if a.imag else complex(a.real * b.real, a.real * b.imag)
