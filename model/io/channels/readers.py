"""A file of impulse responses, made ready for the link."""

import math
from dataclasses import dataclass
from pathlib import Path

from scfde.model.arrays import Complex
from scfde.model.errors import InputError, quantity
from scfde.model.io.channels import instruments, resampling, sources
from scfde.model.io.channels.contents import Contents
from scfde.model.io.channels.layouts import interpret
from scfde.model.io.channels.measurement import (
    MAX_TAPS,
    Measurement,
    Paths,
    RefusalError,
    Sampled,
    check_size,
    padded,
)
from scfde.model.io.channels.names import Role
from scfde.model.io.channels.reading import FileReading, listed
from scfde.model.io.tables import text
from scfde.model.settings import Settings

TAP_RATE = 8e9
TAPS_PER_CHIP = 3
MAX_TEXT_BYTES = 1 << 28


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
    profiles: tuple[resampling.FileResponse, ...] = ()


def read_channels(path: Path | str, settings: Settings | None = None) -> MeasuredChannels:
    """Read a .npy, .npz, .mat, Touchstone or CSV file or a DecaRanging log, for a link.

    The `channel_…` fields of `settings` settle what the file leaves in doubt. The result is at
    8 GHz, or at a multiple of it where chips are shorter than three such taps. It warns of numbers
    that were not used, and of a measurement narrower than the link.
    """
    path, settings = Path(path), settings or Settings()
    rate = TAP_RATE * math.ceil(TAPS_PER_CHIP * settings.chip_rate / TAP_RATE - 1e-6)
    try:
        return _read(FileReading(path, settings, rate))
    except RefusalError as refusal:
        raise InputError(f"{path}: {refusal}") from None


def _read(reading: FileReading) -> MeasuredChannels:
    measurement, bandwidth = _load(reading), None
    _check_rate_heeded(reading, measurement)
    if isinstance(measurement, Sampled):
        if not 1e6 <= (rate := measurement.rate) <= 1e13:
            raise InputError(f"{reading.path} has a tap rate of {rate:g} Hz, outside 1e6 to 1e13")
        _check_responses(list(measurement.taps))
        responses = resampling.from_samples(reading, measurement)
        # Random phases spread the energy over the whole band.
        occupied = 1 if reading.is_profile else resampling.occupied_fraction(measurement.taps)
        bandwidth = rate * occupied
        _check_bandwidth(reading, bandwidth)
    else:
        _check_responses([paths.gains for paths in measurement])
        # Zeros only pad a list.
        measurement = [Paths(p.delays[p.gains != 0], p.gains[p.gains != 0]) for p in measurement]
        responses = resampling.from_paths(measurement, reading.rate)
    taps = padded([response.resampled(response.gains) for response in responses])
    taps.flags.writeable = False
    reading.finish()
    description = _described(reading, measurement)
    profiles = tuple(responses) if reading.is_profile else ()
    return MeasuredChannels(taps, reading.rate, bandwidth, description, profiles)


def _load(reading: FileReading) -> Measurement:
    if not (arrays := sources.binary_arrays(reading)):
        extent = text.extent(reading.path, MAX_TEXT_BYTES, MAX_TAPS)
        if instruments.is_decaranging(reading.path):  # It has a tap in each line.
            check_size(extent.lines * reading.rate / instruments.DECARANGING_RATE)
            reading.facts["gains"] = "the accumulators of a DecaRanging log"
            return instruments.read_decaranging(reading.path)
        arrays = sources.table_arrays(reading, extent)
    file = Contents(reading, arrays)
    measurement = interpret(file)
    unused = [a for a in file.arrays if not a.is_used and not a.is_text]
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


def _check_responses(responses: list[Complex]) -> None:
    for index, response in enumerate(responses):
        if not response.any():
            raise RefusalError(f"realisation {index} is all zeros", "remove it")


def _check_rate_heeded(reading: FileReading, measurement: Measurement) -> None:
    given = reading.settings.channel_rate
    agrees = isinstance(measurement, Sampled) and abs(measurement.rate / given - 1) < 0.01
    if given != Settings.channel_rate and "rate" not in reading.heeded and not agrees:
        reading.doubt("it gives its own times, so --channel-rate has no effect")


def _check_bandwidth(reading: FileReading, bandwidth: float) -> None:
    chip_rate = reading.settings.chip_rate
    if bandwidth < resampling.NARROW * chip_rate:
        reading.doubt(
            f"it is {bandwidth / 1e9:.2f} GHz wide, narrower in bandwidth than the link's "
            f"{chip_rate / 1e9:.2f} GHz, so it acts as a low-pass filter too; "
            f"--set chip_ns={1e9 / bandwidth:.2g} fits the link to it"
        )
