"""Loss and BER against the word length and the rounding of one signal at a time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.fixedpoint.signals import signals_of
from scfde.model.errors import InputError, unknown
from scfde.studies.pool import Pool, Progress
from scfde.studies.wordlength.loss import Loss, Suite, measure_loss
from scfde.studies.wordlength.moves import shorter
from scfde.studies.wordlength.ranges import whole_bits, widest
from scfde.studies.wordlength.scenarios import check_formats

FEWER_BITS, MORE_BITS = 5, 2
# Candidates that share a task; with more, progress and checkpoints would be too coarse.
CANDIDATES_AT_ONCE = 40


@dataclass(frozen=True)
class Sweep:
    """Which signals to vary (by default all), and over which widths (by default near their own).

    A signal keeps its range, and gains or loses its last bits. At its own width it is also tried
    in each rounding mode. With `alone`, the others are made so long that its loss is all there is.
    """

    signals: Sequence[str] = ()
    widths: Sequence[int] = ()
    alone: bool = True


@dataclass(frozen=True)
class Reading:
    """One format of one signal. `varied` is "width" or "rounding"; the BERs follow the training."""

    signal: str
    varied: str
    width: int
    fraction: int
    rounding: str
    loss_db: float
    ber: float
    float_ber: float


def sensitivity(
    suite: Suite, formats: Formats, sweep: Sweep, pool: Pool, progress: Progress | None = None
) -> list[Reading]:
    """Measure every format of the sweep that is legal."""
    check_formats(suite.scenarios, formats)
    others = formats
    if sweep.alone:
        others = widest(suite, {name: whole_bits(fmt) for name, fmt in formats.items()})
    tried = []
    for name in dict.fromkeys(sweep.signals or formats):
        if name not in formats:
            raise unknown(f"{formats.algorithm} signal", name, formats)
        for varied, fmt in _variants(name, formats, sweep.widths):
            with suppress(InputError):
                check_formats(suite.scenarios, candidate := others.replace(**{name: fmt}))
                tried.append((name, varied, candidate))
    if not any(varied == "width" for _, varied, _ in tried):
        raise InputError("none of these widths is legal for these signals; give others")
    candidates = list(dict.fromkeys(candidate for _, _, candidate in tried))
    losses: dict[Formats, Loss] = {}
    for at in range(0, len(candidates), CANDIDATES_AT_ONCE):
        some = candidates[at : at + CANDIDATES_AT_ONCE]
        losses |= dict(zip(some, measure_loss(suite, some, pool), strict=True))
        if progress:
            progress(len(losses), len(candidates))
    return [_reading(name, varied, f[name], losses[f]) for name, varied, f in tried]


def bits_needed(readings: Sequence[Reading], budget_db: float) -> dict[str, float]:
    """The width from which each signal keeps within the budget, the most demanding first.

    Between two widths it is interpolated. It is infinite if the longest width tried is too
    short, and the shortest width tried if even that is enough.
    """
    needed = {}
    for name in dict.fromkeys(reading.signal for reading in readings):
        own = (r for r in readings if r.signal == name and r.varied == "width")
        if curve := sorted(((r.width, max(r.loss_db, 1e-9)) for r in own), reverse=True):
            needed[name] = _crossing(curve, budget_db)
    return dict(sorted(needed.items(), key=lambda item: -item[1]))


def _reading(name: str, varied: str, fmt: Format, loss: Loss) -> Reading:
    return Reading(name, varied, fmt.width, fmt.fraction, str(fmt.rounding), loss.db, *loss.ber)


def _crossing(curve: list[tuple[int, float]], budget_db: float) -> float:
    if curve[0][1] > budget_db:
        return math.inf
    for (long, small), (short, large) in pairwise(curve):
        if large > budget_db:
            return long - (long - short) * math.log(budget_db / small) / math.log(large / small)
    return curve[-1][0]


def _variants(name: str, formats: Formats, widths: Sequence[int]) -> Iterator[tuple[str, Format]]:
    fmt = formats[name]
    for width in sorted(set(widths)) or range(fmt.width - FEWER_BITS, fmt.width + MORE_BITS + 1):
        yield "width", shorter(fmt, fmt.width - width)
    if not signals_of(formats.algorithm)[name].is_table and name != "mu":
        for rounding in Rounding:
            yield "rounding", replace(fmt, rounding=rounding)
