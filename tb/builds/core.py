"""The detector core as a design."""

from dataclasses import asdict

from amaranth.lib import wiring

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.settings import Settings
from scfde.tb.builds.design import Design, elaborate_once

# What only the link or the host reads: a sweep over these elaborates the core once.
NOT_IN_THE_CORE = ("snr_db", "users", "codes", "channel", "taps", "track", "side_info", "mu_h")


def core_design(settings: Settings, formats: Formats | None = None) -> Design:
    """The Verilog of `scfde.rtl.core.Core`, as the module `scfde_core`."""
    chosen = checked_formats(settings, formats)

    def make() -> wiring.Component:
        from scfde.rtl.core import Core

        return Core(settings, chosen)

    built_in = {name: v for name, v in asdict(settings).items() if name not in NOT_IN_THE_CORE}
    return elaborate_once(make, "scfde_core", [built_in, chosen.to_dict()])
