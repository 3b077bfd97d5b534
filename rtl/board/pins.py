"""The top on the pins of a real board, clocked by a PLL of a Lattice ECP5."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from amaranth import ClockDomain, ClockSignal, Instance, Module
from amaranth.lib import io, wiring
from amaranth.lib.wiring import In, Out

from scfde.model.errors import InputError
from scfde.rtl.board.top import Top

# The limits of the phase detector and the oscillator, in MHz.
_LOWEST_REFERENCE = 10
_OSCILLATOR = (400, 800)


def dividers(source_mhz: float, mhz: float) -> tuple[int, int, int]:
    """The dividers of the input, the feedback and the output that make `mhz` exactly."""
    for reference in range(1, int(source_mhz // _LOWEST_REFERENCE) + 1):
        feedback, output = mhz * reference / source_mhz, round(sum(_OSCILLATOR) / 2 / mhz)
        if feedback == round(feedback) and _OSCILLATOR[0] <= mhz * output <= _OSCILLATOR[1]:
            return reference, round(feedback), output
    raise InputError(f"the PLL cannot make {mhz:g} MHz; choose a multiple of {source_mhz:g}")


class Pll(wiring.Component):
    """Drives the clock of the `sync` domain at `mhz`, from a `source` of `source_mhz`.

    `locked` is high once that clock is stable.
    """

    def __init__(self, source_mhz: float, mhz: float) -> None:
        self.source_mhz, self.mhz = source_mhz, mhz
        self.dividers = dividers(source_mhz, mhz)
        super().__init__({"source": In(1), "locked": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        reference, feedback, output = self.dividers
        unused = ("RST", "STDBY", "PHASESEL0", "PHASESEL1", "PLLWAKESYNC", "ENCLKOP")
        at_rest = ("PHASEDIR", "PHASESTEP", "PHASELOADREG")
        m.submodules.pll = Instance(
            "EHXPLLL",
            *(("i", port, 0) for port in unused),
            *(("i", port, 1) for port in at_rest),
            a_FREQUENCY_PIN_CLKI=f"{self.source_mhz:g}",
            a_FREQUENCY_PIN_CLKOP=f"{self.mhz:g}",
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            p_CLKI_DIV=reference,
            p_CLKFB_DIV=feedback,
            p_CLKOP_DIV=output,
            p_CLKOP_CPHASE=output // 2,
            p_CLKOP_ENABLE="ENABLED",
            p_FEEDBK_PATH="CLKOP",
            i_CLKI=self.source,
            i_CLKFB=ClockSignal(),
            o_CLKOP=ClockSignal(),
            o_LOCK=self.locked,
        )
        return m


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
