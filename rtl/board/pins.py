"""The top on the pins of a real board, clocked by a PLL."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from amaranth import ClockDomain, Module
from amaranth.lib import io, wiring

from scfde.rtl.board.pll import Pll
from scfde.rtl.board.top import Top


@dataclass(frozen=True, kw_only=True)
class Pinout:
    """What a board's file gives. Its pins are single ports from amaranth-boards.

    `rx` leads to the FPGA, `high` pins are held at 1, and `load` is the command that takes the
    bitstream's path.
    """

    package: str
    speed_grade: int
    load: str
    clock: io.SingleEndedPort
    clock_mhz: float
    button: io.SingleEndedPort
    rx: io.SingleEndedPort
    tx: io.SingleEndedPort
    leds: Sequence[io.SingleEndedPort]
    high: Sequence[io.SingleEndedPort] = ()

    def constraints(self) -> str:
        """The pins and the clock, as the text of an LPF file."""
        lines = [f'FREQUENCY PORT "{self.clock.io.name}" {self.clock_mhz:g} MHZ;']
        for port in (self.clock, self.button, self.rx, self.tx, *self.leds, *self.high):
            name, (pin,) = port.io.name, port.io.metadata
            listed = " ".join(f"{key}={value}" for key, value in pin.attrs.items())
            lines += [f'LOCATE COMP "{name}" SITE "{pin.name}";', f'IOBUF PORT "{name}" {listed};']
        return "\n".join(lines) + "\n"


class Pinned(wiring.Component):
    """`top` with its clock and its pins, which are the only ports."""

    def __init__(self, top: Top, pinout: Pinout) -> None:
        self.top, self.pinout = top, pinout
        super().__init__({})

    def elaborate(self, platform: Any) -> Module:
        m, top, pinout = Module(), self.top, self.pinout
        m.domains.sync = ClockDomain(reset_less=True)
        m.submodules.top = top
        m.submodules.pll = pll = Pll(pinout.clock_mhz, top.clock_hz / 1e6)
        m.d.comb += top.locked.eq(pll.locked)

        inputs = (pinout.clock, pll.source), (pinout.button, top.button), (pinout.rx, top.rx)
        for port, signal in inputs:
            m.submodules += (buffer := io.Buffer("i", port))
            m.d.comb += signal.eq(buffer.i)
        leds = zip(pinout.leds, top.leds, strict=False)
        for port, value in ((pinout.tx, top.tx), *leds, *((port, 1) for port in pinout.high)):
            m.submodules += (buffer := io.Buffer("o", port))
            m.d.comb += buffer.o.eq(value)
        return m
