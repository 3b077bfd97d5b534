"""The files of an export: the name of its top module, its Verilog in rtl/, and the whole folder.

The folder also gets the settings and formats that reproduce its words.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from scfde.fixedpoint.formats import Formats
from scfde.flow.builds import Design
from scfde.model.errors import InputError
from scfde.model.io.files import atomic, is_input, remove
from scfde.model.io.text import decode, read_toml
from scfde.model.own.source import UserClass
from scfde.model.settings import RULE_DIGEST, SETTINGS_FORMAT

MAX_NAME = 64
# Those of Verilog and SystemVerilog, as one pattern, and the classes that simulators build in.
_KEYWORDS = re.compile(
    r"""alias|always(_comb|_ff|_latch)?|assert|(de)?assign|assume|automatic|before|begin|bind
    |(ignore_|illegal_)?bins|binsof|bit|bool|break|buf(if[01])?|byte|case[xz]?|cell|chandle
    |(end)?(checker|class|clocking|config|function|generate|interface|module|package|primitive)
    |(end)?(program|property|sequence|specify|table|task)|end(case|group)?|r?[cnp]mos|const
    |constraint|context|continue|cover(group|point)?|cross|default|defparam|design|disable|dist|do
    |(neg|pos)?edge|else|enum|event|(s_)?(always|eventually|nexttime|until(_with)?)|expect
    |(ex|im)port|extends|extern|final|first_match|for(ce|each|ever|k|kjoin)?|genvar|global
    |(highz|pull|strong|supply|weak)[01]|iff?|ifnone|implements|implies|incdir|include|initial
    |inout|(in|out)put|inside|instance|(long|short)?int|integer|interconnect|intersect
    |join(_any|_none)?|large|let|liblist|library|local(param)?|logic|macromodule|mailbox|matches
    |medium|modport|n?and|nettype|new|(x|xn|n)?or|(no)?showcancelled|not(if[01])?|null|packed
    |parameter|priority|process|protected|pull(down|up)|pulsestyle_on(detect|event)|pure
    |rand(c|case|sequence)?|(short|w)?real|realtime|ref|reg|(sync_)?(accept|reject)_on|release
    |repeat|restrict|return|r?tran(if[01])?|scalared|semaphore|(un)?signed|small|soft|solve
    |specparam|static|std|string|strong|struct|super|tagged|this|throughout|time(precision|unit)?
    |tri([01]|and|or|reg)?|type(def)?|union|unique0?|untyped|use|u?wire|var|vectored|virtual|void
    |wait(_order)?|wand|weak|while|wildcard|with(in)?|wone|wor""",
    re.VERBOSE,
)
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
_SETTINGS = "# The settings of {top}, for --config.\n"


def check_name(top: str) -> None:
    """Refuse a name that Verilog, C or a file system would not take."""
    # Two underscores in a row join the top module's name to those of the modules within it.
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", top):
        raise InputError(
            f"cannot name a module {top!r}; start with a letter, and use letters, digits and "
            "single underscores between them, as in rx_detector"
        )
    if _KEYWORDS.fullmatch(top):
        raise InputError(f"cannot name a module {top!r}, which Verilog reserves; try {top}_core")
    if len(top) > MAX_NAME:
        raise InputError(f"a module's name may have {MAX_NAME} characters, not {len(top)}")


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


def write_folder(
    folder: Path,
    top: str,
    files: Mapping[str, str | bytes],
    values: Mapping[str, Any],
    formats: Formats,
    prefix: str = "",
) -> list[Path]:
    """Write `files`, the settings file of `values` and the formats, and return them all.

    An input of the command stays as it is if it says the same, so a folder can be exported again
    from its own files. The settings name a copy of a user's rule, which later edits leave alone.
    The files that it imports are copied too.
    """
    for path in module_files(folder, top):
        remove(path)
    settings, words = folder / f"{prefix}settings.toml", folder / f"{prefix}formats.toml"
    values = {**values, "formats": words.name}
    if "train_interval" in values:
        values["train_interval"] = values["train_interval"] or 0  # TOML has no None.
    if (own := formats.algorithm).is_own_rule:
        values["algorithm"] = f"{top}_rule.py:{own}"
        del values[RULE_DIGEST]
        if own.source and isinstance(own.source.code, str):
            files = {
                **files,
                f"{top}_rule.py": own.source.code,
                **_helpers(own.source, folder, top),
            }
    if not (is_input(settings) and _says(read_toml(settings), values)):
        table = {"format": SETTINGS_FORMAT} | {n: v for n, v in values.items() if v is not None}
        _write(settings, _SETTINGS.format(top=top) + tomli_w.dumps(table))
    if not (is_input(words) and Formats.load(words, formats.algorithm) == formats):
        formats.save(words, f"The formats of {top}, for --formats.")
    for name, content in files.items():
        _write(folder / name, content)
    return sorted([settings, words, *(folder / name for name in files)])


def _helpers(source: UserClass, folder: Path, top: str) -> dict[str, bytes]:
    """The files that a rule imports, by their paths in the export, unless they lie there."""
    home = Path(source.path).parent
    if home.resolve() == folder.resolve():
        return {}
    files = {path.relative_to(home).as_posix(): path.read_bytes() for path in source.helpers}
    for other in set(folder.glob("*_rule.py")) - {folder / f"{top}_rule.py"}:
        for name, content in files.items():
            if (folder / name).exists() and (folder / name).read_bytes() != content:
                raise InputError(f"{other} may need {folder / name} as it is; change --out")
    return files


def _says(table: Mapping[str, Any], values: Mapping[str, Any]) -> bool:
    if table.get("format") == 1:
        table = {"train_interval": 0, **table}
    return all(table.get(name) == value for name, value in values.items())


def _write(path: Path, content: str | bytes) -> None:
    raw = content.encode() if isinstance(content, str) else content
    if not (is_input(path) and path.exists() and path.read_bytes() == raw):
        with atomic(path) as scratch:
            scratch.write_bytes(raw)
