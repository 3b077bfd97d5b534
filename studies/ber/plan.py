"""What a study asks, how each of its points grows from round to round, and when it stops."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from scfde.model.errors import InputError, unknown
from scfde.model.settings import Settings, default_training
from scfde.studies.ber.trials import WINDOW_SYMBOLS
from scfde.studies.coding.packets import CODES, WORD_BITS, Packets

MAX_REALIZATIONS = 10**6
MAX_BLOCKS = 10**13
MAX_TRAINING = 10**8
LIMITS = {
    "seed": (0, 2**63 - 1),
    "realizations": (1, MAX_REALIZATIONS),
    "test": (0, MAX_BLOCKS),
    "min_errors": (1, 10**18),
    "max_bits": (1, 10**18),
    "timeline": (1, MAX_BLOCKS),
    "packet_bits": (1, 10**6),
}
MAX_SOFT_BITS = 32
PACKET_BITS = 12_000  # 1,500 bytes
MAX_WINDOWS = 5000
# The fields that a result lists only if they are set.
QUESTIONS = (
    *("baseline", "target_ber", "outage_sinr", "per_channel", "each_user", "timeline"),
    *("packet_bits", "code", "soft_bits"),
)

REALIZATIONS = 100
MOST_REALIZATIONS = 128 * REALIZATIONS  # A point that takes its own draws then makes them longer.
# A point has enough draws once a further one with this error rate would at most double its own.
BAD_CHANNEL = 0.05
ALIKE = 4  # Channels are alike if the worst to expect has less than this times the mean rate.
FIRST_TEST = 256
MIN_ERRORS = 100
MAX_BITS = 10**8
GROWTH = 8


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The extent of a study. Every point sees the same channels, data and noise from `seed`.

    Each of `realizations` channel draws trains for `train` blocks (by default 500 updates) and is
    then counted for `test`; several values of `train` are a sweep. Without `realizations`, a point
    takes all the channels of a file, or as many draws of a model as its error rate needs. Without
    `test`, it grows until the first of these rules holds:

    - `min_errors` errors are counted (100, unless `precision` is given);
    - half the interval is at most `precision` times the BER;
    - `max_bits` bits are counted (10⁸);
    - the point has used about `max_seconds` of its workers' time.

    `semi_analytic` adds the BER that follows from the trained weights and the true channel, and
    `learning` the BER and SINR during training.

    The other fields ask further questions:

    - `baseline`, an algorithm, an engine or "setting=value": the gain in SINR over it;
    - `target_ber`: the SNR at which each curve reaches it;
    - `outage_sinr`: the share of channels with an SINR below that many dB;
    - `per_channel`: the values of each channel;
    - `each_user`: a record for every user, and one for their mean;
    - `timeline`: learning curves in windows of that many blocks, on through the counted blocks;
    - `packet_bits`: the error rate of packets of that many information bits;
    - `code`, "conv-k7": the BER after decoding `soft_bits` bits of each soft symbol, where 0 means
      all, and several values are a sweep.

    For settings with `packets`, each draw is one packet, by default of 12,000 bits.

    The stop rules count packet errors if there are packets, else decoded ones if there is a code.
    """

    seed: int = 0
    realizations: int | None = None
    train: int | Sequence[int] | None = None
    test: int | None = None
    min_errors: int | None = None
    precision: float | None = None
    max_bits: int | None = None
    max_seconds: float | None = None
    semi_analytic: bool = False
    learning: bool = False
    baseline: str | None = None
    target_ber: float | None = None
    outage_sinr: float | None = None
    per_channel: bool = False
    each_user: bool = False
    timeline: int | None = None
    packet_bits: int | None = None
    code: str | None = None
    soft_bits: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        for name, (least, most) in LIMITS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _whole(name, value, least, most))
        if self.train is not None and not self.trainings:
            raise InputError("train needs at least one value")
        if self.precision is not None and not 0 < self.precision < 10:
            raise InputError("precision is a share of the BER above 0, such as 0.2 for ±20 %")
        if self.max_seconds is not None and not self.max_seconds > 0:
            raise InputError(f"max_seconds must be above 0, not {self.max_seconds}")
        if self.test == 0 and not (self.semi_analytic or self.learning or self.timeline):
            raise InputError("--test 0 counts nothing; raise it, or add --semi-analytic")
        if self.test == 0 and self.has_rules:
            raise InputError("stop rules need counted blocks; leave out --test 0")
        self._check_questions()

    @property
    def trainings(self) -> tuple[int, ...]:
        """The training lengths that were given, each once."""
        listed = [] if self.train is None else np.ravel(self.train).tolist()
        return tuple(dict.fromkeys(_whole("train", blocks, 0, MAX_TRAINING) for blocks in listed))

    def trainings_for(self, settings: Settings) -> tuple[int, ...]:
        """The training lengths of a detector. Refuses those that give too long a timeline."""
        lengths = self.trainings or (_whole("train", default_training(settings), 0, MAX_TRAINING),)
        least = (max(lengths) + (self.test or 0)) / MAX_WINDOWS
        if self.timeline and least > self.timeline:
            raise InputError(
                f"a timeline can have at most {MAX_WINDOWS:,} windows; "
                f"raise --timeline to {math.ceil(least)}"
            )
        return lengths

    @property
    def has_rules(self) -> bool:
        """Whether any stop rule was given."""
        return any((self.min_errors, self.precision, self.max_bits, self.max_seconds))

    @property
    def packets(self) -> tuple[Packets, ...]:
        """How the counted symbols are cut and decoded, once for each value of `soft_bits`."""
        if not (self.packet_bits or self.code):
            return ()
        listed = np.ravel(0 if self.soft_bits is None else self.soft_bits).tolist()
        widths = dict.fromkeys(_whole("soft_bits", bits, 0, MAX_SOFT_BITS) for bits in listed)
        return tuple(Packets(self.packet_bits or WORD_BITS, self.code, bits) for bits in widths)

    @property
    def rates(self) -> list[str]:
        """The error rates that are counted. The stop rules watch the last."""
        asked = {"ber": True, "coded_ber": self.code, "per": self.packet_bits}
        return [rate for rate in asked if asked[rate]]

    def to_dict(self) -> dict[str, Any]:
        """The fields, without the questions that are not asked."""
        fields = asdict(self)
        unasked = [name for name in QUESTIONS if fields[name] is None or fields[name] is False]
        return {name: value for name, value in fields.items() if name not in unasked}

    def of_one_packet(self, block_bits: int) -> "Plan":
        """The plan for a point whose every draw is one packet."""
        if self.test is not None:
            raise InputError("with --packets a draw is one packet; give --packet-bits, not --test")
        min_errors = self.min_errors if self.has_rules or self.realizations else MIN_ERRORS
        return replace(self, test=self.shortest_test(block_bits), min_errors=min_errors)

    def shortest_test(self, block_bits: int) -> int:
        """The blocks that hold one packet. Refuses a plan that does not fit blocks of this size."""
        if self.timeline and self.timeline * block_bits < WINDOW_SYMBOLS:
            raise InputError(
                f"a window needs {WINDOW_SYMBOLS} bits to give an SINR; "
                f"raise --timeline to {math.ceil(WINDOW_SYMBOLS / block_bits)}"
            )
        symbols = max((packets.symbols for packets in self.packets), default=0)
        blocks = math.ceil(symbols / block_bits)
        if self.test is not None and self.test < blocks:
            raise InputError(
                f"a packet takes {symbols:,} bits, and a draw has {self.test * block_bits:,}; "
                f"raise --test to {blocks}, or lower --packet-bits"
            )
        return blocks

    def _check_questions(self) -> None:
        if self.code is not None and self.code not in CODES:
            raise unknown("code", self.code, CODES)
        if self.soft_bits is not None and not self.code:
            raise InputError("--soft-bits is the width of a decoder's input; add --code conv-k7")
        if self.code and not self.packets:
            raise InputError("soft_bits needs at least one value")
        if self.target_ber is not None and not 1e-100 <= self.target_ber <= 0.4:
            raise InputError(f"target_ber must be from 1e-100 to 0.4, not {self.target_ber}")
        if self.outage_sinr is not None and not math.isfinite(self.outage_sinr):
            raise InputError(f"outage_sinr must be a number of dB, not {self.outage_sinr}")
        if self.test == 0 and not self.semi_analytic:
            for name in ("baseline", "target_ber", "outage_sinr", "per_channel"):
                if name in self.to_dict():
                    raise InputError(f"{name} needs --semi-analytic, or a --test above 0")
        if self.timeline and self.test is None:
            raise InputError("--timeline needs draws of a known length; add --test")


