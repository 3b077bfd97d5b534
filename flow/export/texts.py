"""Filling the templates of the exported files, with the constraints and flows of syn/."""

import inspect
import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.solver_tables import OFFSET
from scfde.fixedpoint.wrapper import error_fraction, power_fraction
from scfde.flow.framing import chips_per_beat
from scfde.flow.synth import annealing, carries, floorplan, netlist, packed, replicate, spreading
from scfde.flow.synth.nextpnr import Target, device_options, package_pins
from scfde.flow.synth.yosys import synthesis_command
from scfde.model.errors import InputError
from scfde.model.front_end.layout import Layout
from scfde.model.settings import Settings
from scfde.rtl.axi.description import Field
from scfde.rtl.axi.registers import hardware_settings, register_map
from scfde.version import __version__

VIVADO_PART = "xczu3eg-sbva484-1-e"
_IMPORT = re.compile(r"^((?:from \S+ )?import) (\([^)]*\)|.*)\n", re.MULTILINE)


def describe(
    settings: Settings, formats: Formats, training: int, top: str, stored: bool = False
) -> dict[str, Any]:
    """The facts about a core that every template can use."""
    pair = settings.preamble.pair.tolist()
    return {
        "top": top,
        "version": __version__,
        "settings": hardware_settings(settings),
        "has_preamble": settings.algorithm.has_preamble,
        "preamble_pair": ["".join("+-"[chip < 0] for chip in word) for word in pair],
        "offset_fraction": OFFSET.fraction,
        "front_end": Layout(settings.packet_format) if settings.front_end else None,
        "lanes": chips_per_beat(settings),
        "formats": formats,
        "registers": register_map(settings, formats, training, stored),
        "power_fraction": power_fraction(formats),
        "error_fraction": error_fraction(formats),
    }


def render(template: str, **facts: Any) -> str:
    """The text of templates/`template`.j2."""
    return _environment().get_template(f"{template}.j2").render(facts)


def comment(text: str) -> str:
    """`text` as a comment of C or Verilog."""
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in text.splitlines()), " */"])


def _span(field: Field) -> str:
    if field.choices:
        return ", ".join(f"{value} {name}" for value, name in enumerate(field.choices))
    low, high = field.values[0], field.values[-1]
    if low == high:
        return str(low)
    return "0, 1" if (low, high) == (0, 1) else f"{low} to {high}"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "comment": comment,
        "span": _span,
        "hex": lambda value, digits=8: f"0x{value:0{digits}X}",
    }
    return environment


def implementation_facts(top: str, mhz: float) -> dict[str, Any]:
    """What the templates say of the flows, which is what `scfde synth` does."""
    if not 1 <= mhz <= 1000:
        raise InputError(f"the clock must be 1 to 1000 MHz, not {mhz:g}")
    target = Target(mhz=mhz)
    # By hand, nobody reads nextpnr's report, so a missed clock must stop it.
    options = [option for option in device_options(target) if option != "--timing-allow-fail"]
    return {
        "mhz": mhz,
        "synthesis": synthesis_command(top),
        "pins": package_pins(target),
        "nextpnr": options,
        "part": VIVADO_PART,
    }


def implementation_files(facts: dict[str, Any]) -> dict[str, str]:
    """The text of each file by its path."""
    top = facts["top"]
    return {
        f"syn/{top}.lpf": render("clock.lpf", **facts),
        f"syn/{top}.xdc": render("clock.xdc", **facts),
        f"syn/{top}.ys": render("yosys.ys", **facts),
        f"syn/{top}_yosys.tcl": render("yosys.tcl", **facts),
        f"syn/{top}_vivado.tcl": render("vivado.tcl", **facts),
        f"syn/{top}_floorplan.py": render("floorplan.py", **facts, **_steps()),
    }


def _steps() -> dict[str, Any]:
    """The source of the steps between Yosys and nextpnr, to make one script that needs no scfde."""
    modules = (floorplan, replicate, carries, packed, spreading, annealing, netlist)
    imports: dict[str, set[str]] = defaultdict(set)
    steps = []
    for source in map(inspect.getsource, modules):
        for start, names in _IMPORT.findall(source):
            imports[start] |= {name.strip("()\n ") for name in names.split(",")} - {""}
        _, heading, code = source.split('"""', 2)
        comment = "".join(f"# {line}".rstrip() + "\n" for line in heading.splitlines())
        steps.append(f"{comment}\n{_IMPORT.sub('', code).strip()}")
    lines = [f"{start} {', '.join(sorted(names))}\n" for start, names in sorted(imports.items())]
    return {"imports": [line for line in lines if "scfde" not in line], "steps": steps}
