"""A file of impulse responses, made ready for the link."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from scfde.model.arrays import Complex
from scfde.model.errors import InputError, quantity
from scfde.model.io.channels import decaranging, sources
from scfde.model.io.channels.alignment import first_paths, only_noise
from scfde.model.io.channels.contents import Contents
from scfde.model.io.channels.layouts import interpret
from scfde.model.io.channels.measurement import (
    MAX_TAPS,
    Measurement,
    Paths,
    Sampled,
    check_size,
    padded,
)
from scfde.model.io.channels.names import Role
from scfde.model.io.channels.reading import FileReading, listed
from scfde.model.io.channels.resampling import from_paths, interpolator, occupied_fraction
from scfde.model.io.tables import text
from scfde.model.settings import Settings

TAP_RATE = 8e9
TAPS_PER_CHIP = 3
MAX_TEXT_BYTES = 1 << 28
NARROW = 0.9  # of the chip rate


@dataclass(frozen=True)
class FileResponse:
    """One response's gains as the file has them, and what turns such gains into the link's taps."""

    gains: Complex
    resampled: Callable[[Complex], Complex]

    def with_random_phases(self, random: np.random.Generator) -> Complex:
        """The link's taps, after each of the file's paths has got a uniform phase of its own."""
        return self.resampled(self.gains * np.exp(2j * np.pi * random.random(len(self.gains))))


@dataclass(frozen=True)
class MeasuredChannels:
    """Responses × taps, each from its first path, at `rate` taps per second and the file's scale.

    `bandwidth` is the width in hertz that holds 99 % of the measurement's energy; a list of paths
    has none. `description` is one line that says how the file was read. A file without phases has
    `profiles` to draw channels from, and its `taps` have every path in phase.
    """

    taps: Complex
    rate: float
    bandwidth: float | None
    description: str = ""
    profiles: tuple[FileResponse, ...] = ()


def read_channels(path: Path | str, settings: Settings | None = None) -> MeasuredChannels:
    """Read a .npy, .npz, .mat, Touchstone or CSV file or a DecaRanging log, for a link.

    The `channel_…` fields of `settings` settle what the file leaves in doubt. The result is at
    8 GHz, or at a multiple of it where chips are shorter than three such taps. It warns of numbers
    that were not used, and of a measurement narrower than the link.
    """
    path, settings = Path(path), settings or Settings()
    rate = TAP_RATE * math.ceil(TAPS_PER_CHIP * settings.chip_rate / TAP_RATE - 1e-6)
    reading = FileReading(path, settings, rate)
    measurement, bandwidth = _load(reading), None
    _check_rate_heeded(reading, measurement)
    if isinstance(measurement, Sampled):
        responses = _from_samples(reading, measurement)
        # Random phases spread the energy over the whole band.
        taps = _normalised(measurement.taps[:256])
        bandwidth = measurement.rate * (1 if reading.is_profile else occupied_fraction(taps))
    else:
        _check_responses(path, [paths.gains for paths in measurement])
        measurement = [_nonzero(paths) for paths in measurement]
        longest = rate * max(np.ptp(paths.delays) for paths in measurement)
        check_size(path, len(measurement) * longest, longest)
        responses = [
            FileResponse(p.gains, partial(from_paths, p.delays, rate)) for p in measurement
        ]
    taps = padded(path, [response.resampled(response.gains) for response in responses])
    taps.flags.writeable = False
    _check_bandwidth(reading, bandwidth)
    reading.finish()
    profiles = tuple(responses) if reading.is_profile else ()
    return MeasuredChannels(taps, rate, bandwidth, _described(reading, measurement), profiles)


def _load(reading: FileReading) -> Measurement:
    if not (arrays := sources.binary_arrays(reading)):
        extent = text.extent(reading.path, MAX_TEXT_BYTES, MAX_TAPS)
        if decaranging.is_log(reading.path):  # It has a tap in each line.
            check_size(reading.path, extent.lines * reading.rate / decaranging.RATE)
            reading.facts["gains"] = "the accumulators of a DecaRanging log"
            return decaranging.read_log(reading.path)
        arrays = sources.table_arrays(reading, extent)
    file = Contents(reading, arrays)
    measurement = interpret(file)
    unused = [a for a in file.arrays if a.variable not in reading.used and not a.is_text]
    if unused := [array for array in unused if array.role not in (Role.COUNTER, Role.TAP)]:
        reading.doubt(f"these numbers are not used: {listed(unused)}")
    return measurement


def _described(reading: FileReading, measurement: Measurement) -> str:
    if isinstance(measurement, Sampled):
        count, length = measurement.taps.shape
        each = f"{quantity(length, 'tap')} at {measurement.rate / 1e9:.4g} GHz"
    else:
        count, lengths = len(measurement), {len(paths.gains) for paths in measurement}
        each = ("up to " if len(lengths) > 1 else "") + quantity(max(lengths), "path")
    topics = ("layout", "gains", "phases", "delays")
    facts = ", ".join(reading.facts[topic] for topic in topics if topic in reading.facts)
    if reading.is_profile:
        facts += "; it has no phases, so every draw gets random ones"
    return f"read {reading.path.name} as {quantity(count, 'response')} of {each}: {facts}"


def _from_samples(reading: FileReading, sampled: Sampled) -> list[FileResponse]:
    path, taps, rate = reading.path, sampled.taps, reading.rate
    if not 1e6 <= sampled.rate <= 1e13:
        raise InputError(f"{path} has a tap rate of {sampled.rate:g} Hz, outside 1e6 to 1e13")
    factor = max(rate / sampled.rate, 1)
    check_size(path, taps.size * factor, max(len(taps), taps.shape[1] * factor))
    _check_responses(path, list(taps))
    starts = first_paths(_normalised(taps))
    if len(noise := np.flatnonzero(only_noise(_normalised(taps)))):
        which = ", ".join(map(str, noise[:8])) + (", …" if len(noise) > 8 else "")
        reading.doubt(
            f"no path stands out from the noise in realisation(s) {which}; consider deleting them"
        )
    if sampled.rate >= NARROW * reading.settings.chip_rate and sampled.first_paths is None:
        times = np.arange(taps.shape[1]) / sampled.rate
        return [
            FileResponse(row[at:], partial(from_paths, times[at:], rate))
            for row, at in zip(taps, starts, strict=True)
        ]
    # Taps further apart than chips are samples of a pulse, which starts to rise a tap earlier.
    given = np.full(len(taps), np.nan) if sampled.first_paths is None else sampled.first_paths
    resampled = interpolator(rate / sampled.rate)
    return [
        FileResponse(row, partial(resampled, start))
        for row, start in zip(taps, np.where(np.isnan(given), starts - 1, given), strict=True)
    ]


def _normalised(taps: Complex) -> Complex:
    return np.asarray(taps / np.abs(taps).max(axis=1, keepdims=True))


def _nonzero(paths: Paths) -> Paths:
    """Without the zeros that pad a list."""
    return Paths(paths.delays[paths.gains != 0], paths.gains[paths.gains != 0])


def _check_responses(path: Path, responses: list[Complex]) -> None:
    for index, response in enumerate(responses):
        if not response.any():
            raise InputError(f"{path}: realisation {index} is all zeros; remove it")


def _check_rate_heeded(reading: FileReading, measurement: Measurement) -> None:
    given = reading.settings.channel_rate
    agrees = isinstance(measurement, Sampled) and abs(measurement.rate / given - 1) < 0.01
    if given != Settings.channel_rate and "rate" not in reading.heeded and not agrees:
        reading.doubt("it gives its own times, so --channel-rate has no effect")


def _check_bandwidth(reading: FileReading, bandwidth: float | None) -> None:
    chip_rate = reading.settings.chip_rate
    if bandwidth and bandwidth < NARROW * chip_rate:
        reading.doubt(
            f"it is {bandwidth / 1e9:.2f} GHz wide, narrower in bandwidth than the link's "
            f"{chip_rate / 1e9:.2f} GHz, so it acts as a low-pass filter too; "
            f"--set chip_ns={1e9 / bandwidth:.2g} fits the link to it"
        )
