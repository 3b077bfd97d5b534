"""A detector of your own, studied beside the built-in ones.

Run this file, or give it to `scfde ber` or `scfde detect` as the algorithm:

    scfde ber --algorithm da-lms,examples/own_detector.py:NormalisedLms --snr 4,8,12
"""

import numpy as np

import scfde


class NormalisedLms(scfde.Detector):
    """LMS in each bin, with the step divided by that bin's power."""

    step = 0.1

    def __init__(self, settings, side_info=None):
        super().__init__(settings, side_info)
        self.taps = np.zeros((settings.block_size, settings.spreading), dtype=complex)

    def detect(self, frames, pilots, modes):
        chips = frames[:, self.settings.prefix :].reshape(-1, *self.taps.shape)
        soft, modulation = np.empty(pilots.shape), self.settings.modulation
        for block, bins in enumerate(np.fft.fft(chips, axis=1, norm="ortho")):
            output = (bins * self.taps).sum(axis=1)
            soft[block] = modulation.values(np.fft.ifft(output, norm="ortho"))
            if modes[block] != scfde.Mode.FROZEN:
                decided = np.where(soft[block] < 0, -1, 1)
                target = pilots[block] if modes[block] == scfde.Mode.TRAIN else decided
                error = np.fft.fft(modulation.points(target), norm="ortho") - output
                power = 1e-3 + (abs(bins) ** 2).sum(axis=1)
                self.taps += self.step * bins.conj() * (error / power)[:, None]
        return soft

    @property
    def weights(self):
        """Optional: with it, studies can also give the semi-analytic BER."""
        return self.taps


if __name__ == "__main__":
    trials = scfde.sweep([NormalisedLms, "da-lms", "da-rls"], snr_db=10)
    plan = scfde.Plan(realizations=20, train=100, test=200)
    for point in scfde.run_study(trials, plan).records:
        print(f"{point.algorithm:14} BER {point.ber:.1e}, SINR {point.sinr_db:.2f} dB")
