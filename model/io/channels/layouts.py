"""The known layouts of a channel file.

A layout is a function of the file's `Contents`. It returns the responses, or None if the file is
not of its kind. To add one, write that function and put it in `LAYOUTS`, at the end of this file.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.io.channels import matrices, sources, timing, units
from scfde.model.io.channels.contents import Contents
from scfde.model.io.channels.measurement import (
    Measurement,
    Paths,
    RefusalError,
    Sampled,
    check_size,
    padded,
)
from scfde.model.io.channels.names import TIMES, Role, numbers_in
from scfde.model.io.channels.reading import Array, listed

Arrangement = Callable[[Complex, Real], tuple[Complex, Real]]


def interpret(file: Contents) -> Measurement:
    """The responses, by the first layout that fits."""
    return next(found for layout in LAYOUTS if (found := layout(file)) is not None)


def ieee_program(file: Contents) -> Measurement | None:
    """The IEEE 802.15.3a and 4a programs: `h_ct` and `t_ct` are path × response, in ns."""
    pairs = file.pairs("h_ct", "t_ct")
    for _, delays in pairs:
        delays.meaning = replace(delays.meaning, unit="ns")
    return _paths(file, "the IEEE 802.15 programs", pairs, lambda h, t: (h.T, t.T))


def quadriga(file: Contents) -> Measurement | None:
    """QuaDRiGa: `coeff` is rx × tx × path × snapshot, and `delay` the same or path × snapshot."""

    def arranged(gains: Complex, delays: Real) -> tuple[Complex, Real]:
        if gains.ndim == 3:  # MATLAB drops the axis of a single snapshot.
            return gains, delays if delays.ndim == 3 else delays.ravel()
        return gains.swapaxes(-1, -2), delays.swapaxes(-1, -2) if delays.ndim > 1 else delays

    pairs = file.pairs("coeff", "delay") + file.pairs("coeffs", "delays")
    pairs = [pair for pair in pairs if len(pair[0].shape) in (3, 4)]
    return _paths(file, "QuaDRiGa", pairs, arranged)


def sionna(file: Contents) -> Measurement | None:
    """Sionna: `a` is rx × antenna × tx × antenna × path, perhaps in a batch and × time step.

    `tau` has no time steps, and may be the same for all antennas.
    """

    def arranged(gains: Complex, delays: Real) -> tuple[Complex, Real]:
        missing = gains.ndim - delays.ndim
        if missing in (2, 3):
            delays = delays[..., None, :, None, :]
        return (gains.swapaxes(-1, -2), delays[..., None, :]) if missing % 2 else (gains, delays)

    pairs = file.pairs("a", "tau")
    pairs = [(a, tau) for a, tau in pairs if len(a.shape) >= 5 and len(tau.shape) >= 3]
    return _paths(file, "Sionna", pairs, arranged)


def cells(file: Contents) -> Measurement | None:
    """`h{1}`, `h{2}`, … or `runs(1).h`, `runs(2).h`, …, each in any of the layouts below."""
    if len(file.choice) == 1:
        return None
    check_size(sum(array.size for array in file.choice))
    return _joined(map(interpret, file.elements()))


def columns_without_names(file: Contents) -> Measurement | None:
    """A matrix whose columns the user names, or that are in an order which `matrices` knows."""
    reading, array = file.reading, file.array
    if array.columns or file.axis or file.only(Role.PHASE) or file.only(Role.IMAGINARY):
        return None
    if reading.headings():
        named = sources.given_names(reading, array.take())
    else:
        rate = timing.stated_rate(file) or reading.settings.channel_rate
        check_size(array.size * reading.rate / max(rate, 1e6))
        if not (known := matrices.column_names(array)):
            return None
        named = sources.from_columns(reading, *known)
    rest = [a for a in file.arrays if a is not array and (a.size == 1 or a.is_text)]
    return interpret(Contents(reading, named + rest))


def response_in_each_row(file: Contents) -> Measurement | None:
    """A table whose columns are numbered taps, CIR0, CIR1, …, as radios dump their accumulators."""
    reading, array = file.reading, file.array
    numbers = [found[-1] for found in map(numbers_in, array.columns) if found]
    if not 1 < len(numbers) == len(array.columns) or timing.numbers_the_rows(file):
        return None
    if not matrices.runs_across(array, file.gains):
        return None
    if (np.diff(numbers) != 1).any():
        raise RefusalError(f"the taps {array} are not numbered one by one", "add the missing")
    reading.facts["layout"] = "one response in each row"
    if file.gains.real.min() >= 0 and not file.gains.imag.any():  # a dump of magnitudes
        reading.is_profile |= not (array.role == Role.RESPONSE and array.unit(["amplitude"]))
    return Sampled(file.gains, timing.tap_rate(file))


def gains_along_an_axis(file: Contents) -> Measurement | None:
    """Gains beside their delays, their tap numbers or their frequencies."""
    reading, axis = file.reading, file.axis or timing.tap_numbers(file)
    if not axis:
        return None
    is_sweep = axis.role == Role.FREQUENCY
    values = units.hertz(axis) if is_sweep else units.real(axis)
    gains, values = matrices.side_by_side(file.array, file.gains, axis, values)
    groups = timing.groups(file, gains.shape[1])
    check_size(longest=len(groups) * len(gains))
    if len(gains) == 1 or axis.columns:
        timing.check_one_list(file, values[0], gains[0], groups[0])
    found = [Paths(v[at], g[at]) for at in groups for v, g in zip(values, gains, strict=True)]
    if is_sweep:
        return _joined(timing.from_sweep(reading, p.delays, p.gains) for p in found)
    return timing.at_delays(file, axis, found)


def taps(file: Contents) -> Measurement:
    """Gains alone are taps at the tap rate: a vector, a table's columns, or a matrix."""
    reading, array = file.reading, file.array
    rows = file.gains.T if array.columns else matrices.as_rows(array, file.gains)
    beside = [a for a in file.others(Role.UNKNOWN) if a.is_vector and not a.is_text]
    if beside := [other for other in beside if 1 < other.size == rows.shape[1]]:
        timed = [f"{beside[0].typed}=delay_{unit}" for unit in TIMES]
        skipped = ",".join(f"{other.typed}=skip" for other in beside)
        raise RefusalError(
            f"{listed(beside)} may hold the delays of {array}",
            f"give {reading.hint('columns', *timed, skipped)}",
        )
    if len(groups := timing.groups(file, rows.shape[1])) > 1:
        rows = padded([row[at] for at in groups for row in rows])
    return Sampled(rows, timing.tap_rate(file))


