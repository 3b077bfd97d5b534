"""The formats that ship."""

from importlib.resources import files

import numpy as np
import pytest

from scfde.fixedpoint.formats import HARDWARE_ALGORITHMS, Formats
from scfde.model.settings import Settings
from scfde.rtl.cost import estimate
from scfde.studies.pool import Pool
from scfde.studies.wordlength import Scenario, Suite, measure_loss

pytestmark = pytest.mark.parametrize("algorithm", HARDWARE_ALGORITHMS)


def loss(algorithm, links, channels=20, first=1000):
    scenarios = tuple(Scenario(Settings(algorithm=algorithm, **link)) for link in links)
    with Pool(1) as pool:
        suite = Suite(scenarios, channels, seed=2024, first=first)
        return measure_loss(suite, [Formats.default(algorithm)], pool)[0]


def test_they_lose_at_most_a_tenth_of_a_decibel(algorithm):
    """Converter included, from 0 to 16 dB and 1 to 7 users, during training and after it."""
    found = loss(algorithm, [{"snr_db": s, "users": k} for s in (0, 8, 16) for k in (1, 4, 7)])
    assert found.db <= 0.1, found.worst
    # The converter alone costs more than this, so float is not compared with itself.
    assert found.db > 0.005


def test_they_track_as_float_does(algorithm):
    """On its own decisions, DA-CG loses lock in only one of the two on 4 % of the channels.

    That swamps a mean. More than 3 such channels in 20 have a chance below 1 %.
    """
    link = {"snr_db": 16, "users": 3, "track": True}
    losses = np.array([loss(algorithm, [link], 1, first).db for first in range(1000, 1020)])
    locked = losses[losses < 1]
    assert len(locked) >= (17 if algorithm == "da-cg" else 20)
    assert locked.mean() <= 0.1


def test_they_fit_the_ecp5(algorithm):
    core = estimate(Settings(algorithm=algorithm))
    assert core.multipliers <= 138
    assert core.update_interval <= (16 if "cg" in algorithm else 8)


def test_they_say_what_made_them(algorithm):
    text = (files("scfde.fixedpoint") / "defaults" / f"{algorithm}.toml").read_text("utf-8")
    assert f"scfde wordlength --algorithm {algorithm} --max-loss 0.05" in text
