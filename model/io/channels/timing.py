"""When each gain arrives, by its delay or by a sweep, and to which response it belongs."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from scfde.model.arrays import Complex, Real
from scfde.model.io.channels import units
from scfde.model.io.channels.contents import Contents
from scfde.model.io.channels.measurement import (
    Measurement,
    Paths,
    RefusalError,
    Sampled,
    check_size,
    padded,
)
from scfde.model.io.channels.names import TAP_WORDS, TIMES, Role
from scfde.model.io.channels.reading import Array, FileReading, is_whole, listed

DELAY_UNITS = (*TIMES, "taps")
MIN_SAMPLED_ROWS = 32
EVEN = 0.05  # Rounded delays may be off by this part of a step.
MIN_POINTS = 16
STEP_TOLERANCE = 0.02
WRAPPED_ENERGY = 0.01


def stated_rate(file: Contents) -> float | None:
    """The tap rate that the file's own `fs` or `ts` gives."""
    reading, stating = file.reading, file.others(Role.RATE, Role.PERIOD)
    rates = [units.tap_rate(array) for array in stating]
    for array, rate in zip(stating, rates, strict=True):
        if not math.isclose(rate, rates[0], rel_tol=0.01):
            skips = reading.hint("columns", f"{stating[0].typed}=skip", f"{array.typed}=skip")
            raise RefusalError(f"{stating[0]} and {array} give different rates", f"give {skips}")
    return rates[0] if rates else None


def tap_rate(file: Contents) -> float:
    """The file's tap rate, or else the user's."""
    reading = file.reading
    if rate := stated_rate(file):
        reading.facts["delays"] = f"the rate from {file.others(Role.RATE, Role.PERIOD)[0]}"
        return rate
    reading.heeded.add("rate")
    reading.facts["delays"] = "the rate from --channel-rate"
    return reading.settings.channel_rate


def tap_numbers(file: Contents) -> Array | None:
    """A column such as `tap` or `index`, or a vector of that name beside a vector of gains."""
    gains = file.array
    rows = gains.shape[0] if gains.columns else gains.size
    found = [a for a in file.others(Role.TAP) if a.is_vector and a.size == rows]
    return min(found, key=lambda array: not array.meaning.words & TAP_WORDS, default=None)


def numbers_the_rows(file: Contents) -> bool:
    """Whether a table has a column that makes its rows taps. A clock or an `index` does not."""
    axis, numbers = file.axis, tap_numbers(file)
    if axis and axis.role == Role.TIME and axis.meaning.unit not in ("ns", "ps"):
        return bool(np.ptp(axis.values.real) < units.MAX_DELAY_SECONDS)
    return bool(axis or (numbers and numbers.meaning.words & TAP_WORDS))


