import sys

import numpy as np
import pytest

from scfde.model.detector import Detector
from scfde.model.errors import InputError
from scfde.studies.ber import Plan, run_study, sweep
from scfde.studies.pool import Pool

SOURCE = """from scfde.model.detector import Detector
import own_helper

class Rake(Detector):
    def detect(self, frames, pilots, modes):
        chips = frames[:, self.settings.prefix :].reshape(len(frames), 32, 8)
        return own_helper.SIGN * chips.sum(axis=2).real
"""
CLEAN = {"channel": "awgn", "snr_db": 30}


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "own_helper.py").write_text("SIGN = 1")
    (tmp_path / "own.py").write_text(SOURCE)
    yield tmp_path / "own.py"
    sys.modules.pop("own_helper", None)


def measure(algorithm, folder=None, workers=1, **plan):
    with Pool(workers, checkpoints=folder) as pool:
        plan = Plan(realizations=3, train=1, test=2, **plan)
        return run_study(sweep(algorithm, **CLEAN), plan, pool).records[0], pool.reused


def test_a_file_runs_on_workers_and_an_edit_sets_checkpoints_aside(file, tmp_path):
    record, _ = measure(f"{file}:Rake", tmp_path / "out", workers=2)
    assert (record.algorithm, record.ber) == ("Rake", 0)
    assert measure(str(file), tmp_path / "out")[1] == 3
    file.write_text(SOURCE.replace("return ", "return -"))
    assert measure(str(file), tmp_path / "out")[0].ber == 1
    file.with_name("own_helper.py").write_text("SIGN = -1")
    del sys.modules["own_helper"]
    assert measure(str(file), tmp_path / "out")[0].ber == 0


def made_on_the_spot(sign):
    class Rake(Detector):
        def detect(self, frames, pilots, modes):
            return sign * np.sum(frames[:, 35:].reshape(-1, 32, 8), axis=2).real

    return Rake


def test_a_class_without_a_file_of_its_own_is_told_apart_by_what_it_holds(tmp_path):
    results = [measure(made_on_the_spot(sign), tmp_path, workers=2) for sign in (1, -1, 1)]
    assert [(record.ber, reused) for record, reused in results] == [(0, 0), (1, 0), (0, 3)]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("import own_helper", "import own_helpr", r"own.py, line 2: ModuleNotFoundError"),
        ("class Rake(Detector):", "class Rake(Detector)", "SyntaxError.*line 4"),
        ("def detect", "def run", "defines no subclass of Detector"),
        ("class Rake", "class Rate", "did you mean 'Rate'"),
        ("axis=2", "axis=5", r"own.py, line 7: AxisError"),
        ("axis=2", "axis=1", r"real soft symbols in the shape \(1, 32\)"),
        (".real", "", "real soft symbols"),
        (".real", ".real * float('nan')", "not finite"),
    ],
)
def test_a_fault_in_the_file_is_one_line_that_points_to_it(file, old, new, cause):
    file.write_text(SOURCE.replace(old, new))
    with pytest.raises(InputError, match=cause):
        measure(f"{file}:Rake")


def test_what_a_users_detector_cannot_do(file):
    with pytest.raises(InputError, match="does not give its weights"):
        measure(str(file), semi_analytic=True)
    with pytest.raises(InputError, match="runs on the float engine"):
        run_study(sweep(str(file), "fixed"))
    with pytest.raises(InputError, match="cannot read"):
        sweep("missing.py")
