"""An unchanged design reuses its build, and any change makes a new one."""

import ctypes
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

import scfde
from scfde.flow.builds import Port, build_library, cache, cached, design, elaborate, verilator
from scfde.flow.tools import require
from tests.tb.toys import Squarer

LOOP = """
#include "Vtop.h"
extern "C" __attribute__((visibility("default"))) int square(int x) {
    VerilatedContext context;
    Vtop top{&context};
    top.x_payload = x + %d;
    top.eval();
    top.clk = 1;
    top.eval();
    return top.y_payload;
}
"""


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SCFDE_BUILDS", str(tmp_path))
    return tmp_path


def test_racing_callers_make_a_folder_once_and_find_it_whole(empty_cache):
    made = []

    def make(folder):
        made.append(folder)
        time.sleep(0.1)
        (folder / "product").write_text("whole")

    with ThreadPoolExecutor(4) as pool:
        read = pool.map(lambda _: (cached("toy", 1, make) / "product").read_text(), range(4))
        assert list(read) == ["whole"] * 4
    assert len(made) == 1


def test_a_failed_build_leaves_nothing_to_reuse(empty_cache):
    def fail(folder):
        (folder / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached("toy", 1, fail)
    assert not (cached("toy", 1, lambda folder: None) / "half").exists()


def test_clearing_deletes_builds_and_nothing_else(empty_cache):
    built = cached("toy", 1, lambda folder: None)
    (empty_cache / "notes").mkdir()
    assert cache.clear() == 1
    assert not built.exists()
    assert (empty_cache / "notes").exists()


def test_verilog_has_plain_ports_and_no_trace_of_the_machine():
    made = elaborate(Squarer(), "squarer")
    assert made.ports["x_payload"] == Port(4, output=False)
    assert made.ports["y_payload"] == Port(9, output=True)
    assert {"clk", "rst", "x_ready", "y_valid"} < set(made.ports)
    for trace in (".cc", "Yosys", str(Path(scfde.__file__).parents[2])):
        assert trace not in made.verilog


def test_elaboration_is_skipped_until_parameters_or_source_change(empty_cache, monkeypatch):
    calls = []

    def once(offset):
        return design.elaborate_once(lambda: calls.append(offset) or Squarer(offset), "top", offset)

    assert once(0) == once(0) != once(1)
    assert calls == [0, 1]
    monkeypatch.setattr(design, "source_digest", lambda *_: "edited")
    once(0)
    assert calls == [0, 1, 0]


def test_a_changed_design_or_loop_is_rebuilt(tmp_path):
    def square_of_three(offset, added):
        (tmp_path / "loop.cpp").write_text(LOOP % added)
        library = build_library(elaborate(Squarer(offset)), tmp_path / "loop.cpp")
        return ctypes.CDLL(library).square(3), library.stat().st_mtime_ns

    first = square_of_three(0, 0)
    assert [first[0], square_of_three(100, 0)[0], square_of_three(0, 1)[0]] == [9, 109, 16]
    assert square_of_three(0, 0) == first


@pytest.mark.parametrize("changed", ["verilator", "c++"])
def test_another_version_of_a_tool_is_another_build(changed, monkeypatch):
    monkeypatch.setattr(verilator, "cached", lambda _, inputs, make: Path(cache.digest(inputs)))
    before = build_library(elaborate(Squarer()), Path(__file__))
    other = replace(require(changed), version="99.0")
    monkeypatch.setattr(verilator, "require", lambda n: other if n == changed else require(n))
    assert build_library(elaborate(Squarer()), Path(__file__)) != before


@pytest.mark.parametrize("name", ["text", cache.CHECKSUMS])
@pytest.mark.parametrize("damage", [b"", b"modu", b"module b;", None])
def test_a_damaged_entry_is_made_again(empty_cache, name, damage):
    made = []

    def text():
        return design.cached_text("toy", lambda: made.append(1) or "module a;")

    assert (text(), text(), len(made)) == ("module a;", "module a;", 1)
    (file,) = empty_cache.glob(f"*/{name}")
    file.unlink() if damage is None else file.write_bytes(damage)
    assert (text(), text(), len(made)) == ("module a;", "module a;", 2)
