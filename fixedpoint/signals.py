"""The named signals of each hardware detector. Each is one cast, or one table of constants."""

from dataclasses import dataclass

from scfde.model.errors import InputError

__all__ = ["HARDWARE_ALGORITHMS", "Signal", "signals_of"]


@dataclass(frozen=True)
class Signal:
    """What a signal is. Of a table only the width is free: `headroom` bits precede its point."""

    meaning: str
    signed: bool = True
    min_width: int = 2
    max_width: int = 32
    headroom: int | None = None

    @property
    def is_table(self) -> bool:
        """Whether the words are constants, whose binary point follows from their width."""
        return self.headroom is not None


_FILTER = {
    "input": Signal("the converter's samples", max_width=16),
    "diagonal": Signal("1/√2, for the FFTs' turns by 45°", False, max_width=16, headroom=0),
    "twiddle": Signal("the FFTs' twiddle factors", min_width=3, max_width=18, headroom=2),
    "fft": Signal("inside the FFTs of the chips"),
    "spectrum": Signal("v, the spectra of the chip phases"),
    "tap": Signal("the weights as the filter uses them"),
    "estimate": Signal("the filter's output, a bin"),
    "ifft": Signal("inside the inverse FFT"),
    "soft": Signal("the soft symbols"),
    "target": Signal("inside the FFT of the pilots or decisions"),
    "error": Signal("e, the a-priori error of a bin"),
    "step": Signal("the factor of a bin's weight update"),
    "weight": Signal("w, the weights as they accumulate"),
}
_RECIPROCAL = {
    "reciprocal": Signal("the table of reciprocals", False, max_width=14, headroom=0),
}
_LMS = {"mu": Signal("μ, the step size", False, max_width=17)}
_RLS = {
    "factor": Signal("U of the inverse covariance U·D·Uᴴ"),
    "scale": Signal("D of the inverse covariance, as it is stored", False),
    "scale_operand": Signal("D as it is multiplied", False),
    "innovation": Signal("h = Uᵀ·v"),
    "gain": Signal("D·h, and the gain vector summed from it"),
    "energy": Signal("d·|h|², the terms of the denominator α", False),
    "ratio": Signal("the share of d that an update takes or leaves", False),
    "pivot": Signal("h/α, and 1/α"),
}
_CG = {
    "power": Signal("q = ‖v‖², a bin", False),
    "direction": Signal("p, the search direction"),
    "image": Signal("t = q·p"),
    "energy": Signal("|t|²", False),
    "alpha": Signal("α, the step along p"),
    "curvature": Signal("Σq|t|² / Σ|t|²", False),
    "beta": Signal("β, the share of p that is kept"),
    "solution": Signal("s, the sum of the steps"),
}
_SIGNALS = {
    "da-rls": _FILTER | _RLS | _RECIPROCAL,
    "da-cg": _FILTER | _CG | _RECIPROCAL,
    "da-cg-geared": _FILTER | _CG | _RECIPROCAL,
    "da-lms": _FILTER | _LMS,
}
HARDWARE_ALGORITHMS = tuple(_SIGNALS)
ALL_SIGNALS = tuple(_FILTER | _LMS | _RLS | _CG | _RECIPROCAL)


def signals_of(algorithm: str) -> dict[str, Signal]:
    """The signals of a hardware detector, in the order in which data meets them."""
    if algorithm not in _SIGNALS:
        raise InputError(
            f"{algorithm} runs on the float engine only; the bit-true engines run "
            f"{', '.join(HARDWARE_ALGORITHMS)}"
        )
    return dict(_SIGNALS[algorithm])
