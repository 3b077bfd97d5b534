"""SigMF recordings and archives."""

import hashlib
import json
import shutil
import tarfile
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from operator import index
from pathlib import Path, PurePosixPath
from typing import IO, Any

import sigmf

from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.io.files import atomic, write_text
from scfde.model.io.recordings.datatypes import component
from scfde.model.io.recordings.recording import Recording, SampleFile, with_losses
from scfde.model.io.tables.guards import check_unpacked, reading
from scfde.model.io.text import decode
from scfde.version import __version__

META, DATA = ".sigmf-meta", ".sigmf-data"
GLOBAL_INDEX = "core:global_index"
HASHED_BYTES = 1 << 20
MAX_META_BYTES = 1 << 26
MAX_MEMBERS = 1000
MAX_CHANNELS = 64


@dataclass(frozen=True)
class _Dataset:
    """The `size` bytes at `offset` in a file, and the metadata that describes them."""

    metadata: dict[str, Any]
    path: Path
    offset: int
    size: int


def open_sigmf(path: Path, held: ExitStack) -> Recording:
    """Open either file of a pair, or an archive. Open files go to `held`.

    The library's reader is not used: it rounds to single precision, unpacks archives into memory,
    and ignores `core:offset`.
    """
    pair = path.suffix.lower() in (META, DATA)
    source = path.with_suffix(META) if path.suffix.lower() == DATA else path
    with reading(source, "SigMF"):
        return _recording(path, _open_pair(source) if pair else _open_archive(path, held), held)


def _open_pair(meta: Path) -> _Dataset:
    _check_meta_size(meta, meta.stat().st_size)
    metadata = _parse(meta, meta.read_bytes())
    with warnings.catch_warnings(action="ignore"):  # It remarks on a file that is not used.
        data = sigmf.sigmffile.get_dataset_filename_from_metadata(meta, metadata)
    if data is None or data.stat().st_size == 0:
        raise InputError(f"{meta.name} has no samples; put {meta.stem}{DATA} beside it")
    return _Dataset(metadata, data, 0, data.stat().st_size)


def _open_archive(path: Path, held: ExitStack) -> _Dataset:
    """A compressed archive is unpacked to disk, and any other is read in place."""
    folder = None
    if path.suffix.lower() != ".sigmf":
        folder = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="scfde-")))
    total, metas, places = 0, [], {}
    for count, (name, offset, size, member) in enumerate(_members(path, in_place=not folder)):
        total += size
        check_unpacked(path, total)
        if count == MAX_MEMBERS:
            raise InputError(f"{path} has more than the limit of {MAX_MEMBERS} files; unpack it")
        if name.startswith("._"):  # macOS keeps a file's attributes under such a name.
            continue
        places[name] = offset, size
        if name.endswith(META):
            _check_meta_size(path, size)
            metas.append(name)
        if folder:
            with (folder / name).open("wb") as target:
                shutil.copyfileobj(member, target)
    if len(metas) != 1:
        raise InputError(f"{path} holds {len(metas)} recordings; unpack it and name one {META}")
    if folder:
        return _open_pair(folder / metas[0])
    with path.open("rb") as file:
        file.seek(places[metas[0]][0])
        metadata = _parse(path, file.read(places[metas[0]][1]))
    named = [metadata["global"].get(sigmf.DATASET_KEY), metas[0].removesuffix(META) + DATA]
    found = [name for name in named if name in places] or [n for n in places if n.endswith(DATA)]
    if not found or (found[0] not in named and len(found) > 1):
        raise InputError(f"{path} has no samples; it should hold {named[1]}")
    return _Dataset(metadata, path, *places[found[0]])


