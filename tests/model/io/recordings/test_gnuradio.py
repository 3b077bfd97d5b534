"""GNU Radio's File Meta Sink, with its headers among the samples."""

import struct

import numpy as np
import pytest

from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.io.recordings import open_recording

SAMPLES = (np.random.default_rng(0).normal(size=(300, 2)) @ [1, 1j]).astype("<c8")


def run(start, stop, tags=b"\6", size=None, real=False, rate=8e9):
    """A header and its samples."""
    data = SAMPLES[start:stop].tobytes()
    fields = {
        "version": struct.pack(">Bi", 3, 0),
        "rx_rate": struct.pack(">Bd", 4, rate),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, 1_700_000_000, 4, 0.5 + start / rate),
        "size": struct.pack(">Bi", 3, 8),
        "type": struct.pack(">Bi", 3, 5),
        "cplx": bytes([real]),
        "strt": struct.pack(">BQ", 11, 149 + len(tags)),
        "bytes": struct.pack(">BQ", 11, len(data) if size is None else size),
    }
    entries = (b"\x09\7\2\0" + bytes([len(k)]) + k.encode() + v for k, v in fields.items())
    return b"".join(entries) + b"\6" + tags + data


def opened(tmp_path, content):
    (path := tmp_path / "take.dat").write_bytes(content)
    return open_recording(path)


@pytest.mark.parametrize(
    "content",
    [
        run(0, 300),
        run(0, 0, rate=1) + run(0, 100, b"\x09\7\2\0\1a\0\6") + run(100, 300) + run(300, 300),
        run(0, 100) + run(100, 300, size=0),
    ],
    ids=["one run", "several", "killed"],
)
def test_the_headers_are_no_samples(tmp_path, content):
    with opened(tmp_path, content) as recording:
        assert (len(recording), recording.sample_rate) == (300, 8e9)
        np.testing.assert_array_equal(recording.read(0, 300), SAMPLES)


def test_samples_lost_in_an_overflow_are_filled(tmp_path):
    with pytest.warns(ScfdeWarning, match="30 lost samples"):
        recording = opened(tmp_path, run(0, 100) + run(130, 300))
    with recording:
        assert recording.gaps == [(100, 130)]
        np.testing.assert_array_equal(recording.read(130, 300), SAMPLES[130:])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (run(0, 300)[:-16], "truncated: its GNU Radio header"),
        (run(0, 300, real=True), "real samples"),
        (run(0, 100) + run(100, 300, rate=4e9), "changes its rate"),
    ],
    ids=range(3),
)
def test_what_cannot_be_read_says_why(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, content)
