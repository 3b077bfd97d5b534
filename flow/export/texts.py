"""Filling the templates of the exported files."""

from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.wrapper.meters import error_fraction, power_fraction
from scfde.flow.framing import chips_per_beat
from scfde.model.settings import Settings
from scfde.rtl.bus.description import Field
from scfde.rtl.bus.registers import hardware_settings, register_map
from scfde.version import __version__


def describe(
    settings: Settings, formats: Formats, training: int, top: str, stored: bool = False
) -> dict[str, Any]:
    """The facts about a core that every template can use."""
    return {
        "top": top,
        "version": __version__,
        "settings": hardware_settings(settings),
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
