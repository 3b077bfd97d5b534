# amaranth: UnusedElaboratable=no
"""The Verilog that is exported, tested and routed."""

import re

from amaranth.lib import wiring

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.flow.builds import Design, elaborate_once
from scfde.flow.export.files import TIMESCALE, check_name, plain_names
from scfde.flow.export.texts import comment, describe, render
from scfde.flow.export.vectors import pilot_words
from scfde.model.arrays import Int8
from scfde.model.detector import schedule
from scfde.model.errors import InputError
from scfde.model.settings import Settings, default_training, with_training
from scfde.rtl.axi.ports import axi_members
from scfde.rtl.axi.registers import hardware_settings
from scfde.rtl.axi.top import AxiCore

DEFAULT_TOP = "scfde_axi"


def axi_design(
    settings: Settings,
    formats: Formats | None = None,
    *,
    training: int | None = None,
    top: str = DEFAULT_TOP,
    pilots: Int8 | None = None,
) -> Design:
    """The core behind its AXI ports, headed by its settings. The clock is `aclk`.

    After a reset it trains on `training` blocks, by default on `pilots` or for `default_training`.
    Every module's name begins with `top`, so cores of different names can share a design.
    `pilots`, blocks × N of ±1, fill the pilot RAM.
    """
    check_name(top)
    chosen = checked_formats(settings, formats)
    training = training_blocks(settings, training, pilots)
    settings = with_training(settings, training)
    stored = stored_pilots(settings, training, pilots)
    banner = render("banner", **describe(settings, chosen, training, top, bool(stored)))
    parameters = [hardware_settings(settings), chosen.to_dict(), training, stored]
    design = elaborate_once(lambda: AxiCore(settings, chosen, training, stored), top, parameters)
    return Design(top, f"{comment(banner)}\n\n{TIMESCALE}{_tidy(design, chosen, settings)}")


def training_blocks(settings: Settings, training: int | None, pilots: Int8 | None = None) -> int:
    """`training` if it is given, else the number of `pilots`, else the default."""
    if training is not None:
        return training
    return default_training(settings) if pilots is None else len(pilots)


def stored_pilots(settings: Settings, training: int, pilots: Int8 | None) -> list[int]:
    """The words that the pilot RAM starts with, one for each block of `pilots`."""
    if pilots is None:
        return []
    if settings.algorithm.has_preamble:
        raise InputError(f"{settings.algorithm} trains on its preamble, and has no pilot RAM")
    if not settings.packets:
        raise InputError("only a core with --packets has a pilot RAM to fill")
    if len(pilots) != training:
        raise InputError(f"the pilots fill {len(pilots)} blocks, but --train is {training}")
    return pilot_words(schedule(settings, training, pilots, None)[0])


def _tidy(design: Design, formats: Formats, settings: Settings) -> str:
    """List the top module's ports first, bus by bus, and give the other modules plain names."""
    top, ports = design.name, design.ports
    members = wiring.Signature(axi_members(settings, formats)).members.flatten()
    names = ["_".join(path) for path, member in members if member.is_port]
    lines = [f"module {top} (", ",\n".join(f"  {name}" for name in names), ");"]
    for name in names:
        width, output = ports[name]
        bits = f"[{width - 1}:0] " if width > 1 else ""
        lines.append(f"  {'output' if output else 'input'} {bits}{name};")

    def reopened(module: re.Match[str]) -> str:
        # Each port keeps its net type, which `default_nettype none asks for.
        return "\n".join(lines) + re.sub(r"^  (input|output) ", "  ", module[1], flags=re.M)

    text = re.sub(
        rf"^module {top}\(.*?\);(.*?^endmodule)", reopened, design.verilog, flags=re.M | re.S
    )
    return plain_names(text, top)
