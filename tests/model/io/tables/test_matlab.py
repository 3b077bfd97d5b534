"""The arrays of .mat files, in every version and wherever they lie."""

import struct
import sys

import numpy as np
import pytest
from scipy.io import savemat

from scfde.model.errors import InputError, ToolError
from scfde.model.io.tables import matlab
from scfde.model.io.tables.matlab import RATES, MatFile
from tests.model.io.tables.matlab_files import append_string, save_v73

MATRIX = np.arange(6).reshape(2, 3) * (1 + 2j)


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
def test_arrays_inside_structs_and_cells(tmp_path, version):
    path, cells, runs = tmp_path / "a.mat", [MATRIX, MATRIX.T], ({"g": 1.0}, {"g": MATRIX})
    held = {"note": "text", "take": {"H": MATRIX, "radio": {"fs": 2e9, "bits": np.int16(12)}}}
    if version == "7.3":
        save_v73(path, held | {"c": cells, "runs": runs})
    else:
        cells = np.fromiter(cells, object)
        runs = np.array([(run["g"],) for run in runs], [("g", object)])
        savemat(path, held | {"c": cells, "runs": runs}, do_compression=version == "7")
    mat = MatFile(path)
    for name in (mat.choose(["h"]), "c{1}", "runs(2).g"):
        np.testing.assert_array_equal(mat.load(name), MATRIX)
    assert mat.variables["c{2}"].shape == (3, 2)
    assert (mat.scalar(RATES), mat.others) == (2e9, ["note (char)"])
    assert mat.load("take.radio.bits").dtype == np.int16
    with pytest.raises(InputError, match=r"both runs\(1\).g and runs\(2\).g"):
        mat.choose(["g"])


def test_version_4(tmp_path):
    savemat(path := tmp_path / "a.mat", {"h": MATRIX}, format="4")
    np.testing.assert_array_equal(MatFile(path).load("h"), MATRIX)


@pytest.mark.parametrize("name", ["x", "s.x"])
def test_doubles_stored_as_integers_are_doubles(tmp_path, name):
    values = np.uint16([[1, 40000, 3]])
    savemat(path := tmp_path / "a.mat", {"x": values, "s": {"x": values}})
    assert MatFile(path).load(name).dtype == np.uint16
    as_class = [struct.pack("<III", 6, 8, kind) for kind in (11, 6)]
    path.write_bytes(path.read_bytes().replace(*as_class))
    np.testing.assert_array_equal(MatFile(path).load(name), values.astype(float), strict=True)


def test_an_object_does_not_hide_the_arrays_around_it(tmp_path):
    savemat(path := tmp_path / "a.mat", {"h": MATRIX})
    savemat(more := tmp_path / "b.mat", {"fs": 5.0})
    append_string(path)
    path.write_bytes(path.read_bytes() + more.read_bytes()[128:])
    mat = MatFile(path)
    np.testing.assert_array_equal(mat.load("h"), MATRIX)
    assert mat.scalar(RATES) == 5


def test_a_large_struct_is_not_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab, "MAX_STRUCT_BYTES", 4000)
    savemat(path := tmp_path / "a.mat", {"s": {"h": np.zeros(1000)}}, do_compression=True)
    with pytest.raises(InputError, match="a struct past the limit"):
        MatFile(path).choose(["h"])


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    save_v73(path := tmp_path / "a.mat", {"h": MATRIX})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ToolError, match=r"scfde\[files\]"):
        MatFile(path)


def test_hdf5_is_told_by_its_version_word(tmp_path):
    save_v73(path := tmp_path / "a.mat", {"h": MATRIX})
    path.write_bytes(path.read_bytes().replace(b"MATLAB 7.3", b"MATLAB 7.0", 1))
    np.testing.assert_array_equal(MatFile(path).load("h"), MATRIX)
