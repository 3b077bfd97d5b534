"""Truncated files, absurd headers and bombs are refused in one line, before they cost memory."""

import gzip
import json
import struct
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
from numpy.lib.format import write_array_header_1_0
from scipy.io import savemat

from scfde.model.errors import InputError
from scfde.model.io import guards
from scfde.model.io.recordings import Recording, open_recording, read_pilots, write_recording

SAMPLES = np.random.default_rng(0).normal(size=(4000, 2)) @ [1, 1j]


def refusal(path, **hints):
    with pytest.raises(InputError) as caught, open_recording(path, **hints) as recording:
        list(recording.parts())
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("share", [0, 0.003, 0.5])
@pytest.mark.parametrize(
    "suffix",
    [
        ".npz",
        ".npy",
        ".mat",
        ".cf32",
        ".sigmf-meta",
        ".sigmf-data",
        ".sigmf",
        ".sigmf.gz",
        ".sigmf.zip",
    ],
)
def test_truncated(tmp_path, suffix, share):
    path = tmp_path / f"take{suffix}"
    write_recording(path, Recording(SAMPLES, pilots=np.ones((1, 8), np.int8), framed=True))
    whole = path.read_bytes()
    path.write_bytes(whole[: int(len(whole) * share) | bool(share)])
    assert any(word in refusal(path) for word in ("truncated", "empty", "no samples"))


def test_sigmf_cut_between_samples_fails_its_checksum(tmp_path):
    write_recording(path := tmp_path / "take.sigmf-data", Recording(SAMPLES))
    path.write_bytes(path.read_bytes()[:800])
    assert "hash does not match" in refusal(path)


def test_absurd_array_headers_cost_no_memory(tmp_path):
    with (path := tmp_path / "huge.npy").open("wb") as file:
        write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": (10**13,)})
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.write(path, "samples.npy")
    savemat(mat := tmp_path / "huge.mat", {"samples": SAMPLES[:, None]})
    sizes = struct.pack("<ii", len(SAMPLES), 1)
    mat.write_bytes(mat.read_bytes().replace(sizes, struct.pack("<ii", 2**30, 2**20), 1))
    tracemalloc.start()
    messages = [refusal(path), refusal(tmp_path / "huge.npz"), refusal(mat)]
    with pytest.raises(InputError, match="truncated"):
        read_pilots(path, 32)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ["truncated" in message for message in messages] == [True, True, False]
    assert "past the limit" in messages[2]
    assert peak < 1 << 22


def test_an_archive_that_claims_a_terabyte(tmp_path):
    member = tarfile.TarInfo("take/take.sigmf-data")
    member.size = 1 << 40
    (path := tmp_path / "take.sigmf.gz").write_bytes(gzip.compress(member.tobuf() + bytes(4096)))
    assert "claims to unpack to 1.02e+03 GiB" in refusal(path)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_compressed_bombs(tmp_path, monkeypatch, suffix):
    path, zeros = tmp_path / f"zeros{suffix}", np.zeros(1 << 18, complex)
    if suffix == ".npz":
        np.savez_compressed(path, samples=zeros)
    elif suffix == ".mat":
        savemat(path, {"samples": zeros}, do_compression=True)
    else:
        write_recording(path, Recording(zeros))
    open_recording(path).close()
    monkeypatch.setattr(guards, "ALWAYS_UNPACKED_BYTES", 1 << 20)
    assert "claims to unpack" in refusal(path)


def test_objects_are_never_unpickled(tmp_path):
    np.savez(path := tmp_path / "take.npz", samples=np.array([{}], dtype=object))
    assert "not of numbers" in refusal(path)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(600), "damaged"),
        ("a.mat", b"# Created by Octave 9", "Octave's own format"),
        ("a.wav", b"RIFF", "no known format"),
        ("a.cf32", np.array([0, 0, 1, np.nan], "<f4").tobytes(), "sample 1 is NaN"),
        ("a.csv", b"1.5,2.5,3.5,4.5\n" * 3, "name two of them i and q"),
        (
            "a.sigmf-meta",
            json.dumps({"global": {"core:datatype": "ri16_le"}}).encode(),
            "real samples",
        ),
        (
            "a.sigmf-meta",
            json.dumps({"global": {"core:datatype": "cf32_le"}}).encode(),
            "a.sigmf-data",
        ),
        ("a.sigmf-meta", b"[]", "not SigMF"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_says_why(tmp_path, name, content, said):
    (path := tmp_path / name).write_bytes(content)
    assert said in refusal(path)
