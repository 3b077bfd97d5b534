"""Small cores, which build and run quickly. Tests that use the same one share its builds."""

import pytest

from scfde.model.algorithms import HARDWARE_ALGORITHMS
from scfde.model.settings import Settings

WITH_PILOTS = [algorithm for algorithm in HARDWARE_ALGORITHMS if not algorithm.has_preamble]
OPTIONS = ["--block-size", "8", "--spreading", "2", "--prefix", "3", "--set", "taps=3"]


def small(algorithm="da-lms", **changes):
    sizes = {"block_size": 8, "spreading": 2, "prefix": 3, "taps": 3}
    return Settings.from_dict({"algorithm": algorithm, **sizes, **changes})


def wide(algorithm="da-lms", **changes):
    """The smallest core of four symbols per clock."""
    return small(algorithm, **{"block_size": 16, "symbols_per_clock": 4, **changes})


def long(*values, **options):
    """A set of parameters that only `make long-test` runs."""
    return pytest.param(*values, marks=pytest.mark.long, **options)


def long_except(values, *usual):
    """All `values` as parameters, of which `make test` runs only the `usual` ones."""
    assert set(usual) <= set(values)
    return [value if value in usual else long(value) for value in values]


QPSK = small(modulation="qpsk", carrier_loop=True)
PLAIN = {"block_size": 512, "spreading": 1, "prefix": 64, "taps": 65, "modulation": "qpsk"}
PACKETS = wide("sce-golay", carrier_loop=True, buffer_blocks=128)
