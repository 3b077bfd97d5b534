"""From the Verilog that Yosys writes to Verilog that a person can review.

Each module is headed by its component's docstring, its latency and its source file. Temporaries
that are read once are folded into their readers (`simplify`), and all others get names (`names`).
Every bench, proof and synthesis runs on the result.
"""

import inspect
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from amaranth.lib import wiring

from scfde.flow.builds.verilog.modules import LINE_LENGTH, parse, plain
from scfde.flow.builds.verilog.names import rename, stem_of
from scfde.flow.builds.verilog.simplify import shortened, simplify

# Some tools take nothing but ASCII, even in comments.
_ASCII = {"−": "-", "·": "*", "×": "x", "≥": ">=", "≤": "<=", "²": "^2", "ᵀ": "^T", "ᴴ": "^H"}
_ASCII |= {"Σ": "sum ", "`": "'"}


def readable(verilog: str, headers: Mapping[str, str]) -> tuple[str, Callable[[str, str], str]]:
    """The same design with fewer temporaries, a name for each, and these comments on its modules.

    Also gives a function from a module and an old name to the signal's new path.
    """
    modules = parse(verilog)
    for module in modules:
        simplify(module)
    renamed = rename(modules)

    def path(module: str, old: str) -> str:
        new = renamed[module].get(old) or renamed[module][f"\\{old} "]
        return f"{module}.{plain(new)}"

    texts = (headers.get(stem_of(m.name), "") + shortened(m.text(renamed)) for m in modules)
    return "\n".join(texts), path


def headers(fragment: Any, name: str, source: str = "") -> Iterator[tuple[str, str]]:
    """The name and the comment of the module that an Amaranth fragment gives, and of all below."""
    origin = next(filter(_is_described, fragment.origins or ()), None)
    if origin and origin.__doc__:
        if isinstance(origin, wiring.Component):
            kind = type(origin)
            source = f"{kind.__module__.replace('.', '/')}.py, class {kind.__name__}"
        lines = inspect.cleandoc(origin.__doc__).splitlines()
        latency = getattr(origin, "latency", None)
        unit = "clock" if latency == 1 else "clocks"
        clocks = [] if latency is None else [f"Latency: {latency} {unit}."]
        yield name, _comment([*lines, "", *clocks, f"Source: {source}."])
    for inner, inner_name, _ in fragment.subfragments:
        if inner_name:
            yield from headers(inner, f"{name}.{inner_name}", source)


def _is_described(origin: Any) -> bool:
    return isinstance(origin, wiring.Component) or "__doc__" in vars(origin)


def _comment(lines: list[str]) -> str:
    texts = ("".join(map(_in_ascii, line)) for line in lines)
    wrapped = (part for text in texts for part in textwrap.wrap(text, LINE_LENGTH + 20) or [""])
    return "".join(f"// {line}".rstrip() + "\n" for line in wrapped)


def _in_ascii(character: str) -> str:
    if character in _ASCII or character.isascii():
        return _ASCII.get(character, character)
    name = unicodedata.name(character, "")
    return name.split()[-1].lower() if name.startswith("GREEK") else "?"
