"""How a point grows from round to round, and when it stops."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from scfde.studies.ber.plan import MAX_REALIZATIONS, Plan

REALIZATIONS = 100
MOST_REALIZATIONS = 128 * REALIZATIONS  # A point that takes its own draws then makes them longer.
# A point has enough draws once a further one with this error rate would at most double its own.
BAD_CHANNEL = 0.05
ALIKE = 4  # Channels are alike if the worst to expect has less than this times the mean rate.
FIRST_TEST = 256
MIN_ERRORS = 100
MAX_BITS = 10**8
GROWTH = 8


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
    block_size: int
    channels_in_file: int | None
    channels_differ: bool = True
    spent: float = 0.0

    def __post_init__(self) -> None:
        plan = self.plan
        self.channels = plan.realizations or self.channels_in_file or REALIZATIONS
        self.can_draw = not (plan.realizations or self.channels_in_file)
        self.min_errors = plan.min_errors or (None if plan.precision else MIN_ERRORS)
        self.max_blocks = math.ceil((plan.max_bits or MAX_BITS) / self.block_size)
        self.shortest = plan.shortest_test(self.block_size)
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
        growth = self._growth(seen)
        if self.plan.test is None and not (spread and self.can_draw):
            if spread and not self.min_errors:
                return "channels"
            return Extent(realizations, _grown(test, growth, self.max_blocks / realizations))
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
        if seen.unseen_rate * blocks * self.block_size < 1:
            return False
        return seen.rate * done.realizations < BAD_CHANNEL

    def _growth(self, seen: RoundSummary) -> int:
        """The power of two by which to lengthen a round, so that the next is likely the last."""
        short = [self.min_errors / max(seen.errors, 0.1)] if self.min_errors else []
        if self.plan.precision:
            short.append((seen.precision / self.plan.precision) ** 2)
        return 1 << max(1, math.ceil(math.log2(min(1.3 * min(short), 2 * GROWTH))))


def _grown(test: int, growth: int, most: float) -> int:
    """`test` times `growth`, or the `most` allowed at once if that is hardly more."""
    return test * growth if 2 * test * growth <= most else math.ceil(most)
