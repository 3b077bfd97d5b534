"""SigMF recordings and archives."""

import hashlib
import json
import os
import shutil
import tarfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from operator import index
from pathlib import Path, PureWindowsPath
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import sigmf

from scfde.model.errors import InputError, warn
from scfde.model.io.files import atomic, write_text
from scfde.model.io.guards import check_unpacked, reading
from scfde.model.io.recordings.datatypes import component
from scfde.model.io.recordings.recording import Recording, SampleFile, with_losses
from scfde.model.io.text import decode
from scfde.version import __version__

META, DATA = ".sigmf-meta", ".sigmf-data"
GLOBAL_INDEX = "core:global_index"
SMALL_FILE_BYTES = 1 << 16
MAX_META_BYTES = 1 << 26
MAX_MEMBERS = 1000
MAX_CHANNELS = 64

Fields = dict[str, Any]


def open_sigmf(path: Path, held: ExitStack) -> Recording:
    """Open either file of a pair, or an archive. Open files go to `held`.

    The library's reader is not used: it rounds to single precision, unpacks archives into memory,
    and ignores `core:offset`.
    """
    source = path.with_suffix(META) if path.suffix.lower() == DATA else path
    open_files = _open_pair if source.suffix.lower() == META else _open_archive
    with reading(source, "SigMF"):
        return _recording(path, *open_files(source, held))


def _open_pair(meta: Path, held: ExitStack) -> tuple[Fields, IO[bytes]]:
    """The metadata, and the open file of samples."""
    with meta.open("rb") as file:
        metadata = _parse(meta, file)
    with warnings.catch_warnings(action="ignore"):  # It remarks on a file that is not used.
        data = sigmf.sigmffile.get_dataset_filename_from_metadata(meta, metadata)
    if data is None or data.stat().st_size == 0:
        raise InputError(f"{meta.name} has no samples; put {meta.stem}{DATA} beside it")
    return metadata, held.enter_context(data.open("rb"))


def _open_archive(path: Path, held: ExitStack) -> tuple[Fields, IO[bytes]]:
    """A compressed archive is unpacked to scratch files, and any other is read in place."""
    total, metas, files = 0, [], {}
    for count, (place, size, file) in enumerate(_members(path, held)):
        total += size
        check_unpacked(path, total)
        if count == MAX_MEMBERS:
            raise InputError(f"{path} has more than the limit of {MAX_MEMBERS} files; unpack it")
        name = PureWindowsPath(place).name  # It takes either kind of slash.
        if name.startswith("._"):  # macOS keeps a file's attributes under such a name.
            continue
        if name.endswith(META):
            metas.append(name)
        files[name] = file
        if path.suffix.lower() != ".sigmf":
            files[name] = held.enter_context(SpooledTemporaryFile(SMALL_FILE_BYTES))  # noqa: SIM115
            shutil.copyfileobj(file, files[name])
    if len(metas) != 1:
        raise InputError(f"{path} holds {len(metas)} recordings; unpack it and name one {META}")
    metadata = _parse(path, files[metas[0]])
    named = [metadata["global"].get(sigmf.DATASET_KEY), metas[0].removesuffix(META) + DATA]
    found = [name for name in named if name in files] or [n for n in files if n.endswith(DATA)]
    if not found or (found[0] not in named and len(found) > 1):
        raise InputError(f"{path} has no samples; it should hold {named[1]}")
    return metadata, files[found[0]]


