"""From a loss budget to the cheapest formats that meet it."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from scfde.fixedpoint.formats import Format, Formats
from scfde.model.errors import CheckError, InputError
from scfde.model.settings import Settings
from scfde.rtl.cost import Estimate
from scfde.studies.pool import Pool
from scfde.studies.wordlength.descent import Descent, Waypoint
from scfde.studies.wordlength.evaluator import Evaluator
from scfde.studies.wordlength.loss import Loss, check_convergence, measure_loss
from scfde.studies.wordlength.ranges import RARE_SHARE, Survey, shorter, wide_survey, widest
from scfde.studies.wordlength.scenarios import Suite, most_users
from scfde.studies.wordlength.soak import TOLERANCE_DB, SoakPlan, soak
from scfde.studies.wordlength.uniform import Baseline

TRADEOFF_DB = (0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5, 1.0)
MARGIN = 1.0  # standard errors, so that the budget holds on other channels too
# The share of a signal's values that may saturate at the end of the descent.
LAST_SHARE = 3e-3
# The proxy loss on the sample lies within this factor of the loss on the whole suite.
REACH = 3.0
SMALLEST_STEP = 1.03
NEAR_FLOOR = 1.25
# The proxy loss joins several cells, so it lies above the worst one's loss by about this factor.
PROXY_PER_LOSS = 1.5
# How many bits a signal may give up to free multipliers, and an operand may outgrow its signal.
MAX_CUT = 4

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Point:
    """Formats, their cost, and their loss on channels, data and noise that no search has seen."""

    formats: Formats
    estimate: Estimate
    loss: Loss
    width: int | None = None
    """The one word length of uniform formats."""

    def to_dict(self) -> dict[str, Any]:
        """The figures, as one flat record."""
        width = {} if self.width is None else {"width": self.width}
        return {**width, "loss_db": self.loss.db, **self.estimate._asdict()}


class Search:
    """Word lengths for the core of the suite's first scenario, priced in one FPGA `family`.

    Signals in `held` stay as given. In no scenario may more than the share `max_saturation` of a
    signal's values saturate. All answers come from one descent, so a second budget costs little.
    """

    def __init__(
        self,
        suite: Suite,
        pool: Pool,
        *,
        family: str = "ecp5",
        held: Mapping[str, Format] = {},
        max_saturation: float = LAST_SHARE,
    ) -> None:
        if not 0 <= max_saturation <= 1:
            raise InputError(f"the share that may saturate must be 0 to 1, not {max_saturation}")
        self.suite, self.pool, self.settings = suite, pool, suite.scenarios[0].settings
        self._share = max_saturation
        self._evaluator, self._held = Evaluator(suite, family, pool), dict(held)
        self._path: list[Waypoint] = []
        self._descent: Iterator[Waypoint] | None = None
        widest(suite, {}, held)

    def cheapest(self, budget_db: float) -> Point:
        """The cheapest formats that meet the budget, on unseen data too, and survive a soak.

        If none do, `CheckError` gives the best loss reached.
        """
        if not 0 <= budget_db < math.inf:
            raise InputError(f"the loss budget must be 0 dB or more, not {budget_db}")
        best = self._evaluator.loss(self._start)
        if best.bound_db(MARGIN) > budget_db:
            raise CheckError(_out_of_reach(budget_db, best))
        path = self._within(budget_db, MARGIN)
        last = len(path) - 1
        # Each try gets data of its own: a result picked among several on one set has seen it.
        for tries in range(last.bit_length() + 1):
            formats = path[max(last + 1 - 2**tries, 0)]
            _log.info("confirming on unseen channels, and in a short soak")
            (point,) = self._points([formats], draw=1 + tries)
            if point.loss.db <= budget_db and self._recovers(formats, budget_db):
                return point
        if point.loss.db > budget_db:
            raise CheckError(_out_of_reach(budget_db, point.loss))
        raise CheckError(
            f"no formats recover from every upset of a soak, though a loss of {best.db:.2g} dB "
            "was reached; `scfde soak` shows which upset it is"
        )

    def cheapest_uniform(self, budget_db: float) -> Point | None:
        """The shortest uniform word length that meets the budget, if any does."""
        _log.info("looking for the shortest uniform word length")
        if not (found := self._baseline.cheapest(budget_db)):
            return None
        return replace(self._points([found[1]])[0], width=found[0])

    def tradeoff(self, losses_db: Sequence[float] = TRADEOFF_DB) -> list[Point]:
        """For each of these losses, the last formats of the descent that meet it, with no margin.

        Where even the longest words lose more, those that lose little more than they do stand in.
        """
        floor = NEAR_FLOOR * self._evaluator.loss(self._start).db
        budgets = sorted({max(loss, floor) for loss in losses_db})
        return self._points(list(dict.fromkeys(self._within(b, margin=0)[-1] for b in budgets)))

    def uniform_tradeoff(self, losses_db: Sequence[float] = TRADEOFF_DB) -> list[Point]:
        """Every uniform word length that spans these losses, the longest first."""
        _log.info("measuring uniform word lengths")
        widths = self._baseline.spanning(min(losses_db), max(losses_db))
        points = self._points([self._baseline.at(width) for width in widths])
        return [replace(p, width=width) for p, width in zip(points, widths, strict=True)]

    @cached_property
    def _survey(self) -> Survey:
        check_convergence(self.suite, self.pool)
        _log.info("%s: measuring the ranges of the signals", self.settings.algorithm)
        return wide_survey(self.suite, self.pool)

    @cached_property
    def _start(self) -> Formats:
        whole = self._survey.whole_bits(min(RARE_SHARE, self._share))
        return widest(self.suite, whole, self._held)

    @cached_property
    def _baseline(self) -> Baseline:
        return Baseline(self._evaluator, self._survey, self._held)

    @cached_property
    def _free(self) -> list[str]:
        return [name for name in self._start if name not in self._held]

    def _within(self, budget_db: float, margin: float) -> list[Formats]:
        """The path of formats, up to the last that meets the budget by `margin` standard errors."""
        evaluator, path = self._evaluator, self._path_to(budget_db)
        _log.info("measuring the loss on all channels, for %.2g dB", budget_db)
        last = self._last_within(path, budget_db, margin)
        for name, cap in self._caps(path[last]):
            # A multiplier may be worth the bits that the other signals must then take back.
            other = [self._capped(formats, name, cap) for formats in path]
            end = self._last_within(other, budget_db, margin)
            before, after = evaluator.estimates([path[last], other[end]])
            if after.cost < before.cost and self._meets(other[end], budget_db, margin):
                path, last = other, end
        return path[: last + 1]

    def _caps(self, formats: Formats) -> Iterator[tuple[str, Format]]:
        """Each signal that can free multipliers, and its longest format that frees the most.

        A descent prices each bit of a signal alike, so it can stop a few bits short of such a
        step: an operand may be a sum, and longer than the signal itself.
        """
        estimates = self._evaluator.estimates
        (now,) = estimates([formats])
        for name in self._free:
            if formats[name].width + MAX_CUT <= self._evaluator.multiplier_bits:
                continue
            cuts = ({name: shorter(formats[name], bits)} for bits in range(1, MAX_CUT + 1))
            legal = [changed for cut in cuts if (changed := self.suite.if_legal(formats, **cut))]
            if legal and estimates(legal[-1:])[0].multipliers < now.multipliers:
                counts = [each.multipliers for each in estimates(legal)]
                yield name, legal[counts.index(min(counts))][name]

    def _capped(self, formats: Formats, name: str, cap: Format) -> Formats:
        if formats[name].width <= cap.width:
            return formats
        return self.suite.if_legal(formats, **{name: cap}) or formats

    def _meets(self, formats: Formats, budget_db: float, margin: float) -> bool:
        return self._evaluator.loss(formats).bound_db(margin) <= budget_db

    def _path_to(self, budget_db: float) -> list[Formats]:
        """Descend until well past the budget. Returns the start, and the formats near the end."""
        if self._descent is None:
            _log.info("pricing one bit of each signal")
            tightest = self._survey.least_whole_bits(self._share)
            least = min(max(budget_db, 1e-6), TRADEOFF_DB[0])
            self._descent = Descent(self._evaluator, self._start, self._free, tightest).waypoints(
                least
            )
        shown = self._path[-1].proxy_db if self._path else 0.0
        while not self._path or self._path[-1].proxy_db < REACH * budget_db:
            if not (step := next(self._descent, None)):
                break
            self._path.append(step)
            if step.proxy_db > max(2 * shown, budget_db / 100) or len(self._path) % 25 == 0:
                bits, shown = sum(fmt.width for fmt in step.formats.values()), step.proxy_db
                _log.info("descending: %d bits in all, about %.2g dB", bits, shown / PROXY_PER_LOSS)
        kept = [self._path[-1]]
        for step in reversed(self._path[1:]):
            if budget_db / REACH < step.proxy_db < kept[-1].proxy_db / SMALLEST_STEP:
                kept.append(step)
        early = [step for step in self._path if step.proxy_db <= budget_db / REACH]
        return [step.formats for step in (self._path[0], *early[-1:], *reversed(kept))]

    def _last_within(self, path: list[Formats], budget_db: float, margin: float) -> int:
        """By bisection, since the loss grows along the path."""
        good, bad = 0, len(path)
        while bad - good > 1:
            middle = (good + bad) // 2
            within = self._meets(path[middle], budget_db, margin)
            good, bad = (middle, bad) if within else (good, middle)
        return good

    def _points(self, candidates: list[Formats], draw: int = 1) -> list[Point]:
        suite = self.suite
        unseen = replace(suite, seed=suite.seed + draw, first=suite.first + draw * suite.channels)
        losses = measure_loss(unseen, candidates, self.pool)
        return list(map(Point, candidates, self._evaluator.estimates(candidates), losses))

    def _recovers(self, formats: Formats, budget_db: float) -> bool:
        settings = self.settings
        users = min(Settings.users, most_users(settings))
        nominal = replace(settings, snr_db=Settings.snr_db, users=users)
        plan = SoakPlan(0, tolerance_db=max(budget_db, TOLERANCE_DB), seed=self.suite.seed)
        return all(episode.recovered_after is not None for episode in soak(nominal, formats, plan))


def _out_of_reach(budget_db: float, best: Loss) -> str:
    return (
        f"a loss of {budget_db:g} dB is out of reach: the best reached is {best.db:.2g} dB "
        f"({best.bound_db(MARGIN):.2g} with its margin), at {best.worst.scenario}; raise the budget"
    )
