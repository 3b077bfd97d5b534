"""Synthesis, and the resources that it reports."""

import json
import logging
import re
from dataclasses import dataclass
from pathlib import Path

from scfde.flow.builds import Design
from scfde.flow.builds.cache import cached
from scfde.flow.synth import yowasp
from scfde.model.errors import ToolError, unknown

log = logging.getLogger(__name__)

# For each family: the Yosys command, and how much of a resource each kind of cell takes.
_COMMANDS = {
    "ecp5": "synth_ecp5 -nowidelut -top {top} -json netlist.json",
    "xcup": "synth_xilinx -family xcup -top {top} -flatten -noiopad -noclkbuf",
}
_CELLS: dict[str, dict[str, float]] = {
    "luts": {
        r"LUT\d|INV|SRLC?(16|32)E": 1,
        "CCU2C": 2,
        "TRELLIS_DPR16X4": 6,
        "RAM(32|64)X1D": 2,
        "RAM(32|64)M|RAM128X1D": 4,
        "RAM32M16|RAM64M8|RAM256X1D|RAM32X16DR8|RAM64X8SW": 8,
    },
    "flip_flops": {"TRELLIS_FF|FD[RSCP]E": 1},
    "multipliers": {"MULT18X18D|DSP48E2": 1},
    "block_rams": {"DP16KD|PDPW16KD|RAMB36E2": 1, "RAMB18E2": 0.5},
}
FAMILIES = tuple(_COMMANDS)


@dataclass(frozen=True)
class Utilization:
    """What a design takes. `luts` includes those used as carry logic and as RAM.

    A block RAM has 18 kbit on the ECP5 and 36 kbit on UltraScale+.
    """

    luts: int
    flip_flops: int
    multipliers: int
    block_rams: float


def synthesis_command(top: str, family: str = "ecp5") -> str:
    """The command of Yosys that synthesises the module `top`."""
    if family not in _COMMANDS:
        raise unknown("FPGA family", family, FAMILIES)
    return _COMMANDS[family].format(top=top)


def synthesize(design: Design, family: str = "ecp5") -> Path:
    """The folder with the design's cell counts and, for the ECP5, its `netlist.json`."""
    command = synthesis_command(design.name, family)
    script = f"read_verilog -sv design.v; {command}; tee -q -o cells.json stat -json"

    def run(folder: Path) -> None:
        log.info("synthesising %s for %s", design.name, family)
        (folder / "design.v").write_text(design.verilog, encoding="utf-8")
        _run_yosys(script, folder)

    return cached("synthesis", [design.verilog, script, yowasp.version(yowasp.YOSYS)], run)


def _run_yosys(script: str, folder: Path) -> None:
    record = folder / "yosys.log"
    try:
        yowasp.run(yowasp.YOSYS, ["-q", "-l", record.name, "-p", script], folder)
    except ToolError:
        # Once ABC has run, the WebAssembly build prints nothing more: only its log has the error.
        text = record.read_text(encoding="utf-8", errors="replace") if record.exists() else ""
        if error := re.search(r"^.*ERROR: .*", text, re.MULTILINE):
            raise ToolError(f"Yosys failed: {error[0]}") from None
        raise
    record.unlink()


def resources(design: Design, family: str = "ecp5") -> Utilization:
    """Synthesise for one of `FAMILIES` and count the cells."""
    report = json.loads((synthesize(design, family) / "cells.json").read_text(encoding="utf-8"))
    cells = report["design"]["num_cells_by_type"]
    luts, flip_flops, multipliers, block_rams = (
        sum(
            count * weight
            for kind, count in cells.items()
            for pattern, weight in weights.items()
            if re.fullmatch(pattern, kind)
        )
        for weights in _CELLS.values()
    )
    return Utilization(int(luts), int(flip_flops), int(multipliers), block_rams)
