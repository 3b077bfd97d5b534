"""Files of known symbols: the pilots, or everything that was sent."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Int8
from scfde.model.errors import InputError
from scfde.model.io.files import atomic
from scfde.model.io.guards import check_loadable
from scfde.model.io.tables import text
from scfde.model.io.tables.arrays import NpzFile, map_npy
from scfde.model.io.tables.matlab import MatFile, write_mat
from scfde.model.io.tables.table import IMAGINARY, INDEX, REAL, Table
from scfde.model.modulation import Modulation

SUFFIXES = (".npy", ".npz", ".mat", *text.SUFFIXES)
MAX_TEXT_BYTES = 1 << 28
ROUNDING = 0.01  # Text may give 1/√2 as 0.71.


def read_pilots(
    path: Path | str, block_size: int, modulation: Modulation | str = Modulation.BPSK
) -> Int8:
    """The values ±1 of blocks of `block_size` symbols, from a .npy, .npz, .mat or CSV file.

    The file may hold one block per row, one block per column, or one long vector. Its values are
    ±1, or bits (0 for +1). A square table has one block per row. A QPSK symbol is two values in a
    row, one complex number, or a row of a table with the columns I and Q.
    """
    path, modulation = Path(path), Modulation(modulation)
    array, width = _load(path), block_size * modulation.bits
    shape, is_complex = array.shape, bool(array.imag.any())
    if array.size and np.isin(array, (0, 1)).all() and not array.all():
        array = 1 - 2 * array.real.astype(np.int8)
    elif not (modulation.is_real or is_complex) and _has_size(array, modulation.amplitude):
        array = np.sign(array.real)
    values = as_symbols(path, array)
    if is_complex and modulation.is_real:
        raise InputError(f"{path} holds complex symbols; give --modulation qpsk")
    if is_complex:
        array, width = modulation.points(values), block_size
    elif not modulation.is_real and shape in ((width, block_size), (width, 2)):
        raise InputError(
            f"{path} has the shape {shape}, which can be read in two ways; "
            f"check --modulation, or give one block of {width} values per row"
        )
    elif not modulation.is_real and shape[1:] == (2,) and width > 2:
        array = values.ravel()
    else:
        array = values
    if array.ndim == 2 and width in shape:
        array = array if shape[1] == width else array.T
    elif array.size in array.shape and array.size % width == 0:
        array = array.reshape(-1, width)
    else:
        kind = "symbols" if width == block_size else f"values in {modulation.upper()}"
        raise InputError(
            f"{path} has the shape {shape}, but a block has {width} {kind}; "
            "give one block per row, or set --block-size or --modulation"
        )
    return np.ascontiguousarray(modulation.values(array) if is_complex else array, np.int8)


def as_symbols(path: Path, array: NDArray[Any]) -> Int8:
    """The array as ±1. Complex numbers must be QPSK symbols, and give I and Q side by side."""
    if array.imag.any():
        parts = Modulation.QPSK.values(array)
        if not (_has_size(parts, 1) or _has_size(parts, Modulation.QPSK.amplitude)):
            raise InputError(
                f"{path}: complex pilots are for --modulation qpsk, and must all be ±1 ± j, or "
                "all that over √2"
            )
        return np.asarray(np.sign(parts), np.int8)
    wrong = (array != 1) & (array != -1)
    if wrong.any():
        where = ", ".join(str(index + 1) for index in np.argwhere(wrong)[0])
        raise InputError(
            f"{path}: pilots must be +1 or -1, but entry ({where}) is {array[wrong][0].item():g}; "
            "give one such value or one bit for each bit of the --modulation"
        )
    return np.asarray(array.real, dtype=np.int8)


def _has_size(values: NDArray[Any], size: float) -> bool:
    return bool((np.abs(np.abs(values) - size) < ROUNDING).all())


def _load(path: Path) -> NDArray[Any]:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        array = map_npy(path)
        check_loadable(path, array.size)
        return np.array(array)
    if suffix == ".npz":
        npz = NpzFile(path)
        is_alone = len(npz.variables) == 1 and not npz.others
        return npz.load(next(iter(npz.variables)) if is_alone else "pilots")
    if suffix == ".mat":
        mat = MatFile(path)
        return mat.load(mat.choose(("pilots", "symbols", "bits")))
    if path.is_file() and path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"{path} is past the limit of 256 MiB for symbols in text; save a .npy")
    return _in_order(text.read_table(path))


def _in_order(table: Table) -> NDArray[Any]:
    """The symbols, in the order that any numbers of their rows and columns give."""
    rows, columns = _numbers(table.labels), list(range(table.values.shape[1]))
    named = table.find(INDEX)
    for column in named if len(named) < len(table.names) else ():
        values = table.values[:, column].real
        if values.max() > 1 or (np.diff(values) == 1).all():
            rows = values.tolist()
            columns.remove(column)
            break
    values = table.values[_order(table.path, rows, "row")]

    def ordered(chosen: list[int]) -> NDArray[Any]:
        numbers = _numbers([name for column, name in enumerate(table.names) if column in chosen])
        return values[:, chosen][:, _order(table.path, numbers, "column")]

    real, imaginary = (set(table.find(part)) & set(columns) for part in (REAL, IMAGINARY))
    real, imaginary = real - imaginary, imaginary - real  # "I/Q" heads one complex column.
    if not imaginary:
        return ordered(columns)
    if not len(real) == len(imaginary) == len(columns) / 2:
        raise InputError(f"{table.path}: the headings must name a column of I for each one of Q")
    return np.stack([ordered(sorted(real)), ordered(sorted(imaginary))], 2).reshape(len(values), -1)


def _numbers(names: Sequence[str]) -> list[float]:
    """The numbers in names such as `s7` or `Symbol 7`, if they differ in nothing else."""
    pieces = [re.split(r"(\d+)", name.lower()) for name in names]
    if len(set(map(len, pieces))) != 1:
        return []
    varying = [place for place in zip(*pieces, strict=True) if len(set(place)) > 1]
    return list(map(float, varying[0])) if len(varying) == 1 and varying[0][0].isdecimal() else []


def _order(path: Path, numbers: list[float], what: str) -> NDArray[np.intp] | slice:
    if not numbers:
        return slice(None)
    ranked = np.sort(numbers)
    if len(wrong := np.flatnonzero(np.diff(ranked) != 1)):
        before, after = ranked[wrong[0] :][:2]
        raise InputError(
            f"{path}: after {what} number {before:.15g} comes {after:.15g}; "
            f"give each {what} once, or remove the numbers"
        )
    return np.argsort(numbers)


def check_suffix(path: Path) -> None:
    """Refuse a name under which symbols cannot be written."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write symbols to {path}; end its name in {', '.join(SUFFIXES)}")


def write_pilots(path: Path | str, pilots: Int8) -> None:
    """Write one block of values ±1 per row, in the format that the suffix names."""
    path = Path(path)
    check_suffix(path)
    suffix = path.suffix.lower()
    if suffix == ".mat":
        write_mat(path, {"pilots": pilots.astype(np.float64)})
        return
    with atomic(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npy":
            np.save(file, pilots)
        elif suffix == ".npz":
            np.savez(file, pilots=pilots)
        else:
            np.savetxt(file, pilots, "%d", "\t" if suffix == ".tsv" else ",")
