"""Describing and saving the impulse responses of a channel model or file."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfde.model.arrays import Complex, Real
from scfde.model.errors import InputError
from scfde.model.io.files import atomic
from scfde.model.io.tables.arrays import write_array
from scfde.model.link.ieee import MODELS, RATE, draw
from scfde.model.link.source import impulse_response
from scfde.model.link.streams import Stream, generator
from scfde.model.settings import PAPER_CUT, Settings

TAP_NS = 1e9 / RATE
MAX_REALIZATIONS = 1_000_000


class Statistics(NamedTuple):
    """The usual figures of one impulse response. Delays count from its first arrival."""

    mean_delay_ns: float
    rms_delay_ns: float
    taps_within_10_db: int
    taps_for_85_percent: int
    percent_in_100_taps: float
    percent_after_prefix: float


def statistics(
    taps: Complex, first_arrival_ns: float = 0.0, prefix_ns: float = 13.125
) -> Statistics:
    """The statistics of taps at 8 GHz, the first of which lies at time 0."""
    power = np.abs(taps) ** 2 / np.vdot(taps, taps).real
    delays = np.arange(len(taps)) * TAP_NS - first_arrival_ns
    mean, first = float(power @ delays), int(first_arrival_ns / TAP_NS)
    return Statistics(
        mean,
        math.sqrt(power @ (delays - mean) ** 2),
        int(np.count_nonzero(power > power.max() / 10)),
        int(np.searchsorted(np.cumsum(np.sort(power)[::-1]), 0.85)) + 1,
        100 * float(power[first : first + PAPER_CUT].sum()),
        100 * float(power[delays > prefix_ns].sum()),
    )


def response_at_8ghz(settings: Settings, seed: int = 0, realization: int = 0) -> Complex:
    """One impulse response from its first arrival, at 8 GHz, with the cut of the settings.

    It has unit energy. A whole one of an IEEE model has less, by whatever the model's filters
    spread ahead of the first arrival.
    """
    taps, rate = impulse_response(settings, seed, realization)
    if rate != RATE:
        from scipy.signal import resample_poly  # slow to import

        ratio = Fraction(RATE / rate).limit_denominator(2000)
        taps = resample_poly(taps, ratio.numerator, ratio.denominator)
    taps = taps[: settings.kept_taps]
    if not 0 < (norm := np.linalg.norm(taps)) < math.inf:
        raise InputError(f"channel {realization} of {settings.channel} has no finite energy")
    return np.asarray(taps if _is_whole_model(settings) else taps / norm)


def _is_whole_model(settings: Settings) -> bool:
    return settings.channel_model in MODELS and not settings.kept_taps


@dataclass(frozen=True)
class ChannelSurvey:
    """The first realisations of a channel: the `Statistics` of each, and their mean power."""

    settings: Settings
    seed: int
    rows: list[Statistics]
    profile: Real

    @property
    def delays_ns(self) -> Real:
        """The delay of each tap of `profile`."""
        return np.arange(len(self.profile), dtype=np.float64) * TAP_NS

    @property
    def prefix_ns(self) -> float:
        """How long the prefix lasts."""
        return self.settings.prefix * self.settings.chip_ns

    def summary(self) -> dict[str, dict[str, float]]:
        """The mean, standard deviation, minimum and maximum of each statistic."""
        columns = zip(Statistics._fields, np.array(self.rows).T, strict=True)
        measures = ("mean", "std", "min", "max")
        return {name: {m: float(getattr(c, m)()) for m in measures} for name, c in columns}

    def response(self, realization: int) -> Complex:
        """One of the responses, padded with zeros to the length of the longest."""
        taps = response_at_8ghz(self.settings, self.seed, realization)
        return np.pad(taps, (0, len(self.profile) - len(taps)))

    def save(self, path: Path) -> None:
        """Write the responses as a .npy array of realisations × taps, a row at a time."""
        shape = (len(self.rows), len(self.profile))
        with atomic(path) as scratch, scratch.open("wb") as file:
            write_array(file, shape, np.complex128, map(self.response, range(len(self.rows))))


def survey(
    settings: Settings,
    realizations: int,
    seed: int = 0,
    progress: Callable[[float, float], None] | None = None,
) -> ChannelSurvey:
    """Describe the channels that a study with this seed uses."""
    if not 1 <= realizations <= MAX_REALIZATIONS:
        raise InputError(f"realizations must be from 1 to {MAX_REALIZATIONS}, not {realizations}")
    rows, profile = [], np.zeros(1)
    for realization in range(realizations):
        if _is_whole_model(settings):  # Published statistics include the precursor.
            drawn = draw(settings.channel_model, generator(seed, realization, Stream.CHANNEL))
            record, start, taps = drawn.taps, drawn.first_arrival, drawn.from_first_arrival
        else:
            record = taps = response_at_8ghz(settings, seed, realization)
            start = 0.0
        rows.append(statistics(record, start, settings.prefix * settings.chip_ns))
        profile = np.pad(profile, (0, max(0, len(taps) - len(profile))))
        profile[: len(taps)] += np.abs(taps) ** 2 / (np.vdot(taps, taps).real * realizations)
        if progress:
            progress(realization + 1, realizations)
    return ChannelSurvey(settings, seed, rows, profile)
