"""The models of the gain and the meters, against floating point."""

import numpy as np
import pytest

from scfde.fixedpoint import wrapper
from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.wrapper import GAIN_STEPS, amplify, gain_value
from scfde.model.errors import InputError

FORMATS = Formats.default("da-lms")
WORDS = np.arange(-128, 128)


@pytest.mark.parametrize("step", GAIN_STEPS)
def test_the_gain_rounds_to_even_and_counts_what_it_clips(step):
    exact = np.rint(WORDS * gain_value(step))
    words, clipped = amplify(WORDS, step, FORMATS)
    assert np.array_equal(words, exact.clip(-128, 127))
    assert clipped == np.count_nonzero(words != exact)
    assert 20 * np.log10(gain_value(step)) == pytest.approx(3.01 * step, abs=0.55)


def test_a_step_out_of_range_is_refused():
    with pytest.raises(InputError, match="-8 to 7"):
        gain_value(8)


@pytest.mark.parametrize("fmt", [Format(8, 5), Format(16, 13)])
def test_the_meters_read_mean_squares(fmt):
    formats, rng = FORMATS.replace(input=fmt, soft=fmt), np.random.default_rng(0)
    count = 1000
    beats = np.rint(rng.normal(0, 0.5**0.5, (count, 4, 2)) / fmt.lsb).astype(int)
    total, chips = wrapper.input_power(beats, np.arange(count) % 10 == 0, formats)
    assert chips == 900
    assert total / chips / 2 ** wrapper.power_fraction(formats) == pytest.approx(1, abs=4 / 30)
    targets = rng.choice([-1, 1], (count, 1))
    total, symbols = wrapper.error_energy((targets * 0.75 / fmt.lsb).astype(int), targets, formats)
    assert total / symbols / 2 ** wrapper.error_fraction(formats) == 0.25**2