def _members(path: Path, in_place: bool) -> Iterator[tuple[str, int, int, IO[bytes]]]:
    """The bare name, offset, claimed size and content of each regular file in an archive."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as packed:
            for entry in (entry for entry in packed.infolist() if not entry.is_dir()):
                with packed.open(entry) as content:
                    yield _bare(entry.filename), 0, entry.file_size, content
        return
    with tarfile.open(path, "r:" if in_place else "r:*") as tar:
        for member in tar:
            if in_place and member.issparse():
                raise InputError(f"{path} holds a sparse file; unpack it and name its {META}")
            if member.isfile() and (file := tar.extractfile(member)):
                yield _bare(member.name), member.offset_data, member.size, file


def _bare(name: str) -> str:
    return PurePosixPath(name.replace("\\", "/")).name


def _check_meta_size(path: Path, size: int) -> None:
    if size > MAX_META_BYTES:
        raise InputError(f"the metadata of {path} is past the limit of 64 MiB; drop annotations")


def _parse(path: Path, content: bytes) -> dict[str, Any]:
    metadata: dict[str, Any] = json.loads(decode(content))
    info = metadata["global"]
    datatype, channels = info[sigmf.DATATYPE_KEY], info.get(sigmf.NUM_CHANNELS_KEY, 1)
    if datatype.startswith("r"):
        raise InputError(f"{path} holds real samples ({datatype}); mix them down to complex I/Q")
    component(datatype)
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{path} claims {channels} channels; the limit is 1 to {MAX_CHANNELS}")
    return metadata


def _recording(path: Path, dataset: _Dataset, held: ExitStack) -> Recording:
    info, captures = dataset.metadata["global"], dataset.metadata.get("captures") or [{}]
    captures = sorted(captures, key=lambda capture: capture.get(sigmf.SAMPLE_START_KEY, 0))
    if any(capture.get(sigmf.HEADER_BYTES_KEY) for capture in captures[1:]):
        raise InputError(f"{path} has headers between its captures; save one capture alone")
    channels, dtype = info.get(sigmf.NUM_CHANNELS_KEY, 1), component(info[sigmf.DATATYPE_KEY])
    header, trailer = captures[0].get(sigmf.HEADER_BYTES_KEY, 0), info.get("core:trailing_bytes", 0)
    count, rest = divmod(
        dataset.size - index(header) - index(trailer), 2 * channels * dtype.itemsize
    )
    if rest or min(count, header, trailer) < 0:
        raise InputError(
            f"{path} is truncated: its data is no whole number of samples; copy it again"
        )
    _check_annotations(path, dataset.metadata, count)
    losses = _losses(path, captures, _first_index(info, captures), count)
    file = held.enter_context(dataset.path.open("rb"))
    if sigmf.SHA512_KEY in info:
        _check_hash(path, file, dataset)
    offset = dataset.offset + header
    samples = SampleFile(file, offset, index(count), dtype, stride=2 * channels, full_scale=True)
    if channels > 1:
        _warn(f"{path} has {channels} channels; the first is used")
    rate = info.get(sigmf.SAMPLE_RATE_KEY)
    filled = with_losses(path, samples, losses)
    return Recording(filled, rate and float(rate), _carrier(path, captures))


def _first_index(info: dict[str, Any], segments: list[dict[str, Any]]) -> int:
    """The index of the file's first sample. Some recorders count from 0 despite `core:offset`."""
    offset = index(info.get("core:offset", 0))
    return offset if all(s.get(sigmf.SAMPLE_START_KEY, 0) >= offset for s in segments) else 0


def _check_annotations(path: Path, metadata: dict[str, Any], count: int) -> None:
    notes = metadata.get("annotations") or []
    ends = (n.get(sigmf.SAMPLE_START_KEY, 0) + n.get(sigmf.SAMPLE_COUNT_KEY, 0) for n in notes)
    if max(ends, default=0) > metadata["global"].get("core:offset", 0) + count:
        raise InputError(f"{path} is truncated: it ends before its last annotation; copy it again")


def _check_hash(path: Path, file: IO[bytes], dataset: _Dataset) -> None:
    digest = hashlib.sha512()
    file.seek(dataset.offset)
    for left in range(dataset.size, 0, -HASHED_BYTES):
        digest.update(file.read(min(left, HASHED_BYTES)))
    if digest.hexdigest() != dataset.metadata["global"][sigmf.SHA512_KEY].lower():
        raise InputError(
            f"{path} is truncated or damaged: its hash does not match core:sha512; copy it again"
        )


def _losses(
    path: Path, captures: list[dict[str, Any]], first: int, count: int
) -> list[tuple[int, int]]:
    """Where `core:global_index` runs ahead of the recorded samples, and by how many."""
    counted = [captures[0], *(capture for capture in captures[1:] if GLOBAL_INDEX in capture)]
    starts = [index(capture.get(sigmf.SAMPLE_START_KEY, 0)) for capture in counted]
    leads = [index(c.get(GLOBAL_INDEX, at)) - at for c, at in zip(counted, starts, strict=True)]
    steps = [(at - first, b - a) for at, (a, b) in zip(starts[1:], pairwise(leads), strict=True)]
    steps = [(at, step) for at, step in steps if 0 < at < count]
    if back := [at for at, step in steps if step < 0]:
        _warn(f"{path}: {GLOBAL_INDEX} steps back at sample {back[0]:,}; no samples are removed")
    return [(at, step) for at, step in steps if step > 0]


def _carrier(path: Path, captures: list[dict[str, Any]]) -> float | None:
    tuned = [c for c in captures if c.get(sigmf.FREQUENCY_KEY) is not None]
    carriers = [float(capture[sigmf.FREQUENCY_KEY]) for capture in tuned]
    for capture, carrier in zip(tuned, carriers, strict=True):
        if carrier != carriers[0]:
            _warn(
                f"{path} changes its core:frequency from {carriers[0]:.12g} to {carrier:.12g} Hz "
                f"at sample {capture.get(sigmf.SAMPLE_START_KEY, 0):,}; that is not corrected, "
                "so save each frequency as a recording of its own"
            )
            break
    return carriers[0] if carriers else None


def _warn(message: str) -> None:
    warnings.warn(message, ScfdeWarning, stacklevel=3)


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