class Extent(NamedTuple):
    """One round of a point: this many realisations, each counted for `test` blocks."""

    realizations: int
    test: int


class RoundSummary(NamedTuple):
    """What a point's draws have shown so far, and what they cost.

    `unseen_rate` is the error rate to expect of a channel that is worse than all of them.
    """

    errors: int
    rate: float
    unseen_rate: float
    precision: float
    design_effect: float
    seconds: float


@dataclass
class Rounds:
    """The rounds of one point.

    Rare channels decide a low error rate, so a point first takes more draws, and then longer ones.
    A longer round starts again from the first block. That costs a fraction more, and in return the
    last round is exactly the run that `realizations` and `test` would have asked for.
    """

    plan: Plan
    train: int
    block_bits: int
    channels_in_file: int | None
    channels_differ: bool = True
    spent: float = 0.0

    def __post_init__(self) -> None:
        plan = self.plan
        self.channels = plan.realizations or self.channels_in_file or REALIZATIONS
        self.can_draw = not (plan.realizations or self.channels_in_file)
        self.min_errors = plan.min_errors or (None if plan.precision else MIN_ERRORS)
        self.max_blocks = math.ceil((plan.max_bits or MAX_BITS) / self.block_bits)
        self.shortest = plan.shortest_test(self.block_bits)
        self.fixed = plan.test is not None and not plan.has_rules
        if plan.test and plan.max_bits:
            self.channels = min(self.channels, math.ceil(self.max_blocks / plan.test))

    def first(self) -> Extent:
        """The first round. With a time limit it is short, and measures the speed."""
        longest = math.ceil(self.max_blocks / self.channels)
        test = max(self.shortest, min(FIRST_TEST, longest))
        test = test if self.plan.test is None else self.plan.test
        return Extent(min(2, self.channels) if self.plan.max_seconds else self.channels, test)

    def after(self, done: Extent, seen: RoundSummary) -> Extent | str:
        """The next round, or the reason to stop."""
        self.spent += seen.seconds
        wanted = self._wanted(done, seen)
        if isinstance(wanted, str) or not self.plan.max_seconds:
            return wanted
        seconds_per_block = seen.seconds / (done.realizations * (self.train + done.test))
        blocks = (self.plan.max_seconds - self.spent) / max(seconds_per_block, 1e-12)
        if wanted.test == done.test:
            affordable = done.realizations + int(blocks / (self.train + done.test))
            if affordable <= done.realizations:
                return "time"
            self.spent -= seen.seconds  # The next round's seconds include these realisations.
            return Extent(min(wanted.realizations, affordable), done.test)
        test = min(wanted.test, int(blocks / done.realizations) - self.train)
        return Extent(done.realizations, test) if test > 1.2 * done.test else "time"

    def expected_blocks(self, done: Extent, seen: RoundSummary) -> int:
        """About how many blocks the last round will count; 0 if that is unknown."""
        if self.fixed or self.plan.max_seconds or (seen.errors and not self.min_errors):
            return 0
        if not (seen.errors and self.min_errors):
            return self.max_blocks
        needed = done.realizations * done.test * self.min_errors // seen.errors
        return min(needed, self.max_blocks)

    def _wanted(self, done: Extent, seen: RoundSummary) -> Extent | str:
        realizations, test = done
        if realizations < self.channels:
            return Extent(min(self.channels, GROWTH * realizations), test)
        if (draws := self._most_draws(test)) > realizations and self._lacks_draws(done, seen):
            return Extent(min(2 * realizations, draws), test)
        if self.fixed:
            return "test"
        if self.min_errors and seen.errors >= self.min_errors:
            return "errors"
        if self.plan.precision and seen.precision <= self.plan.precision:
            return "precision"
        if realizations * test >= self.max_blocks:
            return "bits"
        # Once channels differ by more than the counting noise, only more channels help.
        spread = bool(self.plan.precision) and seen.design_effect > 4 and seen.errors >= MIN_ERRORS
        if self.plan.test is None and not (spread and self.can_draw):
            if spread and not self.min_errors:
                return "channels"
            return Extent(realizations, self._longer_test(done, seen))
        if not self.can_draw or realizations >= MAX_REALIZATIONS:
            return "channels" if self.plan.test is None else "test"
        most = min(self.max_blocks / test, MAX_REALIZATIONS)
        return Extent(min(2 * realizations, math.ceil(most)), test)

    def _most_draws(self, test: int) -> int:
        return min(MOST_REALIZATIONS, math.ceil(self.max_blocks / max(test, 1)))

    def _lacks_draws(self, done: Extent, seen: RoundSummary) -> bool:
        """Whether channels that the point has not met may still decide its error rate."""
        if not (self.can_draw and self.channels_differ) or seen.unseen_rate < ALIKE * seen.rate:
            return False
        # Such a channel matters only if its errors could ever be counted.
        blocks = done.test if self.fixed and done.test else self.max_blocks / done.realizations
        if seen.unseen_rate * blocks * self.block_bits < 1:
            return False
        return seen.rate * done.realizations < BAD_CHANNEL

    def _longer_test(self, done: Extent, seen: RoundSummary) -> int:
        """A power of two times the test so far, such that the next round is likely the last."""
        short = [self.min_errors / max(seen.errors, 0.1)] if self.min_errors else []
        if self.plan.precision:
            short.append((seen.precision / self.plan.precision) ** 2)
        test = done.test << max(1, math.ceil(math.log2(min(1.3 * min(short), 2 * GROWTH))))
        most = self.max_blocks / done.realizations  # It is taken at once if it is hardly more.
        return test if 2 * test <= most else math.ceil(most)


def _whole(name: str, value: object, least: int, most: int) -> int:
    """`value`, which may be written 1e9, as an int."""
    if isinstance(value, int | float | np.integer) and least <= value <= most and value % 1 == 0:
        return int(value)
    raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
