"""Verilator's lint, with every warning on except those that waivers.vlt explains.

The waivers cover the way in which Yosys writes Verilog. Latches, truncated assignments, undriven
nets and loops are still reported.
"""

import re
import tempfile
from pathlib import Path

from scfde.flow.builds import Design
from scfde.flow.tools import require

WAIVERS = Path(__file__).with_name("waivers.vlt")


def waivers(design: Design, split: bool = False) -> str:
    """The waivers, confined to the file `<name>.v` so that they hide nothing in any other.

    With `split` they also cover the files of the inner modules, `<name>__*.v`.
    """
    names = [design.name, f"{design.name}__*"] if split else [design.name]

    def confined(waiver: re.Match[str]) -> str:
        return "\n".join(waiver[0].replace('"*.v"', f'"*{name}.v"') for name in names)

    return re.sub(r"^lint_off .*", confined, WAIVERS.read_text(encoding="utf-8"), flags=re.M)


def lint(design: Design) -> list[str]:
    """The warnings about `design`, one line each. Line numbers count in its Verilog."""
    with tempfile.TemporaryDirectory(prefix="scfde-") as scratch:
        file = Path(scratch, f"{design.name}.v")
        file.write_text(design.verilog, encoding="utf-8")
        file.with_suffix(".vlt").write_text(waivers(design), encoding="utf-8")
        flags = ("--lint-only", "-Wall", "-Wno-fatal", "--top-module", design.name)
        output = require("verilator").run(*flags, f"{design.name}.vlt", file.name, cwd=file.parent)
    return re.findall(r"^%Warning-(.*)", output, re.MULTILINE)
