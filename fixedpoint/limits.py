"""Which settings and formats the bit-true engines accept."""

from collections.abc import Sequence

from scfde.fixedpoint import tables
from scfde.fixedpoint.core import check_sizes, check_words
from scfde.fixedpoint.first_formats import first_formats
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.front_end_formats import ratio_word
from scfde.fixedpoint.trainers import signals_of
from scfde.model.errors import InputError
from scfde.model.settings import Settings

MAX_ITERATIONS = 8
MAX_UPDATE_INTERVAL = tables.MAX_INTERVAL
MIN_FORGETTING = 0.75


def checked_formats(settings: Settings, formats: Formats | None = None) -> Formats:
    """`formats` or the default ones, once it is clear that they can run these settings.

    The result has the signals of the carrier loop exactly if the settings have the loop. The
    default formats of a user's rule are measured at the size of the settings.
    """
    signals = signals_of(settings.algorithm, settings.carrier_loop)
    if formats is None and settings.algorithm.is_own_rule:
        formats = Formats(settings.algorithm, first_formats([settings]))
    elif formats is None:
        formats = Formats.default(settings.algorithm)
    formats = formats.with_carrier_loop(settings.carrier_loop, settings.modulation)
    if formats.signals.keys() != signals.keys():
        raise InputError(
            f"the formats are for {formats.algorithm}, not {settings.algorithm}; "
            f"give --algorithm {formats.algorithm}, or other formats"
        )
    formats = formats.for_algorithm(settings.algorithm)
    _check_settings(settings)
    check_words(settings, formats)
    return formats


def setting_words(settings: Settings, formats: Formats) -> dict[str, int]:
    """The words for the core's ports of run-time settings. A rule ignores those of the others."""
    return {
        "iterations": min(settings.iterations, MAX_ITERATIONS),
        "update_interval": settings.update_interval,
        "train_interval": settings.train_interval or 0,
        "mu": tables.mu_word(settings, formats),
    }


def code_words(codes: Sequence[int]) -> dict[str, int]:
    """The words for the ports that tell a core with a preamble its active codes.

    >>> code_words((2, 0, 5))
    {'codes': 37, 'wanted': 2}
    """
    return {"codes": sum(1 << code for code in codes), "wanted": codes[0]}


def _check_settings(settings: Settings) -> None:
    check_sizes(settings)
    if settings.front_end:
        ratio_word(settings)
    for name, interval in zip(("update", "train"), settings.intervals, strict=True):
        if interval > MAX_UPDATE_INTERVAL:
            most = MAX_UPDATE_INTERVAL
            raise InputError(f"the bit-true engines take {name}_interval up to {most}")
    algorithm = settings.algorithm
    if algorithm.uses("iterations") and settings.iterations > MAX_ITERATIONS:
        raise InputError(f"the bit-true engines run 1 to {MAX_ITERATIONS} iterations")
    if algorithm.uses("forgetting") and settings.forgetting < MIN_FORGETTING:
        raise InputError(f"the bit-true engines need forgetting (λ) of at least {MIN_FORGETTING}")
