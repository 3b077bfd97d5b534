# amaranth: UnusedElaboratable=no
"""The detector core as a design."""

from typing import Any

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.settings import Settings
from scfde.rtl.core import Core
from scfde.tb.builds.design import Design, elaborate_once, remember

# The core is given no other settings, so a sweep over the rest elaborates it once.
_BUILT_IN = ("algorithm", "block_size", "spreading", "prefix", "forgetting", "delta", "mu_w")


def core_design(settings: Settings, formats: Formats | None = None) -> Design:
    """The Verilog of `scfde.rtl.core.Core`, as the module `scfde_core`."""
    formats = checked_formats(settings, formats)
    built_in = _built_in(settings)
    return elaborate_once(
        lambda: Core(Settings.from_dict(built_in), formats), "scfde_core", [built_in, formats]
    )


def full_rate_interval(settings: Settings, formats: Formats) -> int:
    """`Core.free_running_interval`, without building the core each time."""
    key = ["interval", _built_in(settings), settings.iterations, formats]
    return int(remember(key, lambda: str(Core(settings, formats).free_running_interval)))


def _built_in(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in _BUILT_IN}
