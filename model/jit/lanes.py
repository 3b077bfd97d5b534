"""Eight doubles at a time, for numba kernels.

Lanes take arithmetic as numbers do, so a kernel reads as the equations of one bin and computes
eight. In memory, complex lanes are the last two axes of a float array: (…, 2, 8).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import NDArray

from scfde.model.jit.vectors import WIDTH as WIDTH
from scfde.model.jit.vectors import (
    Lanes,
    Parts,
    aligned_zeros,
    call,
    indices,
    intrinsic,
    lanewise,
    part_count,
    shuffled,
    split,
)
from scfde.model.jit.vectors import complex_of as complex_of
from scfde.model.jit.vectors import conj as conj
from scfde.model.jit.vectors import inner as inner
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


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> Parts:
    """Pointers to the two vectors that start at array[index]. Nothing checks the bounds."""
    kind, index_kind = signature.args[:2]
    index = indices(context, builder, index_kind, values[1])
    index += [context.get_constant(types.intp, 0)] * (kind.ndim - len(index))
    array = context.make_array(kind)(context, builder, values[0])
    start = cgutils.get_item_pointer(context, builder, kind, array, index)
    cells = [builder.gep(start, [ir.IntType(32)(offset)]) for offset in (0, WIDTH)]
    return [builder.bitcast(cell, _VECTOR.as_pointer()) for cell in cells]


def _loader(count: int) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = _addresses(context, builder, signature, values)[:count]
        return cgutils.pack_array(builder, [builder.load(c, align=8, typ=_VECTOR) for c in cells])

    return intrinsic(lambda _, array, index: (Lanes(count)(array, index), generate))


load_real = _loader(1)
"""load_real(array, index): the eight doubles from array[index] on."""
load = _loader(2)
"""load(array, index): the complex lanes at array[index]."""


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write real or complex lanes at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = _addresses(context, builder, signature, values)
        for part, cell in zip(split(context, builder, value, values[2]), cells, strict=False):
            builder.store(part, cell, align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


def _complex_writer(adds: bool) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imaginary = split(context, builder, signature.args[2], values[2])
        order = [lane + part for lane in range(WIDTH) for part in (0, WIDTH)]
        pairs = shuffled(builder, real, order, imaginary)
        start = _addresses(context, builder, signature, values)[0]
        cell = builder.bitcast(start, pairs.type.as_pointer())
        if adds:
            pairs = builder.fadd(pairs, builder.load(cell, align=8, typ=pairs.type))
        builder.store(pairs, cell, align=8)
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
