"""Verilog from Amaranth components, the same on every machine and free of X at time zero."""

import gc
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from amaranth import Fragment, Module, Signal, Value
from amaranth.back import rtlil
from amaranth.hdl._ir import PortDirection
from amaranth.lib import wiring

from scfde.flow.builds.cache import cached
from scfde.flow.builds.verilog import headers, readable
from scfde.flow.builds.verilog.simplify import WAKING
from scfde.flow.tools import require
from scfde.model.digest import layers_up_to, source_digest
from scfde.model.errors import InputError
from scfde.model.io.text import decode

log = logging.getLogger(__name__)

_INTERNAL = "-remove generator -remove top -remove src -remove amaranth.hierarchy"
_TO_VERILOG = (
    "read_rtlil design.il; proc -nomux -norom; memory_collect; "
    f"attrmap {_INTERNAL}; attrmap -modattr {_INTERNAL}; write_verilog -norename design.v"
)
_SIGNED_SELECT = re.compile(r"cell \$shift( \S+\n +parameter \\A_SIGNED 1\n)")
_WAKE_UP = re.compile(r"\\\$auto\$verilog_backend\S+ ")
_YOSYS_WIRE = re.compile(r"\\\$auto\$\S+\$(\d+) ")
_READ_REGISTER = re.compile(r"^  reg (?:\[\d+:0\] )?(_\d+_);$", re.MULTILINE)
_SIGNED = re.compile(r"^(  (?:input|output|inout|wire|reg) )signed ", re.MULTILINE)
_LONE_ASSIGNMENT = re.compile(r"^  always @\*\n(    .*;)$", re.MULTILINE)
_SEVERAL_WIRES = re.compile(r"^(  wire \[\d+:0\] )(_\d+_(?:, _\d+_)+);$", re.MULTILINE)
_ASSIGNED_WIRE = re.compile(r"^(  wire \[\d+:0\] (_\d+_)) = ", re.MULTILINE)
_ENUM_ATTRIBUTE = re.compile(r"^ *\(\* (?:enum_|\\amaranth\.).*\*\)\n", re.MULTILINE)
_INDEXED_NAME = re.compile(r"\\\S*\[\d+\]\S*")
_PORT = re.compile(
    r"^  (input|output) (?:wire |reg )?(?:signed )?(?:\[(\d+):0\] )?(\w+)(?: = [\w']+)?;",
    re.MULTILINE,
)


class Port(NamedTuple):
    """A port of a generated module."""

    width: int
    output: bool


@dataclass(frozen=True)
class Design:
    """Verilog text and the name of its top module."""

    name: str
    verilog: str

    @classmethod
    def read(cls, name: str, *files: str | Path) -> "Design":
        """A design from Verilog files, whose top module is `name`."""
        try:
            return cls(name, "\n".join(decode(Path(file).read_bytes()) for file in files))
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None

    def defining(self, **macros: int) -> "Design":
        """This design with a `define for each of `macros` in front."""
        lines = "".join(f"`define {name} {value}\n" for name, value in macros.items())
        return Design(self.name, lines + self.verilog)

    @property
    def ports(self) -> dict[str, Port]:
        """The top module's ports; none unless each has a line of its own, as Yosys writes them."""
        pattern = rf"^module {re.escape(self.name)} ?\((.*?)\);.*?^endmodule"
        top = re.search(pattern, self.verilog, re.MULTILINE | re.DOTALL)
        found = _PORT.findall(top[0]) if top else []
        ports = {name: Port(int(high or 0) + 1, kind == "output") for kind, high, name in found}
        return ports if top and set(ports) == set(re.findall(r"\w+", top[1])) else {}


def elaborate(component: wiring.Component, name: str = "top", platform: Any = None) -> Design:
    """The Verilog of `component`.

    The member `a.b` becomes the port `a_b`, and the `sync` domain the ports `clk` and `rst`.
    """
    return elaborate_with_paths(component, name, platform)[0]


