"""The ranges of the signals over a suite, and the binary points that follow from them."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

from scfde.fixedpoint.detector import RangeProbe
from scfde.fixedpoint.first_formats import first_whole_bits
from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.ranges import Range
from scfde.fixedpoint.signals import FILTER, FRACTIONS, Signal
from scfde.fixedpoint.trainers import signals_of
from scfde.model.errors import InputError
from scfde.studies.pool import Pool, Progress
from scfde.studies.wordlength.scenarios import Scenario, Suite

# The share of its values that a suggested binary point lets saturate, in the worst scenario.
SUGGESTED_SHARE = 1e-4
# So small a share that it causes no loss.
RARE_SHARE = 1e-6
WIDE_BITS = range(22, 11, -1)
SQUARE_BITS = 8
FIRST_WHOLE_BITS = 7
MAX_WIDENINGS = 6


@dataclass(frozen=True)
class Survey:
    """The range of each signal in each scenario, when the model runs with `formats`."""

    formats: Formats
    scenarios: tuple[dict[str, Range], ...]

    @property
    def ranges(self) -> dict[str, Range]:
        """The range of each signal over all scenarios."""
        return {
            name: sum(parts, Range()) for name in self.formats if (parts := self._ranges_of(name))
        }

    def whole_bits(self, share: float = SUGGESTED_SHARE) -> dict[str, int]:
        """The whole bits, without the sign, that hold all but `share` in every scenario."""
        measured = {
            name: max(part.whole_bits(share) for part in parts)
            for name in self.formats
            if (parts := [part for part in self._ranges_of(name) if any(part.histogram)])
        }
        signals = self.formats.signals.items()
        return measured | {name: s.whole_bits for name, s in signals if s.whole_bits is not None}

    def least_whole_bits(self, share: float) -> dict[str, int]:
        """As `whole_bits`, but the terms of a divisor never get fewer than are suggested."""
        safe, signals = self.whole_bits(min(share, SUGGESTED_SHARE)), self.formats.signals
        return self.whole_bits(share) | {n: safe[n] for n in safe if signals[n].in_divisor}

    def records(self) -> list[dict[str, Any]]:
        """A row for each signal."""
        whole, records = self.whole_bits(), []
        for name, seen in self.ranges.items():
            fmt = self.formats[name]
            records.append(
                {
                    "signal": name,
                    "width": fmt.width,
                    "fraction": fmt.fraction,
                    "min": seen.low,
                    "max": seen.high,
                    "count": seen.count,
                    "saturations": seen.saturations,
                    "underflows": seen.underflows(fmt),
                    "suggested_fraction": fmt.width - fmt.signed - whole.get(name, whole_bits(fmt)),
                }
            )
        return records

    def _ranges_of(self, name: str) -> list[Range]:
        return [ranges[name] for ranges in self.scenarios if name in ranges]


def survey(suite: Suite, formats: Formats, pool: Pool, progress: Progress | None = None) -> Survey:
    """Run the suite and record the range of every signal."""
    suite.check(formats)
    return Survey(formats, tuple(map(_merged, suite.map(_probe, pool, progress, formats))))


def wide_survey(suite: Suite, pool: Pool, progress: Progress | None = None) -> Survey:
    """A survey with words so long that they hardly shape the ranges. It needs no formats."""
    whole: dict[str, int] = {}
    for _ in range(2):
        whole = survey(replace(suite, sample=True), widest(suite, whole), pool).whole_bits(0)
        whole = {name: bits + 1 for name, bits in whole.items()}
    # One saturated sum can make DA-CG diverge, and the measured ranges would then be useless.
    for _ in range(MAX_WIDENINGS):
        found = survey(suite, widest(suite, whole), pool, progress)
        clipped = {name: seen for name, seen in found.ranges.items() if seen.saturations}
        if not clipped:
            break
        whole |= {name: whole.get(name, whole_bits(found.formats[name])) + 1 for name in clipped}
    return found


def widest(suite: Suite, whole: Mapping[str, int], held: Mapping[str, Format] = {}) -> Formats:
    """The longest formats with these whole bits that the model's 64-bit arithmetic can run."""
    cores = [scenario.settings for scenario in suite.scenarios]
    algorithm, loop = cores[0].algorithm, cores[0].carrier_loop
    if algorithm.is_own_rule:  # Nothing is known of the size of its signals.
        whole = first_whole_bits(cores) | dict(whole)
    for width in WIDE_BITS:
        squares = uniform(algorithm, width + SQUARE_BITS, whole)
        longer = {name: squares[name] for name, s in squares.signals.items() if s.is_square}
        formats = uniform(algorithm, width, whole, loop).replace(**longer | dict(held))
        try:
            suite.check(formats)
        except InputError as error:
            refusal = error
        else:
            return formats
    raise refusal


def uniform(
    algorithm: str, width: int, whole: Mapping[str, int], carrier_loop: bool = False
) -> Formats:
    """One width for all signals, as far as each one's limits allow, with these whole bits."""

    def fitted(name: str, signal: Signal) -> Format:
        bits = min(max(width, signal.min_width), signal.max_width)
        first = 0 if is_register(name, signal) else FIRST_WHOLE_BITS
        fraction = bits - signal.signed - whole.get(name, first)
        return Format(bits, min(max(fraction, FRACTIONS[0]), FRACTIONS[-1]))

    signals = signals_of(algorithm, carrier_loop)
    return Formats(algorithm, {n: fitted(n, s) for n, s in signals.items()})


def is_register(name: str, signal: Signal) -> bool:
    """Whether a signal is a constant of the rule that the host writes, such as μ."""
    return signal.is_input and name not in FILTER


def whole_bits(fmt: Format) -> int:
    """The bits before a format's point, without its sign."""
    return fmt.width - fmt.signed - fmt.fraction


def shorter(fmt: Format, bits: int) -> Format:
    """The format without so many of its last bits."""
    return replace(fmt, width=fmt.width - bits, fraction=fmt.fraction - bits)


def _merged(results: list[dict[str, Any]]) -> dict[str, Range]:
    """The range of each signal over several results of `_probe`."""
    ranges: dict[str, Range] = {}
    for result in results:
        for name, (count, low, high, saturations, histogram) in result.items():
            seen = Range(count, low, high, saturations, tuple(histogram))
            ranges[name] = ranges.get(name, Range()) + seen
    return ranges


def _probe(scenario: Scenario, seed: int, realization: int, formats: Formats) -> dict[str, Any]:
    chips, symbols = scenario.send(seed, realization)
    probe = RangeProbe(scenario.settings, formats)
    probe.process(chips, symbols[: scenario.train])
    return {name: astuple(seen) for name, seen in probe.ranges.items()}
