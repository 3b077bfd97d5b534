"""The baseline: one word length for every signal, each with its own best binary point."""

from collections.abc import Mapping
from dataclasses import replace

from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.signals import signals_of
from scfde.studies.wordlength.judge import Judge
from scfde.studies.wordlength.ranges import uniform, whole_bits

WIDTHS = range(4, 29)
# A binary point moves only for a gain that the sample can tell from chance.
LEAST_GAIN = 0.02
MAX_SHIFT = 4


class Baseline:
    """Uniform formats. Their binary points start from `whole`; signals in `held` keep theirs."""

    def __init__(self, judge: Judge, whole: Mapping[str, int], held: Mapping[str, Format]) -> None:
        self._judge, self._whole, self._held = judge, whole, held
        self._tuned: dict[int, Formats] = {}

    def cheapest(self, budget_db: float) -> tuple[int, Formats] | None:
        """The least width that keeps the budget on the suite, with no margin asked of it."""
        judge = self._judge
        if not (widths := self._widths()):
            return None
        width = self._first_guess(widths, budget_db)
        if judge.loss(self.at(width)).db > budget_db:
            wider = (w for w in widths if w > width and judge.loss(self.at(w)).db <= budget_db)
            return next(((w, self.at(w)) for w in wider), None)
        while width - 1 in widths and judge.loss(self.at(width - 1)).db <= budget_db:
            width -= 1
        return width, self.at(width)

    def spanning(self, least_db: float, most_db: float) -> list[int]:
        """The widths, downwards, from about a loss of `least_db` to about `most_db`."""
        if not (widths := self._widths()):
            return []
        found = [self._first_guess(widths, least_db)]
        while found[-1] - 1 in widths and self._judge.harms([self.at(found[-1])])[0] < most_db:
            found.append(found[-1] - 1)
        return found

    def at(self, width: int) -> Formats:
        """The formats of one width, each binary point moved while that lessens the harm."""
        if width not in self._tuned:
            self._tuned[width] = self._tune(self._start(width))
        return self._tuned[width]

    def _widths(self) -> list[int]:
        return [width for width in WIDTHS if self._judge.is_legal(self._plain(width))]

    def _plain(self, width: int) -> Formats:
        return uniform(self._judge.settings.algorithm, width, self._whole).replace(**self._held)

    def _start(self, width: int) -> Formats:
        """The binary points of the nearest width that has been tuned."""
        if not self._tuned:
            return self._plain(width)
        nearest = self._tuned[min(self._tuned, key=lambda tuned: abs(tuned - width))]
        whole = {name: whole_bits(fmt) for name, fmt in nearest.items()}
        formats = uniform(nearest.algorithm, width, whole).replace(**self._held)
        return formats if self._judge.is_legal(formats) else self._plain(width)

    def _first_guess(self, widths: list[int], budget_db: float) -> int:
        """By bisection on the sample; tuning is expected to halve the harm."""
        while len(widths) > 1:
            middle = (len(widths) - 1) // 2
            (harm,) = self._judge.harms([self._plain(widths[middle])])
            widths = widths[: middle + 1] if harm <= 2 * budget_db else widths[middle + 1 :]
        return widths[0]

    def _tune(self, formats: Formats) -> Formats:
        judge, signals = self._judge, signals_of(formats.algorithm)
        free = [n for n, signal in signals.items() if not signal.is_table and n not in self._held]
        shifts = [(name, shift) for name in free for shift in (1, -1)]
        for _ in range(MAX_SHIFT):
            tried = {move: f for move in shifts if (f := self._shifted(formats, *move))}
            least, *harms = judge.harms([formats, *tried.values()])
            ranked = sorted(zip(harms, tried, strict=True))
            gains = [move for harm, move in ranked if harm < (1 - LEAST_GAIN) * least]
            shifts = []
            for move in gains:
                moved = self._shifted(formats, *move)
                if moved and (harm := judge.harms([moved])[0]) < least:
                    formats, least = moved, harm
                    shifts.append(move)
        return formats

    def _shifted(self, formats: Formats, name: str, shift: int) -> Formats | None:
        fmt = formats[name]
        return self._judge.changed(formats, name, replace(fmt, fraction=fmt.fraction + shift))
