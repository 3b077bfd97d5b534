"""From an Amaranth component to Verilog and to something that runs, each step cached."""

from scfde.tb.builds.cache import cached
from scfde.tb.builds.core import core_design
from scfde.tb.builds.design import Design, Port, elaborate, elaborate_once
from scfde.tb.builds.verilator import build_library, build_program

__all__ = [
    "Design",
    "Port",
    "build_library",
    "build_program",
    "cached",
    "core_design",
    "elaborate",
    "elaborate_once",
]
