"""Recordings from GNU Radio's File Meta Sink, which puts a header before each run of samples."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from scfde.model.errors import InputError
from scfde.model.io.guards import reading
from scfde.model.io.recordings.recording import Recording, SampleFile, with_losses

HEADER_BYTES = 149  # Extra tags may follow, up to the header's `strt`.
ENTRY = b"\x09\x07\x02"  # A serialised dictionary, a pair, and the symbol that is its key
COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}  # by the header's `type`
COPIED_BYTES = 1 << 22


class _Run(NamedTuple):
    """The `size` bytes at `offset`. Their `time` is in whole seconds and a fraction."""

    offset: int
    size: int
    time: tuple[int, float]
    rate: float
    dtype: str


def has_header(file: IO[bytes]) -> bool:
    """Whether an open file starts with such a header."""
    start = file.read(HEADER_BYTES)
    return start.startswith(ENTRY) and _key("strt") in start


def open_meta_file(path: Path, file: IO[bytes], spool: IO[bytes]) -> Recording:
    """Copy the samples without their headers to the scratch file `spool`."""
    with reading(path, "from GNU Radio's File Meta Sink"):
        runs = [run for run in _runs(path, file) if run.size]
        if not runs:
            raise InputError(f"{path} has GNU Radio's header but no samples; record it again")
        first, dtype = runs[0], np.dtype(runs[0].dtype)
        count, lost, losses = 0, 0, []
        for run in runs:
            if (run.rate, run.dtype) != (first.rate, first.dtype):
                raise InputError(
                    f"{path} changes its rate or type at sample {count:,}; record each part alone"
                )
            seconds = (run.time[0] - first.time[0]) + (run.time[1] - first.time[1])
            if (gap := round(seconds * run.rate) - count - lost) > 0:
                losses.append((count, gap))
                lost += gap
            file.seek(run.offset)
            for left in range(run.size, 0, -COPIED_BYTES):
                spool.write(file.read(min(left, COPIED_BYTES)))
            count += run.size // (2 * dtype.itemsize)
    samples = SampleFile(spool, 0, count, dtype, full_scale=True)
    return Recording(with_losses(path, samples, losses), first.rate)


def _runs(path: Path, file: IO[bytes]) -> Iterator[_Run]:
    at, end = 0, path.stat().st_size
    while at < end:
        file.seek(at)
        header = file.read(HEADER_BYTES)
        is_complex = _field(header, "cplx", ">B")[0] == 0  # GNU Radio writes true as 0.
        dtype = COMPONENTS[_field(header, "type", ">xi")[0]]
        if not is_complex or _field(header, "size", ">xi")[0] != 2 * np.dtype(dtype).itemsize:
            raise InputError(f"{path} holds real samples or vectors; record one complex stream")
        at += max(_field(header, "strt", ">xQ")[0], HEADER_BYTES)
        size = _field(header, "bytes", ">xQ")[0]
        file.seek(min(at, end))
        if not size and not has_header(file):  # A recorder that was killed leaves the size out.
            size = max(end - at, 0)
        if at + size > end:
            raise InputError(
                f"{path} is truncated: its GNU Radio header declares more samples; copy it again, "
                "or, if it is a detached header, give the file of samples"
            )
        rate = _field(header, "rx_rate", ">xd")[0]
        yield _Run(at, size, _field(header, "rx_time", ">6xQxd"), rate, dtype)
        at += size


def _key(name: str) -> bytes:
    return ENTRY + struct.pack(">H", len(name)) + name.encode()


def _field(header: bytes, name: str, packing: str) -> tuple[Any, ...]:
    """A value of the dictionary. An x in its `packing` skips a byte that gives a type."""
    return struct.unpack_from(packing, header, header.index(_key(name)) + len(_key(name)))
