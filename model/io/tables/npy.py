"""NumPy's .npy and .npz files, with their sizes checked before any memory is spent."""

import math
import shutil
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike, NDArray

from scfde.model.errors import InputError
from scfde.model.io.tables.guards import MAX_ARRAYS, check_loadable, check_unpacked, reading
from scfde.model.io.tables.variable import Variable

NUMERIC = "biufc"


def map_npy(path: Path) -> np.memmap[Any, Any]:
    """The numeric array of a .npy file, mapped and not yet read."""
    with reading(path, "a .npy file of numbers"):
        array = npy.open_memmap(path, "r")
    if array.dtype.kind not in NUMERIC:
        raise InputError(f"{path} holds an array of {array.dtype}, not of numbers; save numbers")
    return array


def read_npy(path: Path) -> NDArray[Any]:
    """The whole array of a .npy file."""
    array = map_npy(path)
    check_loadable(path, array.size)
    return np.array(array)


class Npz:
    """The arrays of an open .npz file."""

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self.path, self._archive = path, archive
        self._members = {m.filename.removesuffix(".npy"): m for m in archive.infolist()}
        self.names = list(self._members)

    def load(self, name: str) -> NDArray[Any]:
        """One array, whole."""
        with self._open(name) as file:
            check_loadable(self.path, math.prod(self.shape(name) or ()))
            return npy.read_array(file, allow_pickle=False)

    def unpack(self, name: str, target: Path) -> np.memmap[Any, Any]:
        """Copy one array to the file `target` in bounded memory, and map it."""
        with self._open(name) as file, target.open("wb") as copy:
            shutil.copyfileobj(file, copy)
        return npy.open_memmap(target, "r")

    def shape(self, name: str) -> tuple[int, ...] | None:
        """The shape of an array, or None for a member that holds no numbers."""
        member = self._members[name]
        if not member.filename.endswith(".npy"):
            return None
        with self._archive.open(member) as file:
            old = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, _, dtype = read_header(file)
        return shape if dtype.kind in NUMERIC else None

    def _open(self, name: str) -> IO[bytes]:
        if name not in self._members:
            held = ", ".join(self.names[:10]) or "nothing"
            raise InputError(f"{self.path} has no array {name!r}; it holds {held}")
        if self.shape(name) is None:
            raise InputError(f"{self.path}: the array {name!r} is not of numbers; save numbers")
        check_unpacked(self.path, self._members[name].file_size)
        return self._archive.open(self._members[name])


@contextmanager
def open_npz(path: Path) -> Iterator[Npz]:
    """Open a .npz file for reading."""
    with reading(path, "a .npz file"), zipfile.ZipFile(path) as archive:
        yield Npz(path, archive)


def npz_variables(path: Path) -> tuple[list[Variable], list[str]]:
    """The numeric arrays of a .npz file, not yet loaded, and the names of its other members."""

    def load(name: str) -> NDArray[Any]:
        with open_npz(path) as npz:
            return npz.load(name)

    with open_npz(path) as npz:
        if len(npz.names) > MAX_ARRAYS:
            raise InputError(f"{path} is past the limit of {MAX_ARRAYS:,} arrays; save one matrix")
        shapes = {name: npz.shape(name) for name in npz.names}
    found = [
        Variable(n, shape, partial(load, n)) for n, shape in shapes.items() if shape is not None
    ]
    return found, [f"{name} (not numbers)" for name, shape in shapes.items() if shape is None]


def write_array(
    file: IO[bytes], shape: tuple[int, ...], dtype: DTypeLike, parts: Iterable[NDArray[Any]]
) -> None:
    """Write one array in the .npy format from its consecutive `parts`."""
    described = npy.dtype_to_descr(np.dtype(dtype))
    npy.write_array_header_1_0(file, {"descr": described, "fortran_order": False, "shape": shape})
    for part in parts:
        file.write(part.astype(dtype, copy=False).tobytes())


def add_array(
    archive: zipfile.ZipFile,
    name: str,
    form: tuple[tuple[int, ...], DTypeLike],
    parts: Iterable[NDArray[Any]],
) -> None:
    """Add an array of the `form` (shape, dtype) to a .npz file that is being written."""
    with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
        write_array(file, *form, parts)
