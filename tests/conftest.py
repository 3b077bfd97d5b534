"""What all tests share."""

import os

import pytest
from hypothesis import settings

# The tests run in parallel processes; threads inside each would only compete.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("scfde", derandomize=True, deadline=None, database=None)
settings.load_profile("scfde")


@pytest.fixture(params=["verilator", "icarus"])
def simulator(request):
    """Runs a test under each simulator."""
    return request.param
