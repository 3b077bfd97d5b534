"""The ULX3S with an ECP5 85F. Another board needs only a file like this one."""

from typing import Any

from amaranth import ClockDomain, Elaboratable, Module
from amaranth.lib import io
from amaranth_boards.ulx3s import ULX3S_85F_Platform

from scfde.rtl.board.ecp5 import Pll
from scfde.rtl.board.top import Top

PLATFORM = ULX3S_85F_Platform
LOAD = "openFPGALoader --board ulx3s"


class Pins(Elaboratable):
    """`top` on the USB serial port US1, the eight LEDs and, for reset, the button FIRE1."""

    def __init__(self, top: Top) -> None:
        self.top = top
        self.pll = Pll(25, top.clock_hz / 1e6)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = ClockDomain(reset_less=True)
        m.submodules.top = top = self.top
        m.submodules.pll = pll = self.pll

        def pin(direction: str, port: Any) -> Any:
            m.submodules += (buffer := io.Buffer(direction, port))
            return getattr(buffer, direction)

        uart = platform.request("uart", dir="-")
        m.d.comb += [
            pll.source.eq(pin("i", platform.request("clk25", dir="-"))),
            top.locked.eq(pll.locked),
            top.button.eq(pin("i", platform.request("button_fire", 0, dir="-"))),
            top.rx.eq(pin("i", uart.rx)),
            pin("o", uart.tx).eq(top.tx),
            # The board's ESP32 takes a low GPIO0 as a call for its boot loader.
            pin("o", platform.request("esp32", dir="-").gpio0).eq(1),
        ]
        for index, lit in enumerate(top.leds):
            m.d.comb += pin("o", platform.request("led", index, dir="-")).eq(lit)
        return m
