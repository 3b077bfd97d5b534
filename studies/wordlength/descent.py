"""One descent from long words to short ones, which passes every loss budget on its way.

A move makes one signal cheaper. It is taken if the loss that it adds per LUT saved is below a rate.
When no move is, the rate rises. So all signals stay at about the same marginal loss, which is the
condition for the least cost at a given loss. The loss here is `Loss.proxy_db` on a sample.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.rtl.cost import cost_without_products
from scfde.studies.wordlength.evaluator import Evaluator
from scfde.studies.wordlength.ranges import shorter, whole_bits

RATE_STEP = 1.5
MAX_RATE = 1.0  # dB per LUT: by then nothing is left to detect with
# One bit fewer makes four times the noise. Less is expected, so that no move comes late.
NEXT_BIT = 3
STRIDE = 3
# A bit's price is the mean over so many, which evens out the steps of block RAM.
PRICED_BITS = 4


class Waypoint(NamedTuple):
    """Formats on the way down, and their proxy loss."""

    formats: Formats
    proxy_db: float


class Move(NamedTuple):
    """A new format for one signal, and what it takes off the cost.

    A move that only drops `low_bits` counts as saving one, since the last causes nearly all loss.
    """

    signal: str
    format: Format
    saving: float
    low_bits: int = 0


class Descent:
    """The way down from `start` for the `free` signals. None gets fewer whole bits than `tightest`.

    Building a core to price each move would take most of a search's time. So one bit of a signal
    is priced once, at the start, and any other move once, when it is first considered.
    """

    def __init__(
        self, evaluator: Evaluator, start: Formats, free: Sequence[str], tightest: Mapping[str, int]
    ) -> None:
        self._evaluator, self._suite = evaluator, evaluator.suite
        self._start, self._tightest = start, tightest
        self._prices: dict[tuple[str, str], float] = {}
        self._expected_db: dict[tuple[str, Format], float] = {}
        cuts = ({name: shorter(start[name], PRICED_BITS)} for name in free)
        priced = [start, *(self._suite.if_legal(start, **cut) or start for cut in cuts)]
        cores = [(evaluator.settings, formats, evaluator.family) for formats in priced]
        whole, *rest = evaluator.pool.starmap(cost_without_products, cores)
        self._bit_prices = {
            name: max((whole - cost) / PRICED_BITS, 1)
            for name, cost in zip(free, rest, strict=True)
        }

    def waypoints(self, least_db: float) -> Iterator[Waypoint]:
        """Cheaper formats, move by move. They are well balanced from a loss of `least_db` on."""
        expected, proxies = self._expected_db, self._evaluator.proxies
        rate = least_db / max(sum(self._bit_prices.values()), 1)
        formats, (here_db,) = self._start, proxies([self._start])
        yield Waypoint(formats, here_db)
        while rate < MAX_RATE:
            if not (moves := list(self._promising(formats, rate))):
                rate *= RATE_STEP
                continue
            tried = zip(moves, proxies([_after(formats, move) for move in moves]), strict=True)
            added = {move: proxy_db - here_db for move, proxy_db in tried}
            expected.update({(move.signal, move.format): db for move, db in added.items()})
            moves = [move for move in moves if added[move] <= rate * move.saving]
            moves.sort(key=lambda move: added[move] / move.saving)
            # Take as many of the best moves as are still worthwhile together.
            while True:
                (there_db,) = proxies([_after(formats, *moves)])
                if len(moves) <= 1 or there_db - here_db <= rate * sum(m.saving for m in moves):
                    break
                moves = moves[: len(moves) // 2]
            for done, move in enumerate(moves, start=1):
                formats = _after(formats, move)
                if move.low_bits == 1:
                    then = move.signal, shorter(move.format, 1)
                    expected[then] = min(NEXT_BIT * added[move], expected.get(then, math.inf))
                yield Waypoint(formats, here_db + (there_db - here_db) * done / len(moves))
            here_db = there_db

    def _promising(self, formats: Formats, rate: float) -> Iterator[Move]:
        """For each signal, the first legal move that is not known to add too much loss."""
        for name in self._bit_prices:
            one_bit_db = self._expected_db.get((name, shorter(formats[name], 1)), 0)
            for move in self._moves(formats, name):
                added_db = self._expected_db.get((name, move.format), 0)
                if move.low_bits > 1:
                    added_db = max(added_db, NEXT_BIT * one_bit_db)
                if move.saving <= 0 or added_db > rate * move.saving:
                    continue
                if self._suite.if_legal(formats, **{name: move.format}):
                    yield move
                    break

    def _moves(self, formats: Formats, name: str) -> Iterator[Move]:
        """A signal's moves, in the order in which to try them.

        Flooring comes last. A word with bits to spare could always afford it, and would then
        have to keep them.
        """
        fmt, signal, bit = formats[name], self._start.signals[name], self._bit_prices[name]
        if not signal.is_table and whole_bits(fmt) > self._tightest.get(name, whole_bits(fmt)):
            yield Move(name, replace(fmt, width=fmt.width - 1), bit)
        yield Move(name, shorter(fmt, STRIDE), bit, STRIDE)
        yield Move(name, shorter(fmt, 1), bit, 1)
        if signal.is_table or signal.is_input:
            # A constant may happen to round better in fewer bits.
            yield Move(name, shorter(fmt, 2), bit, 2)
            return
        excess = fmt.width + (not fmt.signed) - self._evaluator.multiplier_bits
        if 0 < excess <= STRIDE:
            fitted = shorter(fmt, excess)
            yield Move(name, fitted, self._saving("fit a multiplier", formats, name, fitted))
        if fmt.rounding != Rounding.FLOOR:
            floored = replace(fmt, rounding=Rounding.FLOOR)
            saving = self._saving("floor", formats, name, floored)
            yield Move(name, floored, saving)
            yield Move(name, shorter(floored, -1), saving - bit)

    def _saving(self, kind: str, formats: Formats, name: str, fmt: Format) -> float:
        """What that kind of move saves on this signal; nothing while it is not legal."""
        if (name, kind) not in self._prices:
            if not (moved := self._suite.if_legal(formats, **{name: fmt})):
                return 0
            before, after = self._evaluator.estimates([formats, moved])
            self._prices[name, kind] = before.cost - after.cost
        return self._prices[name, kind]


def _after(formats: Formats, *moves: Move) -> Formats:
    return formats.replace(**{move.signal: move.format for move in moves})
