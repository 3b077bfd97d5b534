"""Opening a recording, whatever its format."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from scfde.model.errors import InputError
from scfde.model.io.guards import reading
from scfde.model.io.recordings import gnuradio
from scfde.model.io.recordings.datatypes import component, raw_datatype
from scfde.model.io.recordings.pilots import as_symbols
from scfde.model.io.recordings.recording import Recording, SampleFile, as_samples, sample_axis
from scfde.model.io.recordings.text_files import open_csv
from scfde.model.io.tables import text
from scfde.model.io.tables.arrays import NpzFile, map_npy
from scfde.model.io.tables.matlab import RATES, MatFile

SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
ARRAY_SUFFIXES = (".npz", ".npy", ".mat", *text.SUFFIXES)
FORMATS = ".npz, .sigmf-meta, .sigmf, .npy, .mat, .csv, or raw I/Q such as .cf32"
VARIABLES = ("samples", "iq", "y", "rx", "data", "signal", "waveform", "x")
CARRIERS = ("carrier", "fc", "center_frequency", "inputcenter")


def open_recording(
    path: Path | str, *, datatype: str | None = None, variable: str | None = None
) -> Recording:
    """Open a capture or a recording by its suffix. Only a .mat file is read into memory.

    `datatype` is that of raw I/Q, where the suffix does not give it. `variable` names the samples
    in a .mat or .npz file.
    """
    path = Path(path)
    with ExitStack() as held:
        recording = _open(path, held, datatype, variable)
        recording.name = str(path)
        recording.held = held.pop_all()
        return recording


def _open(path: Path, held: ExitStack, datatype: str | None, variable: str | None) -> Recording:
    suffix = path.suffix.lower()
    described = path.name.lower().endswith(SIGMF_SUFFIXES)
    if datatype and (described or suffix in ARRAY_SUFFIXES):
        raise InputError(f"{path} gives its own datatype; drop --datatype, which is for raw I/Q")
    if described:
        from scfde.model.io.recordings.sigmf_files import open_sigmf  # slow to import

        return open_sigmf(path, held)
    if suffix == ".npz":
        return _capture(path, held, variable or "samples")
    if suffix == ".mat":
        return _matlab(MatFile(path), variable)
    if suffix in text.SUFFIXES:
        return open_csv(path, held.enter_context(tempfile.TemporaryFile()))
    if suffix == ".npy":
        return Recording(_array(path, map_npy(path), held))
    with reading(path, "raw I/Q"):
        file = held.enter_context(path.open("rb"))
    if gnuradio.has_header(file):
        if datatype:
            raise InputError(f"{path} has GNU Radio's header, with its datatype; drop --datatype")
        return gnuradio.open_meta_file(path, file, held.enter_context(tempfile.TemporaryFile()))
    datatype = datatype or raw_datatype(suffix)
    if datatype is None:
        raise InputError(f"{path} is in no known format; use {FORMATS}, or give --datatype")
    return _raw(path, file, datatype)


def _raw(path: Path, file: IO[bytes], datatype: str) -> Recording:
    dtype = component(datatype)
    count, rest = divmod(path.stat().st_size, 2 * dtype.itemsize)
    if rest:
        raise InputError(
            f"{path} ends {rest} byte(s) into a sample of {datatype}: it is truncated, "
            "or needs another --datatype"
        )
    return Recording(SampleFile(file, 0, count, dtype, full_scale=True))


def _array(path: Path, array: np.memmap[Any, Any], held: ExitStack) -> SampleFile:
    """The samples of a mapped array. They are read from its file, so that memory stays flat."""
    axis = sample_axis(path, array.shape, array.dtype)
    file = held.enter_context(Path(str(array.filename)).open("rb"))  # noqa: SIM115
    if axis is None:
        return SampleFile(file, array.offset, array.size, array.dtype, values=1, stride=1)
    pairs = SampleFile(file, array.offset, array.size // 2, array.dtype)
    interleaved = array.flags.f_contiguous if axis else array.flags.c_contiguous
    return pairs if interleaved else replace(pairs, stride=1, plane=pairs.count)


def _capture(path: Path, held: ExitStack, variable: str) -> Recording:
    folder = held.enter_context(tempfile.TemporaryDirectory(prefix="scfde-"))
    npz = NpzFile(path)
    array: Any = npz.unpack(variable, Path(folder, "samples.npy"))
    pilots = as_symbols(path, npz.load("pilots")) if npz.holds("pilots") else None
    rows = array.ndim == 2 and array.dtype.kind == "c" and array.flags.c_contiguous
    row = array.shape[1] if rows and 1 not in array.shape else None  # One block per row
    samples = _array(path, array.reshape(-1) if row else array, held)
    return Recording(samples, pilots=pilots, framed=True, row=row)


def _matlab(mat: MatFile, variable: str | None) -> Recording:
    samples = as_samples(mat.path, mat.load(variable or mat.choose(VARIABLES, ("pilots",))))
    period, pilots = mat.scalar(("xdelta",)), mat.find(("pilots",))
    return Recording(
        samples,
        mat.scalar(RATES) or (1 / period if period else None),
        mat.scalar(CARRIERS),
        as_symbols(mat.path, mat.load(pilots)) if pilots else None,
    )
