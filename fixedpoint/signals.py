"""The named signals of each hardware detector. Each is one cast, or one table of constants."""

from dataclasses import dataclass

from scfde.fixedpoint.rules import bit_true_rule
from scfde.model.algorithms import HARDWARE_ALGORITHMS

__all__ = ["HARDWARE_ALGORITHMS", "Signal", "signals_of"]


@dataclass(frozen=True)
class Signal:
    """What a signal is. Of a table only the width is free: `headroom` bits precede its point.

    An input is rounded outside the core, by the converter or by the host. A square of amplitudes
    spans twice as many octaves as other signals. A term of a divisor must keep its range: when it
    saturates the step overshoots, on so few channels that a measured loss does not show it.
    A search gives a signal with `whole_bits` so many before its point, whatever values it sees.
    """

    meaning: str
    signed: bool = True
    min_width: int = 2
    max_width: int = 32
    headroom: int | None = None
    is_input: bool = False
    is_square: bool = False
    in_divisor: bool = False
    whole_bits: int | None = None

    @property
    def is_table(self) -> bool:
        """Whether the words are constants, whose binary point follows from their width."""
        return self.headroom is not None


DATAPATH = {
    "input": Signal("the converter's samples", max_width=16, is_input=True),
    "diagonal": Signal("1/√2, for the FFTs' rotations by 45°", False, max_width=16, headroom=0),
    "twiddle": Signal("the FFTs' twiddle factors", min_width=3, max_width=18, headroom=2),
    "fft": Signal("inside the FFTs of the chips"),
    "spectrum": Signal("v, the spectra of the chip phases"),
    "tap": Signal("the weights as the filter uses them"),
    "estimate": Signal("y, the filter's output in a bin"),
    "ifft": Signal("inside the inverse FFT"),
    "soft": Signal("the soft symbols"),
    "target": Signal("inside the FFT of the pilots or decisions"),
    "error": Signal("e, the a-priori error of a bin"),
    "step": Signal("the factor of a bin's weight update"),
    "weight": Signal("w, the weights as they accumulate"),
}
RECIPROCAL = {
    "reciprocal": Signal("the table of reciprocals", False, max_width=14, headroom=0),
}
CARRIER_LOOP = {
    "unrotated": Signal("z, the complex symbols ahead of the carrier's rotation"),
    "angle": Signal("the bits of φ that select a rotation", False, 4, 10, headroom=0),
    "rotation": Signal("the table of cos φ and sin φ", min_width=3, max_width=16, headroom=2),
    "phase_error": Signal("ε, a due block's phase error in radians"),
    "phase_step": Signal("the correction of φ, in cycles"),
    # ±1/2 cycle is every offset that blocks can tell apart, however long they are.
    "frequency": Signal("ω, the carrier's offset in cycles per block", whole_bits=-1),
}


def signals_of(algorithm: str, carrier_loop: bool = False) -> dict[str, Signal]:
    """The signals of a hardware detector, in the order in which data meets them."""
    loop = CARRIER_LOOP if carrier_loop else {}
    return {**DATAPATH, **bit_true_rule(algorithm).signals, **loop}
