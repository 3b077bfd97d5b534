"""A file of impulse responses, made ready for the link."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.errors import InputError, quantity
from scfde.model.io.channels import decaranging, sources
from scfde.model.io.channels.alignment import first_paths, only_noise
from scfde.model.io.channels.measurement import (
    MAX_TAPS,
    Measurement,
    Paths,
    Sampled,
    check_size,
    padded,
)
from scfde.model.io.channels.reading import FileReading
from scfde.model.io.channels.resampling import from_paths, interpolated, occupied_fraction
from scfde.model.io.channels.rules import interpret
from scfde.model.io.channels.timing import check_rate_heeded
from scfde.model.io.tables import text
from scfde.model.settings import Settings

TAP_RATE = 8e9
TAPS_PER_CHIP = 3
MAX_TEXT_BYTES = 1 << 28
NARROW = 0.9  # of the chip rate


@dataclass(frozen=True)
class MeasuredChannels:
    """Responses × taps, each from its first path, at `rate` taps per second and the file's scale.

    `bandwidth` is the width in hertz that holds 99 % of the measurement's energy; a list of paths
    has none. `description` is one line that says how the file was read.
    """

    taps: Complex
    rate: float
    bandwidth: float | None
    description: str = ""

    def energy_after(self, seconds: float) -> Real:
        """The fraction of each response's energy that arrives later than that."""
        power = np.abs(self.taps / np.abs(self.taps).max(axis=1, keepdims=True)) ** 2
        late = power[:, math.floor(seconds * self.rate + 1e-9) + 1 :]
        return np.asarray(late.sum(axis=1) / power.sum(axis=1))


def read_channels(path: Path | str, settings: Settings | None = None) -> MeasuredChannels:
    """Read a .npy, .npz, .mat, Touchstone or CSV file or a DecaRanging log, for a link.

    The `channel_…` fields of `settings` settle what the file leaves in doubt. The result is at
    8 GHz, or at a multiple of it where chips are shorter than three such taps. It warns of numbers
    that were not used, of energy outside the prefix, and of a measurement narrower than the link.
    """
    path, settings = Path(path), settings or Settings()
    rate = TAP_RATE * math.ceil(TAPS_PER_CHIP * settings.chip_rate / TAP_RATE - 1e-6)
    reading = FileReading(path, settings, rate)
    measurement, bandwidth = _load(reading), None
    check_rate_heeded(reading, measurement)
    if isinstance(measurement, Sampled):
        rows = _from_samples(reading, measurement)
        bandwidth = measurement.rate * occupied_fraction(_normalised(measurement.taps[:256]))
    else:
        _check_responses(path, [paths.gains for paths in measurement])
        measurement = [_nonzero(paths) for paths in measurement]
        longest = rate * max(np.ptp(paths.delays) for paths in measurement)
        check_size(path, len(measurement) * longest, longest)
        rows = [from_paths(paths, rate) for paths in measurement]
    description = _described(reading, measurement)
    channels = MeasuredChannels(padded(path, rows), rate, bandwidth, description)
    channels.taps.flags.writeable = False
    _note_problems(reading, channels)
    reading.finish()
    return channels


def _load(reading: FileReading) -> Measurement:
    if arrays := sources.binary_arrays(reading):
        return interpret(reading, arrays)
    extent = text.extent(reading.path, MAX_TEXT_BYTES, MAX_TAPS)
    if not decaranging.is_log(reading.path):
        return interpret(reading, sources.table_arrays(reading, extent))
    check_size(reading.path, extent.lines * reading.rate / decaranging.RATE)  # a tap in each line
    reading.facts["gains"] = "the accumulators of a DecaRanging log"
    return decaranging.read_log(reading.path)


def _described(reading: FileReading, measurement: Measurement) -> str:
    if isinstance(measurement, Sampled):
        count, length = measurement.taps.shape
        each = f"{quantity(length, 'tap')} at {measurement.rate / 1e9:.4g} GHz"
    else:
        count, lengths = len(measurement), {len(paths.gains) for paths in measurement}
        each = ("up to " if len(lengths) > 1 else "") + quantity(max(lengths), "path")
    topics = ("layout", "gains", "phases", "delays")
    facts = ", ".join(reading.facts[topic] for topic in topics if topic in reading.facts)
    return f"read {reading.path.name} as {quantity(count, 'response')} of {each}: {facts}"


def _from_samples(reading: FileReading, sampled: Sampled) -> list[Complex]:
    path, taps, rate, chip_rate = (
        reading.path,
        sampled.taps,
        reading.rate,
        reading.settings.chip_rate,
    )
    if not 1e6 <= sampled.rate <= 1e13:
        raise InputError(f"{path} has a tap rate of {sampled.rate:g} Hz, outside 1e6 to 1e13")
    factor = max(rate / sampled.rate, 1)
    check_size(path, taps.size * factor, max(len(taps), taps.shape[1] * factor))
    _check_responses(path, list(taps))
    starts = first_paths(_normalised(taps))
    if len(noise := np.flatnonzero(only_noise(_normalised(taps)))):
        listed = ", ".join(map(str, noise[:8])) + (", …" if len(noise) > 8 else "")
        reading.doubt(
            f"no path stands out from the noise in realisation(s) {listed}; consider deleting them"
        )
    if sampled.rate >= NARROW * chip_rate and sampled.first_paths is None:
        times = np.arange(taps.shape[1]) / sampled.rate
        cut = (Paths(times[at:], row[at:]) for row, at in zip(taps, starts, strict=True))
        return [from_paths(paths, rate) for paths in cut]
    # Taps further apart than chips are samples of a pulse, which starts to rise a tap earlier.
    given = np.full(len(taps), np.nan) if sampled.first_paths is None else sampled.first_paths
    return interpolated(taps, np.where(np.isnan(given), starts - 1, given), rate / sampled.rate)


def _normalised(taps: Complex) -> Complex:
    return np.asarray(taps / np.abs(taps).max(axis=1, keepdims=True))


def _nonzero(paths: Paths) -> Paths:
    """Without the zeros that pad a list."""
    return Paths(paths.delays[paths.gains != 0], paths.gains[paths.gains != 0])


def _check_responses(path: Path, responses: list[Complex]) -> None:
    for index, response in enumerate(responses):
        if not response.any():
            raise InputError(f"{path}: realisation {index} is all zeros; remove it")


def _note_problems(reading: FileReading, channels: MeasuredChannels) -> None:
    settings = reading.settings
    if channels.bandwidth and channels.bandwidth < NARROW * settings.chip_rate:
        reading.doubt(
            f"it is {channels.bandwidth / 1e9:.2f} GHz wide, narrower in bandwidth than "
            f"the link's {settings.chip_rate / 1e9:.2f} GHz, so it acts as a low-pass filter too; "
            f"--set chip_ns={1e9 / channels.bandwidth:.2g} fits the link to it"
        )
