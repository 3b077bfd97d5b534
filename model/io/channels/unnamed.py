"""The known orders of columns in a matrix that has no headings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scfde.model.errors import InputError
from scfde.model.io.channels import orientation, timing
from scfde.model.io.channels.contents import Contents
from scfde.model.io.channels.measurement import check_size
from scfde.model.io.channels.reading import LISTED, Array, FileReading, sample
from scfde.model.io.channels.sources import from_columns, given_names
from scfde.model.io.channels.units import MAX_DELAY_SECONDS

NO_CHANCE = 6  # So many taps hardly rise in order by chance.
# What a refusal offers for two and for three real columns.
ORDERS = {
    2: ("re,im", "magnitude,phase", "delay,gain"),
    3: ("delay,re,im", "delay,magnitude,phase"),
}


def named_columns(file: Contents) -> list[Array]:
    """The columns of the file's matrix under their names; none if it is a matrix of taps."""
    reading, array = file.reading, file.array
    if reading.headings():
        return given_names(reading, reading.take(array))
    rate = timing.stated_rate(file) or reading.settings.channel_rate
    check_size(reading.path, array.size * reading.rate / max(rate, 1e6))
    values = reading.take(array)
    if values.ndim != 2 or array.is_vector or reading.settings.channel_axis:
        return []
    if orientation.is_own(reading, values):
        return []
    for view in (values, values.T):
        if names := _known_order(view):
            return from_columns(reading, view, names)
    views = {"columns": values, "rows": values.T}
    if doubted := {lines: v for lines, v in views.items() if _may_need_names(reading, v, lines)}:
        raise _refusal(reading, doubted)
    if len(values) == 2 and not values.imag.any():
        reading.facts["layout"] = "one in each row (--channel-columns re,im makes the two one)"
    return []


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
    least = 2 if not is_real else 3 if abs(view[0, 0]) < MAX_DELAY_SECONDS else NO_CHANCE
    return (is_real and is_narrow) or any(_rises(c, least) for c in view.T[: 1 + (width == 2)])


def _refusal(reading: FileReading, views: dict[str, NDArray[Any]]) -> InputError:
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
    remedies.append(f"if all are taps, {orientation.AXES}")
    return reading.refusal(found[0], "; or ".join(remedies))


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
