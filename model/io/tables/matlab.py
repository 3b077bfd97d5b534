"""MATLAB's .mat files: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, savemat, whosmat
from scipy.io.matlab import MatlabFunction, MatlabOpaque, matfile_version

from scfde.model.errors import InputError
from scfde.model.io.files import atomic
from scfde.model.io.guards import check_loadable, optional_library
from scfde.model.io.tables.arrays import ArrayFile, Variable

RATES = ("sample_rate", "samplerate", "samp_rate", "sampling_rate", "fs", "rate")
NUMERIC = ("double", "single", "logical", "int", "uint")
MAX_STRUCT_BYTES = 1 << 28
HEADER_BYTES = 128
PEEKED_BYTES = 1024
COMPRESSED = 15


class MatFile(ArrayFile):
    """The arrays of a .mat file, with two or more dimensions and the types that MATLAB gave them.

    Those inside structs and cells have MATLAB's names, such as `data.h` and `runs{2}`. Names are
    matched in any letter case.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "a MATLAB file", _contents(path))

    def find(self, names: Sequence[str]) -> str | None:
        """The variable with the first of these lower-case `names`, or else such a field."""
        found = self._named(names, list(self.variables))
        if len(found) > 1 and not found[0].isidentifier():
            raise InputError(f"{self.path} holds both {found[0]} and {found[1]}; save one")
        return found[-1] if found else None

    def choose(self, usual: Sequence[str], besides: Sequence[str] = ()) -> str:
        """The variable with one of the `usual` names, or else the only array."""
        arrays = [n for n, v in self.variables.items() if v.size > 1 and _field(n) not in besides]
        arrays = [name for name in arrays if name.isidentifier()] or arrays
        chosen = self.find(usual) or (arrays[0] if len(arrays) == 1 else None)
        if chosen is None:
            raise InputError(
                f"{self.path} holds {self.summary}; "
                f"save the wanted numeric array under the name {usual[0]!r}"
            )
        return chosen

    def scalar(self, names: Sequence[str]) -> float | None:
        """The single number under one of these `names`, if there is one."""
        found = self._named(names, [n for n, v in self.variables.items() if v.size == 1])
        values = {float(self.load(name).real.item()) for name in found}
        if len(values) > 1:
            raise InputError(f"{self.path}: {' and '.join(found[:2])} differ; save one")
        return values.pop() if values else None

    @staticmethod
    def _named(names: Sequence[str], held: list[str]) -> list[str]:
        """Those of `held` with the first name that fits. Whole variables go before fields."""
        for candidates in ([each for each in held if each.isidentifier()], held):
            for name in names:
                if found := [each for each in candidates if _field(each) == name]:
                    return found
        return []


def write_mat(path: Path, variables: Mapping[str, Any]) -> None:
    """Write the variables that are not None, vectors as columns."""
    present = {name: value for name, value in variables.items() if value is not None}
    with atomic(path) as scratch:
        savemat(str(scratch), present, appendmat=False, oned_as="column")


def _field(name: str) -> str:
    """The name in lower case, without the structs around it."""
    return name.rpartition(".")[2].lower()


def _contents(path: Path) -> Iterator[Variable | str]:
    """Each numeric array, and a description of each other variable."""
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith((b"# Created by Octave", b"Octave-1-", b"\x89HDF")):
        raise InputError(
            f"{path} is in Octave's own format or plain HDF5, which scfde does not read; "
            "save it again with save(…, '-v7')"
        )
    # Early HDF5 files call themselves 7.0 in their text, so the version word decides.
    version = matfile_version(str(path), appendmat=False)[0]
    if version == 2:
        with _open_hdf5(path) as file:
            for name in file:
                if not name.startswith("#"):
                    yield from _hdf5_contents(path, name, file[name])
        return
    for name, shape, kind, size in _listed(path, version):
        if kind.startswith(NUMERIC):
            yield Variable(name, shape, partial(_numeric, path, name, kind))
        elif kind not in ("struct", "cell"):
            yield f"{name} ({kind})"
        elif size > MAX_STRUCT_BYTES:
            yield f"{name} (a {kind} past the limit of 256 MiB)"
        else:
            yield from _members(path, name)


