"""Between arrays of words and the bits on the core's ports.

A table has a row for each transfer and a column for each field of the port's layout, with nested
fields flattened. A packed row is 32-bit words, the lowest first, as Verilator stores a port.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from amaranth import Shape
from amaranth.hdl import ShapeLike
from amaranth.lib import data
from numpy.typing import ArrayLike, NDArray

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.tables import Words
from scfde.model.settings import Settings
from scfde.rtl.axi.description import Field
from scfde.rtl.core.ports import core_members

Packed = NDArray[np.uint32]


def core_layouts(settings: Settings, formats: Formats) -> dict[str, ShapeLike]:
    """The layout of the payload of each of the core's streams, by the name of its port."""
    members = core_members(replace(settings, front_end=False), formats).items()
    return {name: m.signature.members["payload"].shape for name, m in members if m.is_signature}


def fields(shape: ShapeLike, name: str = "", offset: int = 0) -> Iterator[Field]:
    """The columns of a table of this shape."""
    if isinstance(shape, data.Layout):
        for key, field in shape:
            inner = f"{name}[{key}]" if isinstance(key, int) else f"{name}.{key}".lstrip(".")
            yield from fields(field.shape, inner, offset + field.offset)
    else:
        plain = Shape.cast(shape)
        count = 1 << plain.width
        values = range(-count // 2, count // 2) if plain.signed else range(count)
        yield Field(name, values, offset, plain.width)


def pack(shape: ShapeLike, table: ArrayLike) -> Packed:
    """The payloads of a table, which may be any array whose words fill whole rows in C order.

    The field `pilots` can be wider than a machine word, so it takes a column for each bit.
    """
    spans = []
    for field in fields(shape):
        if field.name == "pilots":
            spans += [(field.offset + n, 1) for n in range(field.width)]
        else:
            spans.append((field.offset, field.width))
    rows = np.asarray(table, dtype=np.int64).reshape(-1, len(spans))
    packed = np.zeros((row_words(shape), len(rows)), dtype=np.uint32)
    for (offset, width), column in zip(spans, rows.T, strict=True):
        bits = column & (1 << width) - 1
        word, shift = divmod(offset, 32)
        packed[word] |= (bits << shift).astype(np.uint32)
        for later in range(1, (shift + width + 31) // 32):
            packed[word + later] |= (bits >> 32 * later - shift).astype(np.uint32)
    return np.ascontiguousarray(packed.T)


def unpack(shape: ShapeLike, packed: Packed) -> Words:
    """The table of payloads whose fields have at most 32 bits."""
    wide = np.pad(packed, ((0, 0), (0, 1))).astype(np.int64)
    columns = []
    for field in fields(shape):
        word, shift = divmod(field.offset, 32)
        bits = (wide[:, word] | wide[:, word + 1] << 32) >> shift & (1 << field.width) - 1
        columns.append(bits - (bits >> field.width - 1 << field.width) if field.signed else bits)
    return np.column_stack(columns)


def row_words(shape: ShapeLike) -> int:
    """The 32-bit words of one packed row."""
    return int(Shape.cast(shape).width + 31) // 32


def integers(shape: ShapeLike, table: ArrayLike) -> list[int]:
    """The payloads of a table as Python integers."""
    return [int.from_bytes(row.tobytes(), "little") for row in pack(shape, table).astype("<u4")]
