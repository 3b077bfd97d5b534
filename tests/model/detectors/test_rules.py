"""Every rule's kernel against the plain NumPy form in the same file."""

import numpy as np
import pytest

from scfde.model.algorithms import TABLE, Scheme
from scfde.model.detectors import open_detector
from scfde.model.detectors.rules import float_rule
from scfde.model.link import Link, spreading_codes
from scfde.model.settings import Settings

BLOCKS = 300  # past the last gear


def direct_problem(settings, chips, symbols):
    """v and B of each block."""
    phases = chips.reshape(len(chips), settings.block_size, settings.spreading)
    return np.fft.fft(phases, axis=1, norm="ortho"), np.fft.fft(symbols, norm="ortho")


def sce_problem(settings, chips, symbols):
    """A and z of each block. Column l of A is the DFT of the user's chips, delayed by l."""
    sent = np.kron(symbols, spreading_codes(settings)[0])
    delayed = np.stack([np.roll(sent, lag, axis=1) for lag in range(settings.taps)], axis=2)
    return np.fft.fft(delayed, axis=1, norm="ortho"), np.fft.fft(chips, norm="ortho")


SCHEMES = {Scheme.DA: (direct_problem, "weights"), Scheme.SCE: (sce_problem, "channel_estimate")}


@pytest.mark.parametrize("name", [name for name, row in TABLE.items() if row.rule])
def test_the_kernel_equals_the_numpy_rule(name):
    # Twelve bins fill only six lanes of each group, and no setting of a rule is at its default.
    settings = Settings(
        algorithm=name,
        block_size=12,
        spreading=4,
        prefix=9,
        taps=9,
        users=2,
        iterations=3,
        forgetting=0.99,
        delta=0.4,
        mu_w=0.02,
        mu_h=0.003,
    )
    link = Link(settings, seed=5)
    frames, symbols = link.send(BLOCKS)
    problem, adapted = SCHEMES[TABLE[name].scheme]
    regressors, targets = problem(settings, frames[:, settings.prefix :], symbols)
    for blocks in (3, BLOCKS):
        detector = open_detector(settings, link.side_info)
        detector.process(frames[:blocks], symbols[:blocks])
        expected = float_rule(settings).reference(settings, regressors[:blocks], targets[:blocks])
        assert abs(expected).max() > 0.01
        assert abs(getattr(detector, adapted) - expected).max() < 1e-9
