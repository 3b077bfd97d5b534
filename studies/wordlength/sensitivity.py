"""Loss and BER against the word length and the rounding of one signal at a time."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.model.errors import InputError, unknown, warn
from scfde.studies.pool import Pool, Progress
from scfde.studies.wordlength.loss import Loss, measure_loss
from scfde.studies.wordlength.ranges import (
    MAX_WIDENINGS,
    RARE_SHARE,
    SUGGESTED_SHARE,
    is_register,
    shorter,
    survey,
    whole_bits,
    widest,
)
from scfde.studies.wordlength.scenarios import Suite

FEWER_BITS, MORE_BITS = 5, 2
# Candidates that share a task; with more, progress and checkpoints would be too coarse.
CANDIDATES_AT_ONCE = 40

# A signal, what is varied ("width" or "rounding"), and the signal's format.
_Variant = tuple[str, str, Format]
# The same, with the formats of all signals.
_Tried = tuple[str, str, Formats]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sweep:
    """Which signals to vary (by default all), and over which widths.

    By default those run from just above a signal's own, down until it loses `until_db`. A signal
    keeps its range, and gains or loses its last bits. At its own width it is also tried in each
    rounding mode. With `alone`, the others are made so long, at both ends, that only its own loss
    remains.
    """

    signals: Sequence[str] = ()
    widths: Sequence[int] = ()
    alone: bool = True
    until_db: float = 1.0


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
    suite.check(formats)
    names = list(dict.fromkeys(sweep.signals or formats))
    for name in names:
        if name not in formats:
            raise unknown(f"{formats.algorithm} signal", name, formats)
    others = _unsaturated(suite, formats, pool) if sweep.alone else formats
    variants = (variant for name in names for variant in _variants(name, formats, sweep.widths))
    tried = _legal(suite, others, variants)
    if not any(varied == "width" for _, varied, _ in tried):
        raise InputError("none of these widths is legal for these signals; give others")
    for name in names:
        legal = {f[name].width for signal, by, f in tried if (signal, by) == (name, "width")}
        if left := sorted(set(sweep.widths) - legal):
            warn(f"{name} cannot have {', '.join(map(str, left))} bits here; those are left out")
    if saturating := _saturating(suite, formats, pool):
        warn(
            f"{saturating} of the values in these scenarios, which no further low bits cure; "
            "`scfde ranges` suggests binary points"
        )
    readings = _read(suite, tried, pool, progress)
    while not sweep.widths:
        if not (further := _legal(suite, others, _next_shorter(readings, formats, sweep.until_db))):
            break
        _log.info("one bit fewer for %d of the signals", len(further))
        readings += _read(suite, further, pool)
    return sorted(readings, key=lambda r: (names.index(r.signal), r.varied != "width", r.width))


def bits_needed(readings: Sequence[Reading], budget_db: float) -> dict[str, float]:
    """The width from which each signal meets the budget, the most demanding first.

    Between two widths it is interpolated. It is infinite if the longest width tried is too
    short, and the shortest width tried if even that is enough.
    """
    needed = {}
    for name in dict.fromkeys(reading.signal for reading in readings):
        own = (r for r in readings if r.signal == name and r.varied == "width")
        if curve := sorted(((r.width, max(r.loss_db, 1e-9)) for r in own), reverse=True):
            needed[name] = _crossing(curve, budget_db)
    return dict(sorted(needed.items(), key=lambda item: -item[1]))


def shortest(readings: Sequence[Reading]) -> dict[str, Reading]:
    """For each signal, the reading at the shortest width tried."""
    curves = (reading for reading in readings if reading.varied == "width")
    return {r.signal: r for r in sorted(curves, key=lambda r: -r.width)}


def _unsaturated(suite: Suite, formats: Formats, pool: Pool) -> Formats:
    """The longest formats, with more whole bits for the signals that would otherwise saturate."""
    whole = {name: whole_bits(fmt) for name, fmt in formats.items()}
    for _ in range(MAX_WIDENINGS):
        found = survey(suite, widest(suite, whole), pool)
        needed = found.whole_bits(RARE_SHARE)
        if not (short := {name: bits for name, bits in needed.items() if bits > whole[name]}):
            break
        whole |= short
    return widest(suite, whole)


def _saturating(suite: Suite, formats: Formats, pool: Pool) -> str:
    """Words for the signals that saturate often in some scenario; none if there are none."""
    scenarios = survey(suite, formats, pool).scenarios
    shares = {
        name: max(seen[name].saturations / max(seen[name].count, 1) for seen in scenarios)
        for name in scenarios[0]
    }
    often = [name for name, share in shares.items() if share > SUGGESTED_SHARE]
    return " and ".join(f"{n} saturates in {100 * shares[n]:.2g} %" for n in often)


def _legal(suite: Suite, others: Formats, variants: Iterable[_Variant]) -> list[_Tried]:
    """Those variants that the model can run, each among the formats of the other signals."""
    return [
        (name, varied, candidate)
        for name, varied, fmt in variants
        if (candidate := suite.if_legal(others, **{name: fmt}))
    ]


def _read(
    suite: Suite, tried: Sequence[_Tried], pool: Pool, progress: Progress | None = None
) -> list[Reading]:
    candidates = list(dict.fromkeys(candidate for _, _, candidate in tried))
    losses: dict[Formats, Loss] = {}
    for at in range(0, len(candidates), CANDIDATES_AT_ONCE):
        some = candidates[at : at + CANDIDATES_AT_ONCE]
        losses |= dict(zip(some, measure_loss(suite, some, pool), strict=True))
        if progress:
            progress(len(losses), len(candidates))
    return [_reading(name, varied, f[name], losses[f]) for name, varied, f in tried]


def _reading(name: str, varied: str, fmt: Format, loss: Loss) -> Reading:
    return Reading(name, varied, fmt.width, fmt.fraction, str(fmt.rounding), loss.db, *loss.ber)


def _crossing(curve: list[tuple[int, float]], budget_db: float) -> float:
    if curve[0][1] > budget_db:
        return math.inf
    for (long, small), (short, large) in pairwise(curve):
        if large > budget_db:
            return long - (long - short) * math.log(budget_db / small) / math.log(large / small)
    return curve[-1][0]


def _next_shorter(
    readings: Sequence[Reading], formats: Formats, until_db: float
) -> Iterator[_Variant]:
    for name, reading in shortest(readings).items():
        if reading.loss_db <= until_db:
            yield name, "width", shorter(formats[name], formats[name].width - reading.width + 1)


def _variants(name: str, formats: Formats, widths: Sequence[int]) -> Iterator[_Variant]:
    fmt = formats[name]
    for width in sorted(set(widths)) or range(fmt.width - FEWER_BITS, fmt.width + MORE_BITS + 1):
        yield name, "width", shorter(fmt, fmt.width - width)
    signal = formats.signals[name]
    if not signal.is_table and not is_register(name, signal):
        for rounding in Rounding:
            yield name, "rounding", replace(fmt, rounding=rounding)
