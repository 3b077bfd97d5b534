"""Ports and registers, as facts."""

import gc
import importlib
import inspect
import re
import sys
import warnings
from xml.etree import ElementTree

from amaranth import Shape
from amaranth.hdl import UnusedElaboratable
from amaranth.lib import data

from scfde.flow.export import export
from scfde.rtl.axi.top import AxiCore
from scfde.rtl.board.top import Top
from scfde.rtl.core import Core
from tests.released.words import ALGORITHMS, formats_of, settings_of

PROTOCOL = ("BAUD", "VERSION", "MAGIC", "FRAME_WORDS", "OPEN", "END", "ESCAPE", "COUNTER_WORDS")
PROTOCOL_ENUMS = ("Write", "Read", "State", "Status")


def facts():
    """The exported top of each algorithm, the components' ports, and the board's protocol."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnusedElaboratable)
        found = _components()
        gc.collect()  # Amaranth warns when a part that was never elaborated is collected.
    return found | _protocol()


def exported_facts(folder):
    """The files, the Verilog header and the SVD registers of a real export of a small core."""
    files = export(folder, settings_of("da-lms", "small"), formats_of("da-lms"), blocks=2)
    found = {f"file {file.relative_to(folder).as_posix()}": {} for file in files}
    verilog = (folder / "rtl/scfde_axi.v").read_text(encoding="utf-8")
    top = re.search(r"^module scfde_axi\b.*?^endmodule", verilog, re.M | re.S)[0]
    for way, high, name in re.findall(r"^ *(input|output) (?:\[(\d+):0\] )?(\w+);", top, re.M):
        found[f"port {name}"] = f"{way} {int(high or 0) + 1}"
    for register in ElementTree.parse(folder / "regs/scfde_axi.svd").iter("register"):
        fact = [register.findtext(tag) for tag in ("addressOffset", "access")]
        found[f"register {register.findtext('name')}"] = fact
    return found


def _components():
    found = {}
    for algorithm in ALGORITHMS:
        settings, formats = settings_of(algorithm, "default"), formats_of(algorithm)
        found |= _ports(f"{algorithm} port", "_", AxiCore, settings, formats)
        found |= _registers(algorithm, settings, formats)
        found |= _ports(f"{algorithm} Core", ".", Core, settings_of(algorithm, "small"), formats)
    small = settings_of("da-lms", "small"), formats_of("da-lms")
    found |= _ports("AxiCore", ".", AxiCore, *small)
    description = inspect.signature(Top.__init__, eval_str=True).parameters["description"]
    return found | _ports("Top", ".", Top, description.annotation.of(*small))


def _ports(label, separator, component, *arguments):
    members = component(*arguments).signature.members.flatten()
    found = {}
    for path, member in members:
        if member.is_port:
            fact = {"flow": member.flow.name, "shape": repr(Shape.cast(member.shape))}
            fact |= {"dimensions": member.dimensions} if member.dimensions else {}
            if isinstance(member.shape, data.StructLayout):
                fact["parts"] = {name: [part.offset, part.width] for name, part in member.shape}
            found[f"{label} {separator.join(path)}"] = fact
    return found


def _registers(label, settings, formats):
    found = {}
    for register in _module_with("register_map").register_map(settings, formats):
        key = f"{label} register {register.name}"
        found[key] = {"address": f"{register.address:#04x}", "access": register.access.value}
        for field in register.fields:
            fact = {name: getattr(field, name) for name in ("offset", "width", "reset", "signed")}
            codes = {"codes": {name: code for code, name in enumerate(field.choices)}}
            found[f"{key}.{field.name}"] = fact | (codes if field.choices else {})
    return found


def _protocol():
    importlib.import_module("scfde.tb.board")
    protocol = _module_with(*PROTOCOL, *PROTOCOL_ENUMS)
    found = {f"serial {name}": getattr(protocol, name) for name in PROTOCOL}
    found |= {f"serial HEADER.{name}": [f.offset, f.width] for name, f in protocol.HEADER}
    for enum in PROTOCOL_ENUMS:
        members = getattr(protocol, enum).__members__
        found |= {f"serial {enum}.{name}": int(member) for name, member in members.items()}
    return found


def _module_with(*names):
    """The register tables have no public path, so they are found wherever they were loaded."""
    for path, module in list(sys.modules.items()):
        if path.startswith("scfde.") and set(names) <= set(vars(module)):
            return module
    raise LookupError(f"no loaded module of scfde holds {', '.join(names)}")
