# amaranth: UnusedElaboratable=no
"""The adaptive trainer's update rules, one in each file. A rule gives directions and steps."""

from typing import Any

from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Format, Formats
from scfde.model.algorithms import implementation
from scfde.model.settings import Settings
from scfde.rtl.arithmetic.pipeline import Pipelined, fields
from scfde.rtl.arithmetic.word import ComplexWord, Word
from scfde.rtl.core.ports import UPDATES_IN_FLIGHT, complex_layout, vector
from scfde.rtl.streams import Fifo


class UpdateRule(Pipelined):
    """Takes the spectra and the errors of the blocks that adapt, and gives directions and steps.

    Ports, each with one bin per word, in bit-reversed order:
        spectra, errors: in. They bring a block in N clocks in a row and cannot be stalled, so a
            rule has room for `UPDATES_IN_FLIGHT` blocks.
        directions, steps: streams out. The weights become w + conj(direction)·step.

    `folds` is the number of clocks that the weights may spend on a bin. `latency` counts from the
    first error to the first step, `spectrum_latency` from the first spectrum to the last direction,
    and `period` is the least time between two blocks of spectra that causes no backlog.
    """

    folds: int
    latency: int
    spectrum_latency: int = 0
    period: int = 0

    def __init__(self, settings: Settings, formats: Formats, direction: str, **ports: Any) -> None:
        self.bins, self.taps, self.formats = settings.block_size, settings.spreading, formats
        self.direction: Format = formats[direction]
        spectrum = vector(formats["spectrum"], self.taps)
        super().__init__(
            {
                "spectra": In(stream.Signature(spectrum, always_ready=True)),
                "errors": In(stream.Signature(complex_layout(formats["error"]), always_ready=True)),
                "directions": Out(stream.Signature(vector(self.direction, self.taps))),
                "steps": Out(stream.Signature(complex_layout(formats["step"]))),
                **ports,
            }
        )

    def fifo(self, name: str, shape: Any, bins_per_word: int = 1) -> Any:
        """A FIFO with room for the updates in flight."""
        depth = UPDATES_IN_FLIGHT * self.bins // bins_per_word
        return self.pipeline.include(name, Fifo(shape, depth))

    def queued(self, name: str, source: Any) -> Any:
        """The output of a FIFO that an input of the rule fills."""
        fifo = self.fifo(name, source.payload.shape())
        self.pipeline.m.d.comb += [fifo.i.valid.eq(source.valid), fifo.i.payload.eq(source.payload)]
        return fifo.o

    def forward(self, source: Any, output: Any) -> None:
        """Drive an output of the rule from a stream."""
        wiring.connect(self.pipeline.m, source, wiring.flipped(output))

    def send_steps(self, step: ComplexWord, valid: Word) -> int:
        """Queue steps for the output; returns the clock at which the first is there."""
        fifo = self.fifo("step_queue", complex_layout(self.formats["step"]))
        self.forward(fifo.o, self.steps)
        return self.pipeline.send(fifo.i, valid, *fields([fifo.i.payload], [step])) + Fifo.latency


def update_rule(settings: Settings, formats: Formats) -> UpdateRule:
    """The unit of the settings' algorithm."""
    settings.algorithm.check_hardware()
    unit = implementation(__name__, settings.algorithm)
    rule: UpdateRule = unit(settings, formats)
    return rule
