# amaranth: UnusedElaboratable=no
"""The formats that ship."""

import numpy as np
import pytest

from scfde.fixedpoint.formats import HARDWARE_ALGORITHMS, Format, Formats
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.pipeline import tally_only
from scfde.rtl.core import Core
from scfde.rtl.cost import estimate
from scfde.studies.pool import Pool
from scfde.studies.wordlength import Scenario, Suite, measure_loss
from scfde.studies.wordlength.scenarios import strong_users

every_algorithm = pytest.mark.parametrize("algorithm", HARDWARE_ALGORITHMS)


def long_apart_from(*usual):
    """Every hardware algorithm, with all but these left to `make long-test`."""
    return [
        pytest.param(name, marks=() if name in usual else pytest.mark.long)
        for name in HARDWARE_ALGORITHMS
    ]


def loss(algorithm, links, channels=20, first=1000):
    scenarios = tuple(Scenario(Settings(algorithm=algorithm, **link)) for link in links)
    with Pool(1) as pool:
        suite = Suite(scenarios, channels, seed=2024, first=first)
        return measure_loss(suite, [Formats.default(algorithm)], pool)[0]


@pytest.mark.parametrize("algorithm", long_apart_from("da-rls", "da-cg"))
def test_they_lose_at_most_a_tenth_of_a_decibel(algorithm):
    """Converter included, from 0 to 16 dB and 1 to 7 users, during training and after it."""
    found = loss(algorithm, [{"snr_db": s, "users": k} for s in (0, 8, 16) for k in (1, 4, 7)])
    assert found.db <= 0.1, found.worst
    # The converter alone costs more than this, so float is not compared with itself.
    assert found.db > 0.005


@every_algorithm
def test_they_track_as_float_does(algorithm):
    """On its own decisions, DA-CG loses lock in only one of the two on 4 % of the channels.

    That swamps a mean. More than 3 such channels in 20 have a chance below 1 %.
    """
    link = {"snr_db": 16, "users": 3, "track": True}
    losses = np.array([loss(algorithm, [link], 1, first).db for first in range(1000, 1020)])
    locked = losses[losses < 1]
    assert len(locked) >= (17 if algorithm == "da-cg" else 20)
    assert locked.mean() <= 0.1


@every_algorithm
def test_they_fit_the_ecp5(algorithm):
    core = estimate(Settings(algorithm=algorithm))
    assert core.multipliers <= 138
    assert core.update_interval <= (16 if "cg" in algorithm else 8)


@pytest.mark.parametrize("algorithm", long_apart_from("da-rls", "wl-cg"))
def test_the_wide_core_fits_with_no_product_past_18_bits(algorithm):
    """The AXI wrapper takes 6 of the device's 156 multipliers."""
    settings = Settings(algorithm=algorithm, symbols_per_clock=4)
    with tally_only():
        products = Core(settings).usage.products
    assert len(products) <= 150
    assert max(map(max, products)) <= 18


@pytest.mark.parametrize(
    ("users", "train", "channels"),
    [(3, 500, 12), (7, 500, 12), pytest.param(7, 12_000, 8, marks=pytest.mark.long)],
)
@every_algorithm
def test_they_hold_beside_users_20_db_stronger(algorithm, users, train, channels):
    """Against float on the same 8-bit chips. The standard error is at most 0.05 dB."""
    scenario = strong_users(Settings(algorithm=algorithm, snr_db=16, users=users), train)
    if algorithm.has_preamble:  # Its runs are short, and a rare channel is off by a decibel.
        channels *= 10
    with Pool(1) as pool:
        suite = Suite((scenario,), channels, seed=2024)
        (found,) = measure_loss(suite, [Formats.default(algorithm)], pool)
    assert abs(found.worst.loss_db) <= 0.2, found.worst


@every_algorithm
def test_they_keep_the_words_of_the_ports(algorithm):
    soft = {"da-lms": (12, 10), "wl-cg": (11, 8), "wl-cg-geared": (12, 9), "wl-lms": (12, 9)}
    formats = Formats.default(algorithm)
    assert formats["input"] == Format(8, 5)
    assert (formats["soft"].width, formats["soft"].fraction) == soft.get(algorithm, (13, 10))
