"""An edit reaches every cache that could depend on it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scfde

# It prints the version of a bit-true kernel's cache, a core's folder and a checkpoint's key.
KEYS = """
from scfde.fixedpoint import carrier
from scfde.flow.builds.cache import builds_dir
from scfde.flow.builds.design import cached_text
from scfde.studies.pool.checkpoints import fingerprint

cached_text("core", str)
newest = max(builds_dir().glob("design-*/"), key=lambda folder: folder.stat().st_mtime_ns)
print(carrier.advance._cache._cache_file._version.split()[-1], newest.name, fingerprint())
"""


@pytest.fixture
def keys(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(scfde.__file__).parent, tmp_path / "scfde", ignore=ignored)
    env = os.environ | {"PYTHONPATH": str(tmp_path), "SCFDE_BUILDS": str(tmp_path / "builds")}
    return lambda: subprocess.check_output([sys.executable, "-c", KEYS], env=env).split()


def test_an_edit_changes_the_keys_of_its_layer_and_those_above(keys, tmp_path):
    before = keys()
    for file, changed in [
        ("model/detectors/rules.py", [True, True, True]),
        ("rtl/core/top.py", [False, True, True]),
        ("studies/plots/style.py", [False, False, False]),
    ]:
        with (tmp_path / "scfde" / file).open("a") as source:
            source.write("# edited\n")
        after = keys()
        assert [old != new for old, new in zip(before, after, strict=True)] == changed, file
        before = after
