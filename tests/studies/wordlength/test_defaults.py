"""The formats that ship."""

from importlib.resources import files

import pytest

from scfde.fixedpoint.formats import HARDWARE_ALGORITHMS, Formats
from scfde.model.settings import Settings
from scfde.rtl.cost import estimate
from scfde.studies.pool import Pool
from scfde.studies.wordlength import Scenario, Suite, measure_loss

pytestmark = pytest.mark.parametrize("algorithm", HARDWARE_ALGORITHMS)


def loss(algorithm, links):
    scenarios = tuple(Scenario(Settings(algorithm=algorithm, **link)) for link in links)
    with Pool(1) as pool:
        suite = Suite(scenarios, channels=20, seed=2024, first=1000)
        return measure_loss(suite, [Formats.default(algorithm)], pool)[0]


def test_they_lose_at_most_a_tenth_of_a_decibel(algorithm):
    """Converter included, from 0 to 16 dB and 1 to 7 users, during training and after it."""
    found = loss(algorithm, [{"snr_db": s, "users": k} for s in (0, 8, 16) for k in (1, 4, 7)])
    assert found.db <= 0.1, found.worst
    # The converter alone costs more than this, so float is not compared with itself.
    assert found.db > 0.005


def test_they_track_as_float_does(algorithm):
    assert loss(algorithm, [{"snr_db": 16, "users": 3, "track": True}]).db <= 0.1


def test_they_fit_the_ecp5(algorithm):
    core = estimate(Settings(algorithm=algorithm))
    assert core.multipliers <= 138
    assert core.update_interval <= (16 if "cg" in algorithm else 8)


def test_they_say_what_made_them(algorithm):
    text = (files("scfde.fixedpoint") / "defaults" / f"{algorithm}.toml").read_text("utf-8")
    assert f"scfde wordlength --algorithm {algorithm} --max-loss 0.05" in text
