"""Eight doubles at a time, for numba kernels.

Lanes take arithmetic as numbers do, so a kernel reads as the equations of one bin and computes
eight. In memory, complex lanes are the last two axes of a contiguous float array, (…, 2, 8), and
an index may leave out any last axes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from scfde.model.jit.vectors import WIDTH as WIDTH
from scfde.model.jit.vectors import (
    Lanes,
    Parts,
    addresses,
    aligned_zeros,
    call,
    intrinsic,
    lanewise,
    part_count,
    read,
    shuffled,
    split,
)
from scfde.model.jit.vectors import complex_of as complex_of
from scfde.model.jit.vectors import conj as conj
from scfde.model.jit.vectors import inner as inner
from scfde.model.jit.vectors import load as load
from scfde.model.jit.vectors import load_real as load_real
from scfde.model.jit.vectors import store as store
from scfde.model.jit.vectors import sum_lanes as sum_lanes

_VECTOR = Lanes(1).vector


def zeros(*shape: int) -> NDArray[np.float64]:
    """An array of complex lanes."""
    return aligned_zeros((*shape, 2, WIDTH), np.float64)


def pack(values: NDArray[Any]) -> NDArray[np.float64]:
    """Complex lanes from an array whose last axis has at most eight numbers."""
    packed = zeros(*values.shape[:-1])
    packed[..., 0, : values.shape[-1]] = values.real
    packed[..., 1, : values.shape[-1]] = values.imag
    return packed


def unpack(packed: NDArray[np.float64]) -> NDArray[np.complex128]:
    """The inverse of `pack`, with all eight lanes."""
    return np.asarray(packed[..., 0, :] + 1j * packed[..., 1, :], dtype=np.complex128)


@intrinsic
def broadcast(_: Any, scalar: Any) -> Any:
    """A real or complex scalar in every lane."""
    return lanewise(part_count(scalar), lambda _, parts: parts, scalar)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller of two reals in each lane."""

    def emit(builder: Any, x: Parts, y: Parts) -> Parts:
        return [builder.select(builder.fcmp_ordered("<", x[0], y[0]), x[0], y[0])]

    return lanewise(1, emit, a, b)


@intrinsic
def root(_: Any, value: Any) -> Any:
    """√|value| of real lanes."""

    def emit(builder: Any, x: Parts) -> Parts:
        size = call(builder, f"llvm.fabs.v{WIDTH}f64", _VECTOR, x[0])
        return [call(builder, f"llvm.sqrt.v{WIDTH}f64", _VECTOR, size)]

    return lanewise(1, emit, value)


def _complex_writer(adds: bool) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imaginary = split(context, builder, signature.args[2], values[2])
        order = [lane + part for lane in range(WIDTH) for part in (0, WIDTH)]
        pairs = shuffled(builder, real, order, imaginary)
        start = addresses(context, builder, signature.args, values, 1)[0]
        if adds:
            pairs = builder.fadd(pairs, read(builder, start, pairs.type))
        builder.store(pairs, builder.bitcast(start, pairs.type.as_pointer()), align=8)
        return context.get_dummy_value()

    return intrinsic(lambda _, array, index, value: (types.none(array, index, value), generate))


store_complex = _complex_writer(adds=False)
"""store_complex(array, index, value): write lanes to a complex array, from array[index] on."""
add_complex = _complex_writer(adds=True)
"""add_complex(array, index, value): add them to the eight numbers there."""


@intrinsic
def in_lane(_: Any, value: Any, lane: Any) -> Any:
    """The number in one of the complex lanes."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        number = context.make_complex(builder, types.complex128)
        parts = split(context, builder, value, values[0])
        number.real, number.imag = (builder.extract_element(part, values[1]) for part in parts)
        return number._getvalue()

    return types.complex128(value, types.intp), generate
