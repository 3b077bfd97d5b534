"""Writing a recording in any of the formats that can be read."""

import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.errors import InputError
from scfde.model.io.files import all_or_none, atomic, blamed_on, scratch_folder
from scfde.model.io.guards import check_loadable
from scfde.model.io.recordings.datatypes import canonical, component, raw_datatype
from scfde.model.io.recordings.readers import ARRAY_SUFFIXES, FORMATS, SIGMF_SUFFIXES
from scfde.model.io.recordings.recording import Progress, Recording, quiet
from scfde.model.io.tables.arrays import add_array, write_array
from scfde.model.io.tables.matlab import write_mat

Parts = Iterable[Complex]


def write_recording(
    path: Path | str,
    recording: Recording,
    datatype: str | None = None,
    progress: Progress | None = None,
) -> None:
    """Write a recording in the format that the suffix names, whole or not at all.

    `datatype` applies to SigMF and raw I/Q. Integer types are scaled so that the largest I or Q
    just fits. Only a .mat file is built in memory.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    parts = partial(recording.parts, progress=progress or quiet)
    if path.name.lower().endswith(SIGMF_SUFFIXES):
        _sigmf(path, recording, parts, canonical(datatype or "cf32_le"))
        return
    if suffix not in ARRAY_SUFFIXES:
        datatype = datatype or raw_datatype(suffix)
        if datatype is None:
            raise InputError(f"{path} names no known format; use {FORMATS}")
    elif datatype:
        raise InputError(f"--datatype is for SigMF and raw I/Q; drop it to write {path}")
    if suffix == ".mat":
        _matlab(path, recording, parts())
        return
    with atomic(path) as scratch, scratch.open("wb") as file:
        if datatype:
            _raw(file, parts, datatype)
        elif suffix == ".npz":
            _capture(file, recording, parts())
        elif suffix == ".npy":
            write_array(file, (len(recording),), np.complex64, parts())
        else:
            _text(file, parts(), "\t" if suffix == ".tsv" else ",")


def _raw(file: IO[bytes], parts: Callable[[], Parts], datatype: str) -> None:
    """Interleaved I and Q. An integer type takes two passes, of which the first finds the peak."""
    dtype = component(datatype)
    pairs = (part.view(np.float64) for part in parts())
    if dtype.kind != "f":
        peak = max((float(np.abs(part.view(np.float64)).max()) for part in parts()), default=0)
        half = 2.0 ** (8 * dtype.itemsize - 1)
        scale, zero = (half - 1) / (peak or 1), half if dtype.kind == "u" else 0
        pairs = (np.rint(numbers * scale) + zero for numbers in pairs)
    for numbers in pairs:
        file.write(numbers.astype(dtype).tobytes())


def _sigmf(path: Path, recording: Recording, parts: Callable[[], Parts], datatype: str) -> None:
    from scfde.model.io.recordings.sigmf_files import DATA, write_sigmf  # slow to import

    with all_or_none():
        data = scratch_folder(path) / f"{path.name}.samples{DATA}"
        with blamed_on(path), data.open("wb") as file:
            _raw(file, parts, datatype)
        write_sigmf(path, data, recording, datatype)


def _capture(file: IO[bytes], recording: Recording, parts: Parts) -> None:
    if not recording.framed:
        raise InputError(
            "a .npz capture holds chips from the first prefix on, with no oversampling, delay or "
            "offsets; write such a recording as .sigmf-meta, .npy or .mat"
        )
    with zipfile.ZipFile(file, "w") as archive:
        add_array(archive, "samples", ((len(recording),), np.complex128), parts)
        if recording.pilots is not None:
            add_array(archive, "pilots", (recording.pilots.shape, np.int8), [recording.pilots])


def _matlab(path: Path, recording: Recording, parts: Parts) -> None:
    check_loadable(path, len(recording))
    variables = {
        "samples": np.concatenate([part.astype(np.complex64) for part in parts]),
        "sample_rate": recording.sample_rate,
        "carrier": recording.carrier,
        "pilots": None if recording.pilots is None else recording.pilots.astype(np.float64),
    }
    write_mat(path, variables)


def _text(file: IO[bytes], parts: Parts, separator: str) -> None:
    file.write(f"i{separator}q\n".encode())
    for part in parts:
        rows = f"%.7g{separator}%.7g\n" * len(part)
        file.write((rows % tuple(part.view(np.float64).tolist())).encode())
