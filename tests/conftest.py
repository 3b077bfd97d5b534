"""What all tests share."""

import gc
import os

import pytest
from hypothesis import settings

from scfde.scripts.process import COLLECTION_THRESHOLD

# The tests run in parallel processes; threads inside each would only compete.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("scfde", derandomize=True, deadline=None, database=None)
settings.load_profile("scfde")
gc.set_threshold(COLLECTION_THRESHOLD)


def pytest_collection_finish():
    """The modules and the tests stay to the end, so the garbage collector may pass them over."""
    gc.freeze()


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are made, but saved as blank ones. Rendering takes most of a short study's time."""
    from scfde.studies.plots.style import Figure, StyledFigure

    def save_blank(_, file, **options):
        Figure((1, 1)).savefig(file, **options)

    monkeypatch.setattr(StyledFigure, "savefig", save_blank)


@pytest.fixture(params=["verilator", "icarus"])
def simulator(request):
    """Runs a test under each simulator."""
    return request.param
