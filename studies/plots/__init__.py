"""Plots, with one module per subject and one style.

After `from scfde.studies import plots`, a module such as `plots.curves` is imported when it is
first used. So matplotlib is loaded only by a run that draws something.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["channel", "chart", "curves", "detector", "packets", "paper", "style", "words"]

if TYPE_CHECKING:
    from scfde.studies.plots import channel, chart, curves, detector, packets, paper, style, words
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return importlib.import_module(f"{__name__}.{name}")
