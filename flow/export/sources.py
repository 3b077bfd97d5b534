"""A design as the files of an export's rtl/ folder, and back."""

import re
from pathlib import Path

from scfde.flow.builds import Design
from scfde.model.errors import InputError
from scfde.model.io.text import decode

_PART = "// A module of {top}, written by scfde. {top}.v has the settings and formats.\n"
_LICENCE = "// SPDX-License-Identifier: BSD-2-Clause\n\n"
# Simulators want a timescale on all modules or on none. Verilator can be told to leave ours alone,
# and then takes them beside either kind. No other directive is set, so none reaches a later file.
TIMESCALE = """\
`ifdef VERILATOR
/* verilator lint_off TIMESCALEMOD */
`else
`timescale 1ns / 1ps
`endif

"""
# A module, with the comments and attributes between it and the one before.
_MODULE = re.compile(r"^module \\?([^\s(]+).*?^endmodule\n?", re.MULTILINE | re.DOTALL)


def plain_names(verilog: str, top: str) -> str:
    """Call the module that Yosys names `\\top.a.b ` by the plain name `top__a__b`."""
    return re.sub(rf"\\({top}(?:\.\w+)+) ", lambda name: name[1].replace(".", "__") + " ", verilog)


def source_files(design: Design, split: bool = False) -> dict[str, str]:
    """The text of each Verilog file by its path, the top module's first; with `split`, one for
    each module."""
    top, text = design.name, design.verilog
    if not split:
        return {f"rtl/{top}.v": text}
    start = text.index("*/") + 2 if text.startswith("/*") else 0
    files, banner = {f"rtl/{top}.v": ""}, f"{text[:start]}\n\n".lstrip()
    for module in _MODULE.finditer(text):
        name = re.sub(r"\W", "_", module[1].replace(".", "__"))
        head = banner if name == top else _PART.format(top=top) + _LICENCE + TIMESCALE
        files[f"rtl/{name}.v"] = head + text[start : module.end()].strip() + "\n"
        start = module.end()
    return files


def with_file_list(sources: dict[str, str], top: str) -> dict[str, str]:
    """`sources` and the list of them, as simulators take it with -f."""
    return sources | {f"rtl/{top}.f": "".join(f"{name}\n" for name in sources)}


def module_files(folder: Path, top: str) -> list[Path]:
    """The files that an earlier, split export of `top` wrote for its inner modules."""
    mark = _PART.format(top=top).encode()
    files = (path for path in folder.glob(f"rtl/{top}__*.v") if path.is_file())
    return [path for path in files if path.read_bytes().startswith(mark)]


def read_sources(folder: Path, top: str) -> Design:
    """The design in the files that rtl/`top`.f lists. A simulator's messages name those files."""
    listing = folder / "rtl" / f"{top}.f"
    lines = re.sub(r"(^|\s)(//|#).*", "", decode(listing.read_bytes()), flags=re.M).splitlines()
    texts = []
    for name in filter(None, (line.strip().replace("\\", "/") for line in lines)):
        if not (folder / name).is_file():
            raise InputError(
                f"{listing} lists {name!r}, which is no file in {folder}; list one Verilog file "
                "in each line, and no options"
            )
        quoted = re.sub(r'[^ -~]|"', "?", name)
        texts.append(f'`line 1 "{quoted}" 0\n{Design.read(top, folder / name).verilog}\n')
    if not texts:
        raise InputError(f"{listing} lists no file; export again")
    return Design(top, "".join(texts))
