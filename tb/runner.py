"""Running a cocotb bench on a design, under either simulator."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from cocotb_tools import config

from scfde.flow.builds import Design, build_program, cached
from scfde.flow.tools import error_line, require
from scfde.flow.tools.survey import LIBPYTHON_ADVICE, libpython
from scfde.model.errors import CheckError, ToolError, unknown
from scfde.tb.mailbox import JOB, REPORT

SIMULATORS = ("verilator", "icarus")

_DUMP = """
module scfde_dump;
  string file;
  initial if ($value$plusargs("waves=%s", file)) begin $dumpfile(file); $dumpvars(0, {top}); end
endmodule
"""


@dataclass(frozen=True)
class Bench:
    """A module of cocotb tests, by its importable name or its path, and how to run it.

    `job` is any object; the tests get it from `job()`. `tests` is a regular expression that
    picks some of them. `waves` and `coverage` name a VCD file and a Verilator coverage file.
    """

    module: str | Path
    job: object = None
    tests: str | None = None
    seed: int = 0
    waves: Path | None = None
    coverage: Path | None = None


def run_bench(
    design: Design,
    bench: Bench,
    simulator: str = "verilator",
    listener: Callable[[dict[str, Any]], object] | None = None,
) -> list[dict[str, Any]]:
    """Build `design` if need be, run the bench and return what it reported.

    `listener` is given each report at once. Raises CheckError if a test fails or none runs,
    and ToolError if the simulator dies; the end of the log is attached as a note.
    """
    if simulator not in SIMULATORS:
        raise unknown("simulator", simulator, SIMULATORS)
    for output in (bench.waves, bench.coverage):
        if output:
            output.parent.mkdir(parents=True, exist_ok=True)
    command = (_verilator if simulator == "verilator" else _icarus)(design, bench)
    reports, log = [], []
    with tempfile.TemporaryDirectory(prefix="scfde-") as scratch:
        folder = Path(scratch)
        (folder / "job").write_bytes(pickle.dumps(bench.job))
        with subprocess.Popen(
            command,
            cwd=folder,
            env=_environment(design, bench, simulator, folder),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as process:
            try:
                for line in process.stdout or ():
                    if line.startswith(REPORT):
                        reports.append(json.loads(line.removeprefix(REPORT)))
                        if listener:
                            listener(reports[-1])
                    elif line.strip():
                        log.append(line)
            except BaseException:
                process.kill()
                raise
        failure = _verdict(folder / "results.xml", process.returncode, simulator, "".join(log))
    if failure:
        failure.add_note("".join(log[-80:]))
        raise failure
    return reports


def _verdict(results: Path, status: int, simulator: str, log: str) -> Exception | None:
    """A simulator's exit status says nothing of the tests: only the results file does."""
    cause = error_line(log)
    try:
        cases = list(ElementTree.parse(results).iter("testcase"))
    except (OSError, ElementTree.ParseError):
        if "No tests" in log:
            return CheckError("the bench ran no test")
        return ToolError(f"{simulator} stopped without results (status {status}): {cause}")
    for case in cases:
        for fault in (*case.iter("failure"), *case.iter("error")):
            message = (fault.get("message") or fault.get("type") or "failed").splitlines()[0]
            return CheckError(f"{case.get('name')} under {simulator}: {message}")
    if status:
        return ToolError(f"{simulator} stopped with status {status}: {cause}")
    if all(case.find("skipped") is not None for case in cases):
        return CheckError("the bench ran no test")
    return None


def _verilator(design: Design, bench: Bench) -> list[str | Path]:
    # Opening only the ports to cocotb leaves Verilator free to optimise all the rest.
    names = design.ports or ["*"]
    flags = ["--vpi"]
    arguments: list[str | Path] = []
    if bench.waves:
        flags += ["--trace", "--no-trace-params"]
        arguments += ["--trace", "--trace-file", bench.waves.absolute()]
    if bench.coverage:
        flags += ["--coverage-line", "--coverage-toggle"]
        arguments += [f"+verilator+coverage+file+{bench.coverage.absolute()}"]
    program = build_program(
        design,
        config.share_dir / "lib" / "verilator" / "verilator.cpp",
        # Python limits the speed of a bench, so optimising the model would not repay its time.
        level="-O0",
        flags=flags,
        control="\n".join(f'public_flat_rw -module "{design.name}" -var "{n}"' for n in names),
        link=[f"-Wl,-rpath,{config.libs_dir}", f"-L{config.libs_dir}", "-lcocotbvpi_verilator"],
    )
    return [program, *arguments]


def _icarus(design: Design, bench: Bench) -> list[str | Path]:
    icarus = require("icarus")
    text = f"`timescale 1ns/1ps\n{design.verilog}{_DUMP.format(top=design.name)}"

    def make(folder: Path) -> None:
        (folder / "design.v").write_text(text, encoding="utf-8")
        tops = ("-s", design.name, "-s", "scfde_dump")
        arguments = ("-g2012", *tops, "-o", "model.vvp", "design.v")
        if not icarus.fetched:
            icarus.run(*arguments, cwd=folder)
            return
        # iverilog hands the name of its own folder to a shell unquoted, so it gets a plain one.
        parts, model = icarus.path.parents[1] / "lib" / "ivl", folder / "model.vvp"
        (folder / "ivl").symlink_to(parts)
        icarus.run("-Bivl", *arguments, cwd=folder)
        modules = b':vpi_module "' + bytes(parts)
        model.write_bytes(model.read_bytes().replace(b':vpi_module "ivl', modules))

    model = cached("icarus", [text, icarus.version, icarus.path], make) / "model.vvp"
    waves = f"+waves={bench.waves.absolute()}" if bench.waves else "-none"
    return [icarus.sibling("vvp"), "-n", "-m", config.lib_entry("vpi", "icarus"), model, waves]


def _environment(design: Design, bench: Bench, simulator: str, folder: Path) -> dict[str, str]:
    library = libpython()
    if not library:
        raise ToolError(f"cocotb needs Python's shared library; {LIBPYTHON_ADVICE}")
    module, paths = bench.module, [str(Path(path).absolute()) for path in sys.path]
    if isinstance(module, Path):
        paths.insert(0, str(module.absolute().parent))
        module = module.stem
    # A variable left over from other cocotb work must not pick the tests or move the results.
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("COCOTB_") or name == "COCOTB_LOG_LEVEL"
    }
    return inherited | {
        "GPI_USERS": f"{library};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(paths),
        "COCOTB_TOPLEVEL": design.name,
        "COCOTB_TEST_MODULES": module,
        "COCOTB_TEST_FILTER": bench.tests or "",
        "COCOTB_RANDOM_SEED": str(bench.seed),
        "COCOTB_RESULTS_FILE": str(folder / "results.xml"),
        "COCOTB_TRUST_INERTIAL_WRITES": str(int(simulator == "verilator")),
        # Rewriting the assertions of every module that a bench imports takes seconds.
        "COCOTB_REWRITE_ASSERTION_FILES": f"{module.rpartition('.')[2]}.py",
        JOB: str(folder / "job"),
    }
