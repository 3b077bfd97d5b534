# amaranth: UnusedElaboratable=no
"""The detector core as a design."""

import json
from dataclasses import replace
from typing import Any, NamedTuple

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.flow.builds.design import Design, cached_text, elaborate_once, elaborate_with_paths
from scfde.model.settings import Settings, built_in_settings
from scfde.rtl.arithmetic.pipeline import Probe, tally_only
from scfde.rtl.core import Core
from scfde.rtl.core.top import Timing


def core_design(settings: Settings, formats: Formats | None = None) -> Design:
    """The Verilog of `scfde.rtl.core.Core`, as the module `scfde_core`."""
    formats = checked_formats(settings, formats)
    built_in = _built_in(settings)
    return elaborate_once(
        lambda: Core(Settings.from_dict(built_in), formats), "scfde_core", [built_in, formats]
    )


class Watched(NamedTuple):
    """A cast in a core, with the paths of its result and of its valid flag in the Verilog."""

    probe: Probe
    path: str
    valid_path: str


def watched_core(settings: Settings, formats: Formats) -> tuple[Design, list[Watched]]:
    """`core_design`, elaborated afresh, and its casts."""
    core = Core(Settings.from_dict(_built_in(settings)), formats)
    design, path = elaborate_with_paths(core, "scfde_core")
    return design, [
        Watched(p, path(p.module, p.word.value), path(p.module, p.valid.value)) for p in core.probes
    ]


def full_rate_interval(settings: Settings, formats: Formats) -> int:
    """`Core.free_running_interval`, without building the core each time."""
    return int(_timing(settings, formats)[0])


def core_timing(settings: Settings, formats: Formats) -> Timing:
    """The same for `Core.timing`."""
    return Timing(*_timing(settings, formats)[1:])


def _timing(settings: Settings, formats: Formats) -> Any:
    @tally_only()
    def measured() -> str:
        core = Core(replace(settings, front_end=False), formats)
        return json.dumps([core.free_running_interval, *core.timing])

    key = ["timing", _built_in(settings), settings.iterations, formats]
    return json.loads(cached_text(key, measured))


def _built_in(settings: Settings) -> dict[str, Any]:
    """The core is given no other settings, so that a sweep over the rest elaborates it once.

    The step goes along because the default one may not fit the formats. A core alone has no front
    end, whose notes would change nothing in its timing.
    """
    return built_in_settings(replace(settings, front_end=False)) | {"mu_w": settings.mu_w}
