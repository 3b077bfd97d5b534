"""Bit-true words and seeded error counts, as facts."""

import hashlib
from dataclasses import asdict

import numpy as np

from scfde.fixedpoint.detector import FixedDetector
from scfde.fixedpoint.emulator import Emulator, Layout, Program, Replay
from scfde.fixedpoint.formats import Formats
from scfde.model.detector import Mode
from scfde.model.settings import Settings
from scfde.studies.ber import Plan, run_study, sweep
from scfde.studies.engines import Engine
from scfde.studies.pool import Pool
from tests.released.pins import HERE

ALGORITHMS = ("da-rls", "da-cg", "da-cg-geared", "da-lms")
SIZES = {"default": {}, "small": {"block_size": 8, "spreading": 2, "prefix": 3, "taps": 4}}
MODES = np.repeat([Mode.TRAIN, Mode.TRACK, Mode.FROZEN, Mode.TRAIN, Mode.TRACK], [40, 11, 5, 7, 9])


def formats_of(algorithm):
    """The pinned formats, which stay as they are when the defaults change."""
    return Formats.load(HERE / "formats" / f"{algorithm}.toml")


def settings_of(algorithm, size, **others):
    """The settings of one of `SIZES`, which train at the update interval as the pins did."""
    return Settings.from_dict({"algorithm": algorithm, "train_interval": 0} | SIZES[size] | others)


def default_formats():
    """The format of each signal in the formats that ship."""
    return {
        f"{algorithm} {name}": [fmt.width, fmt.fraction, fmt.rounding, fmt.signed]
        for algorithm in ALGORITHMS
        for name, fmt in Formats.default(algorithm).items()
    }


def facts():
    """The words of the detectors and of the link emulator. No input to them is rounded."""
    found = {}
    for size in SIZES:
        for algorithm in ALGORITHMS:
            for interval, gain in ((1, 1), (3, 1), (2, 12)):
                settings = settings_of(algorithm, size, update_interval=interval)
                key = f"{algorithm}, {size}, interval {interval}, gain {gain}"
                found[key] = _detected(settings, gain)
        found[f"emulator, {size}"] = _emulated(settings_of("da-rls", size))
    return found


def counts(algorithms):
    """The seeded counts of `algorithms` in floating point, and of the fixed engine."""
    trials = sweep(algorithms, snr_db=6)
    for algorithm in ALGORITHMS:
        trials += sweep(algorithm, Engine("fixed", formats_of(algorithm)), snr_db=6)
    with Pool(1) as pool:
        results = run_study(trials, Plan(seed=7, realizations=2, train=40, test=20), pool)
    return {
        f"{r.engine} {r.algorithm}": {"bits": r.bits, "errors": r.errors, "sinr_db": r.sinr_db}
        for r in results.records
    }


def _integers(seed, bound, *shape):
    """Integers from -bound to bound that depend on no library's random generator."""
    stream = hashlib.shake_128(seed.encode()).digest(4 * int(np.prod(shape)))
    return np.frombuffer(stream, "<u4").astype(np.int64).reshape(shape) % (2 * bound + 1) - bound


def _digest(words):
    return hashlib.sha256(np.ascontiguousarray(words, "<i8").tobytes()).hexdigest()[:16]


def _detected(settings, gain):
    """One user goes through an integer channel with noise. A high gain clips the converter."""
    symbols = np.where(_integers("symbols", 999, len(MODES), settings.block_size) < 0, -1, 1)
    chips = np.repeat(symbols, settings.spreading, axis=1)
    sent = np.hstack([chips[:, -settings.prefix :], chips]).ravel()
    parts = [np.convolve(sent, taps)[: len(sent)] for taps in _integers("channel", 14, 2, 4)]
    real, imaginary = gain * (parts + _integers("noise", 24, 2, len(sent)))
    formats = formats_of(settings.algorithm)
    detector = FixedDetector(settings, formats)
    received = (real + 1j * imaginary) * formats["input"].lsb
    soft = detector.process(received, symbols[MODES == Mode.TRAIN], MODES)
    return {
        "soft": _digest(soft / formats["soft"].lsb),
        "weights": _digest(detector.weight_words),
        "clipped": int(detector.clipped),
        "saturations": detector.saturations,
        "by signal": {name: n for name, n in detector.saturations_by_signal.items() if n},
    }


def _emulated(settings):
    formats = formats_of(settings.algorithm)
    layout, drawn = Layout.of(settings, formats), Program.of(settings, formats, seed=7)
    table = _integers("table", 100, *drawn.table.shape)
    program = Program(layout, settings.users, table, drawn.noise_scale, drawn.seeds)
    words, symbols = Emulator(program).generate(20)
    counted = Replay(settings, formats, program).run(20, Mode.TRAIN)
    return {"words": _digest(words), "symbols": _digest(symbols), **asdict(counted)}
