"""Which settings and formats the bit-true engines accept."""

from functools import lru_cache

from scfde.fixedpoint import carrier, tables
from scfde.fixedpoint.bits import MAX_EXACT_BITS, ONE, Bits
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.rules import Bounds, bit_true_rule
from scfde.fixedpoint.signals import signals_of
from scfde.model.algorithms import algorithm_named
from scfde.model.errors import InputError
from scfde.model.settings import Settings

BLOCK_SIZES = (8, 16, 32, 64, 128, 256)
SPREADINGS = (1, 2, 4, 8, 16, 32)
MIN_BLOCK_CLOCKS = 4  # the core's scheduler takes so long to decide on a block
MAX_ITERATIONS = 8
MAX_UPDATE_INTERVAL = tables.MAX_INTERVAL
MIN_FORGETTING = 0.75


def checked_formats(settings: Settings, formats: Formats | None = None) -> Formats:
    """`formats` or the default ones, once it is clear that they can run these settings.

    The result has the signals of the carrier loop exactly if the settings have the loop.
    """
    signals = signals_of(settings.algorithm, settings.carrier_loop)
    if formats is None:
        formats = default_formats(settings)
    formats = formats.with_carrier_loop(settings.carrier_loop)
    if formats.keys() != signals.keys():
        raise InputError(
            f"the formats are for {formats.algorithm}, not {settings.algorithm}; "
            f"give --algorithm {formats.algorithm}, or other formats"
        )
    formats = formats.for_algorithm(settings.algorithm)
    _check_settings(settings)
    _check_words(settings, formats)
    return formats


@lru_cache(maxsize=64)  # Every draw of a study opens a detector.
def _check_words(settings: Settings, formats: Formats) -> None:
    tables.mu_word(settings, formats)
    for name, exact in _exact_values(settings, formats):
        bits = exact.whole + max(exact.fraction, formats[name].fraction)
        if max(bits, exact.fraction - formats[name].fraction) > MAX_EXACT_BITS:
            raise InputError(
                f"the exact value behind '{name}' is past the limit of {MAX_EXACT_BITS} bits; "
                "shorten it or the words that it is computed from"
            )


def default_formats(settings: Settings) -> Formats:
    """The formats that ship with an algorithm, or those measured for a user's rule at this size."""
    if settings.algorithm.is_own_rule:
        from scfde.fixedpoint.ranges.first import first_formats

        return first_formats([settings])
    return Formats.default(settings.algorithm)


def setting_words(settings: Settings, formats: Formats) -> dict[str, int]:
    """The words for the core's ports of run-time settings. A rule ignores those of the others."""
    return {
        "iterations": min(settings.iterations, MAX_ITERATIONS),
        "update_interval": settings.update_interval,
        "train_interval": settings.train_interval or 0,
        "mu": tables.mu_word(settings, formats),
    }


def check_sizes(settings: Settings) -> None:
    """Refuse a block that the bit-true engines cannot run."""
    for name, allowed in (("block_size", BLOCK_SIZES), ("spreading", SPREADINGS)):
        if getattr(settings, name) not in allowed:
            raise InputError(
                f"the bit-true engines need {name} to be a power of two from {allowed[0]} to "
                f"{allowed[-1]}, not {getattr(settings, name)}"
            )
    if settings.block_size < (least := MIN_BLOCK_CLOCKS * settings.symbols_per_clock):
        raise InputError(
            f"a block must last {MIN_BLOCK_CLOCKS} clocks, so {settings.symbols_per_clock} symbols "
            f"per clock need a block_size of at least {least}, not {settings.block_size}"
        )


def _check_settings(settings: Settings) -> None:
    check_sizes(settings)
    for name, interval in zip(("update", "train"), settings.intervals, strict=True):
        if interval > MAX_UPDATE_INTERVAL:
            most = MAX_UPDATE_INTERVAL
            raise InputError(f"the bit-true engines take {name}_interval up to {most}")
    algorithm = algorithm_named(settings.algorithm)
    if algorithm.uses("iterations") and settings.iterations > MAX_ITERATIONS:
        raise InputError(f"the bit-true engines run 1 to {MAX_ITERATIONS} iterations")
    if algorithm.uses("forgetting") and settings.forgetting < MIN_FORGETTING:
        raise InputError(f"the bit-true engines need forgetting (λ) of at least {MIN_FORGETTING}")


def _exact_values(settings: Settings, formats: Formats) -> Bounds:
    """A bound on what each cast is given."""
    x = {n: Bits(f.width - f.signed - f.fraction, f.fraction) for n, f in formats.items()}
    rule, taps = bit_true_rule(settings.algorithm), 2 * settings.spreading
    butterflies = Bits(4, 2)
    rotated = butterflies * (x["twiddle"] + x["diagonal"])
    widely_linear = algorithm_named(settings.algorithm).widely_linear
    target = x["soft"] + ONE if widely_linear else x.get("rotation", ONE)
    for name, source in (("fft", x["input"]), ("ifft", x["estimate"]), ("target", target)):
        yield name, (source + x[name]) * rotated
    yield "spectrum", (x["input"] + x["fft"]) * butterflies
    yield "estimate", (x["spectrum"] * x["tap"]).summed(taps)
    z = (x["estimate"] + x["ifft"]) * butterflies
    yield from carrier.bounds(settings, x, z) if settings.carrier_loop else [("soft", z)]
    yield "error", (x["target"] + target) * butterflies + x["estimate"]
    yield "weight", x["weight"] + (x[rule.direction] * x["step"]).summed(2)
    yield "tap", x["weight"]
    yield from rule.bounds(settings, formats, x)
