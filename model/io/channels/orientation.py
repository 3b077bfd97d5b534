"""Which way the delays run in a matrix of gains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Real
from scfde.model.errors import InputError
from scfde.model.io.channels.names import TAP_WORDS, Role
from scfde.model.io.channels.reading import Array, FileReading

DECISIVE_RATIO = 0.8
SPREAD = 0.6  # the least occupancy of an axis along which the energy counts as spread
SMOOTH = 0.4  # The roughness of values in random order is 1.
MANY_COLUMNS = 16
AXES = "give --channel-axis rows (delays along the last axis) or --channel-axis columns (the first)"


def as_rows(reading: FileReading, array: Array, taps: Complex) -> Complex:
    """Responses × taps from an array with nothing else to tell its axes apart."""
    if taps.ndim < 2:
        return taps.reshape(1, -1)
    if (axis := reading.axis()) is not None:
        return along(taps, axis)
    if is_own(reading, taps):
        return taps
    taps = np.atleast_2d(taps.squeeze())
    if len(taps) == 1:
        return taps
    axis = delay_axis(taps) if taps.ndim == 2 else None
    if axis is None:
        raise undecided(reading, array)
    if axis == 0:
        reading.doubt(f"each of the {taps.shape[1]} columns is taken as one response")
    return along(taps, axis)


def along(array: NDArray[Any], axis: int) -> NDArray[Any]:
    """The array as a matrix whose rows run along `axis`."""
    return np.moveaxis(array, axis, -1).reshape(-1, array.shape[axis])


def is_own(reading: FileReading, taps: NDArray[Any]) -> bool:
    """Whether the rows have unit energy, or are equal single taps, as those that scfde saves."""
    if taps.ndim != 2 or reading.path.suffix.lower() not in (".npy", ".npz"):
        return False
    with np.errstate(over="ignore"):
        energy = np.linalg.norm(taps, axis=1)
    return bool(np.allclose(energy, energy[0] if taps.shape[1] == 1 else 1, rtol=1e-6, atol=0))


def side_by_side(
    reading: FileReading, array: Array, gains: Complex, axis: Array, values: Real
) -> tuple[Complex, Real]:
    """The `gains` of `array` and the `values` of their `axis`, both as responses × points."""
    if axis.columns and values.shape[1] in (1, gains.shape[1]) and len(values) == len(gains):
        return gains.T, np.broadcast_to(values, gains.shape).T
    gains, values = np.atleast_1d(gains.squeeze(), values.squeeze())
    if values.ndim > 1 and values.shape == gains.shape:
        if (given := reading.axis()) is None:
            raise undecided(reading, array, axis)
        return along(gains, given), along(values, given)
    fitting = [at for at, length in enumerate(gains.shape) if (length,) == values.shape]
    if not fitting:
        raise misfit(reading, array, axis)
    at: int | None = fitting[0]
    if len(fitting) > 1:
        at = reading.axis()
        at = delay_axis(gains) if at is None and gains.ndim == 2 else at
    if at is None or at % gains.ndim not in fitting:
        raise undecided(reading, array, axis)
    is_matrix = gains.ndim == 2 and min(gains.shape) >= 8
    if axis.role == Role.TIME and len(fitting) == 1 and is_matrix and delay_axis(gains) == 1 - at:
        raise reading.refusal(
            f"{axis} may be the delays, or the times at which the responses were taken",
            f"give {reading.renaming(axis, 'delay', 'skip')}",
        )
    rows = along(gains, at)
    return rows, np.broadcast_to(values, rows.shape)


def misfit(reading: FileReading, array: Array, axis: Array) -> InputError:
    """The refusal of delays or frequencies in a shape that the gains do not have."""
    return reading.refusal(
        f"{axis} ({axis.extent}) does not fit {array} ({array.extent})",
        f"correct it, or give {reading.renaming(axis, 'skip')} if it has nothing to do with them"
        + _as_quadriga(reading, array, axis),
    )


def undecided(reading: FileReading, array: Array, axis: Array | None = None) -> InputError:
    """The refusal of an orientation that nothing settles."""
    return reading.refusal(
        f"{array} is {array.extent}, and either its rows or its columns could be the responses",
        AXES + (_as_quadriga(reading, array, axis) if axis else ""),
    )


def _as_quadriga(reading: FileReading, array: Array, axis: Array) -> str:
    renamed = reading.hint("columns", f"{array.typed}=coeff,{axis.typed}=delay")
    fits = len(array.variable.shape) == 4 and array.alias != "coeff"
    return f"; or, if it is rx × tx × path × snapshot, give {renamed}" if fits else ""


def delay_axis(taps: Complex) -> int | None:
    """The axis of the delays, or None if it is in doubt.

    Energy is concentrated along the delays and spread over the responses, which tells them apart.
    """
    profiles = _profiles(taps)
    filled = [_occupancy(profile) for profile in profiles]
    axis = int(filled[1] <= 1.01 * filled[0])
    if filled[axis] >= DECISIVE_RATIO * filled[1 - axis]:
        wide = len(taps) < taps.shape[1] and axis == 1
        return 1 if wide or np.array_equal(taps, taps.T) else None
    if taps.shape[axis] >= taps.shape[1 - axis] or filled[1 - axis] >= SPREAD:
        return axis
    # Responses of unlike strength concentrate the energy too, but in no order.
    smooth = [_roughness(profile) < SMOOTH for profile in profiles]
    if smooth[axis] != smooth[1 - axis] and (smooth[axis] or axis == 0):
        return smooth.index(True)
    return None


def runs_across(reading: FileReading, array: Array, taps: Complex) -> bool:
    """Whether like columns, such as CIR0, CIR1, …, are the taps of one response in each row."""
    rows, columns = taps.shape
    if (axis := reading.axis()) is not None:
        return axis != 0
    if rows == 1 or array.meaning.words & TAP_WORDS:
        return True
    # A few columns, such as h1 to h3, are responses unless the energy rule says otherwise.
    axis, is_few = delay_axis(taps), columns < MANY_COLUMNS
    if (axis == 1 and is_few) or (axis is None and not is_few and columns >= rows):
        raise undecided(reading, array)
    return axis == 1


def _profiles(taps: Complex) -> list[Real]:
    """The energy along each axis."""
    power = np.abs(taps)
    power /= power.max() or 1
    power **= 2
    return [power.sum(axis=1) + 1e-30, power.sum(axis=0) + 1e-30]


def _occupancy(profile: Real) -> float:
    """The fraction of an axis that the energy effectively fills."""
    return float(profile.sum() ** 2 / (len(profile) * (profile**2).sum()))


def _roughness(profile: Real) -> float:
    levels = np.log(profile / profile.max() + 1e-6)
    return float(np.mean(np.diff(levels) ** 2) / (2 * levels.var() + 1e-30))