@contextmanager
def _few_collections() -> Iterator[None]:
    """A netlist is very many small objects, and Python would search them for garbage too often."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000, 50, 100)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_few_collections()
def elaborate_with_paths(
    component: wiring.Component, name: str, platform: Any = None
) -> tuple[Design, Callable[[Module, Any], str]]:
    """Also gives a function from a module and its signal to their path in the Verilog."""
    fragment = Fragment.get(component, platform)
    comments = dict(headers(fragment, name))
    prepared = fragment.prepare(_ports(component), hierarchy=(name,))
    netlist, _ = rtlil.convert_fragment(prepared, name=name, emit_src=False)
    # A part selected beyond the top of a signed word has its sign, but $shift fills with zeros.
    netlist = _SIGNED_SELECT.sub(r"cell $sshr\1", netlist)
    yosys = require("yosys")

    def convert(folder: Path) -> None:
        (folder / "design.il").write_text(netlist, encoding="utf-8")
        yosys.run("-q", "-p", _TO_VERILOG, cwd=folder)
        (folder / "design.il").unlink()

    folder = cached("verilog", [netlist, _TO_VERILOG, yosys.version], convert)
    written = fix_up((folder / "design.v").read_text(encoding="utf-8"))
    verilog, renamed = readable(written, comments)

    def path(module: Module, signal: Any) -> str:
        (place,) = (p for f, p in prepared.fragments.items() if module in (f.origins or ()))
        return renamed(".".join(place.name), place.signal_names[signal])

    return Design(name, verilog), path


def elaborate_once(make: Callable[[], wiring.Component], name: str, parameters: object) -> Design:
    """Like `elaborate(make(), name)`, but `make` is called only when something has changed.

    The component must follow from `parameters` (JSON-like) and from scfde's own source.
    """

    def convert() -> str:
        log.info("elaborating %s", name)
        return elaborate(make(), name).verilog

    return Design(name, cached_text([name, parameters, require("yosys").version], convert))


@_few_collections()
def cached_text(parameters: object, compute: Callable[[], str]) -> str:
    """Text that follows from `parameters` and the source of the RTL, computed once."""

    def make(folder: Path) -> None:
        (folder / "text").write_text(compute(), encoding="utf-8")

    source = source_digest(*layers_up_to("flow"))
    folder = cached("design", [parameters, source, metadata.version("amaranth")], make)
    return (folder / "text").read_text(encoding="utf-8")


def _ports(component: wiring.Component) -> dict[str, Any]:
    ports = {}
    for path, member, value in component.signature.flatten(component):
        signal = Value.cast(value)
        if isinstance(signal, Signal) and len(signal):
            name = "_".join(map(str, path))
            if name in ports:
                raise InputError(f"two members of the component become the port {name}")
            is_input = member.flow == wiring.In
            ports[name] = (signal, PortDirection.Input if is_input else PortDirection.Output)
    return ports


def fix_up(verilog: str) -> str:
    """Remove wrong signs, the sources of X at time zero, ambiguous names, and Yosys's own
    file names."""
    # Yosys puts $signed() around each signed operand and leaves the unsigned ones bare, which is
    # right only if no declaration is signed.
    verilog = _SIGNED.sub(r"\1", verilog)
    # The wires of a signed division get a plain declaration each, as all others have.
    verilog = _SEVERAL_WIRES.sub(lambda w: w[1] + w[2].replace(", ", f";\n{w[1]}") + ";", verilog)
    verilog = _ASSIGNED_WIRE.sub(r"\1;\n  assign \2 = ", verilog)
    verilog = _WAKE_UP.sub("wake_up_", verilog)
    # The dot in the name of Yosys's source file would make such a wire pass for a field.
    verilog = _YOSYS_WIRE.sub(r"\\$auto$\1 ", verilog)
    # Every `always @*` must read this register, or one that assigns a constant would never run.
    verilog = _LONE_ASSIGNMENT.sub(rf"{WAKING}\1\n  end", verilog)
    # An initialiser raises no event; a statement does.
    verilog = re.sub(r"reg wake_up_ += 0;", "reg wake_up_;\n  initial wake_up_ = 0;", verilog)
    # A RAM's read register starts at zero in Amaranth, and in the block RAM of an FPGA.
    verilog = _READ_REGISTER.sub(r"\g<0>\n  initial \1 = 0;", verilog)
    verilog = _ENUM_ATTRIBUTE.sub("", verilog)
    # Amaranth calls an element of the array x "x[3]", which Yosys's LUT mapper takes for bit 3.
    verilog = _INDEXED_NAME.sub(lambda name: name[0].replace("[", ".").replace("]", ""), verilog)
    return re.sub(r"\A/\* Generated by Yosys.*?\*/\s*", "", verilog)
