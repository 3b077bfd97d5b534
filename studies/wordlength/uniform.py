"""The baseline: one word length for every signal, each with its own best binary point."""

from collections.abc import Mapping
from dataclasses import replace

from scfde.fixedpoint.formats import Format, Formats
from scfde.studies.wordlength.evaluator import Evaluator
from scfde.studies.wordlength.loss import measure_loss
from scfde.studies.wordlength.ranges import RARE_SHARE, WIDE_BITS, Survey, uniform, whole_bits

WIDTHS = range(4, 29)
# A binary point moves only for a gain that the sample can tell from chance.
LEAST_GAIN = 0.02
MAX_SHIFT = 4
# A width whose loss is within this factor of the budget gets a closer look.
NEAR_MISS = 2.0


class Baseline:
    """Uniform formats. Their binary points start from `survey`; signals in `held` keep theirs."""

    def __init__(self, evaluator: Evaluator, survey: Survey, held: Mapping[str, Format]) -> None:
        self._evaluator, self._suite, self._held = evaluator, evaluator.suite, held
        self._suggested = survey.whole_bits()
        self._with_headroom = survey.whole_bits(RARE_SHARE)
        self._tightest = survey.least_whole_bits(1)
        signals = survey.formats.signals
        free = (
            name for name, signal in signals.items() if not signal.is_table and name not in held
        )
        self._shifts = [(name, shift) for name in free for shift in (1, -1)]
        self._tuned: dict[int, Formats] = {}

    def cheapest(self, budget_db: float) -> tuple[int, Formats] | None:
        """The least width that meets the budget on the suite, with no margin asked of it."""
        if not (widths := self._widths()):
            return None
        width = self._first_guess(widths, budget_db)
        if not self._meets(width, budget_db):
            wider = (w for w in widths if w > width and self._meets(w, budget_db))
            return next(((w, self.at(w)) for w in wider), None)
        while width - 1 in widths and self._meets(width - 1, budget_db):
            width -= 1
        return width, self.at(width)

    def spanning(self, least_db: float, most_db: float) -> list[int]:
        """The widths, downwards, from a loss of `least_db` to one of `most_db`.

        None is longer than the words that a search starts from.
        """
        if not (widths := [width for width in self._widths() if width <= max(WIDE_BITS)]):
            return []
        longest = shortest = self._first_guess(widths, (least_db * most_db) ** 0.5)
        while longest + 1 in widths and self._loss_db(longest) > least_db:
            longest += 1
        while shortest - 1 in widths and self._loss_db(shortest) < most_db:
            shortest -= 1
        return list(range(longest, shortest - 1, -1))

    def at(self, width: int) -> Formats:
        """The formats of one width, each binary point moved while that lowers the proxy loss."""
        if width not in self._tuned:
            self._tuned[width] = self._tune(self._start(width))
        return self._tuned[width]

    def _meets(self, width: int, budget_db: float) -> bool:
        """Whether a width meets the budget, after any shifts that rescue a near miss."""
        while budget_db < self._loss_db(width) <= NEAR_MISS * budget_db:
            if not (better := self._with_less_loss(self.at(width))):
                break
            self._tuned[width] = better
        return self._loss_db(width) <= budget_db

    def _with_less_loss(self, formats: Formats) -> Formats | None:
        """The shift that does most for the worst scenario, if the whole suite gains by it."""
        evaluator, loss = self._evaluator, self._evaluator.loss(formats)
        worst = tuple(each for each in self._suite.scenarios if each.label == loss.worst.scenario)
        moved = [each for move in self._shifts if (each := self._shifted(formats, *move))]
        losses = measure_loss(replace(self._suite, scenarios=worst), moved, evaluator.pool)
        ranked = sorted(zip(moved, losses, strict=True), key=lambda pair: pair[1].db)
        promising = (each for each, there in ranked if _gains(loss.db, there.db))
        return next((each for each in promising if _gains(loss.db, evaluator.loss(each).db)), None)

    def _loss_db(self, width: int) -> float:
        return self._evaluator.loss(self.at(width)).db

    def _widths(self) -> list[int]:
        return [w for w in WIDTHS if self._suite.if_legal(self._formats(w, self._suggested))]

    def _formats(self, width: int, whole: Mapping[str, int]) -> Formats:
        settings = self._evaluator.settings
        formats = uniform(settings.algorithm, width, whole, settings.carrier_loop)
        return formats.replace(**self._held)

    def _start(self, width: int) -> Formats:
        """The best of the survey's binary points and those of the neighbouring widths."""
        neighbours = (self._tuned[w] for w in (width + 1, width - 1) if w in self._tuned)
        tuned = ({name: whole_bits(fmt) for name, fmt in each.items()} for each in neighbours)
        starts = (
            self._formats(width, whole) for whole in (self._suggested, self._with_headroom, *tuned)
        )
        return min(
            filter(self._suite.if_legal, starts), key=lambda f: self._evaluator.loss(f).proxy_db
        )

    def _first_guess(self, widths: list[int], budget_db: float) -> int:
        """By bisection on the sample; tuning is expected to halve the proxy loss."""
        while len(widths) > 1:
            middle = (len(widths) - 1) // 2
            (proxy_db,) = self._evaluator.proxies([self._formats(widths[middle], self._suggested)])
            widths = widths[: middle + 1] if proxy_db <= 2 * budget_db else widths[middle + 1 :]
        return widths[0]

    def _tune(self, formats: Formats) -> Formats:
        """The sample proposes a shift, and all channels decide: it misses the rare overflows."""
        evaluator, shifts = self._evaluator, self._shifts
        least = evaluator.loss(formats).proxy_db
        for _ in range(MAX_SHIFT):
            proposed, shifts = self._proposed(formats, shifts), []
            for move in proposed:
                moved = self._shifted(formats, *move)
                if moved and _gains(*evaluator.proxies([formats, moved])):
                    proxy_db = evaluator.loss(moved).proxy_db
                    if proxy_db < least:
                        formats, least = moved, proxy_db
                        shifts.append(move)
        return formats

    def _proposed(self, formats: Formats, shifts: list[tuple[str, int]]) -> list[tuple[str, int]]:
        """The shifts that lower the proxy loss on the sample, the best first."""
        tried = {move: moved for move in shifts if (moved := self._shifted(formats, *move))}
        before, *proxies = self._evaluator.proxies([formats, *tried.values()])
        ranked = sorted(zip(proxies, tried, strict=True))
        return [move for proxy_db, move in ranked if _gains(before, proxy_db)]

    def _shifted(self, formats: Formats, name: str, shift: int) -> Formats | None:
        fmt = replace(formats[name], fraction=formats[name].fraction + shift)
        if shift > 0 and whole_bits(fmt) < self._tightest.get(name, whole_bits(fmt)):
            return None
        return self._suite.if_legal(formats, **{name: fmt})


def _gains(before: float, after: float) -> bool:
    return after < (1 - LEAST_GAIN) * before
