"""Files of named arrays, whose sizes are checked before any memory is spent, and NumPy's own."""

import math
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike, NDArray

from scfde.model.errors import InputError
from scfde.model.io.guards import check_loadable, check_unpacked, reading

NUMERIC = "biufc"
NOT_NUMBERS = "(not of numbers)"
MAX_ARRAYS = 10_000


class Variable(NamedTuple):
    """A numeric array in a file, whose shape is known before it is loaded."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class ArrayFile:
    """The numeric `variables` of a file of this `kind`, and descriptions of the `others`."""

    def __init__(self, path: Path, kind: str, contents: Iterator[Variable | str]) -> None:
        self.path, self._kind = path, kind
        with reading(path, kind):
            listed = list(islice(contents, MAX_ARRAYS + 1))
        if len(listed) > MAX_ARRAYS:
            raise InputError(f"{path} is past the limit of {MAX_ARRAYS:,} arrays; save one matrix")
        self.variables = {found.name: found for found in listed if isinstance(found, Variable)}
        self.others = [found for found in listed if isinstance(found, str)]

    @property
    def summary(self) -> str:
        """What the file holds, for a message."""
        return ", ".join([*self.variables, *self.others][:10]) or "nothing"

    def variable(self, name: str) -> Variable:
        """The array of this name, which the file must hold."""
        if name not in self.variables:
            raise InputError(f"{self.path} has no array {name!r}; it holds {self.summary}")
        return self.variables[name]

    def load(self, name: str) -> NDArray[Any]:
        """One array, whole."""
        variable = self.variable(name)
        check_loadable(self.path, variable.size)
        check_unpacked(self.path, 8 * variable.size)
        with reading(self.path, self._kind):
            return variable.load()


class NpzFile(ArrayFile):
    """The arrays of a .npz file."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "a .npz file", self._contents())

    def holds(self, name: str) -> bool:
        """Whether there is such a member, be it of numbers or not."""
        return name in self.variables or f"{name} {NOT_NUMBERS}" in self.others

    def unpack(self, name: str, target: Path) -> np.memmap[Any, Any]:
        """Copy one array to the file `target` in bounded memory, and map it."""
        with reading(self.path, self._kind):
            with self._open(self.variable(name).name) as file, target.open("wb") as copy:
                shutil.copyfileobj(file, copy)
            return npy.open_memmap(target, "r")

    def _contents(self) -> Iterator[Variable | str]:
        with zipfile.ZipFile(self.path) as archive:
            for member in archive.namelist():
                name = member.removesuffix(".npy")
                with archive.open(member) as file:
                    shape = _numeric_shape(file) if member.endswith(".npy") else None
                if shape is None:
                    yield f"{name} {NOT_NUMBERS}"
                else:
                    yield Variable(name, shape, partial(self._read, name))

    def _read(self, name: str) -> NDArray[Any]:
        with self._open(name) as file:
            return npy.read_array(file, allow_pickle=False)

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(self.path) as archive, archive.open(f"{name}.npy") as file:
            check_unpacked(self.path, archive.getinfo(file.name).file_size)
            yield file


def _numeric_shape(file: IO[bytes]) -> tuple[int, ...] | None:
    is_old = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape if dtype.kind in NUMERIC else None


def map_npy(path: Path) -> np.memmap[Any, Any]:
    """The numeric array of a .npy file, mapped and not yet read."""
    with reading(path, "a .npy file of numbers"):
        array = npy.open_memmap(path, "r")
    if array.dtype.kind not in NUMERIC:
        raise InputError(f"{path} holds an array of {array.dtype}, not of numbers; save numbers")
    return array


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
