"""The package as a whole: its small API, its imports, and one meaning for each class name."""

import ast
import importlib
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import scfde
from scfde.model.digest import LAYERS

PACKAGE = Path(scfde.__file__).parent


def test_every_name_of_the_api_is_there_and_is_seen_by_type_checkers():
    tree = ast.parse((PACKAGE / "__init__.py").read_text("utf-8"))
    (typed,) = (node for node in tree.body if isinstance(node, ast.If))
    homes = {alias.name: node.module for node in typed.body for alias in node.names}
    assert {*homes, "__version__"} == set(scfde.__all__) <= set(dir(scfde))
    for name, home in homes.items():
        assert getattr(scfde, name) is getattr(importlib.import_module(home), name)
    assert not hasattr(scfde, "Nothing")


def test_importing_the_package_loads_no_library():
    program = "import sys, scfde; print(*{'numpy', 'numba', 'amaranth'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""


@pytest.mark.parametrize("layer", [*LAYERS, "scripts"])
def test_no_two_classes_of_a_layer_share_a_name(layer):
    """Across layers, the same name marks the same role, as that of `Trainer` does."""
    files = (PACKAGE / layer).rglob("*.py")
    nodes = [node for path in files for node in ast.parse(path.read_text("utf-8")).body]
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 10
    assert [name for name, count in names.items() if count > 1] == []
