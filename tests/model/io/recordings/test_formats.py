"""Every format gives back its samples, whether scfde or another program wrote it."""

import json

import numpy as np
import pytest
import sigmf
from scipy.io import loadmat, savemat

from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.io.recordings import (
    DATATYPES,
    Recording,
    open_recording,
    read_pilots,
    write_pilots,
    write_recording,
)

PAIRS = np.random.default_rng(0).uniform(-0.9, 0.9, (500, 2))
PAIRS[0, 0] = 1  # so that integer types keep the scale
SAMPLES = PAIRS @ [1, 1j]
PILOTS = np.random.default_rng(1).choice([-1, 1], (6, 8)).astype(np.int8)
SIGMF = [".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"]


def samples_in(path, **hints):
    with open_recording(path, **hints) as recording:
        return np.concatenate(list(recording.parts(77)))


@pytest.mark.parametrize(
    "suffix", [*SIGMF, ".cf32", ".iq", ".cs16", ".npy", ".mat", ".CSV", ".tsv"]
)
def test_round_trip(tmp_path, suffix):
    path = tmp_path / "a folder (2)" / f"take.1{suffix}"
    write_recording(path, Recording(SAMPLES, 8e9, 4e9))
    np.testing.assert_allclose(samples_in(path), SAMPLES, atol=1e-4)
    assert not list(path.parent.glob(".*.part*"))
    with open_recording(path) as recording:
        known = suffix in [*SIGMF, ".mat"]
        assert (recording.sample_rate, recording.carrier) == ((8e9, 4e9) if known else (None, None))


@pytest.mark.parametrize("datatype", DATATYPES)
def test_datatypes_agree_with_the_sigmf_library(tmp_path, datatype):
    path = tmp_path / "take.sigmf-meta"
    write_recording(path, Recording(SAMPLES, 8e9), datatype)
    theirs = sigmf.fromfile(path)
    theirs.validate()
    np.testing.assert_allclose(
        theirs.read_samples(), SAMPLES, atol=0.02 if "8" in datatype else 1e-4
    )
    np.testing.assert_allclose(samples_in(path), theirs.read_samples(), atol=1e-6)
    raw = path.with_suffix(".sigmf-data").rename(tmp_path / "take.bin")
    np.testing.assert_allclose(samples_in(raw, datatype=datatype), SAMPLES, atol=0.02)


def test_sigmf_with_a_header_and_two_channels(tmp_path):
    both = np.stack([SAMPLES, -SAMPLES], axis=1).astype("<c8")
    (tmp_path / "take.dat").write_bytes(b"twelve bytes" + both.tobytes())
    info = {"core:datatype": "cf32_le", "core:dataset": "take.dat", "core:num_channels": 2}
    captures = [{"core:sample_start": 0, "core:header_bytes": 12}]
    path = tmp_path / "take.sigmf-meta"
    path.write_text(json.dumps({"global": info, "captures": captures}), encoding="utf-8-sig")
    with pytest.warns(ScfdeWarning, match="2 channels"):
        np.testing.assert_allclose(samples_in(path), SAMPLES, atol=1e-6)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "array",
    [
        SAMPLES[:, None],
        SAMPLES[None],
        SAMPLES.astype(">c8"),
        PAIRS,
        PAIRS.T,
        (PAIRS * 32767).astype("i2"),
    ],
    ids=["column", "row", "big-endian", "two columns", "two rows", "integers"],
)
def test_array_layouts(tmp_path, array, order):
    np.save(tmp_path / "take.npy", np.asarray(array, order=order))
    savemat(tmp_path / "take.mat", {"mine": array, "Fs": 5e9}, do_compression=order == "F")
    for name in ("take.npy", "take.mat"):
        scale = 32767 if array.dtype.kind == "i" else 1
        np.testing.assert_allclose(samples_in(tmp_path / name) / scale, SAMPLES, atol=1e-4)


def test_matlab_variables(tmp_path):
    savemat(path := tmp_path / "two.mat", {"left": SAMPLES, "right": -SAMPLES, "XDelta": 1e-10})
    with pytest.raises(InputError, match="left, right"):
        open_recording(path)
    with open_recording(path, variable="right") as recording:
        assert (recording.read(0, 1), recording.sample_rate) == (-SAMPLES[0], 1e10)
    write_recording(path := tmp_path / "one.mat", Recording(SAMPLES, pilots=PILOTS))
    np.testing.assert_array_equal(loadmat(path)["pilots"], open_recording(path).pilots)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("", PAIRS),
        ("", PAIRS.T),
        ("Q,In-phase", PAIRS[:, ::-1]),
        ("", SAMPLES[:, None]),
        ("", SAMPLES[None]),
        ("Time (ns),Real,Imag", np.column_stack([np.arange(500) / 8, PAIRS])),
        ("", np.column_stack([np.arange(500), PAIRS])),
    ],
    ids=["columns", "rows", "named", "complex", "complex row", "timed", "numbered"],
)
def test_text_layouts(tmp_path, header, rows):
    np.savetxt(path := tmp_path / "take.csv", rows, delimiter=",", header=header, comments="")
    np.testing.assert_allclose(samples_in(path), SAMPLES)
    with open_recording(path) as recording:
        assert recording.sample_rate == (pytest.approx(8e9) if "Time" in header else None)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".csv"])
@pytest.mark.parametrize(
    "saved",
    [PILOTS, PILOTS.T, PILOTS.reshape(1, -1), PILOTS.reshape(-1, 1), (PILOTS < 0).astype(np.int8)],
    ids=["rows", "columns", "one row", "one column", "bits"],
)
def test_pilot_layouts(tmp_path, saved, suffix):
    write_pilots(path := tmp_path / f"pilots{suffix}", saved)
    np.testing.assert_array_equal(read_pilots(path, 8), PILOTS)


@pytest.mark.parametrize("corner", ["", "Block"])
def test_pilots_with_numbered_rows_and_columns(tmp_path, corner):
    rows = np.column_stack([np.arange(6), PILOTS])
    path = tmp_path / "pilots.csv"
    np.savetxt(path, rows, "%d", ",", header=f"{corner},0,1,2,3,4,5,6,7", comments="")
    np.testing.assert_array_equal(read_pilots(path, 8), PILOTS)


def test_wrong_pilots(tmp_path):
    write_pilots(path := tmp_path / "pilots.csv", PILOTS)
    with pytest.raises(InputError, match=r"shape \(6, 8\), but a block has 16"):
        read_pilots(path, 16)
    write_pilots(path, np.where(np.eye(6, 8, 2), 3, PILOTS))
    with pytest.raises(InputError, match=r"entry \(1, 3\) is 3"):
        read_pilots(path, 8)
