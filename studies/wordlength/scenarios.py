"""The conditions under which formats are evaluated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.limits import checked_formats
from scfde.model.arrays import Complex, Int8
from scfde.model.errors import InputError
from scfde.model.link import Link
from scfde.model.settings import Settings, built_in_settings
from scfde.studies.io.documents import describe

SNRS_DB = (0.0, 16.0)
LEVELS_DB = (-4.0, 4.0)
MAX_LEVEL_DB = 100
TRAIN, SHORT_TRAIN, LONG_TRAIN, MAX_TRAIN = 500, 150, 1500, 20_000
TEST = 100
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
    symbols are a few LSBs of noise.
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
        if not WINDOW_EDGES[1] <= self.train <= MAX_TRAIN or not 1 <= self.test <= MAX_TRAIN:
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
        edges = [edge for edge in WINDOW_EDGES if edge <= self.train * 2 / 3]
        edges = [self.train * 2 // 3] if self.slow else edges
        return list(pairwise([*edges, self.train, self.train + self.test]))

    def send(self, seed: int, realization: int) -> tuple[Complex, Int8]:
        """The chips at the converter, and the symbols that they carry."""
        chips, symbols = Link(self.settings, seed, realization).send(self.train + self.test)
        chips *= 10 ** (self.level_db / 20)
        return chips, symbols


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
    found.append(Scenario(busy, train=LONG_TRAIN, note="long"))
    found += [Scenario(middle, level, SHORT_TRAIN) for level in levels_db if level]
    if settings.algorithm.uses("iterations"):
        fewer = (count for count in (1, 3) if count < settings.iterations)
        found += [_variant(hardest, SHORT_TRAIN, 1.0, iterations=count) for count in fewer]
    if settings.carrier_loop:
        found += [_offset(hardest, 1), _offset(middle, -1)]
    if portable:
        found += [*_other_cores(middle), Scenario(hardest, WEAK_DB, allowance=WEAK_ALLOWANCE)]
        if hardest.users > 1 and not settings.other_users_db:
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


def check_formats(scenarios: Sequence[Scenario], formats: Formats) -> None:
    """Raise `InputError` unless the bit-true model can run every scenario with these formats."""
    # A search asks this of every candidate, and most scenarios differ in their link alone.
    detectors = {_detector_key(scenario.settings): scenario.settings for scenario in scenarios}
    for settings in detectors.values():
        checked_formats(settings, formats)


def if_legal(scenarios: Sequence[Scenario], formats: Formats, **changes: Format) -> Formats | None:
    """`formats` with any `changes`, if the bit-true model can run every scenario with them."""
    try:
        check_formats(scenarios, candidate := formats.replace(**changes))
    except InputError:
        return None
    return candidate


def _detector_key(settings: Settings) -> tuple[Any, ...]:
    """The settings of the detector, without those of its link."""
    run_time = ("intervals", *settings.algorithm.run_settings)
    return *built_in_settings(settings).values(), *(getattr(settings, name) for name in run_time)


def _variant(settings: Settings, train: int, allowance: float, **changes: Any) -> Scenario:
    return Scenario(replace(settings, **changes), 0.0, train, TEST, allowance, describe(changes))


def _offset(settings: Settings, sign: int) -> Scenario:
    """A packet at a large offset, whose data leaves the loop alone for many blocks."""
    hertz = sign * OFFSET_CYCLES * settings.block_rate
    packet = replace(settings, train_interval=1, update_interval=DATA_INTERVAL)
    note = f"offset {hertz / 1000:+.0f} kHz"
    return Scenario(replace(packet, carrier_offset_hz=hertz), 0.0, SHORT_TRAIN, TRAIN, note=note)


def _other_cores(settings: Settings) -> Iterator[Scenario]:
    for size, spreading in OTHER_SIZES:
        chips = min(size * spreading, Settings.taps)
        other = Settings(
            algorithm=settings.algorithm,
            block_size=size,
            spreading=spreading,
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
