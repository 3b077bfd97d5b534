"""The bench of an update rule: spectra and errors in, directions and steps out."""

from collections.abc import Iterator

from scfde.fixedpoint import tables
from scfde.fixedpoint.arithmetic import cast_words, open_ledger
from scfde.fixedpoint.cg import cg_step, gear
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.rls import rls_state, rls_update
from scfde.fixedpoint.tables import Words
from scfde.model.settings import Settings
from scfde.rtl.core import RULES
from scfde.tb.benches.blocks.rig import BlockBench, by_bin, stream_drain, stream_feed, varied
from scfde.tb.benches.script import Script, Step
from scfde.tb.builds import elaborate
from scfde.tb.harness.detector import patience

UPDATES = tables.UPDATES_IN_FIRST_GEAR + 4


def rule(settings: Settings, formats: Formats) -> BlockBench:
    """The rule of the settings' algorithm, through its first change of gear if it has gears."""
    inner = RULES[settings.algorithm](settings, formats)
    size, lanes = settings.block_size, settings.spreading
    spectra = varied(formats["spectrum"], (UPDATES, lanes, 2, size))
    errors = varied(formats["error"], (UPDATES, 2, size), seed=1)
    # A rule may clear its memories after a reset, for as long as the weights would.
    knobs = {"iterations": settings.iterations, "mu": tables.mu_word(settings, formats)}
    steps = [Step("rule", prelude=[knobs] * size * lanes)]
    for index, results in enumerate(_updates(settings, formats, spectra, errors)):
        given = {"spectra": spectra[index], "errors": errors[index]}
        wanted = dict(zip(("directions", "steps"), results, strict=True))
        layouts = {port: getattr(inner, port).payload.shape() for port in given | wanted}
        feeds = [stream_feed(port, layouts[port], by_bin(x)[None]) for port, x in given.items()]
        drains = [stream_drain(p, layouts[p], by_bin(x)[None], index) for p, x in wanted.items()]
        steps.append(Step("rule", feeds, drains))
    return BlockBench(elaborate(inner, "rule"), Script(steps, patience(settings)))


def _updates(
    settings: Settings, formats: Formats, spectra: Words, errors: Words
) -> Iterator[tuple[Words, Words]]:
    """The model's direction and step for each block."""
    ledger, blocks = open_ledger(formats), zip(spectra, errors, strict=True)
    if settings.algorithm == "da-rls":
        constants = tables.rls_constants(settings, formats)
        state = rls_state(settings.block_size, settings.spreading, constants)
        yield from (rls_update(ledger, state, v, e) for v, e in blocks)
    elif settings.algorithm == "da-lms":
        mu, fraction = tables.mu_word(settings, formats), formats["mu"].fraction
        fraction += formats["error"].fraction
        yield from ((v, cast_words(mu * e, fraction, formats["step"])[0]) for v, e in blocks)
    else:
        for update, (v, e) in enumerate(blocks):
            shift = gear(update) if settings.algorithm == "da-cg-geared" else 0
            yield v, cg_step(ledger, v, e, settings.iterations, shift)
