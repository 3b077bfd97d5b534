import numpy as np
import pytest

from scfde.fixedpoint import fft, tables
from scfde.fixedpoint.arithmetic import format_table
from scfde.fixedpoint.core import BLOCK_SIZES
from scfde.fixedpoint.filter import FFT
from scfde.fixedpoint.formats import Format, Formats

FINE = Formats.default("da-lms").replace(
    diagonal=Format(16, 16), twiddle=Format(18, 16), fft=Format(28, 20)
)


def transformed(transform, words, fraction):
    """`words` is 2 × places × lanes."""
    flat, plan = words.reshape(2, -1).copy(), fft.twiddles(*words.shape[1:], FINE)
    fraction = transform(format_table(FINE), FFT, plan, flat, fraction)
    re, im = flat.reshape(words.shape) / 2.0**fraction
    return re + 1j * im


@pytest.mark.parametrize("size", BLOCK_SIZES)
@pytest.mark.parametrize("lanes", [1, 4])
def test_both_directions_are_dfts(size, lanes):
    words = np.random.default_rng(size).integers(-128, 128, (2, size, lanes))
    x, order = (words[0] + 1j * words[1]) / 32, tables.bit_reversed(size)
    scale = tables.spectrum_power(size) ** 0.5
    forward = np.fft.fft(x, axis=0, norm="ortho")[order] * scale
    inverse = np.fft.ifft(x[order], axis=0, norm="ortho") / scale
    assert abs(transformed(fft.forward, words, 5) - forward).max() < 5e-4
    assert abs(transformed(fft.inverse, words, 5) - inverse).max() < 5e-4


def test_the_most_negative_word_never_wraps():
    words = np.full((2, 32, 1), -128)
    words[:, 1::4] = 0
    expected = np.fft.fft(words[0] + 1j * words[1], axis=0)[tables.bit_reversed(32)] / 32 / 8
    assert abs(transformed(fft.forward, words, 5) - expected).max() < 5e-4


def test_the_papers_size_needs_one_general_twiddle():
    assert [bool((turns % 4).any()) for turns in tables.twiddle_exponents(32)].count(True) == 1
