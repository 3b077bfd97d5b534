"""DA-LMS: the direction is v, and the step μ·e."""

from amaranth.lib.wiring import In

from scfde.fixedpoint.formats import Formats
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.cast import cast
from scfde.rtl.arithmetic.exact import multiply
from scfde.rtl.arithmetic.word import STATIC, ComplexWord, Word, per_part
from scfde.rtl.core.rules import UpdateRule


class Lms(UpdateRule):
    """The LMS update: the direction is the spectrum v, and the step μ·e.

    It makes one step per clock, `latency` clocks after the error. The input `mu` must hold while
    an update is in flight.
    """

    def __init__(self, settings: Settings, formats: Formats) -> None:
        super().__init__(settings, formats, "spectrum", mu=In(formats["mu"].width))
        p, valid = self.pipeline, Word.flag(self.errors.valid)
        self.forward(self.queued("spectrum_queue", self.spectra), self.directions)
        error = ComplexWord.of(self.errors.payload, formats["error"])
        step = per_part(multiply, p, error, Word.of(self.mu, formats["mu"], STATIC))
        self.latency = self.send_steps(
            per_part(cast, p, step, formats["step"], valid, "step"), valid
        )
        self.folds = min(2, self.taps)


RULE = Lms
