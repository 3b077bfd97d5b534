"""The cases of the reference tables, on channels that the project draws itself.

The expected SINR and BER come from the paper's dense matrices. That model shares only the random
draws with the product: the paths of the channel, the symbols and the unit noise. It does its own
pulse shaping, spreading, scaling, adaptation and evaluation. With the same draws there is no
sampling error, so the tolerance only has to allow for rounding. Each case has its own channel.
"""

import numpy as np
import pytest
from scipy.linalg import circulant
from scipy.stats import norm

from scfde.model.algorithms import TABLE, Scheme
from scfde.model.detector import SideInfo
from scfde.model.link import Transmitter
from scfde.model.link.kernels import add_noise
from scfde.model.link.source import impulse_response
from scfde.model.link.streams import Stream, key
from scfde.model.settings import Settings
from tests.model.detectors import dense
from tests.model.detectors.test_reference import ROWS, frozen_after
from tests.tb.small import long

CASES = [(index, 10, (30, 100), *row) for index, row in enumerate(ROWS)]
CASES += [long(index, 16, (30, 100, 500), *row) for index, row in enumerate(ROWS, len(ROWS))]


class DenseLink:
    """The paper's link at the default sizes, where the prefix makes the channel circular."""

    def __init__(self, settings, realization, lengths):
        self.settings, self.paper, self.lengths = settings, dense.Matrices(settings), lengths
        paths = impulse_response(settings, 0, realization).taps[:100]
        # There are three paths per chip. The small shift avoids the raised cosine's 0/0.
        t = np.arange(settings.taps)[:, None] - np.arange(len(paths)) / 3 + 1e-11
        taps = (np.sinc(t) * np.cos(np.pi * t / 2) / (1 - t**2)) @ paths
        taps /= np.linalg.norm(taps)
        channel = circulant(np.pad(taps, (0, settings.block_chips - len(taps))))
        # The chips that each symbol of each user gives, the wanted user's first.
        spreaders = [np.kron(np.eye(settings.block_size), c[:, None]) for c in self.paper.codes]
        chips = channel @ np.hstack(spreaders)
        variance = 10 ** (-settings.snr_db / 10)
        gain = (np.linalg.norm(chips) ** 2 / settings.block_chips + variance) ** -0.5
        self.truth = SideInfo(gain * taps, gain**2 * variance, settings.users)
        self.mixing = gain * self.paper.f @ chips

        blocks = lengths[-1]
        symbols = Transmitter(settings, 0, realization).symbols(0, blocks)
        noise = np.zeros((blocks, settings.frame_chips), complex)
        add_noise(noise, key(0, realization, Stream.NOISE), 0, self.truth.noise_variance**0.5)
        self.pilots = symbols[0]
        self.z = np.hstack(symbols) @ self.mixing.T + noise[:, settings.prefix :] @ self.paper.f.T

    def detectors(self):
        """The N × M matrix from z to the soft symbols, after each length of training."""
        paper, truth, algorithm = self.paper, self.truth, TABLE[self.settings.algorithm]
        direct = algorithm.scheme is Scheme.DA
        if not algorithm.adaptive:
            linear = paper.wl_mmse if algorithm.widely_linear else paper.da_mmse
            bound = linear(truth) if direct else self.equalizer(truth.channel)
            return [bound] * len(self.lengths)
        rule, found = dense.Rule(self.settings), []
        combiner, spreader = dense.herm(paper.f_n) @ paper.i_e.T, paper.f @ paper.d
        for z, b in zip(self.z, self.pilots, strict=True):
            rule.update(*((combiner * z, b) if direct else ((spreader @ b * paper.f_ml.T).T, z)))
            if rule.updates in self.lengths:
                found.append(combiner * rule.w if direct else self.equalizer(rule.w))
        return found

    def equalizer(self, taps):
        return self.paper.sce_filter(taps, self.truth.noise_variance, self.truth.users)

    def sinr_and_ber(self, detector):
        """The SINR in dB and the Gaussian BER of the first symbol, which stands for all."""
        gains = (detector[0] @ self.mixing).real
        noise = self.truth.noise_variance * np.linalg.norm(detector[0]) ** 2 / 2
        ratio = gains[0] ** 2 / (np.sum(gains[1:] ** 2) + noise)
        return 10 * np.log10(ratio / 2), norm.sf(np.sqrt(ratio))


@pytest.mark.parametrize(("realization", "snr_db", "lengths", "algorithm", "iterations"), CASES)
def test_a_learning_curve_equals_the_dense_models(
    realization, snr_db, lengths, algorithm, iterations
):
    settings = Settings(algorithm=algorithm, iterations=iterations, snr_db=snr_db)
    link = DenseLink(settings, realization, lengths)
    expected = np.array([link.sinr_and_ber(detector) for detector in link.detectors()])
    found = np.array(list(frozen_after(settings, realization, lengths)))
    assert found[:, 0] == pytest.approx(expected[:, 0], abs=1e-6)
    assert found[:, 1] == pytest.approx(expected[:, 1], rel=1e-5, abs=0)
