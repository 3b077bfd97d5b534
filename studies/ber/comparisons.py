"""Comparisons: the gain over a baseline, and the SNR that each curve needs for a target BER.

Points share their channels, so differences are taken on each.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from scfde.model.arrays import Real
from scfde.model.errors import InputError
from scfde.studies.ber.intervals import TINY, mean_interval, student
from scfde.studies.ber.sample import Sample
from scfde.studies.io.config import FIELDS, NOT_PARAMETERS, canonical, setting_values
from scfde.studies.io.documents import describe, grouped
from scfde.studies.io.fields import Row

# A point and its baseline may differ in these and in parameters too, if no baseline has the same.
LOOSE = ("engine", "formats", "train", "update_interval", "buffer_blocks")
NO_LOSS = "the other curve has no required SNR"
NO_LIMITS = "an interval for the loss needs more channels with errors"


def baselines(rows: Sequence[Row], baseline: str) -> list[int]:
    """For the settings of each record, the index of the record that it is compared with."""
    found = partners(rows, *baseline_setting(rows, baseline))
    for row, each in zip(rows, found, strict=True):
        if len(each) != 1:
            differing = {n: v for n, v in row.items() if any(r[n] != v for r in rows)}
            raise InputError(
                f"the baseline {baseline} has {len(each) or 'no'} points with the settings of "
                f"{describe(differing)}; name one that has exactly one"
            )
    return [index for (index,) in found]


def partners(rows: Sequence[Row], name: str, value: Any) -> list[list[int]]:
    """For each row, those that have this value of the setting `name` and are otherwise like it."""
    parameters = [key for key in rows[0] if key not in (name, *NOT_PARAMETERS)]

    def rest(row: Row) -> str:
        return repr([item for item in row.items() if item[0] not in (name, *LOOSE, *parameters)])

    candidates: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        if row[name] == value:
            candidates.setdefault(rest(row), []).append(index)
    found = []
    for row in rows:
        each = candidates.get(rest(row), [])
        for loose in (*parameters, *LOOSE):
            each = [index for index in each if rows[index].get(loose) == row.get(loose)] or each
        found.append(each)
    return found


def gain(sample: Sample, baseline: Sample) -> dict[str, float]:
    """The fields for the mean gain in SINR, on the channels where both samples have one."""
    if sample is baseline:
        return {"gain_db": 0.0, "gain_low": 0.0, "gain_high": 0.0}
    shared = slice(min(sample.channels, baseline.channels))
    ours, theirs = (each.values(each.sinr_name)[shared] for each in (sample, baseline))
    if not (known := np.isfinite(ours - theirs)).any():
        return dict.fromkeys(("gain_db", "gain_low", "gain_high"), math.nan)
    ours, theirs, draws = ours[known], theirs[known], sample.summed("draws")[shared][known]
    too_small = sample.too_small or baseline.too_small
    low, high = (math.nan, math.nan) if too_small else mean_interval(ours - theirs, draws)
    mean = float(np.average(ours - theirs, weights=draws))
    return {"gain_db": mean, "gain_low": low, "gain_high": high}


def baseline_setting(rows: Sequence[Row], baseline: str) -> tuple[str, Any]:
    """The setting and the value that an algorithm, an engine or SETTING=VALUE stands for."""
    key, equals, text = (part.strip() for part in baseline.rpartition("="))
    names = [canonical(key)] if equals else ["algorithm", "engine"]
    # A detector of the user's own goes by the name of its class.
    spellings: list[Any] = [text.lower(), text.rpartition(".py:")[2].lower()]
    if equals and names[0] in FIELDS:
        with suppress(InputError, ValueError):
            (parsed,) = setting_values(names[0], text)
            spellings.append(list(parsed) if isinstance(parsed, tuple) else parsed)
    elif equals:
        with suppress(ValueError):
            spellings.append(float(text))
    present = [(name, row[name]) for name in names for row in rows if name in row]
    for name, value in present:
        if value in spellings or str(value).lower() in spellings:
            if all(row[name] == value for row in rows):
                raise InputError(f"every point has the baseline's {name}; list another as well")
            return name, value
    choices = ", ".join(dict.fromkeys(str(value) for _, value in present))
    advice = f"add it, or choose from {choices}" if choices else f"it has no setting {key}"
    raise InputError(f"the baseline {baseline} is not in the study; {advice}")


class CurvePoint(NamedTuple):
    """An error rate with its limits, and its numerator and denominator on each channel."""

    snr_db: float
    rate: float
    low: float
    high: float
    errors: Real
    total: Real

    @classmethod
    def of(cls, record: Row, sample: Sample, rate: str) -> "CurvePoint":
        """The point of one rate of a record."""
        measured = (record[rate + end] for end in ("", "_low", "_high"))
        return cls._make((record["snr_db"], *measured, *sample.ratio(rate)))

    def without_each(self, channels: int) -> Real:
        """The rate with each of that many channels left out in turn, if the point has it."""
        more = 0, channels - len(self.errors)
        errors, total = (each.sum() - np.pad(each, more) for each in (self.errors, self.total))
        return np.asarray(errors / np.where(total > 0, total, np.nan))


def curves(rows: Sequence[Row]) -> list[list[int]]:
    """The indices of the rows that differ in their SNR alone, by rising SNR."""
    groups = grouped(range(len(rows)), lambda index: repr({**rows[index], "snr_db": None}))
    return [sorted(group, key=lambda index: rows[index]["snr_db"]) for group in groups.values()]


def required_snr(curve: Sequence[CurvePoint], target: float) -> dict[str, Any]:
    """The fields for where `curve` and its limits first fall to `target`. Nothing is extrapolated.

    What the curve does not show is NaN, and `note` says why.
    """
    curve = [point for point in curve if not math.isnan(point.rate)] or curve
    snrs = [point.snr_db for point in curve]
    snr_db = _crossing(snrs, [point.rate for point in curve], target)
    high = _crossing(snrs, [point.high for point in curve], target)
    low = _crossing(snrs, [point.low for point in curve], target)
    if math.isnan(low) and curve[0].low > target:  # The last SNR that is known to be too low.
        low = snrs[_first_below([point.low for point in curve], target) - 1]
    first, note = _first_below([point.rate for point in curve], target), ""
    if first == len(curve):
        note = f"not reached by {snrs[-1]:g} dB"
    elif not curve[first].rate:
        note = f"no errors at {snrs[first]:g} dB; count more bits, or add SNRs below it"
    elif not first:
        note = f"already met at {snrs[0]:g} dB; add lower SNRs"
    elif again := [point.snr_db for point in curve[first:] if point.rate > target]:
        note = f"missed again at {again[0]:g} dB"
    elif math.isnan(curve[0].high):
        note = "too few draws for an interval"
    elif math.isnan(low + high):
        note = "the interval reaches past the sweep; add SNRs or draws"
    return {"snr_db": snr_db, "snr_low": low, "snr_high": high, "note": note}


def loss(
    curve: Sequence[CurvePoint], reference: Sequence[CurvePoint], target: float
) -> dict[str, float]:
    """The fields for how much more SNR `curve` needs than `reference`.

    The interval is the jackknife's: each channel in turn is left out of both curves at once.
    """
    brackets = []
    for points in (curve, reference):
        first = _first_below([point.rate for point in points], target)
        if not (0 < first < len(points) and points[first].rate):
            return dict.fromkeys(("loss_db", "loss_low", "loss_high"), math.nan)
        brackets.append(points[first - 1 : first + 1])
    ours, theirs = (_between(a.snr_db, b.snr_db, a.rate, b.rate, target) for a, b in brackets)
    mean, half = float(ours - theirs), math.nan
    counts = [len(point.errors) for bracket in brackets for point in bracket]
    if min(counts) > 1:
        count = max(counts)
        ours, theirs = (
            _between(a.snr_db, b.snr_db, a.without_each(count), b.without_each(count), target)
            for a, b in brackets
        )
        half = student(min(counts)) * math.sqrt((count - 1) * np.var(ours - theirs))
    return {"loss_db": mean, "loss_low": mean - half, "loss_high": mean + half}


def required_snrs(
    rows: Sequence[Row],
    points: Sequence[CurvePoint],
    references: Sequence[int | None],
    names: Sequence[str],
    target: float,
) -> list[dict[str, Any]]:
    """An entry for each curve, with its settings in `names`, and its loss if it has a reference."""
    every = curves(rows)
    curve_of = {index: curve for curve in every for index in curve}
    entries = []
    for curve in every:
        row, own = rows[curve[0]], [points[index] for index in curve]
        entry = {name: row[name] for name in names} | required_snr(own, target)
        if (index := references[curve[0]]) is not None and curve_of[index] is not curve:
            entry |= loss(own, [points[other] for other in curve_of[index]], target)
            entry["against"] = describe({n: v for n, v in rows[index].items() if v != row[n]})
            if not entry["note"] and math.isnan(entry["loss_low"]):
                entry["note"] = NO_LOSS if math.isnan(entry["loss_db"]) else NO_LIMITS
        entries.append(entry)
    return entries


def _first_below(rates: Sequence[float], target: float) -> int:
    return next((index for index, rate in enumerate(rates) if rate <= target), len(rates))


def _crossing(snrs: Sequence[float], rates: Sequence[float], target: float) -> float:
    first = _first_below(rates, target)
    if not 0 < first < len(rates):
        return math.nan
    return float(_between(snrs[first - 1], snrs[first], rates[first - 1], rates[first], target))


def _between(left: float, right: float, above: ArrayLike, below: ArrayLike, target: float) -> Real:
    """Where the rate is `target`, on the scale on which the curve of AWGN is a straight line."""
    start, end, wanted = (
        np.log(special.erfcinv(2 * np.clip(rate, TINY, 0.499))) for rate in (above, below, target)
    )
    rise = np.where((np.asarray(below) > 0) & (end > start), end - start, np.nan)
    return np.asarray(left + (right - left) * (wanted - start) / rise)