def _members(path: Path, held: ExitStack) -> Iterator[tuple[str, int, IO[bytes]]]:
    """The path, claimed size and content of each regular file in an archive."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as packed:
            for entry in (entry for entry in packed.infolist() if not entry.is_dir()):
                with packed.open(entry) as content:
                    yield entry.filename, entry.file_size, content
        return
    is_plain = path.suffix.lower() == ".sigmf"
    tar = held.enter_context(tarfile.open(path, "r:" if is_plain else "r:*"))  # noqa: SIM115
    for member in tar:
        if member.isfile() and (file := tar.extractfile(member)):
            yield member.name, member.size, file


def _parse(path: Path, file: IO[bytes]) -> Fields:
    if file.seek(0, os.SEEK_END) > MAX_META_BYTES:
        raise InputError(f"the metadata of {path} is past the limit of 64 MiB; drop annotations")
    file.seek(0)
    metadata: Fields = json.loads(decode(file.read()))
    info = metadata["global"]
    datatype, channels = info[sigmf.DATATYPE_KEY], info.get(sigmf.NUM_CHANNELS_KEY, 1)
    if datatype.startswith("r"):
        raise InputError(f"{path} holds real samples ({datatype}); mix them down to complex I/Q")
    component(datatype)
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{path} claims {channels} channels; the limit is 1 to {MAX_CHANNELS}")
    return metadata


def _recording(path: Path, metadata: Fields, file: IO[bytes]) -> Recording:
    info, captures = metadata["global"], metadata.get("captures") or [{}]
    captures = sorted(captures, key=_start)
    if any(capture.get(sigmf.HEADER_BYTES_KEY) for capture in captures[1:]):
        raise InputError(f"{path} has headers between its captures; save one capture alone")
    channels, dtype = info.get(sigmf.NUM_CHANNELS_KEY, 1), component(info[sigmf.DATATYPE_KEY])
    header, trailer = captures[0].get(sigmf.HEADER_BYTES_KEY, 0), info.get("core:trailing_bytes", 0)
    size = file.seek(0, os.SEEK_END) - index(header) - index(trailer)
    count, rest = divmod(size, 2 * channels * dtype.itemsize)
    if rest or min(count, header, trailer) < 0:
        raise InputError(
            f"{path} is truncated: its data is no whole number of samples; copy it again"
        )
    _check_annotations(path, metadata, count)
    losses = _losses(path, captures, _first_index(info, captures), count)
    if sigmf.SHA512_KEY in info:
        _check_hash(path, file, info[sigmf.SHA512_KEY])
    samples = SampleFile(file, header, index(count), dtype, stride=2 * channels, full_scale=True)
    if channels > 1:
        warn(f"{path} has {channels} channels; the first is used")
    rate = info.get(sigmf.SAMPLE_RATE_KEY)
    filled = with_losses(path, samples, losses)
    return Recording(filled, rate and float(rate), _carrier(path, captures))


def _start(segment: Fields) -> Any:
    """The first sample of a capture or an annotation."""
    return segment.get(sigmf.SAMPLE_START_KEY, 0)


def _first_index(info: Fields, segments: list[Fields]) -> int:
    """The index of the file's first sample. Some recorders count from 0 despite `core:offset`."""
    offset = index(info.get("core:offset", 0))
    return offset if all(_start(s) >= offset for s in segments) else 0


def _check_annotations(path: Path, metadata: Fields, count: int) -> None:
    notes = metadata.get("annotations") or []
    ends = (_start(n) + n.get(sigmf.SAMPLE_COUNT_KEY, 0) for n in notes)
    if max(ends, default=0) > metadata["global"].get("core:offset", 0) + count:
        raise InputError(f"{path} is truncated: it ends before its last annotation; copy it again")


def _check_hash(path: Path, file: Any, expected: str) -> None:
    file.seek(0)
    if hashlib.file_digest(file, "sha512").hexdigest() != expected.lower():
        raise InputError(
            f"{path} is truncated or damaged: its hash does not match core:sha512; copy it again"
        )


def _losses(path: Path, captures: list[Fields], first: int, count: int) -> list[tuple[int, int]]:
    """Where `core:global_index` runs ahead of the recorded samples, and by how many."""
    counted = [captures[0], *(capture for capture in captures[1:] if GLOBAL_INDEX in capture)]
    starts = [index(_start(capture)) for capture in counted]
    leads = [index(c.get(GLOBAL_INDEX, at)) - at for c, at in zip(counted, starts, strict=True)]
    steps = [(at - first, b - a) for at, (a, b) in zip(starts[1:], pairwise(leads), strict=True)]
    steps = [(at, step) for at, step in steps if 0 < at < count]
    if back := [at for at, step in steps if step < 0]:
        warn(f"{path}: {GLOBAL_INDEX} steps back at sample {back[0]:,}; no samples are removed")
    return [(at, step) for at, step in steps if step > 0]


def _carrier(path: Path, captures: list[Fields]) -> float | None:
    tuned = [c for c in captures if c.get(sigmf.FREQUENCY_KEY) is not None]
    carriers = [float(capture[sigmf.FREQUENCY_KEY]) for capture in tuned]
    for capture, carrier in zip(tuned, carriers, strict=True):
        if carrier != carriers[0]:
            warn(
                f"{path} changes its core:frequency from {carriers[0]:.12g} to {carrier:.12g} Hz "
                f"at sample {_start(capture):,}; that is not corrected, "
                "so save each frequency as a recording of its own"
            )
            break
    return carriers[0] if carriers else None


def write_sigmf(path: Path, data: Path, recording: Recording, datatype: str) -> None:
    """Move the finished samples in `data` to `path`, as an archive or a pair of files."""
    info = {sigmf.DATATYPE_KEY: datatype, sigmf.RECORDER_KEY: f"scfde {__version__}"}
    made = sigmf.SigMFFile(data_file=data, global_info=info)
    if recording.sample_rate:
        made.set_global_field(sigmf.SAMPLE_RATE_KEY, recording.sample_rate)
    made.add_capture(0, {sigmf.FREQUENCY_KEY: recording.carrier} if recording.carrier else {})
    made.validate()
    if path.suffix.lower() in (META, DATA):
        with atomic(path.with_suffix(DATA)) as scratch:
            data.replace(scratch)
        write_text(path.with_suffix(META), made.dumps() + "\n")
    else:
        with atomic(path) as scratch:
            made.archive(data.with_name(path.name)).replace(scratch)
