"""Comparisons with a baseline. Points share their channels, so differences are taken on each."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from scfde.model.errors import InputError
from scfde.studies.ber.intervals import mean_interval
from scfde.studies.ber.sample import Sample
from scfde.studies.io.config import FIELDS, NOT_PARAMETERS, canonical, setting_values
from scfde.studies.io.documents import describe

Row = Mapping[str, Any]
# A point and its baseline may differ in these and in parameters too, if no baseline has the same.
LOOSE = ("engine", "formats", "train")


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
    """The fields for the mean gain in SINR, on the channels that both samples have."""
    if sample is baseline:
        return {"gain_db": 0.0, "gain_low": 0.0, "gain_high": 0.0}
    shared = slice(min(sample.channels, baseline.channels))
    ours, theirs = (each.values(each.sinr_name)[shared] for each in (sample, baseline))
    draws = sample.summed("draws")[shared]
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