def _listed(path: Path, version: int) -> Iterator[tuple[str, tuple[int, ...], str, int]]:
    """The name, shape, class and unpacked bytes of each variable.

    SciPy gives no sizes, and its listing fails at an object. So it is shown one variable at a time.
    """
    if version == 0:
        yield from ((*found, 0) for found in whosmat(str(path), appendmat=False))
        return
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        while start := file.read(tag.size):
            kind, length = tag.unpack(start)
            end, peeked = file.tell() + length, file.read(min(length, PEEKED_BYTES))
            start += peeked
            if kind == COMPRESSED:
                start = zlib.decompressobj().decompress(peeked, PEEKED_BYTES)
            alone: Any = io.BytesIO(header + start)
            try:
                name, shape, described = whosmat(alone)[0]
            except TypeError:  # A string, a table or another object has no shape.
                name, shape, described = "an object", (), "opaque"
            if not name.startswith("__"):
                yield name, shape, described, tag.unpack_from(start)[1]
            file.seek(end)


def _load(path: Path, name: str, typed: bool = False) -> Any:
    return loadmat(str(path), appendmat=False, variable_names=[name], mat_dtype=typed)[name]


def _numeric(path: Path, name: str, kind: str) -> NDArray[Any]:
    """MATLAB stores doubles that are whole numbers in the smallest integer type that holds them."""
    array = np.asarray(_load(path, name))
    return array.astype(kind) if array.dtype.kind in "iu" and kind != "logical" else array


def _members(path: Path, name: str) -> Iterator[Variable]:
    arrays = dict(_arrays(name, _load(path, name)))
    if whole := [key for key, array in arrays.items() if array.dtype.kind in "iu"]:
        with warnings.catch_warnings():  # Asked for MATLAB's types, SciPy drops imaginary parts.
            warnings.simplefilter("ignore", np.exceptions.ComplexWarning)
            typed = dict(_arrays(name, _load(path, name, typed=True)))
        arrays |= {key: typed[key] for key in whole}
    return (Variable(key, array.shape, array.view) for key, array in arrays.items())


def _arrays(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabOpaque | MatlabFunction):
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names:
        for index, item in enumerate(value.ravel("F"), 1):
            owner = name if value.size == 1 else f"{name}({index})"
            for field in value.dtype.names:
                yield from _arrays(f"{owner}.{field}", item[field])
    elif value.dtype.kind == "O":
        for index, item in enumerate(value.ravel("F"), 1):
            yield from _arrays(f"{name}{{{index}}}", item)


def _open_hdf5(path: Path) -> Any:
    return optional_library("h5py", path, "a MATLAB 7.3 file").File(path, "r", locking=False)


def _hdf5_contents(path: Path, name: str, node: Any) -> Iterator[Variable | str]:
    kind = _class(node)
    if "MATLAB_empty" in node.attrs:
        return
    if "MATLAB_sparse" in node.attrs:
        yield f"{name} (sparse)"
    elif kind.startswith(NUMERIC):
        # HDF5's paths of referenced arrays are slow to find, so the reference itself is kept.
        yield Variable(name, node.shape[::-1], partial(_load_hdf5, path, node.ref))
    elif kind == "cell":
        for index, item in enumerate(_referenced(path, node), 1):
            yield from _hdf5_contents(path, f"{name}{{{index}}}", item)
    elif kind == "struct":
        for field, member in node.items():
            if _class(member):
                yield from _hdf5_contents(path, f"{name}.{field}", member)
                continue
            for index, item in enumerate(_referenced(path, member), 1):  # An array of structs
                yield from _hdf5_contents(path, f"{name}({index}).{field}", item)
    else:
        yield f"{name} ({kind or 'unknown'})"


def _class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _referenced(path: Path, node: Any) -> Iterator[Any]:
    check_loadable(path, node.size)
    return (node.file[reference] for reference in node[()].ravel())


def _load_hdf5(path: Path, reference: Any) -> NDArray[Any]:
    with _open_hdf5(path) as file:
        array = file[reference][()]
    return np.atleast_2d((array["real"] + 1j * array["imag"] if array.dtype.names else array).T)
