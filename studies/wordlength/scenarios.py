"""The conditions under which formats are evaluated: scenarios, and suites of them."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.arrays import Complex, Int8
from scfde.model.detectors.direct.carrier import PREAMBLE_CYCLES
from scfde.model.errors import InputError, ScfdeWarning
from scfde.model.link import Link
from scfde.model.link.source import channel_count
from scfde.model.settings import Settings, built_in_settings
from scfde.studies.io.documents import describe
from scfde.studies.pool import Pool, Progress, Task

SNRS_DB = (0.0, 16.0)
LEVELS_DB = (-4.0, 4.0)
MAX_LEVEL_DB = 100
TRAIN, SHORT_TRAIN, LONG_TRAIN, MAX_TRAIN = 500, 150, 1500, 20_000
TEST = 100
CHANNELS = 20
MAX_RUNS = 200_000
# In its first ten blocks a detector has yet to learn anything that rounding could spoil.
WINDOW_EDGES = (10, 50, 150, 500, 1000)
OTHER_SIZES = ((8, 2), (16, 1), (64, 16))
# Portable formats also cover these values of a setting, for any algorithm that uses it.
OTHER_CONSTANTS = {"forgetting": (0.99, 0.999), "mu_w": (0.002, 0.04)}
PORTABLE_ALLOWANCE = 2.0
# At half the amplitude the weights are twice as large, and the converter's noise counts fourfold.
WEAK_DB, WEAK_ALLOWANCE = -6.0, 4.0
# Beside stronger users the wanted one gets a small part of the converter's range, and the weights
# grow to match. With every code in use they are largest.
STRONG_DB, STRONG_ALLOWANCE = 20.0, 4.0
# Beside such users, the weights of LMS and geared CG are still growing after thousands of blocks.
SETTLED_TRAIN = 12_000
# With one or two chips per symbol, further CG iterations are too ill-conditioned to follow float.
PORTABLE_ITERATIONS = 2
# In cycles per block; that is 70 ppm of a 4 GHz carrier at the paper's sizes.
OFFSET_CYCLES, DATA_INTERVAL = 0.03, 64


@dataclass(frozen=True)
class Scenario:
    """A link, a detector, and the level at the converter in dB relative to unit power.

    A run has `train` blocks with pilots and `test` without. The loss here may be `allowance`
    times the budget. `note` says what sets the scenario apart, beyond its SNR and users.
    With `same_chips`, floating point gets the converter's output too, so that the loss leaves out
    the converter's own. Of a `slow` training only the last third counts, since its first soft
    symbols are a few LSBs of noise. A detector with a preamble trains on that, whatever `train`.
    """

    settings: Settings
    level_db: float = 0.0
    train: int = TRAIN
    test: int = TEST
    allowance: float = 1.0
    note: str = ""
    same_chips: bool = False
    slow: bool = False

    def __post_init__(self) -> None:
        if has_preamble := self.settings.algorithm.has_preamble:
            object.__setattr__(self, "train", self.settings.preamble_frames)
        least = self.train if has_preamble else WINDOW_EDGES[1]
        if not least <= self.train <= MAX_TRAIN or not 1 <= self.test <= MAX_TRAIN:
            raise InputError(
                f"a scenario takes {WINDOW_EDGES[1]} to {MAX_TRAIN} training blocks and 1 to "
                f"{MAX_TRAIN} after them, not {self.train} and {self.test}"
            )
        if not abs(self.level_db) <= MAX_LEVEL_DB:
            raise InputError(f"a level must lie within ±{MAX_LEVEL_DB} dB, not {self.level_db}")

    @property
    def label(self) -> str:
        """A few words that tell it from the others."""
        link = describe({"snr_db": self.settings.snr_db, "users": self.settings.users})
        level = f"level {self.level_db:+g} dB" if self.level_db else ""
        return ", ".join(part for part in (link, level, self.note) if part)

    @property
    def windows(self) -> list[tuple[int, int]]:
        """The spans of blocks over which SINR is measured; the last follows the training."""
        if self.settings.algorithm.has_preamble:
            return [(self.train, self.train + self.test)]
        edges = [edge for edge in WINDOW_EDGES if edge <= self.train * 2 / 3]
        edges = [self.train * 2 // 3] if self.slow else edges
        return list(pairwise([*edges, self.train, self.train + self.test]))

    def send(self, seed: int, realization: int) -> tuple[Complex, Int8]:
        """The chips at the converter, and the symbols that they carry."""
        chips, symbols = Link(self.settings, seed, realization).send(self.train + self.test)
        chips *= 10 ** (self.level_db / 20)
        return chips, symbols


@dataclass(frozen=True)
class Suite:
    """Scenarios, each on `channels` realisations of its link, drawn from `seed`.

    A `sample` is a far smaller set for ranking candidates: one or two realisations per scenario,
    and other ones for each.
    """

    scenarios: tuple[Scenario, ...]
    channels: int = CHANNELS
    seed: int = 0
    first: int = 0
    sample: bool = False

    def __post_init__(self) -> None:
        if self.channels < 1 or not self.scenarios:
            raise InputError("a suite needs at least one scenario and one channel")
        check_runs(len(self.scenarios), self.channels)

    def realizations(self, index: int) -> list[int]:
        """Those of the scenario at `index`."""
        if not self.sample:
            return list(range(self.first, self.first + self.channels))
        scenario = self.scenarios[index]
        # Rounding shows most where the noise is least.
        quietest = scenario.settings.snr_db == max(s.settings.snr_db for s in self.scenarios)
        count = 2 if quietest and scenario.train <= TRAIN else 1
        return sorted({self.first + (2 * index + n) % self.channels for n in range(count)})

    def runs(self) -> Iterator[tuple[int, Scenario, int]]:
        """Each scenario's index, the scenario and a realisation."""
        for index, scenario in enumerate(self.scenarios):
            for realization in self.realizations(index):
                yield index, scenario, realization

    def map(
        self, function: Task, pool: Pool, progress: Progress | None = None, *extra: Any
    ) -> list[list[Any]]:
        """`function(scenario, seed, realization, *extra)` for every run, grouped by scenario."""
        with warnings.catch_warnings(record=True, action="always", category=ScfdeWarning) as caught:
            for scenario in self.scenarios:  # A channel file is read here, not in each worker.
                channel_count(scenario.settings)
        for warning in caught:
            pool.warn(str(warning.message))
        calls = [(scenario, self.seed, draw, *extra) for _, scenario, draw in self.runs()]
        results = iter(pool.starmap(function, calls, progress))
        return [[next(results) for _ in self.realizations(n)] for n in range(len(self.scenarios))]

    def check(self, formats: Formats) -> None:
        """Raise `InputError` unless the bit-true model can run every scenario with `formats`."""
        # A search asks this of every candidate, and most scenarios differ in their link alone.
        detectors = {_detector_key(each.settings): each.settings for each in self.scenarios}
        for settings in detectors.values():
            checked_formats(settings, formats)

    def if_legal(self, formats: Formats, /, **changes: Format) -> Formats | None:
        """`formats` with any `changes`, if they pass `check`."""
        try:
            self.check(candidate := formats.replace(**changes))
        except InputError:
            return None
        return candidate


