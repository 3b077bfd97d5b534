"""The modules, declarations and statements of Verilog as Yosys lays it out.

Yosys gives every declaration a line, and indents whatever is inside a statement. A name is kept
here as it is written: an escaped one has its backslash and its closing space.
"""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

NAME = r"\\\S+ |[A-Za-z_][\w$]*"
# Strings, comments, attributes, numbers, system functions and the names of an instance's ports
# are matched first, so that nothing inside them is taken for a signal.
_TOKEN = re.compile(
    rf"\"[^\"]*\"|/\*.*?\*/|\(\*.*?\*\)|\d[\w'?]*|[$`]\w+|\.(?:{NAME})|(?P<name>{NAME})"
)
_DECLARATION = re.compile(
    rf"  (?P<kind>input|output|inout|wire|reg) (?P<type>(?:\[(?P<high>\d+):0\] )?)"
    rf"(?P<name>{NAME})(?P<rest>.*);"
)
_MODULE = re.compile(rf"^module ({NAME})\((.*?)\);\n(.*?)^endmodule", re.MULTILINE | re.DOTALL)
_STATEMENT_START = re.compile(r"  (?!end|[) ])")
_ASSIGNED = re.compile(r"^ *(?:assign |initial )?([\\\w{].*?) <?= ", re.MULTILINE)
_INSTANCE = re.compile(rf"^  ({NAME}) ({NAME}) \($", re.MULTILINE)
_CONNECTION = re.compile(rf"^(    \.)({NAME})\((.*)\),?$", re.MULTILINE)
LINE_LENGTH = 100


@dataclass
class Declaration:
    """A wire, a register or a memory. `rest` is its initial value or its depth."""

    kind: str = "wire"
    type: str = ""
    width: int = 1
    rest: str = ""
    direction: str = ""
    attributes: list[str] = field(default_factory=list)

    @property
    def is_memory(self) -> bool:
        """Whether it is an array of words."""
        return self.rest.lstrip().startswith("[")


@dataclass(frozen=True)
class Statement:
    """An assignment, a block or an instance, with its lines."""

    text: str

    @cached_property
    def names(self) -> list[str]:
        """Every word that could be a signal, as often as it occurs."""
        return names_in(self.text)

    @cached_property
    def written(self) -> list[str]:
        """The signals that it assigns."""
        targets = (re.sub(r"\[.*?\]", "", target) for target in _ASSIGNED.findall(self.text))
        return list(dict.fromkeys(name for t in dict.fromkeys(targets) for name in names_in(t)))

    @cached_property
    def instance(self) -> tuple[str, dict[str, str]] | None:
        """The module that it instantiates, if any, and what each port is connected to."""
        found = _INSTANCE.search(self.text)
        connections = {port: signal for _, port, signal in _CONNECTION.findall(self.text)}
        return (plain(found[1]), connections) if found else None


@dataclass
class Module:
    """A module. Its `name` is plain: the names of the instances down to it, joined by dots."""

    name: str
    ports: list[str]
    declarations: dict[str, Declaration]
    statements: list[Statement]

    def text(self, renamed: Mapping[str, Mapping[str, str]]) -> str:
        """Its Verilog, with the new names that `renamed` has for the signals of each module."""
        new = renamed[self.name]
        name = f"\\{self.name} " if "." in self.name else self.name
        # The space that ends an escaped name must not become the end of a line.
        ports = ", ".join(new[port].replace(" ", "\0") for port in self.ports)
        lines = textwrap.wrap(ports, LINE_LENGTH - 2, break_long_words=False)
        lines = [f"module {name}(", *("  " + line.replace("\0", " ") for line in lines), ");"]
        order = sorted(self.declarations.items(), key=lambda d: (not d[1].direction, new[d[0]]))
        for old, d in order:
            kind = f"{d.direction} {d.kind}".lstrip()
            lines += [*d.attributes, f"  {kind} {d.type}{new[old]}{d.rest};"]
        for statement in self.statements:
            text = replaced(statement.text, new)
            if statement.instance and (inner := renamed.get(statement.instance[0])):
                text = _with_ports(text, inner)
            lines.append(text)
        return "\n".join([*lines, "endmodule", ""])


def _with_ports(instance: str, new: Mapping[str, str]) -> str:
    return _CONNECTION.sub(lambda c: c[1] + new[c[2]] + c[0][len(c[1] + c[2]) :], instance)


def plain(name: str) -> str:
    """A name without its escape."""
    return name.removeprefix("\\").removesuffix(" ")


def names_in(text: str) -> list[str]:
    """The words of some Verilog that could be signals."""
    return [name for name in _TOKEN.findall(text) if name]


def replaced(text: str, new: Mapping[str, str]) -> str:
    """Some Verilog with these replacements for its signals."""
    return _TOKEN.sub(lambda token: new.get(token["name"], token[0]), text)


def parse(verilog: str) -> list[Module]:
    """The modules of a file, the top one first."""
    modules = []
    for name, ports, body in _MODULE.findall(verilog):
        module = Module(plain(name), names_in(ports), {}, [])
        statements: list[list[str]] = []
        attributes: list[str] = []
        for line in body.splitlines():
            if line.startswith("  (* "):
                # Yosys repeats a register's initial value on each of its aliases.
                attributes += [] if line.startswith("  (* init = ") else [line]
            elif found := _DECLARATION.fullmatch(line):
                _declare(module, found, attributes)
                attributes = []
            elif _STATEMENT_START.match(line):
                statements.append([*attributes, line])
                attributes = []
            else:
                statements[-1].append(line)
        module.statements = [Statement("\n".join(lines)) for lines in statements]
        modules.append(module)
    return sorted(modules, key=lambda module: module.name.split("."))


def _declare(module: Module, found: re.Match[str], attributes: list[str]) -> None:
    declaration = module.declarations.setdefault(found["name"], Declaration())
    declaration.type, declaration.width = found["type"], int(found["high"] or 0) + 1
    declaration.attributes += attributes
    if found["kind"] in ("wire", "reg"):
        declaration.kind, declaration.rest = found["kind"], found["rest"]
    else:
        declaration.direction = found["kind"]
