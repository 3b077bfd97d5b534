"""A matrix of gains: which way its delays run, and whether its columns need names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scfde.model.arrays import Complex, Real
from scfde.model.io.channels.measurement import RefusalError
from scfde.model.io.channels.names import TAP_WORDS, Role
from scfde.model.io.channels.reading import LISTED, Array, FileReading, sample
from scfde.model.io.channels.units import MAX_DELAY_SECONDS

DECISIVE_RATIO = 0.8
SPREAD = 0.6  # the least occupancy of an axis along which the energy counts as spread
SMOOTH = 0.4  # The roughness of values in random order is 1.
MANY_COLUMNS = 16
AXES = "give --channel-axis rows (delays along the last axis) or --channel-axis columns (the first)"
NO_CHANCE = 6  # So many taps hardly rise in order by chance.
# What a refusal offers for two and for three real columns.
ORDERS = {
    2: ("re,im", "magnitude,phase", "delay,gain"),
    3: ("delay,re,im", "delay,magnitude,phase"),
}


def as_rows(array: Array, taps: Complex) -> Complex:
    """Responses × taps from an array with nothing else to tell its axes apart."""
    if taps.ndim < 2:
        return taps.reshape(1, -1)
    if (axis := array.reading.axis()) is not None:
        return along(taps, axis)
    if _is_own(array.reading, taps):
        return taps
    taps = np.atleast_2d(taps.squeeze())
    if len(taps) == 1:
        return taps
    axis = _delay_axis(taps) if taps.ndim == 2 else None
    if axis is None:
        raise _undecided(array)
    if axis == 0:
        array.reading.doubt(f"each of the {taps.shape[1]} columns is taken as one response")
    return along(taps, axis)


def along(array: NDArray[Any], axis: int) -> NDArray[Any]:
    """The array as a matrix whose rows run along `axis`."""
    return np.moveaxis(array, axis, -1).reshape(-1, array.shape[axis])


def _is_own(reading: FileReading, taps: NDArray[Any]) -> bool:
    """Whether the rows have unit energy, or are equal single taps, as those that scfde saves."""
    if taps.ndim != 2 or reading.path.suffix.lower() not in (".npy", ".npz"):
        return False
    with np.errstate(over="ignore"):
        energy = np.linalg.norm(taps, axis=1)
    return bool(np.allclose(energy, energy[0] if taps.shape[1] == 1 else 1, rtol=1e-6, atol=0))


def side_by_side(array: Array, gains: Complex, axis: Array, values: Real) -> tuple[Complex, Real]:
    """The `gains` of `array` and the `values` of their `axis`, both as responses × points."""
    if axis.columns and values.shape[1] in (1, gains.shape[1]) and len(values) == len(gains):
        return gains.T, np.broadcast_to(values, gains.shape).T
    gains, values = np.atleast_1d(gains.squeeze(), values.squeeze())
    if values.ndim > 1 and values.shape == gains.shape:
        if (given := array.reading.axis()) is None:
            raise _undecided(array, axis)
        return along(gains, given), along(values, given)
    fitting = [at for at, length in enumerate(gains.shape) if (length,) == values.shape]
    if not fitting:
        raise misfit(array, axis)
    at: int | None = fitting[0]
    if len(fitting) > 1:
        at = array.reading.axis()
        at = _delay_axis(gains) if at is None and gains.ndim == 2 else at
    if at is None or at % gains.ndim not in fitting:
        raise _undecided(array, axis)
    is_matrix = gains.ndim == 2 and min(gains.shape) >= 8
    if axis.role == Role.TIME and len(fitting) == 1 and is_matrix and _delay_axis(gains) == 1 - at:
        raise RefusalError(
            f"{axis} may be the delays, or the times at which the responses were taken",
            f"give {axis.renaming('delay', 'skip')}",
        )
    rows = along(gains, at)
    return rows, np.broadcast_to(values, rows.shape)


def misfit(array: Array, axis: Array) -> RefusalError:
    """The refusal of delays or frequencies in a shape that the gains do not have."""
    return RefusalError(
        f"{axis} ({axis.extent}) does not fit {array} ({array.extent})",
        f"correct it, or give {axis.renaming('skip')} if it has nothing to do with them"
        + _as_quadriga(array, axis),
    )


def _undecided(array: Array, axis: Array | None = None) -> RefusalError:
    """The refusal of an orientation that nothing settles."""
    return RefusalError(
        f"{array} is {array.extent}, and either its rows or its columns could be the responses",
        AXES + (_as_quadriga(array, axis) if axis else ""),
    )


def _as_quadriga(array: Array, axis: Array) -> str:
    renamed = array.reading.hint("columns", f"{array.typed}=coeff,{axis.typed}=delay")
    fits = len(array.shape) == 4 and array.alias != "coeff"
    return f"; or, if it is rx × tx × path × snapshot, give {renamed}" if fits else ""


def _delay_axis(taps: Complex) -> int | None:
    """The axis of the delays, or None if it is in doubt.

    Energy is concentrated along the delays and spread over the responses, which tells them apart.
    """
    power = np.abs(taps)
    power /= power.max() or 1
    power **= 2
    profiles = [power.sum(axis=1) + 1e-30, power.sum(axis=0) + 1e-30]
    filled = [_occupancy(profile) for profile in profiles]
    axis = 1 if filled[1] <= 1.01 * filled[0] else 0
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


def runs_across(array: Array, taps: Complex) -> bool:
    """Whether like columns, such as CIR0, CIR1, …, are the taps of one response in each row."""
    rows, columns = taps.shape
    if (axis := array.reading.axis()) is not None:
        return axis != 0
    if rows == 1 or array.meaning.words & TAP_WORDS:
        return True
    # A few columns, such as h1 to h3, are responses unless the energy rule says otherwise.
    axis, is_few = _delay_axis(taps), columns < MANY_COLUMNS
    if (axis == 1 and is_few) or (axis is None and not is_few and columns >= rows):
        raise _undecided(array)
    return axis == 1


def _occupancy(profile: Real) -> float:
    """The fraction of an axis that the energy effectively fills."""
    return float(profile.sum() ** 2 / (len(profile) * (profile**2).sum()))


def _roughness(profile: Real) -> float:
    levels = np.log(profile / profile.max() + 1e-6)
    return float(np.mean(np.diff(levels) ** 2) / (2 * levels.var() + 1e-30))


def column_names(array: Array) -> tuple[NDArray[Any], list[str]] | None:
    """The matrix, turned if need be, and the names of its columns. None if it is one of taps."""
    reading, values = array.reading, array.take()
    if values.ndim != 2 or array.is_vector or reading.settings.channel_axis:
        return None
    if _is_own(reading, values):
        return None
    for view in (values, values.T):
        if names := _known_order(view):
            return view, names
    views = {"columns": values, "rows": values.T}
    if doubted := {lines: v for lines, v in views.items() if _may_need_names(reading, v, lines)}:
        raise _refusal(reading, doubted)
    if len(values) == 2 and not values.imag.any():
        reading.facts["layout"] = "one in each row (--channel-columns re,im makes the two one)"
    return None


def _known_order(view: NDArray[Any]) -> list[str]:
    """Seconds before complex gains, or the CSV files of the IEEE 802.15.3a and 4a programs."""
    (length, width), real = view.shape, view.real
    if real[:, 0].max() < MAX_DELAY_SECONDS:
        is_timed = _rises(view[:, 0], 3) and view[:, 1:].imag.any(axis=0).all()
        return ["delay", *["h"] * (width - 1)] if is_timed else []
    if view.imag.any() or length < NO_CHANCE:
        return []
    if _repeats(view, 2) and real[:, 1::2].min() < 0 < real[:, 1::2].max():
        return ["delay_ns", "h"] * (width // 2)
    if _repeats(view, 3) and real[:, 1::3].min() >= 0 and abs(real[:, 2::3]).max() < 6.3:
        return ["delay_ns", "h", "phase_rad"] * (width // 3)
    return []


def _may_need_names(reading: FileReading, view: NDArray[Any], lines: str) -> bool:
    """Whether the file's `lines`, which are the columns of `view`, may well be other than taps."""
    (length, width), is_real = view.shape, not view.imag.any()
    if lines == "columns":
        is_narrow = width in (2, 3) if reading.is_text else width == 2 < length
    else:
        is_narrow = width == 2 and reading.is_text
    # A few real taps may rise by chance, but hardly from zero, or beside complex ones.
    least = 3 if abs(view[0, 0]) < MAX_DELAY_SECONDS else NO_CHANCE
    candidates = view.T if width == 2 else view.T[:1]
    return (is_real and is_narrow) or any(_rises(c, least if is_real else 2) for c in candidates)


