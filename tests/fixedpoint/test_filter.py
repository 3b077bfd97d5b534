"""A trainer that sees no errors can drive the filter of either model."""

import sys
from types import SimpleNamespace

import numpy as np

from scfde.fixedpoint import carrier, core
from scfde.fixedpoint import filter as bit_true
from scfde.fixedpoint.arithmetic import cast, rows
from scfde.fixedpoint.detector import FixedDetector, quantize
from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.signals import Signal
from scfde.fixedpoint.trainers import signals_of
from scfde.model import detectors
from scfde.model.algorithms import Algorithm, Scheme
from scfde.model.detector import Mode, schedule
from scfde.model.detectors import filter as floating
from scfde.model.settings import Settings

# A training frame is a header: it gives the taps in its first chips, and restarts the oscillator.
HEADER = Algorithm("header", scheme=Scheme.DA, trainer="header", rule="none", code=99)
SETTINGS = Settings(
    algorithm=HEADER, block_size=16, spreading=2, prefix=2, taps=2, users=1, carrier_loop=True
)
SIGNALS = {"header": Signal("the taps as a header gives them")}
START, STEP = 1 / 8, 1 / 32  # φ and ω, in cycles
MODES = np.array([Mode.TRAIN, *[Mode.FROZEN] * 4] * 2)
PILOTS = np.ones((2, 16))
FRAMES = np.random.default_rng(0).integers(-24, 24, (len(MODES), 34, 2)) @ [1, 1j] / 32


class FloatHeader(floating.Trainer):
    state = property(lambda self: self)

    def before_block(self, bin_filter, block):
        if block.mode == Mode.TRAIN:
            bin_filter.taps[:] = detectors.bins.to_lanes(np.tile(block.frame[:2], (16, 1)))
            bin_filter.oscillator[[floating.PHASE, floating.FREQUENCY]] = START, STEP
            bin_filter.oscillator[:] *= 2 * np.pi

    def after_block(self, bin_filter, block):
        return False


class FixedHeader(bit_true.Trainer):
    state, traced_words = property(lambda self: self), 7
    signals = staticmethod(lambda algorithm: SIGNALS)
    bounds = staticmethod(lambda settings, formats, x: iter([("header", x["input"])]))

    def before_block(self, table, bin_filter, block):
        if block.mode == Mode.TRAIN:
            taps, oscillator = block.frame[:2].flatten(), bin_filter.oscillator
            cast(table, *rows("header", SIGNALS), taps, self.formats["input"].fraction)
            bin_filter.taps[:] = taps.reshape(2, 2, 1)
            oscillator.words[carrier.PHASE] = START * 2**oscillator.phase_bits
            oscillator.words[carrier.IN_USE] = STEP / self.formats["frequency"].lsb

    def after_block(self, table, bin_filter, block):
        pass


def expected():
    taps = FRAMES[MODES == Mode.TRAIN, :2].repeat(5, axis=0)
    filtered = np.einsum("bnp,bp->bn", FRAMES[:, 2:].reshape(-1, 16, 2), taps)
    cycles = START + STEP * (np.arange(len(MODES)) % 5)
    return (filtered * np.exp(-2j * np.pi * cycles)[:, None]).real


def test_in_floating_point(monkeypatch):
    monkeypatch.setitem(detectors.TRAINERS, "header", FloatHeader)
    monkeypatch.setattr(floating, "_run", floating._run.py_func)  # This trainer is not compiled.
    soft = detectors.open_detector(SETTINGS).process(FRAMES, PILOTS, MODES)
    assert abs(soft - expected()).max() < 1e-12


def test_in_integers_with_a_signal_of_its_own(monkeypatch):
    module = SimpleNamespace(TRAINER=FixedHeader)
    monkeypatch.setitem(sys.modules, "scfde.fixedpoint.trainers.header", module)
    monkeypatch.setattr(core, "run", core.run.py_func)
    usual = dict(Formats.default("da-lms").with_carrier_loop(True))
    usual |= dict.fromkeys(["tap", "header"], Format(12, 8))
    formats = Formats(HEADER, {name: usual[name] for name in signals_of(HEADER, True)})
    assert "error" not in formats
    detector = FixedDetector(SETTINGS, formats)
    # The words have 7 or more fraction bits, and the soft symbols are of the order of 1.
    assert abs(detector.process(FRAMES, PILOTS, MODES) - expected()).max() < 0.03
    assert (detector.weights == FRAMES[5, :2]).all()
    run = quantize(FRAMES, formats), *schedule(SETTINGS, len(MODES), PILOTS, MODES)
    assert len(detector.record("header", *run)) == 2