def groups(file: Contents, rows: int) -> list[NDArray[np.intp]]:
    """The rows of each response, by columns such as `run`, in the order in which they appear."""
    reading, keys = file.reading, np.zeros(rows, np.intp)
    naming = [a for a in file.others(Role.GROUP) if a.is_vector and a.size == rows]
    if not naming or not (file.array.columns or file.array.is_vector):
        return [np.arange(rows)]
    for array in naming:
        labels = np.unique(array.take().real.ravel(), return_inverse=True)[1]
        _, first, keys = np.unique(keys * rows + labels, return_index=True, return_inverse=True)
    if len(first) == rows > 2:
        raise RefusalError(
            f"{listed(naming)} makes each row a response of its own",
            f"give {naming[0].renaming('skip')} if it only numbers them",
        )
    check_size(longest=len(first))
    reading.facts["layout"] = f"one response for each {listed(naming)}"
    order = np.argsort(first[keys], kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def check_one_list(file: Contents, delays: Real, gains: Complex, rows: NDArray[np.intp]) -> None:
    """Refuse to add up responses that follow one another without a column that says so."""
    rows = rows[(gains[rows] != 0) | (delays[rows] > 0) | (rows == rows[0])]
    delays = delays[rows]
    falls = np.diff(delays) < 0
    if not falls.any():
        return
    for other in file.others(Role.UNKNOWN, Role.TIME, Role.DIAGNOSTIC):
        if other.is_vector and other.size == len(gains) and not other.is_used:
            changes = np.diff(other.load().ravel()[rows]) != 0
            if changes[falls].all() and changes.mean() <= 0.5:
                raise RefusalError(
                    f"the delays start again where {other} changes",
                    f"give {other.renaming('realization', 'skip')}",
                )
    if delays[0] == delays.min() and (delays[1:][falls] == delays[0]).any():
        raise RefusalError(
            f"the delays start again from {delays[0]:g}, as if a new response began",
            "add a column realization, or sort the paths of one response by delay",
        )


def at_delays(file: Contents, axis: Array, found: list[Paths]) -> Measurement:
    """The responses in seconds, from those whose delays are as the array `axis` has them."""
    reading = file.reading
    if axis.unit(DELAY_UNITS) in (None, "s"):
        found = _without_padding(reading, found)
    if not any(paths.gains.any() for paths in found):
        raise RefusalError("it has no paths, or their gains are all zeros", "save it again")
    span = max(np.ptp(paths.delays[paths.gains != 0]) for paths in found if paths.gains.any())
    is_count = axis.role == Role.TAP
    unit = "taps" if is_count else units.time_unit(axis, span, DELAY_UNITS)
    if unit == "taps":
        return _at_taps(found, tap_rate(file))
    reading.facts["delays"] = f"delays from {axis} in {unit}"
    step = _step(found) * TIMES[unit]
    # A rate beside paths is that of some simulation, but beside a time axis it is a check.
    rate = stated_rate(file) if axis.role == Role.TIME and step else None
    if rate and abs(step * rate - 1) > 0.01:
        skips = (f"{a.typed}=skip" for a in (axis, *file.others(Role.RATE, Role.PERIOD)))
        problem = f"the step of {axis} does not agree with its tap rate of {rate:g} Hz"
        raise RefusalError(problem, f"give {reading.hint('columns', *skips)}")
    if step and min(len(paths.delays) for paths in found) >= MIN_SAMPLED_ROWS:
        # Many evenly spaced delays are the samples of a band-limited measurement, not paths.
        rows = [paths.gains[np.argsort(paths.delays)] for paths in found]
        return Sampled(padded(rows), 1 / step)
    return [Paths(paths.delays * TIMES[unit], paths.gains) for paths in found]


def _without_padding(reading: FileReading, found: list[Paths]) -> list[Paths]:
    """Ray tracers fill their lists with delays of −1, and links without paths with nothing else."""
    kept = []
    for paths in found:
        live = (paths.delays != -1) | (paths.delays.max() >= units.MAX_DELAY_SECONDS)
        if live.any():
            kept.append(Paths(paths.delays[live], paths.gains[live]))
    if missing := len(found) - len(kept):
        reading.doubt(f"{missing} of {len(found)} links have no path and are left out")
    return kept


def _step(found: list[Paths]) -> float:
    """The spacing of the delays if it is even and the same in all the responses, or else 0."""
    step = 0.0
    for paths in found:
        delays = np.sort(paths.delays)
        own = float(delays[-1] - delays[0]) / max(len(delays) - 1, 1)
        step = step or own
        if not own or abs(own / step - 1) > 0.005 or np.abs(np.diff(delays) / own - 1).max() > EVEN:
            return 0.0
    return step


def _at_taps(found: list[Paths], rate: float) -> Measurement:
    if not all(is_whole(paths.delays) for paths in found):
        return [Paths(paths.delays / rate, paths.gains) for paths in found]
    longest = max(np.ptp(paths.delays) for paths in found) + 1
    check_size(longest * len(found), longest)
    taps = np.zeros((len(found), int(longest)), np.complex128)
    for row, paths in zip(taps, found, strict=True):
        at: NDArray[Any] = (paths.delays - paths.delays.min()).astype(np.intp)
        np.add.at(row, at, paths.gains)
    return Sampled(taps, rate)


def from_sweep(reading: FileReading, frequencies: Real, spectrum: Complex) -> Sampled:
    """The response around the centre of the band, under a Hann window.

    Of a band that is wider than the tap rate, the middle is taken.
    """
    order = np.argsort(frequencies)
    frequencies, spectrum = frequencies[order], spectrum[order]
    steps = np.diff(frequencies)
    if len(frequencies) < MIN_POINTS or np.ptp(steps) >= STEP_TOLERANCE * steps.mean():
        raise RefusalError(
            f"it is a frequency response, but not at {MIN_POINTS} or more evenly spaced points",
            "save one linear sweep",
        )
    if not spectrum.imag.any():
        raise RefusalError("it is a frequency response without phases", "save them too")
    step = float(steps.mean())
    size = math.ceil(reading.rate / step - 1e-6)
    check_size(size, size)
    if size < MIN_POINTS:
        raise RefusalError(f"its frequency step of {step:g} Hz is too wide", "check its unit")
    start = max(len(frequencies) - size, 0) // 2
    band = frequencies[start : start + size]
    windowed = spectrum[start : start + size] * np.hanning(len(band))
    taps = fft.ifft(np.roll(np.pad(windowed, (0, size - len(band))), -(len(band) // 2)))
    # The result repeats every 1/step, and cables may have delayed it by any part of that.
    taps = np.roll(taps, size // 4 - np.argmax(np.abs(taps)))
    power = np.abs(taps) ** 2
    if power[: size // 16].sum() > WRAPPED_ENERGY * power.sum():
        reading.doubt(
            f"the response does not die away in the {1e9 / step:.3g} ns that the frequency step "
            "allows, so late paths may appear early"
        )
    reading.facts["delays"] = (
        f"a sweep of {len(band)} points from {band[0] / 1e9:.4g} to {band[-1] / 1e9:.4g} GHz "
        "under a Hann window"
    )
    return Sampled(taps[None], size * step)
