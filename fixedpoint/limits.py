"""Which settings and formats the bit-true engines accept."""

from collections.abc import Iterator
from dataclasses import dataclass

from scfde.fixedpoint import tables
from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.signals import signals_of
from scfde.model.errors import InputError
from scfde.model.settings import Settings

BLOCK_SIZES = (8, 16, 32, 64, 128, 256)
SPREADINGS = (1, 2, 4, 8, 16, 32)
MAX_ITERATIONS = 8
MAX_UPDATE_INTERVAL = 255
MIN_FORGETTING = 0.75
MAX_EXACT_BITS = 62


def checked_formats(settings: Settings, formats: Formats | None = None) -> Formats:
    """`formats` or the default ones, once it is clear that they can run these settings."""
    signals = signals_of(settings.algorithm)
    if formats is None:
        formats = Formats.default(settings.algorithm)
    if list(formats) != list(signals):
        raise InputError(
            f"the formats are for {formats.algorithm}, not {settings.algorithm}; "
            f"give --algorithm {formats.algorithm}, or other formats"
        )
    _check_settings(settings)
    tables.mu_word(settings, formats)
    for name, exact in _exact_values(settings, formats):
        bits = exact.whole + max(exact.fraction, formats[name].fraction)
        if max(bits, exact.fraction - formats[name].fraction) > MAX_EXACT_BITS:
            raise InputError(
                f"the exact value behind '{name}' is past the limit of {MAX_EXACT_BITS} bits; "
                "shorten it or the words that it is computed from"
            )
    return formats


def _check_settings(settings: Settings) -> None:
    for name, allowed in (("block_size", BLOCK_SIZES), ("spreading", SPREADINGS)):
        if getattr(settings, name) not in allowed:
            raise InputError(
                f"the bit-true engines need {name} to be a power of two from {allowed[0]} to "
                f"{allowed[-1]}, not {getattr(settings, name)}"
            )
    if settings.update_interval > MAX_UPDATE_INTERVAL:
        raise InputError(f"the bit-true engines take update_interval up to {MAX_UPDATE_INTERVAL}")
    if "cg" in settings.algorithm and settings.iterations > MAX_ITERATIONS:
        raise InputError(f"the bit-true engines run 1 to {MAX_ITERATIONS} iterations")
    if settings.algorithm == "da-rls" and settings.forgetting < MIN_FORGETTING:
        raise InputError(f"the bit-true engines need forgetting (λ) of at least {MIN_FORGETTING}")


@dataclass(frozen=True)
class _Bits:
    """Enough bits before and after the point to hold a value exactly."""

    whole: int
    fraction: int

    def __add__(self, other: "_Bits") -> "_Bits":
        return _Bits(max(self.whole, other.whole) + 1, max(self.fraction, other.fraction))

    def __mul__(self, other: "_Bits") -> "_Bits":
        return _Bits(self.whole + other.whole, self.fraction + other.fraction)

    def summed(self, terms: int) -> "_Bits":
        return _Bits(self.whole + (terms - 1).bit_length(), self.fraction)


def _exact_values(settings: Settings, formats: Formats) -> Iterator[tuple[str, _Bits]]:
    """A bound on what each cast is given."""
    x = {n: _Bits(f.width - f.signed - f.fraction, f.fraction) for n, f in formats.items()}
    one, bins, taps = _Bits(1, 0), settings.block_size, 2 * settings.spreading
    butterflies = _Bits(4, 2)
    turned = butterflies * (x["twiddle"] + x["diagonal"])
    for name, source in (("fft", x["input"]), ("ifft", x["estimate"]), ("target", one)):
        yield name, (source + x[name]) * turned
    yield "spectrum", (x["input"] + x["fft"]) * butterflies
    yield "estimate", (x["spectrum"] * x["tap"]).summed(taps)
    yield "soft", (x["estimate"] + x["ifft"]) * butterflies
    yield "error", (x["target"] + one) * butterflies + x["estimate"]
    yield "weight", x["weight"] + (x.get("gain", x["spectrum"]) * x["step"]).summed(2)
    yield "tap", x["weight"]
    if "mu" in x:
        yield "step", x["mu"] * x["error"]
    elif "factor" in x:
        constants = tables.rls_constants(settings, formats)
        yield "innovation", x["spectrum"] + (x["factor"] * x["spectrum"]).summed(taps)
        yield "scale_operand", x["scale"]
        yield "gain", x["scale_operand"] * x["innovation"]
        yield "gain", x["gain"] + (x["factor"] * x["gain"]).summed(taps)
        yield "energy", (x["gain"] * x["innovation"]).summed(2) + x["energy"].summed(taps) + one
        shrunk = x["scale"] + x["scale_operand"] * x["ratio"]
        yield "scale", shrunk * _Bits(1, constants.growth_fraction)
        yield "factor", x["factor"] + (x["gain"] * x["pivot"]).summed(2)
        yield "step", x["pivot"] * x["error"]
    else:
        yield "power", (x["spectrum"] * x["spectrum"]).summed(taps)
        yield "direction", x["error"] + x["beta"] * x["direction"]
        yield "image", x["power"] * x["direction"]
        yield "energy", (x["image"] * x["image"]).summed(2)
        # The divider takes these two sums as they are, whatever its quotient's binary point.
        for name, total in (
            ("alpha", (x["error"] * x["image"]).summed(2 * bins)),
            ("curvature", (x["power"] * x["energy"]).summed(bins)),
        ):
            point = formats[name].fraction
            yield name, _Bits(total.whole + total.fraction - point, point)
        yield "beta", x["alpha"] * x["curvature"] + one
        yield "error", x["error"] + x["alpha"] * x["image"]
        yield "solution", x["solution"] + x["alpha"] * x["direction"]
        yield "step", x["solution"] * _Bits(0, tables.MAX_GEAR)
