"""Compiling a design and C++ sources with Verilator.

The compiler is called directly and not through Verilator's makefile. That needs neither make
nor Perl, works in folders with spaces, and lets all designs share one compiled runtime.
"""

import logging
import os
import re
import shutil
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from scfde.flow.builds.cache import cached
from scfde.flow.builds.design import Design
from scfde.flow.tools import require

log = logging.getLogger(__name__)

_VERILATE = (
    *("--cc", "--prefix", "Vtop", "--Mdir", "model", "--timescale", "1ns/1ps", "--no-timing"),
    *("-Wno-fatal", "-Wno-lint", "-Wno-style", "--x-assign", "0", "--x-initial", "0"),
    # The compiler's time grows faster than the length of a function.
    *("--output-split", "0", "--output-split-cfuncs", "500"),
)
# Hidden symbols keep the runtimes of several libraries in one process apart.
_COMPILE = ("-std=gnu++17", "-w", "-fPIC", "-fvisibility=hidden", "-pthread", "-DVERILATOR=1")
_RUNTIME_LEVEL = "-O1"


def build_library(design: Design, source: Path) -> Path:
    """A shared library of `design` and a C++ `source`, for ctypes.

    The source marks what it exports as `extern "C" __attribute__((visibility("default")))`.
    """
    return build_program(design, source, link=["-shared"])


def build_program(
    design: Design,
    source: Path,
    *,
    level: str = "-O1",
    flags: Sequence[str] = (),
    control: str = "",
    link: Sequence[str] = (),
) -> Path:
    """A program of `design` and a C++ `source`, which includes "Vtop.h" and has `main`.

    `level` goes to the compiler, `flags` and the lines of a `control` file to Verilator, and
    `link` to the linker.
    """
    files = {
        "design.v": design.verilog,
        "design.vlt": f"`verilator_config\n{control}\n",
        "main.cpp": source.read_text(encoding="utf-8"),
    }
    arguments = [*_VERILATE, *flags, "--top-module", design.name, "design.vlt", "design.v"]

    def make(folder: Path) -> None:
        log.info("compiling %s with Verilator", design.name)
        work = folder / "work"
        work.mkdir()
        for name, text in files.items():
            (work / name).write_text(text, encoding="utf-8")
        require("verilator").run(*arguments, cwd=work)
        _compile_and_link(work, level, link)
        shutil.rmtree(work)

    return cached("verilator", [files, arguments, level, link, _toolchain()], make) / "model"


def _toolchain() -> list[object]:
    tools = [require("verilator"), require("c++")]
    return [[tool.version, tool.path.name] for tool in tools] + [_COMPILE, _RUNTIME_LEVEL]


def _compile_and_link(work: Path, level: str, link: Sequence[str]) -> None:
    listing = (work / "model" / "Vtop_classes.mk").read_text(encoding="utf-8")

    def listed(*variables: str) -> list[str]:
        lists = (re.search(rf"^{name} \+=((?:.*\\\n)*)", listing, re.M) for name in variables)
        return [name for found in lists if found for name in re.findall(r"\w+", found[1])]

    switches = dict(re.findall(r"^(VM_(?:COVERAGE|TRACE\w*|TIMING|VPI)) = (\d)", listing, re.M))
    defines = ["-DVM_SC=0", *(f"-D{name}={value}" for name, value in switches.items())]
    # Each file costs about a second for its headers, even precompiled, so all the code of one
    # optimisation level becomes one file. What runs only at the start is not worth optimising.
    units = {"-O0": listed("VM_CLASSES_SLOW", "VM_SUPPORT_SLOW")}
    units.setdefault(level, []).extend([*listed("VM_CLASSES_FAST", "VM_SUPPORT_FAST"), "main"])

    def compile_unit(level: str) -> str:
        unit, header = f"unit{level}", _header(level)
        (work / f"{unit}.cpp").write_text("".join(f'#include "{n}.cpp"\n' for n in units[level]))
        _compile(work, level, "-include", header, *defines, "-Imodel", "-c", f"{unit}.cpp")
        return f"{unit}.o"

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        # The linker keeps the first copy of an inline function, so the optimised file goes first.
        model = pool.map(compile_unit, reversed(units))
        runtime = pool.map(_runtime, listed("VM_GLOBAL_FAST", "VM_GLOBAL_SLOW"))
        objects: list[str | Path] = [*model, *runtime]
    compiler = require("c++")
    # A fetched compiler's C++ library is newer than the one the system would load.
    static = ("-static-libstdc++", "-Wl,--allow-shlib-undefined") if compiler.fetched else ()
    late_binding = ("-Wl,-undefined,dynamic_lookup",) if sys.platform == "darwin" else ()
    flags = ("-pthread", *static, *late_binding, *link)
    compiler.run(*objects, *flags, "-o", "../model", cwd=work)


def _include_dir() -> Path:
    verilator = require("verilator")
    root = verilator.env.get("VERILATOR_ROOT") or verilator.run("--getenv", "VERILATOR_ROOT")
    return Path(root.strip()) / "include"


def _compile(folder: Path, *arguments: str | Path) -> None:
    include = _include_dir()
    require("c++").run(*_COMPILE, f"-I{include}", f"-I{include / 'vltstd'}", *arguments, cwd=folder)


def _header(level: str) -> Path:
    """Verilator's main header, precompiled for one optimisation level."""

    def make(folder: Path) -> None:
        (folder / "runtime.h").write_text('#include "verilated.h"\n')
        _compile(folder, level, "-x", "c++-header", "runtime.h", "-o", "runtime.h.gch")

    return cached("header", [level, _toolchain()], make) / "runtime.h"


def _runtime(name: str) -> Path:
    """One compiled file of Verilator's runtime library."""
    # cocotb's library calls the VPI functions, so these must be visible.
    flags = [_RUNTIME_LEVEL, *(["-fvisibility=default"] if name == "verilated_vpi" else [])]

    def make(folder: Path) -> None:
        _compile(folder, *flags, "-c", _include_dir() / f"{name}.cpp", "-o", "runtime.o")

    return cached("runtime", [name, flags, _toolchain()], make) / "runtime.o"
