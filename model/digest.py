"""The digest of scfde's own source, under which every cache stores its work.

Compiled kernels, generated Verilog, builds and checkpoints each name the folders that they can
depend on. Since imports point one way, that is usually their layer and those below it.
"""

import hashlib
import os
from functools import cache
from pathlib import Path

from scfde.version import __version__

LAYERS = ("model", "fixedpoint", "rtl", "flow", "tb", "studies")
SKIPPED = {"__pycache__", "plots"}  # Nothing that is cached depends on the plots.


def layers_up_to(layer: str) -> tuple[str, ...]:
    """A layer and all that it may import.

    >>> layers_up_to("rtl")
    ('model', 'fixedpoint', 'rtl')
    """
    return LAYERS[: LAYERS.index(layer) + 1]


@cache
def source_digest(*folders: str) -> str:
    """A digest of every file in these folders of the package, by default in all `LAYERS`."""
    starts = tuple(f"{folder}/" for folder in folders or LAYERS)
    lines = (f"{name} {digest}" for name, digest in _FILES.items() if name.startswith(starts))
    return hashlib.sha256("\n".join([__version__, *lines]).encode()).hexdigest()[:32]


def _files() -> dict[str, str]:
    root, digests = Path(__file__).parents[1], {}
    for folder, inner, names in (entry for layer in LAYERS for entry in os.walk(root / layer)):
        inner[:] = set(inner) - SKIPPED
        for path in (Path(folder, name) for name in names if not name.startswith(".")):
            digest = hashlib.sha256(path.read_bytes()).hexdigest()
            digests[path.relative_to(root).as_posix()] = digest
    return dict(sorted(digests.items()))


# Taken at import, so that it describes the code that is running and not a later edit.
_FILES = _files()