def _refusal(reading: FileReading, views: dict[str, NDArray[Any]]) -> RefusalError:
    found, remedies = [], []
    for lines, view in views.items():
        width = view.shape[1]
        found.append(f"its {width} {lines} have no names, and start with {sample(view[0])}")
        strides = [n for n in ORDERS if not view.imag.any() and (width == n or _repeats(view, n))]
        orders = [order for stride in strides for order in ORDERS[stride]]
        if width <= LISTED and strides != [2]:
            orders.append("delay" + ",h" * (width - 1))
        naming = f"as with {reading.hint('columns', *orders)}" if orders else "in the file"
        if orders and lines == "rows":
            naming += ", together with --channel-axis rows"
        remedies.append(f"name the {lines}, {naming}")
    remedies.append(f"if all are taps, {AXES}")
    return RefusalError(found[0], "; or ".join(remedies))


def _repeats(view: NDArray[Any], stride: int) -> bool:
    """Whether there are several responses of `stride` columns, each of which starts with delays."""
    width = view.shape[1]
    return width > stride and width % stride == 0 and all(_rises(c, 3) for c in view.T[::stride])


def _rises(column: NDArray[Any], least: int) -> bool:
    """Whether a column could be `least` or more delays in order, with any padding after them."""
    if column.imag.any() or column[0].real < 0:
        return False
    delays = np.asarray(column.real, np.float64)
    end = len(delays) - int(np.argmax(delays[::-1] > 0))
    steps = np.diff(delays[:end])
    in_order = (steps > 0).all() if end < NO_CHANCE else (steps >= 0).all()
    padded = end < len(delays) and end < NO_CHANCE
    return bool(in_order and not padded and np.count_nonzero(steps) >= max(least - 1, end // 2))