def _paths(
    file: Contents, program: str, pairs: list[tuple[Array, Array]], arranged: Arrangement
) -> Measurement | None:
    """The responses in a program's gains and delays, once `arranged` with the paths last."""
    reading, parts = file.reading, []
    check_size(sum(array.size for array, _ in pairs))
    for array, axis in pairs:
        reading.facts["layout"] = f"the layout of {program}"
        gains, delays = arranged(np.asarray(array.take(), complex), units.real(axis))
        try:
            delays = np.broadcast_to(delays, gains.shape)
        except ValueError:
            raise matrices.misfit(array, axis) from None
        found = list(map(Paths, matrices.along(delays, -1), matrices.along(gains, -1)))
        parts.append(timing.at_delays(Contents(reading, [array, axis], array), axis, found))
    return _joined(parts) if parts else None


def _joined(measurements: Iterable[Measurement]) -> Measurement:
    parts = list(measurements)
    sampled = [part for part in parts if isinstance(part, Sampled)]
    if len(sampled) == len(parts) and len({f"{part.rate:.6g}" for part in sampled}) == 1:
        rows = [row for part in sampled for row in part.taps]
        return Sampled(padded(rows), sampled[0].rate)
    if sampled:
        raise RefusalError("its responses differ in rate", "choose with --channel-variable")
    return [paths for part in parts if isinstance(part, list) for paths in part]


# The first that fits is taken, so a program's own layout stands before the general ones.
LAYOUTS: tuple[Callable[[Contents], Measurement | None], ...] = (
    ieee_program,
    quadriga,
    sionna,
    cells,
    columns_without_names,
    response_in_each_row,
    gains_along_an_axis,
    taps,
)
