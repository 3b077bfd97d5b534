"""The benches of the casts and of the divider."""

import numpy as np

from scfde.fixedpoint.arithmetic import cast_words, divide, format_table
from scfde.fixedpoint.formats import Format, Formats, Rounding
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.divider import Divider
from scfde.rtl.arithmetic.pipeline import Pipeline
from scfde.rtl.arithmetic.word import Word
from scfde.tb.benches.blocks.rig import BlockBench, Rig, saturated

QUOTIENTS = 600


def casts(settings: Settings, formats: Formats) -> BlockBench:
    """Every word of 9 bits, in every rounding mode, to signed and unsigned formats."""
    source = Format(9, 3)
    targets = {
        f"{mode.name.lower()}_{width}_{fraction}": Format(width, fraction, mode, signed)
        for mode in Rounding
        for width, fraction, signed in ((5, 0, True), (8, 2, True), (4, 1, False), (8, 4, True))
    }
    rig = Rig([source], targets, lambda p, x, ok: [cast(p, x[0], f, ok) for f in targets.values()])
    given = np.arange(source.smallest, source.largest + 1).reshape(-1, 8)
    words, clipped = zip(
        *(cast_words(given, source.fraction, f) for f in targets.values()), strict=True
    )
    return rig.bench("casts", given, np.stack(words, axis=-1), sum(clipped))


def divider(settings: Settings, formats: Formats) -> BlockBench:
    """Operands of every length, zero divisors and quotients that saturate, as RLS's `pivot`."""
    if settings.algorithm.rule != "rls":
        formats = Formats.default("da-rls")
    top, bottom, fmt = Format(20, 9), Format(30, 13, signed=False), formats["pivot"]

    def build(p: Pipeline, x: list[Word], valid: Word) -> list[Word]:
        return [Divider(p, x[1], formats).quotient(x[0], fmt, valid)]

    rng = np.random.default_rng(0)
    dividends, divisors = (
        rng.integers(f.smallest, f.largest, QUOTIENTS) >> rng.integers(f.width + 1, size=QUOTIENTS)
        for f in (top, bottom)
    )
    dividends[:4], divisors[:4] = [top.smallest, top.largest] * 2, [1, 1, 0, bottom.largest]
    table, wanted = format_table(formats), dividends.copy()
    divide(table, list(formats).index("pivot"), wanted, divisors, top.fraction - bottom.fraction)
    given = np.column_stack((dividends, divisors)).reshape(-1, 4, 2)
    rig = Rig([top, bottom], {"quotient": fmt}, build)
    return rig.bench("divider", given, wanted.reshape(-1, 4), saturated(table))
