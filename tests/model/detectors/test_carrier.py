"""The training interval and the carrier loop, against their definitions in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from scfde import Engine, InputError, Link, Mode, Settings
from scfde.model.detectors import open_detector

SMALL = Settings(block_size=16, spreading=2, prefix=5, taps=5, users=1, channel_cut=12)
MODES = np.array([Mode.TRAIN] * 83 + [Mode.FROZEN] * 11 + [Mode.TRACK] * 12 + [Mode.TRAIN] * 4)


def by_definition(settings, link):
    """Each due block goes through a detector that adapts at once, with the chips rotated."""
    plain = replace(settings, update_interval=1, train_interval=None, carrier_loop=False)
    adapting, (chips, sent) = open_detector(plain, link.side_info), link.send(len(MODES))
    soft, due, measured = [], 0, 0
    phase = omega = phase_step = omega_step = 0.0
    for block, mode in enumerate(MODES):
        if block == due:
            weights, phase, omega = adapting.weights, phase + phase_step, omega + omega_step
        frame = chips[block] * np.exp(-1j * phase)
        v = np.fft.fft(frame[settings.prefix :].reshape(settings.block_size, -1), axis=0)
        s = np.fft.ifft((v * weights).sum(axis=1))
        soft.append(s.real)
        phase += omega
        if block == due:
            trains = mode == Mode.TRAIN
            adapting.process(frame, sent[block : block + 1][: int(trains)], [mode])
            d = settings.train_interval if trains else settings.update_interval
            g = min(3, (measured // 8).bit_length()) if trains else 1
            b = sent[block] if trains else np.where(s.real < 0, -1, 1)
            error = np.mean(b * s.imag) * settings.carrier_loop
            phase_step, omega_step = 2.0**-g * error, 2.0 ** -(2 * g + 2) * error / d
            due, measured = due + d, measured + 1
    return np.array(soft), (omega + omega_step) / (2 * np.pi) * settings.block_rate


@pytest.mark.parametrize(
    ("algorithm", "loop"),
    [("da-rls", True), ("da-cg-averaged", True), ("da-lms", False), ("sce-rls", False)],
)
def test_float_follows_the_definition_in_any_chunks(algorithm, loop):
    changes = {"update_interval": 5, "train_interval": 2, "carrier_offset_hz": 2e5 * loop}
    settings = replace(SMALL, algorithm=algorithm, carrier_loop=loop, **changes)
    wanted, hertz = by_definition(settings, Link(settings))
    link = Link(settings)
    detector, (chips, sent) = open_detector(settings, link.side_info), link.send(len(MODES))
    parts = np.array_split(np.arange(len(MODES)), 7)
    soft = [detector.process(chips[n], sent[n][MODES[n] == Mode.TRAIN], MODES[n]) for n in parts]
    np.testing.assert_allclose(np.concatenate(soft), wanted, atol=1e-8)
    assert detector.carrier_hz == (pytest.approx(hertz) if loop else None)


@pytest.mark.parametrize("engine", ["float", "fixed"])
def test_a_training_interval_equal_to_the_update_interval_changes_nothing(engine):
    settings = replace(SMALL, update_interval=3, train_interval=0)
    chips, sent = Link(settings).send(40)
    plain, given = (
        Engine(engine).open(replace(settings, train_interval=t)).process(chips, sent[:20])
        for t in (None, 3)
    )
    np.testing.assert_array_equal(plain, given)


@pytest.mark.parametrize("algorithm", ["mmse", "sce-mmse", "sce-rls", "wl-lms"])
def test_other_detectors_refuse_the_loop(algorithm):
    with pytest.raises(InputError, match="da- detectors"):
        Settings(algorithm=algorithm, carrier_loop=True)
