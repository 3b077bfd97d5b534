"""From a file's numbers to linear gains, radians, seconds and hertz, or a request for the unit."""

from collections.abc import Collection

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.io.channels.measurement import RefusalError
from scfde.model.io.channels.names import HERTZ, TIMES, Role
from scfde.model.io.channels.reading import Array, sample

MAX_DELAY_SECONDS = 1e-4  # No channel lasts so long, so smaller numbers are seconds.
MIN_HERTZ = 1e8  # In any larger unit, this is beyond every radio.
SCALES = ("db", "power", "amplitude")


def amplitudes(array: Array) -> Complex:
    """Linear gains from amplitudes, powers, or levels or losses in dB."""
    reading, values, scale = array.reading, array.take(), array.unit(SCALES)
    source = f"gains from {array}" if array.name else "gains"
    if np.iscomplexobj(values) and values.imag.any():
        if scale in ("db", "power") or (not scale and array.role in (Role.POWER, Role.LOSS)):
            problem = f"{array} is complex, and so no power or level in dB"
            raise RefusalError(problem, "give --channel-units amplitude")
        reading.facts["gains"] = f"complex {source}"
        return np.asarray(values, np.complex128)
    values = np.asarray(values.real, np.float64)
    scale = scale or _linear_scale(array, values)
    reading.is_profile |= scale != "amplitude" or array.role == Role.MAGNITUDE
    if scale == "db":
        is_loss = _is_loss(array, values)
        reading.facts["gains"] = f"{source} as {'losses' if is_loss else 'levels'} in dB"
        levels = -values if is_loss else values
        return np.asarray(10 ** ((levels - levels.max()) / 20), np.complex128)
    if array.role == Role.LOSS:
        raise RefusalError(f"the loss {array} is not in dB", "give it in dB, or as a gain")
    if scale == "power" and values.min() < 0:
        problem = f"{array} holds {values.min():g}, but a linear power cannot be negative"
        raise RefusalError(problem, "correct it, or its unit if that is dB")
    reading.facts["gains"] = f"{source} as linear {scale}s"
    return np.asarray(np.sqrt(values) if scale == "power" else values, np.complex128)


def _linear_scale(array: Array, values: Real) -> str:
    """The scale of real numbers that nothing declares to be in dB.

    An impulse response is linear. A gain, a magnitude or a power is as often in dB, so it passes
    as linear only in the range of a normalised one.
    """
    if array.role == Role.LOSS:
        remedy = f"give {array.reading.hint('units', 'db')}, or {array.renaming('gain')}"
        raise RefusalError(f"{array} may be a loss in dB or a linear factor", remedy)
    if array.meaning.unit == "linear":
        is_linear = True
    elif array.role == Role.RESPONSE or (array.role == Role.UNKNOWN and not array.columns):
        is_linear = not _looks_like_db(values)
    else:
        least = -1 if array.role == Role.GAIN else 0
        is_plain = array.role != Role.UNKNOWN and not array.meaning.unknown
        is_linear = is_plain and values.min() >= least and 0 < values.max() <= 1
    if not is_linear:
        raise _no_unit(array, SCALES if values.min() >= 0 else ("db", "amplitude"))
    return "power" if array.role == Role.POWER else "amplitude"


def _looks_like_db(values: Real) -> bool:
    """Whether real numbers lie below zero and sink, as levels do. It only ever refuses a file."""
    flat = values.ravel()
    if flat.size < 2 or flat.min() >= 0:
        return False
    if flat.max() <= 0:
        return bool(flat.min() < -1 or (flat[0] == 0 and flat[1:].all()))
    sinks = flat.argmax() < flat.argmin() and flat.min() < -max(3, 2 * flat.max())
    return bool(sinks and np.mean(flat < 0) >= (0.6 if flat.size < 12 else 0.8))


def _is_loss(array: Array, values: Real) -> bool:
    """Whether decibels count down. Negative losses, and an unknown word's, may count either way."""
    named = array.meaning
    is_unknown = bool(named.unknown) and not named.words & set(Role.GAIN.value.split())
    if (array.role == Role.LOSS and values.max() <= 0 and values.any()) or (
        array.role == Role.GAIN and is_unknown and values.min() >= 0
    ):
        remedy = f"give {array.renaming('power_db', 'loss_db')}"
        raise RefusalError(f"{array} ({sample(values)}) may be levels or losses", remedy)
    return array.role == Role.LOSS


def real(array: Array) -> Real:
    """Numbers that can be neither complex nor in dB."""
    values = array.take()
    if values.imag.any() or array.meaning.unit == "db":
        problem = f"{array} is complex or in dB, which its name does not allow"
        raise RefusalError(problem, "say what it is with --channel-columns")
    return np.asarray(values.real, np.float64)


def radians(array: Array) -> Real:
    """Phases, which need a unit unless all are zero."""
    angles, unit = real(array), array.unit(("deg", "rad"))
    if not unit and angles.any():
        raise _no_unit(array, ("deg", "rad"))
    array.reading.facts["phases"] = f"phases from {array} in {unit or 'rad'}"
    return np.asarray(np.radians(angles)) if unit == "deg" else angles


def time_unit(array: Array, span: float, units: Collection[str]) -> str:
    """Which of `units` times are in that `span` so much. Without any, a small span is seconds."""
    if unit := array.unit(units):
        return unit
    if span < MAX_DELAY_SECONDS:
        return "s"
    raise _no_unit(array, units)


def hertz(array: Array) -> Real:
    """Frequencies or a rate. Without a unit they must be so high that they can only be hertz."""
    values, unit = real(array), array.unit(HERTZ)
    if not unit and np.abs(values).max() < MIN_HERTZ:
        raise _no_unit(array, HERTZ)
    return np.asarray(values * HERTZ[unit or "hz"])


def tap_rate(array: Array) -> float:
    """Taps per second, from a rate or from a period."""
    if array.role == Role.RATE:
        return float(hertz(array).flat[0])
    period = float(real(array).flat[0])
    if period <= 0:
        raise RefusalError(f"the period {array} is {period:g}", "correct it")
    return 1 / (period * TIMES[time_unit(array, period, TIMES)])


def _no_unit(array: Array, units: Collection[str]) -> RefusalError:
    problem = f"{array} ({sample(array.values.real)}) has no unit that scfde knows"
    remedy = f"say which it is in: {array.reading.hint('units', *units)}"
    if array.role == Role.TIME:
        remedy += f"; or, if these are no delays, give {array.renaming('skip')}"
    return RefusalError(problem, remedy)