def check_runs(scenarios: int, channels: int = 1) -> None:
    """Refuse a suite whose results would not fit in memory."""
    if scenarios * channels > MAX_RUNS:
        raise InputError(
            f"{scenarios * channels:,} runs (scenarios × channels) are above the limit of "
            f"{MAX_RUNS:,}; lower --realizations, or list fewer values"
        )


def standard_scenarios(
    settings: Settings,
    snrs_db: Sequence[float] = SNRS_DB,
    users: Sequence[int] = (),
    levels_db: Sequence[float] = LEVELS_DB,
    *,
    portable: bool = False,
) -> tuple[Scenario, ...]:
    """Every SNR with every number of users (by default 1 and Nc − 1), and other operating points.

    That is a long training, each level at the middle SNR, fewer CG iterations, and offsets for a
    carrier loop. `portable` adds other sizes, other values of λ or μ, a weak input and stronger
    users, where more loss is allowed.
    """
    if not snrs_db:
        raise InputError("give at least one SNR")
    users = users or sorted({1, max(min(most_users(settings), settings.spreading - 1), 1)})
    found = [Scenario(replace(settings, snr_db=s, users=k)) for s, k in product(snrs_db, users)]
    hardest = replace(settings, snr_db=max(snrs_db), users=max(users))
    busy = replace(hardest, users=(min(users) + max(users)) // 2)
    middle = replace(busy, snr_db=(min(snrs_db) + max(snrs_db)) / 2)
    if not settings.algorithm.has_preamble:
        found.append(Scenario(busy, train=LONG_TRAIN, note="long"))
    found += [Scenario(middle, level, SHORT_TRAIN) for level in levels_db if level]
    if settings.algorithm.uses("iterations"):
        fewer = (count for count in (1, 3) if count < settings.iterations)
        found += [_variant(hardest, SHORT_TRAIN, 1.0, iterations=count) for count in fewer]
    if settings.carrier_loop:
        found += [_offset(hardest, 1), _offset(middle, -1)]
    if portable:
        found += [*_other_cores(middle), Scenario(hardest, WEAK_DB, allowance=WEAK_ALLOWANCE)]
        # A preamble's solver assumes equal powers. Beside stronger users it fails on a few
        # channels, where any rounding moves its SINR by decibels, and those swamp the mean.
        if hardest.users > 1 and not (settings.other_users_db or settings.algorithm.has_preamble):
            found.append(strong_users(hardest, SETTLED_TRAIN))
    return tuple(found)


def strong_users(settings: Settings, train: int = TRAIN) -> Scenario:
    """The other users are 20 dB stronger. The converter alone then loses more than most budgets."""
    strong = replace(settings, other_users_db=(STRONG_DB,))
    note = f"others {STRONG_DB:+g} dB"
    return Scenario(strong, 0.0, train, TEST, STRONG_ALLOWANCE, note, same_chips=True, slow=True)


def most_users(settings: Settings) -> int:
    """How many users there are codes for."""
    return len(settings.codes or range(settings.spreading)) - settings.joining_users


def _detector_key(settings: Settings) -> tuple[Any, ...]:
    """The settings of the detector, without those of its link."""
    run_time = ("intervals", *settings.algorithm.run_settings)
    return *built_in_settings(settings).values(), *(getattr(settings, name) for name in run_time)


def _variant(settings: Settings, train: int, allowance: float, **changes: Any) -> Scenario:
    return Scenario(replace(settings, **changes), 0.0, train, TEST, allowance, describe(changes))


def _offset(settings: Settings, sign: int) -> Scenario:
    """A packet at a large offset, whose data leaves the loop alone for many blocks.

    QPSK's decisions slip sooner, in floating point too, so its offset and its interval are smaller.
    """
    parts = settings.modulation.parts
    cycles, interval = OFFSET_CYCLES / parts, DATA_INTERVAL // parts**2
    if settings.algorithm.has_preamble:
        cycles = min(cycles, PREAMBLE_CYCLES / settings.preamble_frames)
    hertz = sign * cycles * settings.block_rate
    packet = replace(settings, crystal_ppm=0, train_interval=1, update_interval=interval)
    note = f"offset {hertz / 1000:+.0f} kHz"
    return Scenario(replace(packet, carrier_offset_hz=hertz), 0.0, SHORT_TRAIN, TRAIN, note=note)


def _other_cores(settings: Settings) -> Iterator[Scenario]:
    for size, spreading in OTHER_SIZES:
        chips = min(size * spreading, Settings.taps)
        if settings.algorithm.has_preamble:  # Its words must be longer than the prefix.
            chips = min(chips, size * spreading // 4 - 1)
        other = Settings(
            algorithm=settings.algorithm,
            block_size=size,
            spreading=spreading,
            modulation=settings.modulation,
            users=min(settings.users, spreading),
            snr_db=settings.snr_db,
            iterations=min(settings.iterations, PORTABLE_ITERATIONS),
            carrier_loop=settings.carrier_loop,
            prefix=chips,
            taps=chips,
            channel_cut=3 * (chips - 1),
        )
        yield Scenario(other, 0.0, SHORT_TRAIN, TEST, PORTABLE_ALLOWANCE, f"{size} × {spreading}")
    for name in filter(settings.algorithm.uses, OTHER_CONSTANTS):
        for value in OTHER_CONSTANTS[name]:
            yield _variant(settings, TRAIN, PORTABLE_ALLOWANCE, **{name: value})
