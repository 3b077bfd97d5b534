"""Counting errors and measuring SINR."""

import numpy as np
import pytest

from scfde.model.errors import InputError
from scfde.model.tally import Tally


def test_tallies_add_up_to_the_definition():
    rng = np.random.default_rng(0)
    symbols = rng.choice([1, -1], (10, 32))
    soft = 0.8 * symbols + rng.normal(0, 0.5, symbols.shape)
    tally = Tally() + Tally.of(soft[:3], symbols[:3]) + Tally.of(soft[3:], symbols[3:])
    amplitude = np.mean(soft * symbols)
    expected = amplitude**2 / (2 * np.mean((soft - amplitude * symbols) ** 2))
    assert tally.sinr_db == pytest.approx(10 * np.log10(expected))
    assert (tally.bits, tally.errors) == (320, np.count_nonzero(soft * symbols < 0))


def test_zero_decides_plus_one_and_sinr_stays_finite():
    silent, perfect = Tally.of([0.0, -0.0, 0.0], [1, 1, -1]), Tally.of([1, -1], [1, -1])
    assert (silent.errors, silent.sinr_db, perfect.sinr_db) == (1, -150, 150)


def test_shapes_must_match():
    with pytest.raises(InputError, match="shape"):
        Tally.of(np.zeros((2, 4)), np.ones(4))
