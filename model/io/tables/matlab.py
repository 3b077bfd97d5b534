"""MATLAB's .mat files, with sizes checked before anything is loaded."""

from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from numpy.typing import NDArray
from scipy.io import savemat
from scipy.io.matlab import matfile_version

from scfde.model.errors import InputError, unknown
from scfde.model.io.files import atomic
from scfde.model.io.tables import matlab_v5, matlab_v73
from scfde.model.io.tables.guards import MAX_ARRAYS, check_loadable, check_unpacked, reading
from scfde.model.io.tables.variable import Variable

RATES = ("sample_rate", "samplerate", "samp_rate", "sampling_rate", "fs", "rate")


class MatFile:
    """The numeric arrays of a .mat file. Names are matched in any letter case.

    Those inside structs and cells have MATLAB's names, such as `data.h` and `runs{2}`. `others`
    describes the variables that are not read, such as text and objects.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path, "a MATLAB file"):
            version = matlab_v73 if _is_hdf5(path) else matlab_v5
            listed = list(islice(version.variables(path), MAX_ARRAYS + 1))
        if len(listed) > MAX_ARRAYS:
            raise InputError(f"{path} is past the limit of {MAX_ARRAYS:,} arrays; save one matrix")
        self.variables = {found.name: found for found in listed if isinstance(found, Variable)}
        self.others = [found for found in listed if isinstance(found, str)]

    def find(self, names: Sequence[str]) -> str | None:
        """The variable with the first of these lower-case `names`, or else such a field."""
        held = {name.lower(): name for name in self.variables}
        if whole := next((held[name] for name in names if name in held), None):
            return whole
        for name in names:
            fields = [held[key] for key in held if key.endswith(f".{name}")]
            if len(fields) > 1:
                raise InputError(f"{self.path} holds both {fields[0]} and {fields[1]}; save one")
            if fields:
                return fields[0]
        return None

    def choose(self, usual: Sequence[str], besides: Sequence[str] = ()) -> str:
        """The variable with one of the `usual` names, or else the only array."""
        arrays = [n for n, v in self.variables.items() if v.size > 1 and v.field not in besides]
        arrays = [name for name in arrays if name.isidentifier()] or arrays
        chosen = self.find(usual) or (arrays[0] if len(arrays) == 1 else None)
        if chosen is None:
            held = ", ".join([*self.variables, *self.others][:10]) or "nothing"
            raise InputError(
                f"{self.path} holds {held}; "
                f"save the wanted numeric array under the name {usual[0]!r}"
            )
        return chosen

    def load(self, name: str) -> NDArray[Any]:
        """One array, whole, with at least two dimensions and the type that it had in MATLAB."""
        if name not in self.variables:
            raise unknown(f"numeric variable in {self.path}:", name, self.variables)
        variable = self.variables[name]
        check_loadable(self.path, variable.size)
        check_unpacked(self.path, 8 * variable.size)
        with reading(self.path, "a MATLAB file"):
            return variable.load()

    def scalar(self, names: Sequence[str]) -> float | None:
        """The single number under one of these `names`, if there is one."""
        for whole in (True, False):
            for name in names:
                found = [v for v in self.variables.values() if v.size == 1 and v.field == name]
                held = [v.name for v in found if v.name.isidentifier() == whole]
                if len(values := {float(self.load(n).real.item()) for n in held}) > 1:
                    raise InputError(f"{self.path}: {' and '.join(held[:2])} differ; save one")
                if values:
                    return values.pop()
        return None


def write_mat(path: Path, variables: Mapping[str, Any]) -> None:
    """Write the variables that are not None, vectors as columns."""
    present = {name: value for name, value in variables.items() if value is not None}
    with atomic(path) as scratch:
        savemat(str(scratch), present, appendmat=False, oned_as="column")


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith((b"# Created by Octave", b"Octave-1-", b"\x89HDF")):
        raise InputError(
            f"{path} is in Octave's own format or plain HDF5, which scfde does not read; "
            "save it again with save(…, '-v7')"
        )
    # Early HDF5 files call themselves 7.0 in their text, so the version word decides.
    return matfile_version(str(path), appendmat=False)[0] == 2
