"""Writing a recording in any of the formats that can be read."""

import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from scfde.model.errors import InputError
from scfde.model.io.files import all_or_none, atomic, blamed_on, scratch_folder
from scfde.model.io.recordings.datatypes import canonical, component, encode, raw_datatype
from scfde.model.io.recordings.readers import FORMATS, SIGMF_SUFFIXES
from scfde.model.io.recordings.recording import Progress, Recording, Samples
from scfde.model.io.tables import text
from scfde.model.io.tables.guards import check_loadable
from scfde.model.io.tables.matlab import write_mat
from scfde.model.io.tables.npy import add_array, write_array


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
    if progress:
        recording = replace(recording, samples=_ReportingSamples(recording.samples, progress))
    if path.name.lower().endswith(SIGMF_SUFFIXES):
        _sigmf(path, recording, canonical(datatype or "cf32_le"))
        return
    if suffix not in (".npz", ".npy", ".mat", *text.SUFFIXES):
        datatype = datatype or raw_datatype(suffix)
        if datatype is None:
            raise InputError(f"{path} names no known format; use {FORMATS}")
    elif datatype:
        raise InputError(f"--datatype is for SigMF and raw I/Q; drop it to write {path}")
    if suffix == ".mat":
        _matlab(path, recording)
        return
    with atomic(path) as scratch, scratch.open("wb") as file:
        if datatype:
            _raw(file, recording, datatype)
        elif suffix == ".npz":
            _capture(file, recording)
        elif suffix == ".npy":
            write_array(file, (len(recording),), np.complex64, recording.parts())
        else:
            _text(file, recording.parts(), "\t" if suffix == ".tsv" else ",")


@dataclass(frozen=True)
class _ReportingSamples:
    """Samples that report how far they have been read."""

    samples: Samples
    progress: Progress

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, span: slice) -> NDArray[Any]:
        self.progress(span.start, len(self))
        return self.samples[span]


def _raw(file: IO[bytes], recording: Recording, datatype: str) -> None:
    peak = 1.0
    if component(datatype).kind != "f":
        peaks = (float(np.abs(part.view(np.float64)).max()) for part in recording.parts())
        peak = max(peaks, default=0.0) or 1.0
    for numbers in encode(recording.parts(), datatype, peak):
        file.write(numbers.tobytes())


def _sigmf(path: Path, recording: Recording, datatype: str) -> None:
    from scfde.model.io.recordings.sigmf_files import DATA, write_sigmf  # slow to import

    with all_or_none():
        data = scratch_folder(path) / f"{path.name}.samples{DATA}"
        with blamed_on(path), data.open("wb") as file:
            _raw(file, recording, datatype)
        write_sigmf(path, data, recording, datatype)


def _capture(file: IO[bytes], recording: Recording) -> None:
    if not recording.framed or recording.pilots is None:
        raise InputError(
            "a .npz capture holds chips from the first prefix on, with no oversampling, delay or "
            "offsets; write such a recording as .sigmf-meta, .npy or .mat"
        )
    with zipfile.ZipFile(file, "w") as archive:
        add_array(archive, "samples", ((len(recording),), np.complex128), recording.parts())
        add_array(archive, "pilots", (recording.pilots.shape, np.int8), [recording.pilots])


def _matlab(path: Path, recording: Recording) -> None:
    check_loadable(path, len(recording))
    variables = {
        "samples": np.concatenate([part.astype(np.complex64) for part in recording.parts()]),
        "sample_rate": recording.sample_rate,
        "carrier": recording.carrier,
        "pilots": None if recording.pilots is None else recording.pilots.astype(np.float64),
    }
    write_mat(path, variables)


def _text(file: IO[bytes], parts: Iterable[NDArray[Any]], separator: str) -> None:
    file.write(f"i{separator}q\n".encode())
    for part in parts:
        rows = f"%.7g{separator}%.7g\n" * len(part)
        file.write((rows % tuple(part.view(np.float64).tolist())).encode())
