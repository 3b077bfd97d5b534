"""The detector core as a design."""

from amaranth.lib import wiring

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.settings import Settings
from scfde.tb.builds.design import Design, elaborate_once

# The core is given no other settings, so a sweep over the rest elaborates it once.
_BUILT_IN = ("algorithm", "block_size", "spreading", "prefix", "forgetting", "delta", "mu_w")


def core_design(settings: Settings, formats: Formats | None = None) -> Design:
    """The Verilog of `scfde.rtl.core.Core`, as the module `scfde_core`."""
    chosen = checked_formats(settings, formats)
    built_in = {name: getattr(settings, name) for name in _BUILT_IN}

    def make() -> wiring.Component:
        from scfde.rtl.core import Core

        return Core(Settings.from_dict(built_in), chosen)

    return elaborate_once(make, "scfde_core", [built_in, chosen.to_dict()])
