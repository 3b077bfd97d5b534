"""Bit-true DA-LMS: w ← w + conj(v)·μ·e."""

from collections.abc import Mapping
from typing import NamedTuple

from scfde.fixedpoint.arithmetic import FormatTable, caster, point, put, rows
from scfde.fixedpoint.rules import ADAPTATION, BitTrueRule
from scfde.fixedpoint.signals import Bits, Bounds, Signal, SignalFormats
from scfde.fixedpoint.tables import Words, mu_word, spectrum_power
from scfde.model.jit import no_alloc_kernel
from scfde.model.jit.words import WIDTH, load, narrow, zeros
from scfde.model.settings import Settings

SIGNALS = {"mu": Signal("μ, the step size", signed=False, max_width=17, is_input=True)}
ERROR, STEP, MU = rows("error step mu", ADAPTATION | SIGNALS)


class LmsState(NamedTuple):
    """μ as a word, and the latest step."""

    mu: int
    step: Words

    @no_alloc_kernel
    def adapt(self, table: FormatTable, v: Words, e: Words, updates: int) -> tuple[Words, Words]:
        """The direction is v, and the step μ·e."""
        to = caster(table, STEP, point(table, MU) + point(table, ERROR), e.size)
        for n in range(0, e.shape[1], WIDTH):
            put(table, to, self.step, n, narrow(load(e, n)) * narrow(self.mu))
        return v, self.step


def _start(settings: Settings, formats: SignalFormats) -> LmsState:
    return LmsState(mu_word(settings, formats), zeros(2, settings.block_size))


def _bounds(settings: Settings, formats: SignalFormats, x: Mapping[str, Bits]) -> Bounds:
    yield "step", x["mu"] * x["error"]


def _inputs(settings: Settings) -> dict[str, float]:
    return {"mu": settings.mu_w / spectrum_power(settings.block_size)}


RULE = BitTrueRule(SIGNALS, "spectrum", _start, _bounds, _inputs)
