"""The ranges equal what the casts were given."""

import numpy as np
import pytest

from scfde.fixedpoint.detector import FixedDetector, RangeProbe, quantize
from scfde.fixedpoint.formats import HARDWARE_ALGORITHMS, Format
from scfde.fixedpoint.ranges import OCTAVES, Range
from scfde.model.detector import schedule
from scfde.model.link import Link
from scfde.model.settings import Settings


def counts(**by_octave):
    return tuple(by_octave.get(f"k{octave}", 0) for octave in OCTAVES)


@pytest.mark.parametrize("algorithm", HARDWARE_ALGORITHMS)
def test_against_a_trace(algorithm):
    settings = Settings(algorithm=algorithm)
    chips, symbols = Link(settings).send(10)
    chips *= 3
    pilots = symbols[: settings.preamble_frames]
    probe, plain = RangeProbe(settings), FixedDetector(settings)
    soft = probe.process(chips, pilots)
    casts = plain.trace(quantize(chips, plain.formats), *schedule(settings, 10, pilots, None))
    assert np.array_equal(soft, FixedDetector(settings).process(chips, pilots))
    for name in {cast.signal for cast in casts}:
        values = np.concatenate([c.exact * 2.0**-c.fraction for c in casts if c.signal == name])
        seen, fmt = probe.ranges[name], plain.formats[name]
        assert (seen.count, seen.low, seen.high) == (values.size, values.min(), values.max())
        assert seen.saturations == plain.saturations_by_signal[name]
        assert seen.underflows(fmt) == np.count_nonzero((values != 0) & (abs(values) < fmt.lsb / 2))
        assert 2.0 ** (seen.whole_bits() - 1) <= abs(values).max() < 2.0 ** seen.whole_bits()
    converter = probe.ranges["input"]
    assert converter.high == pytest.approx(max(chips.real.max(), chips.imag.max()))
    assert converter.saturations == probe.clipped > 0


def test_whole_bits_let_a_share_saturate():
    seen = Range(1000, -5, 5, 0, counts(k0=990, k1=9, k3=1))
    assert [seen.whole_bits(share) for share in (0, 0.001, 0.009, 0.01, 1)] == [3, 1, 1, 0, 0]
    assert seen.underflows(Format(8, -1)) == 990


def test_ranges_add():
    total = Range() + Range(2, -1, 0.5, 1, counts(k0=2)) + Range(1, 0, 3, 0, counts(k2=1))
    assert total == Range(3, -1, 3, 1, counts(k0=2, k2=1))
