"""Adaptive SC-FDE detectors for multiuser DS-UWB, from golden model to verified FPGA core.

These names are enough to simulate a link, to run a detector on any engine and to measure its BER.
Each is imported when it is first used, so `import scfde` takes no time.

>>> import scfde
>>> settings = scfde.Settings(algorithm="da-rls", snr_db=16)
>>> link, detector = scfde.Link(settings), scfde.Engine("fixed").open(settings)
>>> chips, symbols = link.send(120)
>>> soft = detector.process(chips, pilots=symbols[:100])
>>> int((soft[100:] * symbols[100:] < 0).sum())
0
"""

import importlib
from typing import TYPE_CHECKING

from scfde.version import __version__

__all__ = [
    "Detector",
    "Engine",
    "Format",
    "Formats",
    "InputError",
    "Link",
    "Mode",
    "Plan",
    "Pool",
    "Results",
    "Rule",
    "Settings",
    "__version__",
    "load_results",
    "parameter",
    "run_study",
    "signal",
    "state",
    "sweep",
]

if TYPE_CHECKING:
    from scfde.fixedpoint.formats import Format, Formats
    from scfde.model.detector import Detector, Mode
    from scfde.model.errors import InputError
    from scfde.model.link import Link
    from scfde.model.own.rule import Rule, parameter, signal, state
    from scfde.model.settings import Settings
    from scfde.studies.ber import Plan, Results, load_results, run_study, sweep
    from scfde.studies.engines import Engine
    from scfde.studies.pool import Pool
else:
    _HOMES = {
        "fixedpoint.formats": ("Format", "Formats"),
        "model.detector": ("Detector", "Mode"),
        "model.errors": ("InputError",),
        "model.link": ("Link",),
        "model.own.rule": ("Rule", "parameter", "signal", "state"),
        "model.settings": ("Settings",),
        "studies.ber": ("Plan", "Results", "load_results", "run_study", "sweep"),
        "studies.engines": ("Engine",),
        "studies.pool": ("Pool",),
    }

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"scfde.{home}"), name)
        raise AttributeError(f"module 'scfde' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
